"""Read two columns of a CSV file, however it was saved."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from sketchd.errors import suggest
from sketchd.tables.encodings import wide_encoding

_DELIMITERS = ",;\t|"
_LINES_BEFORE_HEADER = 30
_PADDING = " \t\r\n\xa0\u200b\u202f\u3000\ufeff\x1a"
_NOT_UTF8 = re.compile("[\udc80-\udcff\0]")


class BadLine(ValueError):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line}: {message}")


class _Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]
    key: int
    value: int


def rows_of(path: str, column: str | None) -> Iterator[tuple[int, str, str]]:
    """Each row's line, its first cell and its cell in the column. Raises `ValueError`.

    Titles above the header, comments, empty rows and repeats of the header are passed over.
    """
    with Path(path).open("rb") as raw:
        if raw.peek(4).startswith((b"PK\3\4", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")):
            raise ValueError("it is a spreadsheet or an archive; save it as plain CSV")
        encoding = wide_encoding(raw.peek(8)) or "utf-8-sig"
        file = io.TextIOWrapper(raw, encoding, "surrogateescape", newline="")
        first_lines = list(islice(file, _LINES_BEFORE_HEADER))
        header = _find_header(first_lines, column)
        yield from _rows(chain(first_lines[header.line :], file), header)


def _find_header(lines: list[str], column: str | None) -> _Header:
    """Without a `column`, the table must have just two."""
    wanted = plain_name(column or "")
    widest: list[str] = []
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            names = list(map(_trimmed, cells))
            named = [place for place, name in enumerate(names) if name]
            if len(named) < 2:
                continue
            if column is None and len(named) > 2:
                raise BadLine(number, f"give `column`, as one of: {', '.join(filter(None, names))}")
            exact = [place for place in named if names[place] == column]
            alike = [place for place in named if plain_name(names[place]) == wanted]
            places = exact or alike if column else named[1:]
            if len(places) > 1:
                raise BadLine(number, f"the header has {column!r} twice")
            if places:
                return _Header(number, delimiter, names[: named[-1] + 1], named[0], places[0])
            widest = widest or [names[place] for place in named]
    if not widest:
        raise BadLine(1, "expected a header with at least two columns")
    raise BadLine(1, f"no header has the column {column!r}; {suggest(column or '', widest)}")


def _rows(lines: Iterator[str], header: _Header) -> Iterator[tuple[int, str, str]]:
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    width, line = len(header.names), header.line
    titles = header.names[header.key], header.names[header.value]
    try:
        for cells in reader:
            begins, line = line + 1, header.line + reader.line_num
            if line > begins and (len(cells) < width or _has_swallowed_a_row(cells, header)):
                raise BadLine(begins, "a quote is not closed")
            cells += [""] * (width - len(cells))
            key, value = _trimmed(cells[header.key]), _trimmed(cells[header.value])
            if key.startswith("#") or (key, value) in (("", ""), titles):
                continue
            if len(cells) > width and any(map(_trimmed, cells[width:])):
                fix = f"put quotes around a cell that has {header.delimiter!r} in it"
                raise BadLine(begins, f"it has more cells than the header; {fix}")
            if not key:
                raise BadLine(begins, "its first cell is empty")
            if _NOT_UTF8.search(key + value):
                raise BadLine(begins, "it is not valid text; save the file as UTF-8")
            yield begins, key, value
    except csv.Error as error:
        raise BadLine(line + 1, f"a quote is not closed ({error})") from None


def _has_swallowed_a_row(cells: list[str], header: _Header) -> bool:
    """A cell may have several lines, but its later ones do not look like rows."""
    later_lines = (line for cell in cells for line in cell.splitlines()[1:])
    return any(line.count(header.delimiter) >= len(header.names) - 1 for line in later_lines)


def _trimmed(cell: str) -> str:
    """Also without the ="..." by which a spreadsheet is told to keep it as text."""
    cell = cell.strip(_PADDING)
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def plain_name(name: str) -> str:
    """The same for `Src IP` and `src_ip`."""
    return re.sub(r"[\W_]", "", name).casefold()
