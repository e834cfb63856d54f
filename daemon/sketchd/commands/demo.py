"""The real daemon on an embedded broker, with made-up flows whose true counts are known."""

import itertools
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np
from confluent_kafka import Producer
from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table

from sketchd.config.loader import parse
from sketchd.report.formats import moment, number, spell
from sketchd.report.snapshot import Snapshot
from sketchd.service.daemon import Daemon
from sketchd.service.wall import wall_millis

CONFIG = """
kafka:
  brokers: ${BROKER}
http:
  listen: ${LISTEN}
checkpoint:
  dir: ${STATE}
streams:
  - topics: [flows]
    delay: 1s
    fields:
      src: {from: src_addr, type: ip}
      dst: {from: dst_addr, type: ip}
    rules:
      - name: target
        by: [dst]
        windows: [1m, 5m]
        top: 10
        bounds: true
        measures:
          sources: {type: distinct, field: src}
          flows: {type: count}
          bytes: {type: sum, field: bytes, times: sampling_rate}
"""
VICTIM = "198.51.100.7"
_RATE = 100
_STEP = 250
_HISTORY = 150_000
_ATTACK_EVERY, _ATTACK_LASTS = 120_000, 40_000


class Flow(NamedTuple):
    time: int
    src_addr: str
    dst_addr: str
    bytes: int


def traffic(started: int, rng: np.random.Generator) -> Iterator[list[Flow]]:
    """The flows of each step, from the past on. An attack is under way when the demo starts."""
    for now in itertools.count(started - _HISTORY, _STEP):
        servers, clients = rng.zipf(1.4, 50) % 40 + 10, rng.integers(0, 600, 50)
        flows = [
            Flow(now, f"10.0.{client // 250}.{client % 250 + 1}", f"198.51.100.{server}", size)
            for server, client, size in zip(
                servers, clients, rng.integers(64, 1500, 50).tolist(), strict=True
            )
        ]
        flows.append(Flow(now, f"10.0.9.{rng.integers(1, 20)}", VICTIM, 600))
        if (now - started + _ATTACK_LASTS // 2) % _ATTACK_EVERY < _ATTACK_LASTS:
            bots = rng.integers((64, 0, 1), (128, 256, 255), (150, 3))
            flows += [Flow(now, "100.{}.{}.{}".format(*bot), VICTIM, 60) for bot in bots]
        yield flows


class Demo:
    def __init__(self, listen: str, state: str) -> None:
        self._producer = Producer(
            {"test.mock.num.brokers": 1, "log_level": 0, "compression.type": "zstd"}
        )
        # Asking for the topic creates it.
        (broker,) = self._producer.list_topics("flows", timeout=10).brokers.values()
        self._sent: deque[list[Flow]] = deque(maxlen=90_000 // _STEP)
        environment = {"BROKER": f"{broker.host}:{broker.port}", "LISTEN": listen, "STATE": state}
        self._daemon = Daemon(lambda: parse(CONFIG, "demo", environment))
        self._traffic = traffic(wall_millis(), np.random.default_rng())

    def run(self) -> None:
        console, url = Console(highlight=False), self._daemon.server.url
        console.print(
            f"sketchd is running on made-up flows. Every two minutes {VICTIM} is attacked."
        )
        console.print("A message a minute is broken on purpose, to show how problems appear.")
        console.print(f"  Status:  {url}/\n  Metrics: {url}/metrics\nPress Ctrl-C to stop.\n")
        self._send()
        self._producer.flush(10)
        thread = threading.Thread(target=self._show, args=(console,), daemon=True)
        thread.start()
        try:
            self._daemon.run()
        finally:
            self._daemon.stop()
            thread.join(2)

    def _send(self) -> None:
        while not self._sent or self._sent[-1][0].time + _STEP <= wall_millis():
            self._sent.append(next(self._traffic))
            for flow in self._sent[-1]:
                value = msgspec.json.encode(flow._asdict() | {"sampling_rate": _RATE})
                self._producer.produce("flows", value, timestamp=flow.time)
            if self._sent[-1][0].time % 60_000 < _STEP:
                self._producer.produce("flows", value[:30], timestamp=flow.time)
            self._producer.poll(0)

    def _show(self, console: Console) -> None:
        shown = None
        with Live(console=console, auto_refresh=False) as live:
            while not self._daemon.stopping:
                self._send()
                snapshot = self._daemon.board.snapshot
                span = snapshot.windows[0][0].span if snapshot and snapshot.windows else None
                # While the daemon catches up, its window is older than the truth that is kept.
                if snapshot and span and span != shown and span.start >= self._sent[0][0].time:
                    shown, table = span, self._compare(snapshot)
                    if console.is_terminal:
                        live.update(table, refresh=True)
                    else:
                        console.print(table)
                time.sleep(_STEP / 1000)

    def _compare(self, snapshot: Snapshot) -> Table:
        window, summary = snapshot.windows[0]
        start, end = window.span or (0, 0)
        truth = defaultdict(list)
        for flow in itertools.chain.from_iterable(self._sent):
            if start <= flow.time < end:
                truth[flow.dst_addr].append(flow)
        table = Table("destination", title=f"The minute up to {moment(end)}", box=box.SIMPLE_HEAD)
        for heading in ("sources", "true", "flows", "true"):
            table.add_column(heading, justify="right", style="dim" if heading == "true" else "")
        for (address,), figures, _ in summary.rows[:8]:
            sources = len({flow.src_addr for flow in truth[address]})
            table.add_row(
                address,
                *(spell(figures["sources"]), number(sources)),
                *(spell(figures["flows"]), number(len(truth[address]))),
                style="bold red" if figures["sources"].lower > 2000 else "",
            )
        return table
