"""One rule's panes in time."""

from collections.abc import Iterator

import numpy as np

from sketchbank.arrays import Array
from sketchd.config.rules import Plan
from sketchd.config.types import millis
from sketchd.state.layout import ARCHIVE, EPOCH, Layout, Span, floor_to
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
        self.plan = plan
        self.layout = Layout(plan)
        self.slots: dict[Span, list[Pane]] = {}
        self.end: int | None = None
        """Where the timed windows end, once the clock is known."""
        self.resume: int | None = None
        """The next end that the windows can have, if they must skip forward."""
        self.complete_from = EPOCH
        """Records from before this time may be missing."""
        self.most_arrive_late = False
        """While they do, the end of every window lacks most of its records."""
        self.evicted = 0
        # Live traffic is ahead of the clock by up to the delay, and a minute of skew.
        self._lead = millis(plan.stream.delay) + 120_000

    def __iter__(self) -> Iterator[tuple[Span, Pane]]:
        return ((slot, pane) for slot, panes in self.slots.items() for pane in panes)

    @property
    def nbytes(self) -> int:
        return sum(pane.nbytes for _, pane in self)

    @property
    def oldest(self) -> int | None:
        """The earliest time that a timed window needs now, if there is such a window yet."""
        return None if self.end is None else self.layout.oldest(self.end)

    @property
    def horizon(self) -> int | None:
        """Records from before this are archived or dropped; all are, if it is None."""
        return self.layout.oldest(self._furthest_end)

    @property
    def _furthest_end(self) -> int:
        return max(self.end or EPOCH, self.resume or EPOCH)

    def mark_incomplete(self, before: int) -> None:
        """Note that records from before this time may be missing."""
        self.complete_from = max(self.complete_from, before)

    def skip_to(self, resume: int | None) -> None:
        """Note that panes were laid out for windows that end here, so none can end earlier."""
        if resume is not None and resume > self._furthest_end:
            self.resume = resume

    def panes(self, span: Span) -> list[Pane]:
        """Those whose slots lie within the span."""
        return [pane for slot, pane in self if slot != ARCHIVE and span.holds(slot)]

    def is_complete(self, span: Span) -> bool:
        """Whether `panes(span)` holds every record of the span."""
        cuts_a_slot = any(slot.start < edge < slot.stop for slot in self.slots for edge in span)
        return not cuts_a_slot and max(span.start, EPOCH) >= self.complete_from

    def slots_of(self, times: Array) -> tuple[Array, Array]:
        """The start and stop of the slot that each time belongs in now."""
        end = self.end or EPOCH
        starts, stops = self.layout.slots(times, end)
        if self._furthest_end > end:
            ahead = np.flatnonzero(times >= end)
            far_starts, far_stops = self.layout.slots(times[ahead], self._furthest_end)
            # A long slot must not reach back into the windows that are still shown.
            is_archived = far_starts == ARCHIVE.start
            starts[ahead] = np.where(is_archived, far_starts, np.maximum(far_starts, end))
            stops[ahead] = far_stops
        return starts, stops

    def add(self, span: Span, pane: Pane) -> None:
        """Add a pane whose records all lie in this span."""
        (slot,) = self._slots_for([span])
        self._put(slot, [self._trim(pane)])

    def advance(self, clock: int | None) -> None:
        """Move the windows' end up to the last tick of the clock, if that is known."""
        old_end, old_resume = self.end, self.resume
        if clock is not None and floor_to(clock, self.layout.tick) >= self._furthest_end:
            self.end = floor_to(clock, self.layout.tick)
        self._skip_if_crowded()
        if (self.end, self.resume) != (old_end, old_resume):
            self.rearrange(passed=Span(old_end or EPOCH, self.end or EPOCH))

    def go_back(self, clock: int, lost_until: int) -> None:
        """Take back the moves past this clock. Panes stay, and wait for it to come again."""
        if self.end is not None:
            self.end = min(self.end, floor_to(clock, self.layout.tick))
        self.resume = None
        self.complete_from = lost_until

    def finish(self, end: int) -> None:
        """End the windows between two ticks, given that no record is or will be this late."""
        self.end = end
        self.rearrange()
        self.slots = {Span(start, min(stop, end)): p for (start, stop), p in self.slots.items()}

    def rearrange(self, passed: Span | None = None) -> None:
        """Move each pane to its slot.

        A slot that has gained panes, or whose stop the clock has just `passed`, becomes one pane.
        """
        old = self.slots
        moved: dict[Span, list[Pane]] = {}
        for slot, panes in zip(self._slots_for(list(old)), old.values(), strict=True):
            moved.setdefault(slot, []).extend(panes)
        if not self.plan.has_total:
            moved.pop(ARCHIVE, None)
        self.slots = {}
        for slot, panes in moved.items():
            has_gained = len(panes) != len(old.get(slot, ()))
            has_closed = passed is not None and passed.start < slot.stop <= passed.stop
            if has_gained or has_closed:
                self._put(slot, panes, as_one=slot != ARCHIVE)
            else:
                self.slots[slot] = panes

    def _slots_for(self, spans: list[Span]) -> list[Span]:
        last_moments = np.array([span.stop - 1 for span in spans], np.int64)
        starts, stops = self.slots_of(last_moments)
        slots = map(Span, starts.tolist(), stops.tolist())
        # A pane cut for other windows may be longer than its slot would be. It stays as it is.
        return [
            slot if slot == ARCHIVE or slot.start <= span.start else span
            for span, slot in zip(spans, slots, strict=True)
        ]

    def _put(self, slot: Span, new: list[Pane], as_one: bool = False) -> None:
        if slot == ARCHIVE and not self.plan.has_total:
            return
        panes = sorted([*self.slots.pop(slot, ()), *new], key=lambda pane: -pane.nbytes)
        for index, pane in enumerate(panes[:-1]):
            smaller_bytes = sum(smaller.nbytes for smaller in panes[index + 1 :])
            if as_one or pane.nbytes <= 2 * smaller_bytes:
                panes[index:] = [self._trim(merge(panes[index:]))]
                break
        self.slots[slot] = panes

    def _trim(self, pane: Pane) -> Pane:
        trimmed = pane.trimmed(self.plan.rule.max_keys)
        self.evicted += len(pane) - len(trimmed)
        return trimmed

    def _skip_if_crowded(self) -> None:
        newest = max((slot.start for slot in self.slots), default=EPOCH)
        far_ahead = Span(self._furthest_end, newest - self._lead)
        crowd = [pane for slot, pane in self if far_ahead.start <= slot.start < far_ahead.stop]
        if sum(pane.nbytes + _SLOT_BYTES for pane in crowd) > AHEAD_BYTES:
            self.resume = floor_to(far_ahead.stop, self.layout.tick)
