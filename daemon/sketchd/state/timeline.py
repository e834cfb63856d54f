"""One rule's panes in time."""

from collections.abc import Iterator

import numpy as np

from sketchbank.arrays import Array
from sketchd.config.rules import Plan
from sketchd.config.types import millis
from sketchd.state.layout import ARCHIVE, Layout, Span
from sketchd.state.pane import Pane, merge

AHEAD_BYTES = 64 << 20
"""What a rule may hold of records far ahead of the clock before its windows skip forward."""
_SLOT_BYTES = 64 << 10  # charged for each slot, which also bounds their number


class Timeline:
    """Slots of panes, which merge into longer slots as the clock leaves them behind.

    A slot holds a few panes of falling size, each over twice the rest, so that adding a small pane
    to a large slot rewrites little, in memory or in the checkpoint.

    While one partition is far behind the others, their records pile up ahead of the clock. Past
    `AHEAD_BYTES` these are laid out as if windows already ended at `resume`, near the newest
    record; the windows stand still until the clock gets there.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, self.layout = plan, Layout(plan)
        self.slots: dict[Span, list[Pane]] = {}
        self.end = 0
        """Where the timed windows end; 0 until the clock is known."""
        self.resume = 0
        self.complete_from = 0
        """Records from before this time may be missing."""
        self.evicted = 0
        # Live traffic is ahead of the clock by up to the delay, and a minute of skew.
        self._lead = millis(plan.stream.delay) + 120_000

    def __iter__(self) -> Iterator[tuple[Span, Pane]]:
        return ((slot, pane) for slot, panes in self.slots.items() for pane in panes)

    @property
    def nbytes(self) -> int:
        return sum(pane.nbytes for _, pane in self)

    @property
    def horizon(self) -> int | None:
        """Records from before this are archived or dropped; all are, if it is None."""
        return self.layout.oldest(max(self.end, self.resume))

    def lacks(self, time: int) -> None:
        """Note that records from before this time may be missing."""
        self.complete_from = max(self.complete_from, time)

    def panes(self, span: Span) -> list[Pane]:
        return [
            p for slot, p in self if max(span.start, 0) <= slot.start and slot.stop <= span.stop
        ]

    def is_complete(self, span: Span) -> bool:
        """Whether `panes(span)` holds every record of the span."""
        cut = any(slot.start < edge < slot.stop for slot in self.slots for edge in span if edge > 0)
        return not cut and max(span.start, 0) >= self.complete_from

    def slots_of(self, times: Array) -> tuple[Array, Array]:
        """The start and stop of the slot that each time belongs in now."""
        starts, stops = self.layout.slots(times, self.end)
        if self.resume > self.end:
            ahead = np.flatnonzero(times >= self.end)
            far, stops[ahead] = self.layout.slots(times[ahead], self.resume)
            starts[ahead] = np.where(far == ARCHIVE.start, far, np.maximum(far, self.end))
        return starts, stops

    def add(self, slot: Span, pane: Pane) -> None:
        """Add a pane whose records all lie in this span."""
        self._put(self._homes([slot])[0], [self._trim(pane)])

    def advance(self, clock: int) -> None:
        """Move the windows' end up to the last tick of the clock."""
        before = (self.end, self.resume)
        end = clock - clock % self.layout.tick
        if end >= self.resume:
            self.end = max(self.end, end)
        self._skip_if_crowded()
        if (self.end, self.resume) != before:
            self.rearrange(sealed=Span(before[0], self.end))

    def finish(self, end: int) -> None:
        """End the windows between two ticks, given that no record is or will be this late."""
        self.end = end
        self.rearrange()
        self.slots = {Span(start, min(stop, end)): p for (start, stop), p in self.slots.items()}

    def rearrange(self, sealed: Span = ARCHIVE) -> None:
        """Move each pane to its slot. A slot that ends in `sealed` is merged into one pane."""
        old, moved = self.slots, dict[Span, list[Pane]]()
        for home, panes in zip(self._homes(list(old)), old.values(), strict=True):
            moved.setdefault(home, []).extend(panes)
        self.slots = {}
        for home, panes in moved.items():
            if len(panes) == len(old.get(home, ())) and not sealed.start < home.stop <= sealed.stop:
                self.slots[home] = panes
            else:
                self._put(home, panes, whole=home != ARCHIVE)

    def _homes(self, slots: list[Span]) -> list[Span]:
        starts, stops = self.slots_of(np.array([slot.stop - 1 for slot in slots], np.int64))
        # A pane cut for other windows may be longer than its slot would be. It stays as it is.
        return [
            Span(start, stop) if start <= slot.start else slot
            for slot, start, stop in zip(slots, starts.tolist(), stops.tolist(), strict=True)
        ]

    def _put(self, slot: Span, new: list[Pane], whole: bool = False) -> None:
        if slot == ARCHIVE and not self.plan.has_total:
            return
        panes = sorted([*self.slots.pop(slot, ()), *new], key=lambda pane: -pane.nbytes)
        for index, pane in enumerate(panes[:-1]):
            if whole or pane.nbytes <= 2 * sum(smaller.nbytes for smaller in panes[index + 1 :]):
                panes[index:] = [self._trim(merge(panes[index:]))]
                break
        self.slots[slot] = panes

    def _trim(self, pane: Pane) -> Pane:
        trimmed = pane.trimmed(self.plan.rule.max_keys)
        self.evicted += len(pane) - len(trimmed)
        return trimmed

    def _skip_if_crowded(self) -> None:
        target = max((slot.start for slot in self.slots), default=0) - self._lead
        reached = max(self.end, self.resume)
        crowd = sum(p.nbytes + _SLOT_BYTES for slot, p in self if reached <= slot.start < target)
        if crowd > AHEAD_BYTES:
            self.resume = target - target % self.layout.tick
