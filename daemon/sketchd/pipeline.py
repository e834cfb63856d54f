"""One stream's way from messages to panes, which every role and `replay` share."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from sketchbank.arrays import Array
from sketchd.batch import Batch, Problems
from sketchd.columns.inputs import Selector
from sketchd.columns.table import Flagged, Table
from sketchd.columns.times import times_of
from sketchd.decode import decoder_for
from sketchd.decode.base import MISSING, Records, Refusal
from sketchd.fold import Folder
from sketchd.metrics import Metrics, Reason
from sketchd.state.timeline import Timeline

MAX_SKEW = 60_000
FOLD_AT = 250_000
"""Records to gather before folding them."""


class Pipeline:
    def __init__(self, timelines: Sequence[Timeline], metrics: Metrics, problems: Problems) -> None:
        self.timelines, self._metrics, self._problems = timelines, metrics, problems
        self.stream, self._seed = timelines[0].plan.stream, timelines[0].plan.seed
        self._rules = [(Selector(each.plan), Folder(each)) for each in timelines]
        names = [name for each in timelines for name in each.plan.rule.inputs]
        names += [self.stream.time] if self.stream.time else []
        self._decoder = decoder_for(self.stream, list(dict.fromkeys(map(self.stream.path, names))))
        self.newest = 0
        """The latest time that a record has shown."""

    @property
    def is_full(self) -> bool:
        return self._rules[0][1].pending >= FOLD_AT

    def feed(self, batch: Batch, now: int) -> tuple[Array, Array]:
        """Take a batch in. Return each record's message, and its time or else 0."""
        records = self._decoder.decode(batch.values)
        self._report_refusals(batch, records.refusals)
        if not len(records.origins):
            return records.origins, records.origins
        table = Table(self.stream, self._seed, records.columns, len(records.origins))
        known = self._times(batch, records, table, now)
        self.newest = max(self.newest, int(known.max()))
        # In a file of old records, one without a time must not drag the clock to the present.
        undated = known.min() == 0 and batch.timestamps() is None and self.newest
        times = np.where(known > 0, known, undated or now)
        for selector, folder in self._rules:
            folder.add(times, selector.select(table))
        for reason, flagged in table.flagged.items():
            explain = partial(self._explain, batch, records, table, flagged)
            self._problems.report(batch.topic, reason, int(flagged.records.sum()), explain)
        return records.origins, known

    def flush(self, clock: int | None = None) -> None:
        """Fold what was fed, and move the windows up to a clock that all of it precedes."""
        for _, folder in self._rules:
            self._metrics.late.labels(folder.timeline.plan.name).inc(folder.count_late())
            if clock is not None:  # first, so that a backlog is folded straight into long slots
                folder.timeline.advance(clock)
            folder.flush()

    def _times(self, batch: Batch, records: Records, table: Table, now: int) -> Array:
        @cache
        def stamps() -> Array:
            given = batch.timestamps()
            return np.zeros(table.count, np.int64) if given is None else given[records.origins]

        def sane(times: Array) -> Array:
            return np.where((times > 0) & (times <= now + MAX_SKEW), times, 0)

        name = self.stream.time
        if name is None:
            table.flag(Reason.FUTURE_TIME, stamps() > now + MAX_SKEW, "")
            return sane(stamps())
        near = lambda: np.where(sane(stamps()) > 0, stamps(), now)  # noqa: E731
        times = times_of(table.raw(name), self.stream.zone, near)
        table.flag(Reason.BAD_TIME, times == 0, name)
        table.flag(Reason.FUTURE_TIME, times > now + MAX_SKEW, name)
        times = sane(times)
        return times if times.all() else np.where(times > 0, times, sane(stamps()))

    def _report_refusals(self, batch: Batch, refusals: list[tuple[int, Refusal]]) -> None:
        by_reason: dict[Reason, list[tuple[int, Refusal]]] = {}
        for entry in refusals:
            by_reason.setdefault(entry[1].reason, []).append(entry)
        for reason, found in by_reason.items():
            explain = partial("{}: {}".format, batch.locate(found[0][0]), found[0][1].detail)
            self._problems.report(batch.topic, reason, len(found), explain)

    def _explain(self, batch: Batch, records: Records, table: Table, flagged: Flagged) -> str:
        # Values are not quoted: a log record may hold anyone's secrets.
        message = int(records.origins[flagged.example])
        if not flagged.field:
            return f"{batch.locate(message)}: its Kafka timestamp"
        value: Any = table.raw(flagged.field)[flagged.example]
        text = f"{batch.locate(message)}: field {self.stream.path(flagged.field)!r}"
        if value is not MISSING:
            return text
        found = self._decoder.fields_in(batch.values[message] or b"")
        return f"{text} is not there; found: {', '.join(found)[:1500] or 'no fields'}"
