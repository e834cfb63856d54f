"""Everything that is exported, computed at one moment."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sketchbank import Reading
from sketchbank.arrays import Array
from sketchd.report.top import tally, top_ids
from sketchd.report.window import Window
from sketchd.state.pane import SEPARATOR
from sketchd.state.timeline import Timeline


class Figure(NamedTuple):
    estimate: float
    lower: float
    upper: float


class Row(NamedTuple):
    """One key's label values, and its figure for each measure."""

    key: tuple[str, ...]
    figures: dict[str, Figure]


class Summary(NamedTuple):
    """What is exported of a window. A rule without `by` has one row, and no `overall`."""

    keys: int
    rows: list[Row]
    overall: dict[str, Figure]


class RuleState(NamedTuple):
    evicted: int
    nbytes: int


@dataclass(frozen=True)
class Snapshot:
    windows: list[tuple[Window, Summary]]
    rules: dict[str, RuleState]


def take_snapshot(timelines: Iterable[Timeline], previous: Snapshot | None = None) -> Snapshot:
    """Summarise each window, or reuse its last summary if it still has the same panes."""
    known = {_content(window): summary for window, summary in previous.windows} if previous else {}
    snapshot = Snapshot([], {})
    for timeline in timelines:
        snapshot.rules[timeline.plan.name] = RuleState(timeline.evicted, timeline.nbytes)
        for name in timeline.plan.rule.windows:
            if name == "total" or timeline.end:
                window = Window(timeline, name)
                if _content(window) not in known:
                    known[_content(window)] = _summarise(window)
                snapshot.windows.append((window, known[_content(window)]))
    return snapshot


def rows_of(window: Window, ids: Array) -> list[Row]:
    """The figures of these keys."""
    figures = {name: _figures(window.read(name, ids)) for name in window.plan.banks}
    return [
        Row(tuple(label.split(SEPARATOR)), {name: each[index] for name, each in figures.items()})
        for index, label in enumerate(window.labels(ids))
    ]


def _content(window: Window) -> object:
    return window.plan, frozenset(window.panes)


def _summarise(window: Window) -> Summary:
    if not window.panes:
        return Summary(0, [], {})
    measures = list(window.plan.banks)
    overall = {name: _figures(window.overall(name))[0] for name in measures}
    if not window.plan.rule.by:
        return Summary(1, [Row((), overall)], {})
    keys = tally(window)
    rows = rows_of(window, np.unique(np.concatenate([top_ids(window, keys, m) for m in measures])))
    rows.sort(key=lambda row: (-row.figures[measures[0]].estimate, row.key))
    return Summary(len(keys.ids), rows, overall)


def _figures(reading: Reading) -> list[Figure]:
    return list(map(Figure, *(part.tolist() for part in reading)))
