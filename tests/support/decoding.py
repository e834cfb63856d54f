"""A decoder's output as plain rows, and messages with a few bytes changed."""

from sketchd.decode.values import MISSING

SPLICES = [
    *(bytes([each]) for each in b'"\\\n\r\t []<>:-1 x\0\xff'),
    "é\ufeff".encode(),
    b": ",
    b"  ",
]


def damaged(rng, value):
    for _ in range(rng.choice([0, 1, 1, 2, 3])):
        at = rng.randint(0, len(value))
        value = value[:at] + rng.choice(SPLICES) + value[at + rng.choice([0, 0, 1, 3, 999]) :]
    return value


def rows_of(decoder, records):
    """A list of values for each record, with None for any way to have no value."""
    columns = [decoder.column(records, path) for path in decoder.paths]
    rows = zip(*columns, strict=True)
    return [[None if value in ("-", "", MISSING) else value for value in row] for row in rows]
