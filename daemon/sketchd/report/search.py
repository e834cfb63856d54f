"""Find keys by their text, whether or not they are exported."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from sketchbank.arrays import Array
from sketchd.columns.keys import key_ids
from sketchd.columns.table import Table
from sketchd.report.window import Window

MOST_FOUND = 50
_MOST_TRIED = 5000


def exact(window: Window, key: Sequence[str]) -> Array:
    """The id of the key with these values, however they are spelt; none if it is not there."""
    plan = window.plan
    if len(key) != len(plan.rule.by):
        return np.empty(0, np.uint64)
    table = Table(plan.stream, plan.seed, {}, 1)
    parts = [table.convert(name, [text]) for name, text in zip(plan.rule.by, key, strict=True)]
    ids = key_ids([part.hashes for part in parts], 1)
    return ids if any(window.labels(ids)) else ids[:0]


def search(window: Window, text: str) -> Array:
    """The ids of some keys that hold every word of the text. One that is just that comes first."""
    words = text.replace("\0", " ").split()[:8]
    if not words:
        return np.empty(0, np.uint64)
    found = dict.fromkeys(exact(window, words if len(window.plan.rule.by) > 1 else [text]).tolist())
    for pane in reversed(window.panes):
        hits = (np.fromiter(islice(pane.labels.containing(w), _MOST_TRIED), int) for w in words)
        rows = min(hits, key=len)
        for key, label in zip(pane.ids[rows].tolist(), pane.labels.take(rows).texts(), strict=True):
            if all(word in label for word in words):
                found[key] = None
        if len(found) >= MOST_FOUND:
            break
    return np.array(list(found)[:MOST_FOUND], np.uint64)
