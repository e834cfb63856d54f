"""Columns to panes."""

from collections.abc import Iterator

import numpy as np

from sketchbank.arrays import Array, run_starts
from sketchd.columns.inputs import Input, Selection
from sketchd.state.labels import SEPARATOR, Labels, Lines
from sketchd.state.layout import ARCHIVE, Span
from sketchd.state.pane import Pane
from sketchd.state.timeline import Timeline


class Folder:
    """Gathers one rule's columns over several batches, since folding is cheaper in bulk."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline, self._plan = timeline, timeline.plan
        self._clear()

    def _clear(self) -> None:
        self.pending = 0
        self._times: list[Array] = []
        self._selections: list[Selection] = []
        self._labels: list[list[bytes]] = [[] for _ in self._plan.rule.by]

    def add(self, times: Array, selection: Selection) -> None:
        self.pending += len(times)
        self._times.append(times)
        self._selections.append(selection._replace(labels=[]))
        # As one string, so that the records' own strings are freed while still in the CPU's cache.
        for gathered, texts in zip(self._labels, selection.labels, strict=True):
            gathered.append("\0".join(texts).encode())

    def count_late(self) -> int:
        """How many gathered records are older than every timed window."""
        oldest = self.timeline.layout.oldest(self.timeline.end) or 0
        gathered = zip(self._times, self._selections, strict=True)
        return sum(int((each.kept & (times < oldest)).sum()) for times, each in gathered)

    def flush(self) -> None:
        """Fold all that was gathered into the timeline."""
        if not self.pending:
            return
        times, selections = np.concatenate(self._times), self._selections
        kept = np.flatnonzero(np.concatenate([each.kept for each in selections]))
        ids = np.concatenate([each.ids for each in selections])
        inputs = {name: _join([s.inputs[name] for s in selections]) for name in self._plan.banks}
        lines = list(map(Lines, self._labels))
        for slot, records in self._by_slot(times, kept):
            if slot != ARCHIVE or self._plan.has_total:
                self.timeline.add(slot, self._fold(records, ids, lines, inputs))
        self._clear()

    def _by_slot(self, times: Array, records: Array) -> Iterator[tuple[Span, Array]]:
        # Slots are whole ticks in order of time, so the layout is asked only once for each tick.
        ticks = times[records] // self.timeline.layout.tick
        order = np.argsort(ticks, kind="stable")
        records, edges = records[order], np.flatnonzero(run_starts(ticks[order]))
        starts, stops = self.timeline.slots_of(times[records[edges]])
        first = run_starts(starts)
        slots = map(Span, starts[first].tolist(), stops[first].tolist())
        return zip(slots, np.split(records, edges[first][1:]), strict=False)

    def _fold(
        self, records: Array, ids: Array, lines: list[Lines], inputs: dict[str, Input]
    ) -> Pane:
        if self._labels:
            records = records[np.argsort(ids[records])]
        first = run_starts(ids[records])
        rows, examples = np.cumsum(first) - 1, records[first if self._labels else slice(0)]
        pane = Pane(ids[examples], self._labels_of(examples, lines), {}, {}, records=len(records))
        for name, bank in self._plan.banks.items():
            usable, hashes, amounts = inputs[name]
            fed = slice(None) if usable.all() else np.flatnonzero(usable[records])
            hashes = None if hashes is None else hashes[records[fed]]
            amounts = None if amounts is None else amounts[records[fed]]
            pane.overall[name] = bank.folded(rows[fed] * 0, hashes=hashes, amounts=amounts, size=1)
            pane.banks[name] = (
                bank.folded(rows[fed], hashes=hashes, amounts=amounts, size=len(pane))
                if self._labels
                else bank.merged([], 0)
            )
        return pane

    def _labels_of(self, records: Array, lines: list[Lines]) -> Labels:
        parts = [each.take(records) for each in lines]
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
