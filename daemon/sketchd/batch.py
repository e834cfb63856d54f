"""Messages on their way in, and the problems found in them."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sketchbank.arrays import Array
from sketchd.decode.base import MISSING
from sketchd.logs import Throttle, log, printable
from sketchd.metrics import Metrics, Reason


class Batch(ABC):
    """Consecutive messages of one topic or file."""

    topic: str
    values: Sequence[bytes | None]

    def timestamps(self) -> Array | None:
        """Each message's Kafka time in ms, below 1 where it has none; None for a file."""
        return None

    def metadata(self, path: str) -> list[Any]:
        """Each message's `$topic`, `$key` or `$header.NAME`."""
        return [self.topic if path == "$topic" else MISSING] * len(self.values)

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

    def __init__(self, metrics: Metrics, quiet: bool = False) -> None:
        self._metrics, self._throttle, self._quiet = metrics, Throttle(), quiet
        self.recent: dict[tuple[str, Reason], Problem] = {}

    def report(self, topic: str, reason: Reason, count: int, explain: Callable[[], str]) -> None:
        self._metrics.problems.labels(topic, reason).inc(count)
        before = self.recent.get((topic, reason))
        example = before.example if before else ""
        if self._throttle.allows((topic, reason)):
            example = printable(explain())
            self._log(f"{reason}: {example}")
        total = count + (before.count if before else 0)
        self.recent[topic, reason] = Problem(topic, reason, total, example, time.time())

    def advise(self, subject: str, advice: str) -> None:
        """Log now and then something that suggests a wrong config, though no record is at fault."""
        if self._throttle.allows(subject):
            self._log(advice)

    def _log(self, text: str) -> None:
        if not self._quiet:
            log.warning("%s", text)
