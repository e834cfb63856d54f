"""Gather a rule's records, and hand them to its timeline slot by slot."""

from collections.abc import Iterator

import numpy as np

from sketchbank.arrays import Array, run_starts
from sketchbank.labels import Lines
from sketchd.columns.column import Column
from sketchd.columns.inputs import Selection
from sketchd.state.lasting import Lasting
from sketchd.state.layout import ARCHIVE, Span
from sketchd.state.records import Coded, Input, Records, panes_of
from sketchd.state.timeline import Timeline

_LARGE_KEY = 256
_ARRAY_BYTES = 200
"""What an array takes beside its contents."""


class _Texts:
    """A field's labels over several batches."""

    def __init__(self) -> None:
        self._chunks: list[bytes] = []
        self._codes: list[Array] = []
        self._count = 0

    def add(self, labels: Column) -> int:
        """Returns the bytes that they may come to take, if each record opens a key."""
        # As one string, so that the values' own strings are freed while still in the CPU's cache.
        self._chunks.append("\0".join(labels.values).encode())
        self._codes.append(labels.codes + self._count)
        self._count += len(labels.values)
        return len(labels) * (8 + len(self._chunks[-1]) // len(labels.values))

    def joined(self) -> Coded:
        return Coded(Lines(self._chunks), np.concatenate(self._codes))


class RecordBuffer:
    """Gathers one rule's columns over several batches, since folding is cheaper in bulk."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._plan = timeline, timeline.plan
        self.clear()

    def clear(self) -> None:
        self.records = 0
        self.nbytes = 0
        self._times: list[Array] = []
        self._durations: list[Array] = []
        self._selections: list[Selection] = []
        self._texts = {name: _Texts() for name in self._plan.labelling_fields}

    def add(self, times: Array, durations: Array | None, selection: Selection) -> None:
        """Gather the records that the rule keeps. `times` and `durations` are of all records."""
        if not len(selection.ids):
            return
        self._times.append(times[selection.kept])
        columns: list[Array | Input] = [self._times[-1], selection.ids, *selection.inputs.values()]
        if durations is not None and self._plan.spread:
            self._durations.append(durations[selection.kept])
            columns.append(self._durations[-1])
        self._selections.append(selection._replace(kept=np.empty(0, np.int64), texts={}))
        for name, gathered in self._texts.items():
            self.nbytes += gathered.add(selection.texts[name])
        self.nbytes += sum(each.nbytes + 3 * _ARRAY_BYTES for each in columns)
        self.records += len(selection.ids)
        if self._plan.rule.by and self._plan.new_key_bytes > _LARGE_KEY:  # each may open a key
            self.nbytes += len(selection.ids) * self._plan.new_key_bytes

    def count_before(self, time: int) -> int:
        """How many of the gathered records are older than this."""
        return sum(int(np.count_nonzero(times < time)) for times in self._times)

    def fold(self) -> None:
        """Add all that was gathered to the timeline, as one pane for each slot."""
        if not self.records:
            return
        timeline = self._timeline
        timeline.budget.make_room()
        times, durations, records = np.concatenate(self._times), self._durations, self._joined()
        self.clear()
        slots = self._by_slot(times)
        if durations:
            records = self._without_lasting(records, times, times + np.concatenate(durations))
        for slot, chosen in slots:
            if slot != ARCHIVE or self._plan.has_total:
                largest = timeline.budget.limits.largest_pane
                for pane in panes_of(self._plan, records, chosen, largest):
                    timeline.add(slot, pane)

    def _joined(self) -> Records:
        selections = self._selections
        return Records(
            ids=np.concatenate([each.ids for each in selections]),
            texts={name: each.joined() for name, each in self._texts.items()},
            inputs={
                name: Input.joined([each.inputs[name] for each in selections])
                for name in self._plan.banks
            },
        )

    def _without_lasting(self, records: Records, starts: Array, stops: Array) -> Records:
        """Hand over what is to be spread. The measures that count records keep them all."""
        tick = self._timeline.layout.tick
        # A window ends at a tick; or in `replay`, just past the newest record.
        next_edges = np.minimum(starts - starts % tick + tick, starts.max() + 1)
        lasts = stops > next_edges
        if not lasts.any():
            return records
        spread = {name: records.inputs[name] for name in self._plan.spread}
        to_spread = records._replace(inputs=spread)
        self._timeline.spreader.hold(Lasting.of(to_spread, np.flatnonzero(lasts), starts, stops))
        brief = {name: each._replace(usable=each.usable & ~lasts) for name, each in spread.items()}
        return records._replace(inputs=records.inputs | brief)

    def _by_slot(self, times: Array) -> Iterator[tuple[Span, Array]]:
        """Each slot that any of these times fall in, with the records whose times do."""
        # Slots are whole ticks in order of time, so the layout is asked only once for each tick.
        ticks = times // self._timeline.layout.tick
        records = np.argsort(ticks, kind="stable")
        tick_begins = np.flatnonzero(run_starts(ticks[records]))
        one_of_each_tick = times[records[tick_begins]]
        self._timeline.expect(one_of_each_tick)
        starts, stops = self._timeline.slots_of(one_of_each_tick)
        opens_slot = run_starts(starts)
        slots = map(Span, starts[opens_slot].tolist(), stops[opens_slot].tolist())
        return zip(slots, np.split(records, tick_begins[opens_slot][1:]), strict=True)
