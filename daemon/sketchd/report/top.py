"""Find a window's top keys without merging the sketches of all the others.

A key's *heft* in a pane is a cheap measure of its size. Summed over the panes it gives a *ceiling*:
the most that the key's estimate could be. A key whose ceiling is too low is never merged.
"""

import heapq
from typing import NamedTuple

import numpy as np

from sketchbank.arrays import Array
from sketchd.report.window import Window
from sketchd.state.pane import heaviest, union

_ROUND_BYTES = 8 << 20  # about the most that the sketches read in one round may take
_ROUND_GROWTH = 4
_MIN_KEYS_PER_ROUND = 64  # allowed whatever they take
_ROW_OVERHEAD_BYTES = 64  # for each key in each pane, beside its sketch


class Tally(NamedTuple):
    """A window's keys, and for each measure the sum of each key's heft over the panes."""

    ids: Array
    hefts: dict[str, Array]


def tally(window: Window) -> Tally:
    """Like any merge of panes, it keeps only the `max_keys` heaviest keys."""
    ids, rows_by_pane = union([pane.ids for pane in window.panes])
    hefts = {name: np.zeros(len(ids)) for name in window.measures}
    for pane, rows in zip(window.panes, rows_by_pane, strict=True):
        for name, heft in hefts.items():
            heft[rows] += pane.banks[name].heft()
    if len(ids) <= window.plan.rule.max_keys:
        return Tally(ids, hefts)
    kept = heaviest(hefts.values(), window.plan.rule.max_keys)
    return Tally(ids[kept], {name: heft[kept] for name, heft in hefts.items()})


def top_ids(window: Window, keys: Tally, measure: str) -> Array:
    """The measure's top keys, ties broken by label.

    Keys are read in rounds, heaviest first, until no other's ceiling reaches the last place.
    """
    top = window.plan.rule.top
    if len(keys.ids) <= top:
        return keys.ids
    heft = keys.hefts[measure]
    unread = np.argsort(heft)[::-1]
    wanted = top + top // 4  # a few to spare, so that one round often settles it
    best: list[tuple[float, str, int]] = []  # (-estimate, label, id), which sorts the best first
    last_place = -np.inf  # the estimate to reach, once all the places are taken
    while len(unread):
        size = min(wanted, _keys_that_fit(window, measure, heft[unread[0]]))
        rows, unread = unread[:size], unread[size:]
        if len(best) == top:
            rows = rows[window.ceiling(measure, heft[rows]) >= last_place]
        ids = keys.ids[np.sort(rows)]
        estimates = window.read(measure, ids).estimate
        contenders = np.flatnonzero(estimates >= last_place)
        entries = zip(
            (-estimates[contenders]).tolist(),
            window.labels(ids[contenders]),
            ids[contenders].tolist(),
            strict=True,
        )
        best = heapq.nsmallest(top, [*best, *entries])
        if len(rows) < size:  # a ceiling fell short, and lighter keys have no higher ones
            break
        if len(best) == top:
            negated_estimate, _, _ = best[-1]
            last_place = -negated_estimate
        wanted *= _ROUND_GROWTH
    return np.array([key_id for _, _, key_id in best], np.uint64)


def _keys_that_fit(window: Window, measure: str, heft: float) -> int:
    """How many keys of this heft one round may read."""
    panes = len(window.panes)
    row_bytes = _ROW_OVERHEAD_BYTES + window.plan.banks[measure].row_bytes(heft / panes)
    return max(_ROUND_BYTES // (panes * row_bytes), _MIN_KEYS_PER_ROUND)


def count_heavy(window: Window, keys: Tally, measure: str, least: float) -> int:
    """How many keys have an estimate of at least this much. With nothing counted, none is heavy."""
    if least == 0:
        return 0
    least *= 1 - 1e-12  # as floats, 7% of 100 is a little over 7
    candidates = keys.ids[window.ceiling(measure, keys.hefts[measure]) >= least]
    return int((window.read(measure, candidates).estimate >= least).sum())
