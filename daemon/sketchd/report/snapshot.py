"""Everything that is exported, computed at one moment."""

import math
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sketchbank import Reading
from sketchbank.arrays import Array
from sketchd.config.plan import Plan
from sketchd.config.types import millis
from sketchd.report.export import share_of_each, top_that_fits
from sketchd.report.routers import Notice, notices_of
from sketchd.report.top import Tally, count_heavy, tally, top_ids
from sketchd.report.window import Window
from sketchd.state.keys import SEPARATOR
from sketchd.state.limits import Limits
from sketchd.state.surge import Surge
from sketchd.state.timeline import Timeline

_LEAST_TALLIED = 100_000
_BYTES_PER_TALLIED = 2000


class Figure(NamedTuple):
    estimate: float
    lower: float
    upper: float


class Row(NamedTuple):
    """One key's label values, and what each measure says of it."""

    key: tuple[str, ...]
    figures: dict[str, Figure]
    id: int
    items: dict[str, dict[str, Figure]]
    """By measure and then by label: the frequent values, heaviest first, or the percentiles."""
    usual: dict[str, float]


class Summary(NamedTuple):
    """What is exported of a window. A rule without `by` has one row, and no `overall`."""

    keys: int
    rows: list[Row]
    overall: Row | None
    heavy_keys: dict[str, int]
    top: int
    """The rule's `top`, or less if so many keys would not fit in memory."""


class RuleState(NamedTuple):
    plan: Plan
    evicted: int
    evicted_for_memory: int
    nbytes: int
    delay: float
    surges: list[Surge]
    judging: dict[str, bool]
    """For each measure with a `surge`, whether one can open."""
    keys_without_room: int


@dataclass(frozen=True)
class Snapshot:
    windows: list[tuple[Window, Summary]]
    rules: dict[str, RuleState]
    notices: Sequence[Notice] = ()


def take_snapshot(timelines: Sequence[Timeline], previous: Snapshot | None = None) -> Snapshot:
    """Summarise each window, or reuse its last summary if it still has the same panes."""
    known = {_content(window): summary for window, summary in previous.windows} if previous else {}
    del previous
    budget = timelines[0].budget
    windows = [
        Window(timeline, name)
        for timeline in timelines
        for name in timeline.plan.rule.windows
        if name == "total" or timeline.end is not None
    ]
    share = share_of_each(windows, budget)
    summaries = []
    for window in windows:
        summary = known.get(_content(window))
        if summary is None:
            budget.make_room()
            summary = _summarise(window, share, budget.limits)
        summaries.append((window, summary))
    rules, notices = {}, []
    for timeline in timelines:
        its_windows = {each.name: each for each in windows if each.plan is timeline.plan}
        rules[timeline.plan.name] = _state_of(timeline, its_windows)
        if timeline.plan.rule.routers:
            notices += notices_of(its_windows)
    return Snapshot(summaries, rules, notices)


def _state_of(timeline: Timeline, windows: dict[str, Window]) -> RuleState:
    plan = timeline.plan
    judged = windows.get(plan.judged_window or "")
    return RuleState(
        plan,
        timeline.evicted,
        timeline.evicted_for_memory,
        timeline.nbytes,
        millis(plan.stream.delay) / 1000,
        timeline.surges,
        {name: bool(judged and judged.can_judge(name)) for name in plan.rule.surging},
        timeline.keys_without_room,
    )


def rows_of(window: Window, ids: Array | None) -> list[Row]:
    """The rows of these keys; or with None, the one over all keys."""
    if ids is None:
        rows = [Row((), {}, 0, {}, {})]
    else:
        labelled = zip(window.labels(ids), ids.tolist(), strict=True)
        rows = [Row(tuple(label.split(SEPARATOR)), {}, each, {}, {}) for label, each in labelled]
    for measure in window.scalars if rows else ():
        for row, figure in zip(rows, _figures(window.read(measure, ids)), strict=True):
            if not math.isnan(figure.estimate):
                row.figures[measure] = figure
        if (medians := window.usual(measure, ids, bool(window.plan.rule.surging))) is not None:
            for row, median in zip(rows, medians.tolist(), strict=True):
                row.usual[measure] = median
    for measure in window.itemized:
        for places, labels, reading in window.items(measure, ids):
            for place, label, figure in zip(
                places.tolist(), labels, _figures(reading), strict=True
            ):
                rows[place].items.setdefault(measure, {})[label] = figure
    return rows


def _figures(reading: Reading) -> Iterator[Figure]:
    return map(Figure, *(column.tolist() for column in reading))


def _content(window: Window) -> object:
    """Equal for two windows that have the same summary. It does not keep their panes alive."""
    groups = [window.panes, *(baseline.panes for baseline in window.baselines.values())]
    groups += window.history.panes.values() if window.history else []
    rule = window.plan.rule
    is_scaled = rule.usual or any(measure.per for measure in rule.measures.values())
    place = (window.name, window.span) if is_scaled else tuple(window.measures)
    return (
        window.plan,
        place,
        frozenset(window.surging),
        *(frozenset(map(weakref.ref, panes)) for panes in groups),
    )


def _summarise(window: Window, share: float, limits: Limits) -> Summary:
    """`share` is the memory that its exported keys may take."""
    rule = window.plan.rule
    if not window.panes or (rule.by and not window.measures):
        return Summary(0, [], None, {}, rule.top)
    (overall,) = rows_of(window, None)
    if not rule.by:
        return Summary(1, [overall], None, {}, rule.top)
    tallied = min(rule.max_keys, max(_LEAST_TALLIED, limits.work // _BYTES_PER_TALLIED))
    keys = tally(window, tallied)
    top = top_that_fits(window, share, window.label_bytes, keys.keys)
    rows = _top_rows(window, keys, top)
    # The heaviest keys may have longer labels than the others.
    label_bytes = sum(len(part) for row in rows for part in row.key) / max(len(rows), 1)
    if (fewer := top_that_fits(window, 1.5 * share, label_bytes, len(rows))) < top:
        top, rows = fewer, _top_rows(window, keys, fewer)
    heavy = {
        name: count_heavy(window, keys, name, measure.share * overall.figures[name].estimate)
        for name, measure in rule.measures.items()
        if measure.share and name in window.measures
    }
    return Summary(min(keys.keys, rule.max_keys), rows, overall, heavy, top)


def _top_rows(window: Window, keys: Tally, top: int) -> list[Row]:
    tops = [top_ids(window, keys, measure, top) for measure in window.ranking]
    surging = np.array(window.surging, np.uint64)
    present = surging[np.array(window.labels(surging), object) != ""]
    rows = rows_of(window, np.unique(np.concatenate([*tops, present])))
    return sorted(rows, key=partial(_rank, window.ranking[0]))


def _rank(measure: str, row: Row) -> tuple[float, tuple[str, ...]]:
    """The highest estimate comes first, and a row without one last."""
    figure = row.figures.get(measure)
    return -figure.estimate if figure else math.inf, row.key
