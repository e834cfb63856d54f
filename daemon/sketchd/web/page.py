"""The status page. The template escapes all that it is given."""

import math
import re
import time
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

from tornado.template import Template

from sketchd.report.formats import moment, number, rows_json, spell
from sketchd.report.search import MOST_FOUND, search
from sketchd.report.snapshot import Figure, Row, Summary, rows_of
from sketchd.report.window import Window
from sketchd.web import api
from sketchd.web.board import Board

_SHORT_LIST = 15
_STALE_SECONDS = 120
_UNITS = ((86_400, "days"), (3600, "h"), (60, "min"), (1, "s"))
_PARTS = re.compile(r"[0-9]+|[^0-9]+").findall
_TEMPLATE = Template(Path(__file__).with_name("page.html").read_text("utf-8"), "page.html")


class Query(NamedTuple):
    q: str
    window: str
    sort: str
    """A measure or a label; a leading - reverses its usual order."""
    all: str

    def link(self, **changes: str) -> str:
        return "?" + urlencode({k: v for k, v in (self._asdict() | changes).items() if v})


class Table:
    """One rule's chosen window, ready to be shown."""

    def __init__(self, window: Window, summary: Summary, query: Query) -> None:
        self.window, self.summary, self.rule = window, summary, window.plan.rule
        self._query, kinds = query, self.rule.measures
        self.sort = query.sort.removeprefix("-")
        self.is_reversed = self.sort != query.sort
        if self.sort not in (*window.measures, *self.rule.labels):
            # Many sources are what people look for first.
            self.sort = min(window.measures, key=lambda name: kinds[name].type != "distinct")
            self.is_reversed = False
        self.leading = self.sort if self.sort in window.measures else window.measures[0]
        listed = rows_of(window, search(window, query.q)) if query.q else summary.rows
        listed = sorted(listed, key=self._rank, reverse=self.is_reversed)
        shown = listed if query.all or query.q else listed[:_SHORT_LIST]
        self.rows, self.hidden = rows_json(window, shown), len(listed) - len(shown)
        self._widest = {name: _widest(name, [*summary.rows, *shown]) for name in window.measures}
        self.standout = self._standout() if self.rule.top > 1 else None

    def sort_link(self, column: str) -> str:
        return self._query.link(sort="-" * (column == self.sort and not self.is_reversed) + column)

    def direction(self, column: str) -> str:
        """In the words of `aria-sort`."""
        rises = (column not in self.window.measures) != self.is_reversed
        return "none" if column != self.sort else "ascending" if rises else "descending"

    def percent(self, measure: str, value: float) -> str:
        return f"{min(abs(value) / self._widest[measure], 1):.1%}"

    def bars(self, trend: list[float]) -> list[tuple[float, float, float]]:
        """The left edge, width and height of each step, out of 100."""
        (start, stop), tallest = self.window.span or (0, 1), max(map(abs, trend)) or 1
        scale = 100 / (stop - start)
        return [
            (scale * (step.start - start), 0.85 * scale * (step.stop - step.start), 100 * height)
            for step, height in zip(
                self.window.steps, (abs(v) / tallest for v in trend), strict=True
            )
        ]

    def _rank(self, row: Row) -> Any:
        if self.sort not in self.window.measures:
            text = row.key[self.rule.labels.index(self.sort)]
            return [(len(part), part) if part.isdigit() else (0, part) for part in _PARTS(text)]
        return -row.figures.get(self.sort, [-math.inf])[0]

    def _standout(self) -> tuple[dict[str, str], float] | None:
        """The key that leads by far, whatever the error, and how many times the next it is."""
        figures = (
            (r.figures[self.leading], r.key) for r in self.summary.rows if self.leading in r.figures
        )
        match sorted(figures, reverse=True):
            case [(first, key), (second, _), *_] if first.lower > 5 * second.upper > 0:
                labels = dict(zip(self.rule.labels, key, strict=True))
                return labels, first.estimate / (second.estimate or second.upper)
        return None


def render(board: Board, query: Query) -> bytes:
    chosen: dict[str, tuple[Window, Summary]] = {}
    snapshot = board.snapshot
    for window, summary in snapshot.windows if snapshot else ():
        if window.measures and (window.plan.name not in chosen or window.name == query.window):
            chosen[window.plan.name] = window, summary
    return _TEMPLATE.generate(
        status=api.status(board),
        tables=[Table(*entry, query) for entry in chosen.values()],
        rules=snapshot.rules if snapshot else {},
        query=query,
        now=time.time(),
        stale_after=_STALE_SECONDS,
        most_found=MOST_FOUND,
        **{each.__name__: each for each in (Figure, moment, number, spell, ago)},
    )


def ago(seconds: float) -> str:
    size, unit = next(each for each in _UNITS if seconds >= 2 * each[0] or each[0] == 1)
    return f"{max(seconds, 0) / size:.0f} {unit} ago"


def _widest(measure: str, rows: list[Row]) -> float:
    values = (abs(value) for row in rows for value in row.figures.get(measure, ()))
    return max(filter(math.isfinite, values), default=0) or 1
