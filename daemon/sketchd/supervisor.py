"""Keep some workers running beside a view."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

from sketchd.logs import log
from sketchd.metrics import Metrics

_RESTART_SECONDS = 2


class Supervisor:
    """Each worker ends when its standard input does, so none outlives a view that is killed."""

    def __init__(self, path: Path, count: int, metrics: Metrics) -> None:
        self._command = [sys.executable, "-m", "sketchd", "run", "--config", str(path)]
        self._command += ["--role", "worker", "--listen", "127.0.0.1:0", "--supervised"]
        self._metrics, self._tend_at = metrics, time.monotonic() + _RESTART_SECONDS
        self._workers = [self._spawn() for _ in range(count)]

    def tend(self) -> None:
        """Replace the workers that have ended."""
        if time.monotonic() < self._tend_at:
            return
        self._tend_at = time.monotonic() + _RESTART_SECONDS
        for index, worker in enumerate(self._workers):
            if worker.poll() is not None:
                log.warning("worker %d ended with %d; starting another", worker.pid, worker.wait())
                self._metrics.worker_restarts.inc()
                self._workers[index] = self._spawn()

    def tell(self, number: signal.Signals) -> None:
        for worker in self._workers:
            worker.send_signal(number)

    def wait(self, deadline: float) -> None:
        for worker in self._workers:
            try:
                worker.wait(deadline - time.monotonic())
            except subprocess.TimeoutExpired:
                worker.kill()

    def _spawn(self) -> subprocess.Popen[bytes]:
        return subprocess.Popen(self._command, stdin=subprocess.PIPE)


def stop_with_parent(stop: Callable[[], None]) -> None:
    """In a supervised worker: call `stop` once the view is gone."""

    def watch() -> None:
        os.read(0, 1)
        stop()

    threading.Thread(target=watch, name="parent", daemon=True).start()
