"""The main loop: read, fold, publish, checkpoint."""

import gc
import signal
import sqlite3
import time
from collections.abc import Callable
from pathlib import Path

from sketchd.config.schema import Checkpoint, Config
from sketchd.config.types import millis
from sketchd.cost import available_memory, why_too_large
from sketchd.engine import Engine
from sketchd.errors import RunError
from sketchd.kafka.reader import Reader
from sketchd.logs import log
from sketchd.report.snapshot import take_snapshot
from sketchd.state.checkpoint import Positions, Store
from sketchd.state.restore import restore
from sketchd.web.board import Board
from sketchd.web.server import serve


def wall_millis() -> int:
    return time.time_ns() // 1_000_000


class Daemon:
    def __init__(self, config: Config, now: Callable[[], int] = wall_millis) -> None:
        self.stopping = False
        self.board = Board()
        self._config, self._now, self._metrics = config, now, self.board.metrics
        self._engine = Engine(config, self._metrics, self.board.problems, now)
        self._store = Store(Path(config.checkpoint.dir)) if config.checkpoint else None
        self.url = serve(config.http, self.board)

    def run(self) -> None:
        """Run until SIGTERM or SIGINT."""
        # A handler that raised inside `consume` would lose the messages gathered so far.
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(self, "stopping", True))
        # Messages die young and form no cycles; by default each batch would start a collection.
        gc.set_threshold(50_000)
        engine = self._engine
        if self._store is None:
            log.info("no `checkpoint` is configured, so the state will not survive a restart")
        if warning := why_too_large([each.plan for each in engine.timelines], available_memory()):
            log.warning("%s", warning)
        positions = restore(self._store, engine.timelines) if self._store else Positions()
        self._reader = Reader(
            self._config.kafka, engine.wanted, positions, self._metrics, self._now, engine.skipped
        )
        every = millis((self._config.checkpoint or Checkpoint()).every) / 1000
        refresh_at, checkpoint_at = 0.0, time.monotonic() + every
        while not self.stopping:
            if (started := time.monotonic()) >= refresh_at:
                self._timed("refresh", self._refresh)
                # Often while it is cheap, but always within the 10 s that a window's end may trail.
                refresh_at = time.monotonic() + min(max(10 * (time.monotonic() - started), 0.5), 4)
            if time.monotonic() >= checkpoint_at:
                self._timed("checkpoint", self._checkpoint)
                checkpoint_at = time.monotonic() + every
            for batch in self._reader.poll():
                engine.feed(batch)
            if engine.is_full:
                self._flush()
            self.board.turn()
        saved = self._checkpoint()
        self._reader.close()
        if not saved:
            raise RunError("stopped without a last checkpoint; the next start will read again")
        log.info("stopped")

    def _flush(self) -> None:
        self._engine.at_end(self._reader.ends.reached(self._reader.positions.offsets))
        self._engine.flush(self._reader.partitions)

    def _timed(self, task: str, work: Callable[[], object]) -> None:
        self._flush()
        started = time.monotonic()
        work()
        self._metrics.busy.labels(task).inc(time.monotonic() - started)

    def _refresh(self) -> None:
        self.board.publish(take_snapshot(self._engine.timelines, self.board.snapshot))
        self._reader.export_lag()

    def _checkpoint(self) -> bool:
        self._flush()
        positions = self._reader.positions
        if self._store:
            try:
                self._store.save(self._engine.timelines, positions, self._now())
                self._metrics.checkpoint_bytes.set(self._store.path.stat().st_size)
            except (sqlite3.Error, OSError) as error:
                self._metrics.checkpoint_failures.inc()
                log.error("cannot write the checkpoint %s: %s", self._store.path, error)
                return False
            self._metrics.checkpoints.inc()
            self._metrics.checkpoint_time.set(self._now() / 1000)
        self._reader.commit(positions.offsets)
        return True
