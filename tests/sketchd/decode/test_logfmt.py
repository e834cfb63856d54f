import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchd.decode import DECODERS
from sketchd.decode.values import MISSING
from tests.support.configs import config_of, stream

(SPEC,) = config_of(stream(format="logfmt")).streams


def read(line, *keys):
    decoder = DECODERS["logfmt"](SPEC, keys)
    ((records, _, refusals),) = decoder.decode([line.encode()])
    values = [value for key in keys for value in decoder.column(records, key)]
    return values + [refusal.reason for _, refusal in refusals]


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("a=1 b=2", ["1", "2"]),
        ('<189>b="x y"\ta=', ["", "x y"]),
        (r'Mar 3 kernel: [UFW BLOCK] a=C:\n SYN b="say \"hi\" \\"', [r"C:\n", 'say "hi" \\']),
        ('msg="x a=forged" "b=forged" xa=no a=1', ["1", MISSING]),
        ("a=first a=second b=x=y", ["first", "x=y"]),
        ('a=1 msg="cut off b=forged', ["1", MISSING]),
        ("a=1\nb=2", ["1", MISSING, MISSING, "2"]),
        ("no pairs", ["malformed"]),
        ('{"a": "b=1"}', ["malformed"]),
    ],
)
def test_pairs_among_other_words(line, values):
    assert read(line, "a", "b") == values


KEYS = st.text("ab.#( -é", min_size=1, max_size=3).map(lambda key: key.replace(" ", "_"))


@given(st.dictionaries(KEYS, st.text('ab= "\\\té', max_size=8), min_size=1))
def test_any_quoted_values_come_back(pairs):
    escaped = {key: value.replace("\\", "\\\\").replace('"', '\\"') for key, value in pairs.items()}
    line = " word ".join(f'{key}="{value}"' for key, value in escaped.items())
    assert read(line, *pairs) == list(pairs.values())
    assert DECODERS["logfmt"](SPEC, []).fields_in(line.encode()) == list(pairs)


@pytest.mark.parametrize("repeated", ["x", "x ", '" ', '"\\', 'x="', "=", " ", 'x="\\" ', '\\ "'])
def test_no_line_takes_more_than_linear_time(repeated):
    """With quadratic matching, each would take minutes."""
    line = "b=1 " + repeated * 300_000
    assert read(line, "a", "b") == [MISSING, "1"]
    assert DECODERS["logfmt"](SPEC, []).fields_in(line.encode())[0] == "b"
