"""The process: signals, reloads and the main loop."""

import math
import signal
import time
from collections.abc import Callable
from pathlib import Path

from sketchd.config.schema import Config
from sketchd.errors import ConfigError, RunError
from sketchd.kafka.publisher import Author
from sketchd.logs import log
from sketchd.roles import ROLES
from sketchd.roles.base import Context, Role
from sketchd.service.supervisor import Supervisor
from sketchd.service.systemd import Notifier
from sketchd.service.tuning import tune
from sketchd.service.wall import wall_millis
from sketchd.state.checkpoint import Store
from sketchd.state.restore import load
from sketchd.web.board import Board
from sketchd.web.server import Server

# After SIGTERM: how long to wait for the brokers, and for supervised workers.
_BROKER_SECONDS, _WORKER_SECONDS = 3, 8


class Daemon:
    """`configure` gives the config, at the start and on every SIGHUP."""

    def __init__(
        self,
        configure: Callable[[], Config],
        role: str = "standalone",
        now: Callable[[], int] = wall_millis,
    ) -> None:
        self._stopped_at, self._reloading = math.inf, False
        # A handler that raised inside `consume` would lose the messages gathered so far.
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self.stop())
        signal.signal(signal.SIGHUP, lambda *_: setattr(self, "_reloading", True))
        self._configure, self._config, self._kind = configure, configure(), ROLES[role]
        self.board, checkpoint = Board(role), self._config.checkpoint
        store = Store(Path(checkpoint.dir)) if checkpoint and self._kind.keeps_state else None
        if self._kind.keeps_state and not store:
            log.info("no `checkpoint` is configured, so the state will not survive a restart")
        self.board.checkpoint = "working" if store else "off"
        self._context = Context(self.board, store, now, self._out_of_time, Author())
        self.server = Server(self._config.http, self.board, any_port=not self._kind.keeps_state)

    @property
    def stopping(self) -> bool:
        return self._stopped_at < math.inf

    def stop(self) -> None:
        self._stopped_at = min(self._stopped_at, time.monotonic())

    def run(self, workers: int = 0) -> None:
        """Run until SIGTERM or SIGINT, with this many supervised workers."""
        tune()
        board, store, now, *_ = self._context
        role, systemd = self._kind(self._config, self._context), Notifier()
        role.start(load(store, board.metrics, now()) if store else None)
        supervisor = Supervisor(workers, self._config, board.metrics)
        systemd.say("READY=1")
        while not self.stopping:
            if self._reloading:
                self._reloading = False
                systemd.reloading()
                role = self._reload(role, supervisor)
                systemd.say("READY=1")
            role.turn()
            board.turn()
            systemd.alive()
            if not self.stopping:
                supervisor.tend()
        systemd.say("STOPPING=1")
        supervisor.stop()
        saved = role.save()
        role.close()
        supervisor.wait(self._stopped_at + _WORKER_SECONDS)
        if store and not saved:
            raise RunError("stopped without a last checkpoint; the next start will read again")
        log.info("stopped")

    def _out_of_time(self) -> bool:
        return time.monotonic() > self._stopped_at + _BROKER_SECONDS

    def _reload(self, role: Role, supervisor: Supervisor) -> Role:
        """The role to go on with: a new one that takes the state over, or else the old one."""
        try:
            config = self._configure()
            if _fixed(config) != _fixed(self._config):
                raise ConfigError("a change to `http` or checkpoint.dir needs a restart")
            self.server.reload_certificate()
            successor = self._kind(config, self._context)
            if not role.save() and self._context.store:
                raise ConfigError("without a checkpoint, state that no longer fits would be lost")
        except ConfigError as error:
            log.error("the reload is refused, and the old config stays: %s", error)
            self.board.metrics.reloaded.set(0)
            return role
        successor.start(role.close())
        supervisor.reload(config)
        self._config = config
        self.board.metrics.reloaded.set(1)
        log.info("reloaded the config")
        return successor


def _fixed(config: Config) -> object:
    return config.http, config.checkpoint and config.checkpoint.dir
