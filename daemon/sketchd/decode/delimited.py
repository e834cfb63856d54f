"""CSV, TSV and their like, with the columns named in the config."""

import csv
import re
from collections.abc import Sequence
from typing import Any

from sketchd.config.schema import Stream
from sketchd.decode.base import Refusal, malformed
from sketchd.decode.lines import LineDecoder
from sketchd.metrics import Reason

_NAMED = {"tab": "\t", "space": " "}


class DelimitedDecoder(LineDecoder):
    def __init__(self, stream: Stream, paths: Sequence[str]) -> None:
        super().__init__(stream, paths)
        self._delimiter = _NAMED.get(stream.delimiter, stream.delimiter)
        self._names = list(map(_plain, stream.columns))
        self.groups = {name: number for number, name in enumerate(stream.columns, 1)}
        between = re.escape(self._delimiter)
        cell = f'([^"\r{between}]{"+" if self._delimiter == " " else "*"}+)'
        names = "|".join(re.sub(r"[\W_]+", r"[\\W_]*", name) for name in stream.columns)
        # A line that could be a header has no digit, or starts with a column's name.
        no_header = rf"(?=\D*+\d)(?!\W*+(?i:{names})(?!\w))"
        self._is_row = re.compile(no_header).match
        self.match = re.compile(no_header + between.join([cell] * len(self._names))).fullmatch

    def _line(self, line: str) -> Any:
        if self._delimiter == " ":
            line = line.strip(" ")
        try:
            (cells,) = csv.reader(
                [line], delimiter=self._delimiter, skipinitialspace=True, strict=True
            )
        except (csv.Error, ValueError):
            return malformed(line[:200].encode(), "a quote is not closed, or a cell is very long")
        while len(cells) > len(self._names) and not cells[-1].strip():
            cells.pop()
        names = list(map(_plain, cells))
        named = len(set(names) & set(self._names) - {""})
        if 2 * named > len(self._names) and not self._is_row(line):
            return self._header(names)
        if len(cells) == len(self._names):
            return cells
        detail = f"expected {len(self._names)} columns, found {len(cells)}"
        for other in ",;\t| ".replace(self._delimiter, ""):
            if line.count(other) == len(self._names) - 1 and not line.startswith("{"):
                return malformed(b"", f"{detail}; it looks like `delimiter: {other!r}`")
        return malformed(line[:200].encode(), detail)

    def _header(self, names: list[str]) -> Refusal | None:
        """A header is skipped, unless it shows that the rows will be misread."""
        moved = (
            name in self._names and name != own
            for name, own in zip(names, self._names, strict=False)
        )
        if len(names) == len(self._names) and not any(moved):
            return None
        return Refusal(Reason.WRONG_HEADER, "a header has other `columns`, or another order")

    def _column(self, records: list[Any], path: str) -> list[Any]:
        return list(map(str.strip, super()._column(records, path)))


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()
