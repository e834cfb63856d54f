"""Messages on their way in, and the problems found in them."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sketchbank.arrays import Array
from sketchd.logs import Throttle, log, printable
from sketchd.metrics import Metrics, Reason


class Batch(ABC):
    """Consecutive messages of one topic or file."""

    topic: str
    values: Sequence[bytes | None]

    @abstractmethod
    def timestamps(self) -> Array | None:
        """Each message's Kafka time in ms, below 1 where it has none; None for a file."""

    @abstractmethod
    def locate(self, index: int) -> str:
        """Where a person can find this message."""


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

    def __init__(self, metrics: Metrics, throttle: Throttle | None = None) -> None:
        self._metrics, self._throttle = metrics, throttle or Throttle()
        self.recent: dict[tuple[str, Reason], Problem] = {}

    def report(self, topic: str, reason: Reason, count: int, explain: Callable[[], str]) -> None:
        self._metrics.problems.labels(topic, reason).inc(count)
        before = self.recent.get((topic, reason))
        example = before.example if before else ""
        if self._throttle.allows((topic, reason)):
            example = printable(explain())
            log.warning("%s: %s", reason, example)
        total = count + (before.count if before else 0)
        self.recent[topic, reason] = Problem(topic, reason, total, example, time.time())
