"""One table of the status page: which rows it has, their order, and the sizes of their bars."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import urlencode

from sketchd.report.formats import trends_of
from sketchd.report.search import exact_match, search
from sketchd.report.snapshot import Row, Summary, rows_of
from sketchd.report.window import Window
from sketchd.web.marks import Mark

_SHORT_LIST = 10  # rows shown until the reader asks for all
_STANDOUT_FACTOR = 5
_MOST_COLUMNS = 7
_DIGITS_OR_OTHERS = re.compile(r"[0-9]+|[^0-9]+")


class Query(NamedTuple):
    """The parameters in the page's address. One that is not given is empty."""

    q: str
    """The text to search for."""
    window: str
    sort: str
    """A measure or a label; a leading - reverses its usual order."""
    all: str
    """Any text shows every exported row, instead of the short list."""

    def link(self, **changes: str) -> str:
        parameters = self._asdict() | changes
        return "?" + urlencode({name: value for name, value in parameters.items() if value})


class Order:
    """The column that a table is sorted by. Unless reversed, measures fall and labels rise."""

    def __init__(self, window: Window, requested: str) -> None:
        self._window = window
        self.column = requested.removeprefix("-")
        self.is_reversed = requested.startswith("-")
        if self.column not in (*window.scalars, *window.plan.rule.labels):
            self.column = _default_column(window)
            self.is_reversed = False
        self.is_by_measure = self.column in window.measures

    def sort(self, rows: list[Row]) -> list[Row]:
        if self.is_by_measure:
            return sorted(rows, key=self._largest_first, reverse=self.is_reversed)
        return sorted(rows, key=self._natural_order, reverse=self.is_reversed)

    def after_click(self, column: str) -> str:
        """The `sort` parameter for the link in a column's heading."""
        if column == self.column and not self.is_reversed:
            return f"-{column}"
        return column

    def direction(self, column: str) -> str:
        """In the words of `aria-sort`."""
        if column != self.column:
            return "none"
        if self.is_by_measure:
            return "ascending" if self.is_reversed else "descending"
        return "descending" if self.is_reversed else "ascending"

    def _largest_first(self, row: Row) -> float:
        if self.column not in row.figures:
            return math.inf
        return -row.figures[self.column].estimate

    def _natural_order(self, row: Row) -> list[tuple[int, str]]:
        """Shorter runs of digits come first, so that 10.0.0.9 is before 10.0.0.10."""
        text = row.key[self._window.plan.rule.labels.index(self.column)]
        runs = _DIGITS_OR_OTHERS.findall(text)
        return [(len(run) if run.isdigit() else 0, run) for run in runs]


class Standout(NamedTuple):
    """A key that leads a measure by far, whatever the error."""

    key: tuple[str, ...]
    measure: str
    ratio: float
    """How many times the next key's figure it has."""


class Table:
    """One rule's chosen window, ready to be shown."""

    def __init__(self, window: Window, summary: Summary, query: Query, marks: list[Mark]) -> None:
        self.window = window
        self.summary = summary
        self.rule = window.plan.rule
        self.order = Order(window, query.sort)
        fits = len(window.measures) + len(self.rule.by) <= _MOST_COLUMNS
        self.measures = window.measures if fits else window.ranking
        """The others are left to each key's own page."""
        self.is_wide = len(self.measures) + len(self.rule.by) > _MOST_COLUMNS
        self.unusual = {
            each.words.surge.id: each for each in marks if each.window.plan is window.plan
        }

        found = rows_of(window, search(window, query.q)) if query.q else summary.rows
        first = [*(exact_match(window, query.q).tolist() if query.q else []), *self.unusual]
        self.rows = self.order.sort(found)
        self.rows.sort(key=lambda row: first.index(row.id) if row.id in first else len(first))
        if not query.q and not query.all:
            self.rows = self.rows[:_SHORT_LIST]
        self.hidden = len(found) - len(self.rows)

        self.trends = trends_of(window, self.rows)
        self._full_bar = {
            measure: _full_bar(measure, [*summary.rows, *self.rows]) for measure in window.scalars
        }
        self.is_judged = bool(window.history and window.history.is_lively)
        self.standout: Standout | None = None
        # With `usual`, a key that always leads is no news. With a `top` of 1, the next exported key
        # need not be the runner-up.
        if not self.rule.usual and self.rule.top > 1:
            measure = self.order.column if self.order.is_by_measure else window.ranking[0]
            self.standout = _standout(measure, summary.rows)

    def percent(self, measure: str, value: float) -> str:
        """How far along the measure's bar this value lies."""
        return f"{min(abs(value) / self._full_bar[measure], 1):.1%}"


def key_link(rule: str, key: Iterable[str], **more: str) -> str:
    return "key?" + urlencode({"rule": rule, "key": list(key), **more}, doseq=True)


def _default_column(window: Window) -> str:
    """The first rate or distinct count, if any: those are what people look for first."""
    for name in window.scalars:
        measure = window.plan.rule.measures[name]
        if measure.per or measure.type == "distinct":
            return name
    return window.ranking[0]


def _full_bar(measure: str, rows: list[Row]) -> float:
    """The value that fills a bar: the largest finite estimate or bound, and never 0."""
    figures = (row.figures[measure] for row in rows if measure in row.figures)
    sizes = (abs(value) for figure in figures for value in figure if math.isfinite(value))
    return max(sizes, default=0) or 1


def _standout(measure: str, rows: list[Row]) -> Standout | None:
    entries = [(row.figures[measure], row.key) for row in rows if measure in row.figures]
    if len(entries) < 2:
        return None
    entries.sort(reverse=True)
    first, key = entries[0]
    second, _ = entries[1]
    if second.upper > 0 and first.lower > _STANDOUT_FACTOR * second.upper:
        runner_up = second.estimate or second.upper  # never 0
        return Standout(key, measure, first.estimate / runner_up)
    return None
