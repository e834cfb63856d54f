"""Find a window's top keys without merging the sketches of all the others."""

import heapq
from typing import NamedTuple

import numpy as np

from sketchbank.arrays import Array
from sketchd.report.window import Window
from sketchd.state.pane import heaviest, union

_ROUND_BYTES = 8 << 20


class Tally(NamedTuple):
    """A window's keys, and for each measure the sum of each key's heft over the panes."""

    ids: Array
    hefts: dict[str, Array]


def tally(window: Window) -> Tally:
    """Like any merge of panes, it keeps only the `max_keys` heaviest keys."""
    ids, rows = union([pane.ids for pane in window.panes])
    hefts = {name: np.zeros(len(ids)) for name in window.measures}
    for pane, at in zip(window.panes, rows, strict=True):
        for name, heft in hefts.items():
            heft[at] += pane.banks[name].heft()
    if len(ids) <= window.plan.rule.max_keys:
        return Tally(ids, hefts)
    kept = heaviest(hefts.values(), window.plan.rule.max_keys)
    return Tally(ids[kept], {name: heft[kept] for name, heft in hefts.items()})


def top_ids(window: Window, keys: Tally, measure: str) -> Array:
    """The measure's top keys, ties broken by label.

    Keys are read in rounds, heaviest first, until no other's ceiling reaches the last place.
    """
    bank, count, heft = window.plan.banks[measure], window.plan.rule.top, keys.hefts[measure]
    if len(keys.ids) <= count:
        return keys.ids
    order, step = np.argsort(heft)[::-1], count + count // 4
    best: list[tuple[float, str, int]] = []
    while len(order):
        key_bytes = len(window.panes) * (64 + bank.row_bytes(heft[order[0]] / len(window.panes)))
        size = min(step, max(_ROUND_BYTES // key_bytes, 64))
        rows, order, step = order[:size], order[size:], step * 4
        if len(best) == count:
            rows = rows[window.ceiling(measure, heft[rows]) >= -best[-1][0]]
            if len(rows) < size:  # lighter keys have no higher ceilings
                order = order[:0]
        ids = keys.ids[np.sort(rows)]
        values = window.read(measure, ids).estimate
        strong = np.flatnonzero(values >= (-best[-1][0] if len(best) == count else -np.inf))
        entries = zip(
            (-values[strong]).tolist(),
            window.labels(ids[strong]),
            ids[strong].tolist(),
            strict=True,
        )
        best = heapq.nsmallest(count, [*best, *entries])
    return np.array([key for _, _, key in best], np.uint64)


def count_heavy(window: Window, keys: Tally, measure: str, least: float) -> int:
    """How many keys read at least this much."""
    least *= 1 - 1e-12  # as floats, 7% of 100 is a little over 7
    candidates = keys.ids[window.ceiling(measure, keys.hefts[measure]) >= least]
    return int((window.read(measure, candidates).estimate >= least).sum()) if least else 0
