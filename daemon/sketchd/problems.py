"""Problems found in the input: each is counted, and an example is kept and logged."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from sketchd.logs import Throttle, log, printable
from sketchd.metrics import Metrics, Reason


@dataclass(frozen=True)
class Problem:
    """How often a reason has come up in a topic, and a recent example."""

    topic: str
    reason: Reason
    count: int
    example: str
    seen_at: float


class Problems:
    """Counts every problem, and logs an example of each kind now and then."""

    def __init__(self, metrics: Metrics, quiet: bool = False) -> None:
        self._metrics, self._throttle, self._quiet = metrics, Throttle(), quiet
        self.recent: dict[tuple[str, Reason], Problem] = {}

    def report(self, topic: str, reason: Reason, count: int, explain: Callable[[], str]) -> None:
        self._metrics.problems.labels(topic, reason).inc(count)
        before = self.recent.get((topic, reason))
        example = before.example if before else ""
        if self._throttle.allows((topic, reason)):
            example = printable(explain())
            self._log(f"{reason}: {example}", is_problem=True)
        total = count + (before.count if before else 0)
        self.recent[topic, reason] = Problem(topic, reason, total, example, time.time())

    def advise(self, subject: str, advice: str, seconds: float | None = None) -> None:
        """Log now and then something that suggests a wrong config, though no record is at fault."""
        if self._throttle.allows(subject, seconds):
            self._log(advice)

    def _log(self, text: str, is_problem: bool = False) -> None:
        if not self._quiet:
            log.warning("%s", text, extra={"is_problem": is_problem})
