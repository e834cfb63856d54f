"""Columns to panes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sketchbank.arrays import Array, run_starts
from sketchd.columns.inputs import Input, Selection
from sketchd.state.labels import SEPARATOR, Labels, Lines
from sketchd.state.layout import ARCHIVE, Span
from sketchd.state.pane import Pane
from sketchd.state.timeline import Timeline


class _Columns(NamedTuple):
    """All that a buffer has gathered, with one entry for each record."""

    ids: Array
    key_parts: list[Lines]
    inputs: dict[str, Input]


class RecordBuffer:
    """Gathers one rule's columns over several batches, since folding is cheaper in bulk."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._plan = timeline, timeline.plan
        self.clear()

    def clear(self) -> None:
        self.count = 0
        self.kept = 0
        """How many of them the rule keeps."""
        self._times: list[Array] = []
        self._selections: list[Selection] = []
        self._key_parts: list[list[bytes]] = [[] for _ in self._plan.rule.by]

    def add(self, times: Array, selection: Selection) -> None:
        self.count += len(times)
        self.kept += int(np.count_nonzero(selection.kept))
        self._times.append(times)
        self._selections.append(selection._replace(labels=[]))
        # As one string, so that the records' own strings are freed while still in the CPU's cache.
        for gathered, texts in zip(self._key_parts, selection.labels, strict=True):
            gathered.append("\0".join(texts).encode())

    def count_before(self, time: int) -> int:
        """How many of the rule's records are older than this."""
        gathered = zip(self._times, self._selections, strict=True)
        return sum(int((each.kept & (times < time)).sum()) for times, each in gathered)

    def fold(self) -> None:
        """Add all that was gathered to the timeline, as one pane for each slot."""
        if not self.count:
            return
        selections = self._selections
        kept = np.flatnonzero(np.concatenate([each.kept for each in selections]))
        columns = _Columns(
            ids=np.concatenate([each.ids for each in selections]),
            key_parts=[Lines(chunks) for chunks in self._key_parts],
            inputs={name: _join([s.inputs[name] for s in selections]) for name in self._plan.banks},
        )
        for slot, records in self._by_slot(np.concatenate(self._times), kept):
            if slot != ARCHIVE or self._plan.has_total:
                self._timeline.add(slot, self._pane_of(records, columns))
        self.clear()

    def _by_slot(self, times: Array, records: Array) -> Iterator[tuple[Span, Array]]:
        """Each slot that any of these records fall in, with those that do."""
        # Slots are whole ticks in order of time, so the layout is asked only once for each tick.
        ticks = times[records] // self._timeline.layout.tick
        order = np.argsort(ticks, kind="stable")
        records = records[order]
        tick_begins = np.flatnonzero(run_starts(ticks[order]))
        starts, stops = self._timeline.slots_of(times[records[tick_begins]])
        opens_slot = run_starts(starts)
        slots = map(Span, starts[opens_slot].tolist(), stops[opens_slot].tolist())
        return zip(slots, np.split(records, tick_begins[opens_slot][1:]), strict=False)

    def _pane_of(self, records: Array, columns: _Columns) -> Pane:
        has_keys = bool(self._plan.rule.by)
        if has_keys:
            records = records[np.argsort(columns.ids[records])]
        opens_key = run_starts(columns.ids[records])
        rows = np.cumsum(opens_key) - 1
        one_of_each_key = records[opens_key] if has_keys else records[:0]
        pane = Pane(
            ids=columns.ids[one_of_each_key],
            labels=_labels_of(one_of_each_key, columns.key_parts),
            banks={},
            overall={},
            records=len(records),
        )
        for name, bank in self._plan.banks.items():
            usable, hashes, amounts = columns.inputs[name]
            fed, fed_rows = records, rows
            if not usable.all():
                fed, fed_rows = records[usable[records]], rows[usable[records]]
            hashes = None if hashes is None else hashes[fed]
            amounts = None if amounts is None else amounts[fed]
            only_row = np.zeros_like(fed_rows)
            pane.overall[name] = bank.folded(only_row, hashes=hashes, amounts=amounts, size=1)
            if has_keys:
                by_key = bank.folded(fed_rows, hashes=hashes, amounts=amounts, size=len(pane))
            else:
                by_key = bank.merged([], 0)
            pane.banks[name] = by_key
        return pane


def _labels_of(records: Array, key_parts: list[Lines]) -> Labels:
    parts = [lines.take(records) for lines in key_parts]
    if len(parts) == 1:
        return parts[0]
    keys = map(SEPARATOR.join, zip(*(part.texts() for part in parts), strict=True))
    return Lines(["\0".join(keys).encode()]).take(np.arange(len(records)))


def _join(inputs: list[Input]) -> Input:
    usable, hashes, amounts = zip(*inputs, strict=True)
    return Input(
        np.concatenate(usable),
        None if hashes[0] is None else np.concatenate(hashes),
        None if amounts[0] is None else np.concatenate(amounts),
    )
