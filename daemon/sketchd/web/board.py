"""What the main loop publishes for the HTTP thread."""

import time
from collections.abc import Callable
from typing import Literal

from sketchd.metrics import Metrics
from sketchd.problems import Problems
from sketchd.report.prometheus import render
from sketchd.report.snapshot import Snapshot

STALL_SECONDS = 60


class Board:
    """Attributes are replaced, never changed in place, so readers need no lock."""

    def __init__(self, role: str, clock: Callable[[], float] = time.monotonic) -> None:
        self.role = role
        self.metrics = Metrics(role)
        self.problems = Problems(self.metrics)
        self.snapshot: Snapshot | None = None
        self.exposition = b""  # the snapshot as Prometheus text
        self.ready = False
        self.checkpoint: Literal["off", "working", "failing"] = "off"
        self._clock = clock
        self._last_turn = clock()

    def turn(self) -> None:
        """The main loop's heartbeat: it calls this on every round."""
        self._last_turn = self._clock()

    @property
    def healthy(self) -> bool:
        """Loading a large checkpoint is slow, not stuck."""
        return not self.ready or self._clock() - self._last_turn < STALL_SECONDS

    def publish(self, snapshot: Snapshot) -> None:
        self.exposition = render(snapshot)
        self.snapshot = snapshot
        self.turn()
        self.ready = True
