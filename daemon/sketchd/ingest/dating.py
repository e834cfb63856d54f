"""Give each record the time at which it is counted."""

import math

import numpy as np

from sketchbank.arrays import Array
from sketchd.columns.table import Table
from sketchd.columns.times import NO_TIME, times_of
from sketchd.config.schema import Stream
from sketchd.config.types import millis
from sketchd.decode.batch import Batch
from sketchd.logs import Throttle
from sketchd.metrics import Metrics, Reason
from sketchd.problems import Problems

MAX_SKEW = 60_000


class Dater:
    """A record's time is its `time` field if that is usable, else its Kafka timestamp, else now."""

    def __init__(self, stream: Stream, metrics: Metrics, problems: Problems) -> None:
        self._stream, self._metrics, self._problems = stream, metrics, problems
        self._skew_throttle = Throttle(seconds=1)
        self.newest: int | None = None
        """The latest time that a record has shown."""

    def times(self, batch: Batch, origins: Array, table: Table, now: int) -> tuple[Array, Array]:
        """The time of each record; and the same with `NO_TIME` where it showed none."""
        by_message = batch.timestamps()
        stamps = np.full(table.count, NO_TIME) if by_message is None else by_message[origins]
        limit = now + MAX_SKEW
        shown = np.where((stamps > NO_TIME) & (stamps <= limit), stamps, NO_TIME)
        if field := self._stream.time:
            near = np.where(shown == NO_TIME, now, shown)
            own = times_of(table.raw(field), self._stream.zone, lambda: near)
            table.flag(Reason.BAD_TIME, own == NO_TIME, field)
            table.flag(Reason.FUTURE_TIME, own > limit, field)
            self._measure_skew(batch.topic, own, stamps)
            shown = np.where((own != NO_TIME) & (own <= limit), own, shown)
        else:
            table.flag(Reason.FUTURE_TIME, stamps > limit, "")
        if shown.max() != NO_TIME:
            self.newest = max(self.newest or NO_TIME, int(shown.max()))
        # In a file of old records, one without a time must not drag the clock to the present.
        stand_in = self.newest if by_message is None and self.newest else now
        return np.where(shown == NO_TIME, stand_in, shown), shown

    def _measure_skew(self, topic: str, own: Array, stamps: Array) -> None:
        if not self._skew_throttle.allows(topic):
            return
        has_both = (own != NO_TIME) & (stamps > NO_TIME)
        if not has_both.any():
            return
        skew = float(np.median((stamps - own)[has_both]))
        self._metrics.skew.labels(topic).set(skew / 1000)
        windows = [w for rule in self._stream.rules for w in rule.windows if w != "total"]
        shortest = min(map(millis, windows), default=math.inf)
        if skew > millis(self._stream.delay) + shortest / 2:
            late = f"topic {topic}: records are {skew / 1000:,.0f} s old when they reach Kafka"
            advice = f"{late}, so short windows miss them; check `timezone`, or raise `delay`"
            self._problems.advise(topic, advice)
