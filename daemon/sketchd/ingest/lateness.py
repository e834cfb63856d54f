"""Count the records that come too late for a rule's windows."""

from collections.abc import Callable

from sketchd.metrics import Metrics
from sketchd.problems import Problems
from sketchd.state.timeline import Timeline

_LASTING = 3000
"""For how many ms most records must be late, to be more than a burst from one producer."""
_FORGET_AFTER = 60_000
_MEMORY = 0.95
"""What each record leaves of the share so far, so that a few cannot swing it."""


class Lateness:
    """A late arrival lies behind the windows' end, so they were shown without it."""

    def __init__(self, timeline: Timeline, metrics: Metrics, problems: Problems) -> None:
        self._timeline, self._problems = timeline, problems
        self._name = timeline.plan.name
        self._records_total = metrics.records.labels(self._name)
        self._late_total = metrics.late_arrivals.labels(self._name)
        self._expired_total = metrics.late.labels(self._name)
        self._records = self._late = 0
        self._late_share = 0.0
        self._mostly_late: tuple[int, int] | None = None
        """When most records began to be late, and when they last were."""

    def count(self, records: int, count_before: Callable[[int], int]) -> None:
        """Note new records, before the clock moves. `count_before(time)` tells how old they are."""
        end, oldest = self._timeline.end, self._timeline.oldest
        self._records += records
        self._records_total.inc(records)
        if end is not None and oldest is not None and (late := count_before(end)):
            self._late += late
            self._late_total.inc(late)
            self._expired_total.inc(count_before(oldest))

    def review(self, steady: int) -> None:
        """Decide whether lateness is the rule, in which case no window can be trusted."""
        if self._records:
            weight = 1 - _MEMORY**self._records
            self._late_share += weight * (self._late / self._records - self._late_share)
            since = self._mostly_late[0] if self._mostly_late else steady
            self._mostly_late = (since, steady) if self._late_share > 0.5 else None
        elif self._mostly_late and steady > self._mostly_late[1] + _FORGET_AFTER:
            self._mostly_late = None
        if self._late:
            self._problems.advise(
                f"late {self._name}",
                f"rule {self._name}: {self._late:,} of the last {self._records:,} records arrived "
                "behind the windows' end; check the producers' clocks, or raise `delay`",
            )
        self._records = self._late = 0
        since, last = self._mostly_late or (steady, steady)
        self._timeline.most_arrive_late = last - since >= _LASTING
