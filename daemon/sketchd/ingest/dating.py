"""Give each record the time at which it is counted."""

import math

import numpy as np

from sketchbank.arrays import Array
from sketchd.columns.table import Table
from sketchd.columns.time_text import NO_TIME
from sketchd.columns.times import times_in
from sketchd.config.stream import Stream
from sketchd.config.types import is_sliding, millis
from sketchd.decode.batch import MAX_SKEW, Batch
from sketchd.logs import Throttle
from sketchd.metrics import Metrics, Reason
from sketchd.problems import Problems


class Dater:
    """A record's time is its `time` field if that is usable, and else its Kafka timestamp.

    The field is judged by when the record reached Kafka, so a backlog is dated as it was live.
    """

    def __init__(self, stream: Stream, metrics: Metrics, problems: Problems) -> None:
        self._stream, self._metrics, self._problems = stream, metrics, problems
        self._skew_throttle = Throttle(seconds=1)
        self.newest: int | None = None
        """The latest time that a record has shown."""
        self.oldest: int | None = None

    def times(self, batch: Batch, origins: Array, table: Table, now: int) -> Array:
        """The time of each record. `origins` has the index of each one's message."""
        if batch.timestamps is None:
            return self._times_in_file(table, now)
        times, arrivals, is_fast = (column[origins] for column in batch.timestamps)
        if field := self._stream.time:
            own = self._own_times(table, field, near=times)
            if self._skew_throttle.allows("skew"):
                numbers = batch.topic_numbers[origins]
                for number, topic in enumerate(batch.topics):
                    self._measure_skew(topic, own[numbers == number], times[numbers == number])
            is_future = own > np.minimum(arrivals, now) + MAX_SKEW
            table.flag(Reason.FUTURE_TIME, is_future, field)
            times = np.where(is_future | (own == NO_TIME), times, own)
        else:
            table.flag(Reason.FUTURE_TIME, is_fast, "")
        self._note_extremes(times)
        return times

    def _times_in_file(self, table: Table, now: int) -> Array:
        nows = np.full(table.count, now)
        own = np.full(table.count, NO_TIME)
        if field := self._stream.time:
            own = self._own_times(table, field, near=nows)
            table.flag(Reason.FUTURE_TIME, own > now + MAX_SKEW, field)
        elif duration := self._stream.duration:
            # In Kafka it would be dated soon after its end, or its start if that is all it has.
            for name in filter(None, [duration.start, duration.end]):
                found = times_in(table, name, nows)
                own = np.where(found == NO_TIME, own, found)
        is_usable = (own <= now + MAX_SKEW) & (own != NO_TIME)
        self._note_extremes(own[is_usable])
        # In a file of old records, one without a time must not drag the clock to the present.
        return np.where(is_usable, own, self.newest or now)

    def _own_times(self, table: Table, field: str, near: Array) -> Array:
        own = times_in(table, field, near, self._stream.time_format)
        table.flag(Reason.BAD_TIME, own == NO_TIME, field)
        return own

    def _note_extremes(self, times: Array) -> None:
        if len(times):
            self.newest = max(self.newest or NO_TIME, int(times.max()))
            self.oldest = min(self.oldest or self.newest, int(times.min()))

    def _measure_skew(self, topic: str, own: Array, stamps: Array) -> None:
        has_time = own != NO_TIME
        if not has_time.any():
            return
        skew = float(np.median((stamps - own)[has_time]))
        self._metrics.skew.labels(topic).set(skew / 1000)
        windows = [w for rule in self._stream.rules for w in rule.windows if is_sliding(w)]
        shortest = min(map(millis, windows), default=math.inf)
        if skew > millis(self._stream.delay) + shortest / 2:
            late = f"topic {topic}: records are {skew / 1000:,.0f} s old when they reach Kafka"
            advice = f"{late}, so short windows miss them; check `timezone`, or raise `delay`"
            self._problems.advise(topic, advice)
