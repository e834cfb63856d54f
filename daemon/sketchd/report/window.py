"""Read keys from a window's panes, merging only the rows that are asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchbank import Part, Reading
from sketchbank.arrays import Array
from sketchd.state.layout import Span
from sketchd.state.pane import LABEL, Loss, Pane, total_loss
from sketchd.state.timeline import Timeline


class Window:
    """A window at one moment. Its panes never change, so any thread may read it at any time."""

    def __init__(self, timeline: Timeline, name: str) -> None:
        self.plan, self.name = timeline.plan, name
        self.span: Span | None = None
        self.panes, self.complete = [pane for _, pane in timeline], True
        if name != "total":
            self.span = timeline.layout.window(name, timeline.end)
            self.panes, self.complete = timeline.panes(self.span), timeline.is_complete(self.span)

    def read(self, measure: str, ids: Array) -> Reading:
        """The estimates and bounds of these keys."""
        bank = self.plan.banks[measure]
        parts, missed = _gather(self.panes, measure, ids)
        reading = bank.read_merged(parts, len(ids))
        return bank.widen(reading, missed) if missed.any() else reading

    def overall(self, measure: str) -> Reading:
        return self.plan.banks[measure].read_merged(_overall(self.panes, measure), 1)

    def labels(self, ids: Array) -> list[str]:
        """The label of each key, empty if it is not in the window."""
        labels, wanted = np.empty(len(ids), LABEL), np.arange(len(ids))
        for pane in self.panes:
            found, rows = pane.find(ids[wanted])
            labels[wanted[found]] = pane.labels[rows]
            if not len(wanted := np.delete(wanted, found)):
                break
        texts: list[Any] = labels.tolist()
        return texts


def _gather(panes: Sequence[Pane], measure: str, ids: Array) -> tuple[list[Part], Array]:
    """These keys' rows from each pane, and the most that evictions may have cost each key."""
    parts, losses = [], []
    for pane in panes:
        found, rows = pane.find(ids)
        if len(found):
            parts.append((pane.banks[measure].take(rows), found))
        if loss := pane.losses.get(measure):
            losses.append((Loss(loss.present[rows], loss.absent), found))
    return parts, total_loss(losses, len(ids)).present


def _overall(panes: Sequence[Pane], measure: str) -> list[Part]:
    return [(pane.overall[measure], np.zeros(1, np.int64)) for pane in panes]
