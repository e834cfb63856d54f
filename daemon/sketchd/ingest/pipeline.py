"""One stream's way from messages to panes, which every role and `replay` share."""

import difflib
import math
from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np

from sketchbank.arrays import Array
from sketchd.columns.inputs import Selector
from sketchd.columns.table import Flagged, Table
from sketchd.columns.times import times_of
from sketchd.config.fields import is_metadata
from sketchd.config.types import millis
from sketchd.decode import DECODERS
from sketchd.decode.base import MISSING, Records, Refusal
from sketchd.decode.batch import Batch
from sketchd.ingest.fold import Folder
from sketchd.logs import Throttle
from sketchd.metrics import Metrics, Reason
from sketchd.problems import Problems
from sketchd.state.timeline import Timeline

MAX_SKEW = 60_000
FOLD_AT = 250_000
"""Records to gather before folding them."""


class Pipeline:
    def __init__(self, timelines: Sequence[Timeline], metrics: Metrics, problems: Problems) -> None:
        self.timelines, self._metrics, self._problems = timelines, metrics, problems
        self.stream, self._seed = timelines[0].plan.stream, timelines[0].plan.seed
        self.selectors = [Selector(each.plan) for each in timelines]
        self._folders = [Folder(each) for each in timelines]
        names = [name for each in timelines for name in each.plan.rule.inputs]
        names += [self.stream.time] if self.stream.time else []
        paths = dict.fromkeys(map(self.stream.path, names))
        self._metadata = list(filter(is_metadata, paths))
        in_value = [path for path in paths if path not in self._metadata]
        self._decoder = DECODERS[self.stream.format](self.stream, in_value)
        self._skew_throttle, self._example = Throttle(1), b""
        self.records = 0
        self.newest = 0
        """The latest time that a record has shown."""

    @property
    def is_full(self) -> bool:
        return self._folders[0].pending >= FOLD_AT

    def feed(self, batch: Batch, now: int) -> tuple[Array, Array]:
        """Take a batch in. Return each record's message, and its time or else 0."""
        records = self._decoder.decode(batch.values)
        self._report_refusals(batch, records.refusals)
        if not len(records.origins):
            return records.origins, records.origins
        for path in self._metadata:
            column = batch.metadata(path)
            records.columns[path] = list(map(column.__getitem__, records.origins.tolist()))
        table = Table(self.stream, self._seed, records.columns, len(records.origins))
        known = self._times(batch, records, table, now)
        self.newest = max(self.newest, int(known.max()))
        # In a file of old records, one without a time must not drag the clock to the present.
        undated = known.min() == 0 and batch.timestamps() is None and self.newest
        times = np.where(known > 0, known, undated or now)
        for selector, folder in zip(self.selectors, self._folders, strict=True):
            folder.add(times, selector.select(table))
        before, self.records = self.records, self.records + table.count
        self._example = batch.values[records.origins[-1]] or b""
        if len(str(before // 10)) < len(str(self.records // 10)) or not before:
            for note in self.unmatched():  # at first, then at each tenfold: a rule may be rare
                self._problems.advise(note.partition(":")[0], note)
        for reason, flagged in table.flagged.items():
            explain = partial(self._explain, batch, records, table, flagged)
            self._problems.report(batch.topic, reason, int(flagged.records.sum()), explain)
        return records.origins, known

    def flush(self, clock: int | None = None) -> None:
        """Fold what was fed, and move the windows up to a clock that all of it precedes."""
        for folder in self._folders:
            self._metrics.late.labels(folder.timeline.plan.name).inc(folder.count_late())
            if clock is not None:  # first, so that a backlog is folded straight into long slots
                folder.timeline.advance(clock)
            folder.flush()

    def unmatched(self) -> Iterator[str]:
        """A note on each rule whose `where` has kept nothing so far."""
        for timeline, selector in zip(self.timelines, self.selectors, strict=True):
            if selector.obstacle:
                name, is_missing, differs_in_case = selector.obstacle
                why = f"no value of {name!r} fits{', but for letter case' * differs_in_case}"
                why = self._not_there(name, self._example) if is_missing else why
                kept = f"`where` kept 0 of {self.records:,} records"
                yield f"rule {timeline.plan.name}: {kept}; {why}"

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
        if self._skew_throttle.allows(batch.topic) and (both := (times > 0) & (stamps() > 0)).any():
            self._note_skew(batch.topic, float(np.median((stamps() - times)[both])))
        times = sane(times)
        return times if times.all() else np.where(times > 0, times, sane(stamps()))

    def _note_skew(self, topic: str, skew: float) -> None:
        self._metrics.skew.labels(topic).set(skew / 1000)
        lengths = [length for each in self.timelines for length in each.plan.lengths.values()]
        if skew > millis(self.stream.delay) + min(lengths, default=math.inf) / 2:
            late = f"topic {topic}: records are {skew / 1000:,.0f} s old when they reach Kafka"
            advice = f"{late}, so short windows miss them; check `timezone`, or raise `delay`"
            self._problems.advise(topic, advice)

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
        place, path = batch.locate(message), self.stream.path(flagged.field)
        if table.raw(flagged.field)[flagged.example] is MISSING:
            return f"{place}: {self._not_there(flagged.field, batch.values[message] or b'')}"
        cut = " as its pattern cuts it" * bool(self.stream.field(flagged.field).pattern)
        return f"{place}: field {path!r}{cut}"

    def _not_there(self, name: str, message: bytes) -> str:
        path, found = self.stream.path(name), self._decoder.fields_in(message)
        similar = difflib.get_close_matches(path.lower(), {f.lower(): f for f in found}, 1, 0.75)
        guess = "".join(f" (did you mean {f!r}?)" for f in found if [f.lower()] == similar)
        return f"field {path!r} is not there{guess}; found: {', '.join(found)[:1500] or 'none'}"
