"""Everything that is exported, computed at one moment."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sketchbank.arrays import Array
from sketchd.config.types import millis
from sketchd.report.top import count_heavy, tally, top_ids
from sketchd.report.window import Window
from sketchd.state.labels import SEPARATOR
from sketchd.state.timeline import Timeline


class Figure(NamedTuple):
    estimate: float
    lower: float
    upper: float


class Row(NamedTuple):
    """One key's label values, and its figure for each measure that has one."""

    key: tuple[str, ...]
    figures: dict[str, Figure]
    id: int = 0


class Summary(NamedTuple):
    """What is exported of a window. A rule without `by` has one row, and no `overall`."""

    keys: int
    rows: list[Row]
    overall: dict[str, Figure]
    heavy_keys: dict[str, int]


class RuleState(NamedTuple):
    evicted: int
    nbytes: int
    delay: float


@dataclass(frozen=True)
class Snapshot:
    windows: list[tuple[Window, Summary]]
    rules: dict[str, RuleState]


def take_snapshot(timelines: Iterable[Timeline], previous: Snapshot | None = None) -> Snapshot:
    """Summarise each window, or reuse its last summary if it still has the same panes."""
    known = {_content(window): summary for window, summary in previous.windows} if previous else {}
    snapshot = Snapshot([], {})
    for timeline in timelines:
        delay = millis(timeline.plan.stream.delay) / 1000
        snapshot.rules[timeline.plan.name] = RuleState(timeline.evicted, timeline.nbytes, delay)
        for name in timeline.plan.rule.windows:
            if name == "total" or timeline.end is not None:
                window = Window(timeline, name)
                if _content(window) not in known:
                    known[_content(window)] = _summarise(window)
                snapshot.windows.append((window, known[_content(window)]))
    return snapshot


def rows_of(window: Window, ids: Array) -> list[Row]:
    """The figures of these keys."""
    keys = (tuple(label.split(SEPARATOR)) for label in window.labels(ids))
    return list(map(Row, keys, _figures(window, ids), ids.tolist()))


def _content(window: Window) -> object:
    """Equal for two windows that have the same summary."""
    baselines = (frozenset(baseline.panes) for baseline in window.baselines.values())
    return window.plan, frozenset(window.panes), *baselines


def _summarise(window: Window) -> Summary:
    if not window.panes:
        return Summary(0, [], {}, {})
    (overall,) = _figures(window, None)
    if not window.plan.rule.by:
        return Summary(1, [Row((), overall)], {}, {})
    if not window.measures:
        return Summary(0, [], {}, {})
    keys = tally(window)
    tops = [top_ids(window, keys, measure) for measure in window.measures]
    rows = rows_of(window, np.unique(np.concatenate(tops)))
    rows.sort(key=partial(_rank, window.measures[0]))
    heavy = {
        name: count_heavy(window, keys, name, measure.share * overall[name].estimate)
        for name, measure in window.plan.rule.measures.items()
        if measure.share
    }
    return Summary(len(keys.ids), rows, overall, heavy)


def _rank(measure: str, row: Row) -> tuple[float, tuple[str, ...]]:
    """The highest estimate comes first, and a row without one last."""
    figure = row.figures.get(measure)
    return -figure.estimate if figure else math.inf, row.key


def _figures(window: Window, ids: Array | None) -> list[dict[str, Figure]]:
    rows: list[dict[str, Figure]] = [{} for _ in range(1 if ids is None else len(ids))]
    for measure in window.measures:
        parts = (part.tolist() for part in window.read(measure, ids))
        for row, figure in zip(rows, map(Figure, *parts), strict=True):
            if not math.isnan(figure.estimate):
                row[measure] = figure
    return rows
