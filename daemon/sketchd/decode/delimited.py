"""CSV, TSV and their like, with the columns named in the config."""

import csv
import re
from collections.abc import Sequence
from typing import Any

from sketchd.config.schema import Stream
from sketchd.decode.arrow import kernels, marks
from sketchd.decode.base import Records, Refusal, malformed
from sketchd.decode.lines import LineDecoder, Words, malformed_line, plain_lines
from sketchd.metrics import Reason

_NAMED_DELIMITERS = {"tab": "\t", "space": " "}
_USUAL_DELIMITERS = ",;\t| "


class DelimitedDecoder(LineDecoder):
    """A pattern takes plain rows. Quotes, headers and mistakes go through the `csv` module."""

    def __init__(self, stream: Stream, paths: Sequence[str]) -> None:
        super().__init__(stream, paths)
        self._delimiter = _NAMED_DELIMITERS.get(stream.delimiter, stream.delimiter)
        self._names = list(map(_normalized, stream.columns))
        self.groups = {name: number for number, name in enumerate(stream.columns, 1)}

        # A line that could be a header has no digit, or starts with a column's name.
        any_name = "|".join(re.sub(r"[\W_]+", r"[\\W_]*", name) for name in stream.columns)
        no_header = rf"(?=\D*+\d)(?!\W*+(?i:{any_name})(?!\w))"
        self._cannot_be_header = re.compile(no_header).match

        delimiter = re.escape(self._delimiter)
        repeat = "++" if self._delimiter == " " else "*+"  # a run of spaces is no empty cell
        cell = f'([^"\r{delimiter}]{repeat})'
        row = delimiter.join([cell] * len(self._names))
        self.match = re.compile(no_header + row).fullmatch
        self._could_be_header = rf"^\D*$|^\W*(?i:{any_name})"

    def _in_bulk(self, values: Sequence[bytes | None]) -> Records | None:
        if not self._delimiter.isascii():
            return None
        delimiter = f"\\x{ord(self._delimiter):02x}"
        cell = f'[^"\\x00-\\x20\\x7f-\\xff{delimiter}]' + ("+" if self._delimiter == " " else "*")
        rows, lines = plain_lines(values, delimiter.join([cell] * len(self._names)))
        is_row = ~marks(kernels().match_substring_regex(lines, self._could_be_header))
        cells = Words(lines.filter(is_row), len(self._names), self._delimiter)
        columns = {path: cells[self.groups[path] - 1].to_pylist() for path in self.paths}
        return Records(columns, rows[is_row], [])

    def _line(self, line: str) -> Any:
        if self._delimiter == " ":
            line = line.strip(" ")
        try:
            (cells,) = csv.reader(
                [line], delimiter=self._delimiter, skipinitialspace=True, strict=True
            )
        except (csv.Error, ValueError):
            return malformed_line("a quote is not closed, or a cell is very long", line)
        while len(cells) > len(self._names) and not cells[-1].strip():
            cells.pop()
        names = list(map(_normalized, cells))
        known_names = (set(names) & set(self._names)) - {""}
        if len(known_names) > len(self._names) / 2 and not self._cannot_be_header(line):
            return self._header(names)
        if len(cells) == len(self._names):
            return cells
        return self._wrong_width(line, len(cells))

    def _wrong_width(self, line: str, found: int) -> Refusal:
        detail = f"expected {len(self._names)} columns, found {found}"
        could_be_json = line.startswith("{")
        for other in _USUAL_DELIMITERS.replace(self._delimiter, ""):
            if line.count(other) == len(self._names) - 1 and not could_be_json:
                return malformed(f"{detail}; it looks like `delimiter: {other!r}`")
        return malformed_line(detail, line)

    def _header(self, names: list[str]) -> Refusal | None:
        """A header is skipped, unless it shows that the rows will be misread."""
        moved = (
            name in self._names and name != expected
            for name, expected in zip(names, self._names, strict=False)
        )
        if len(names) == len(self._names) and not any(moved):
            return None
        return Refusal(Reason.WRONG_HEADER, "a header has other `columns`, or another order")

    def _column(self, records: list[Any], path: str) -> list[Any]:
        return list(map(str.strip, super()._column(records, path)))


def _normalized(name: str) -> str:
    """The same for `Src IP` and `src_ip`."""
    return re.sub(r"[\W_]", "", name).lower()
