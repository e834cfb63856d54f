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
from sketchd.kafka.wall import wall_millis
from sketchd.report.formats import moment, number, spell
from sketchd.report.snapshot import Snapshot
from sketchd.service.daemon import Daemon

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
_SAMPLING_RATE = 100
_USUAL_FLOWS = 50  # in each step
_ATTACK_FLOWS = 150  # in each step
_ALARMING_SOURCES = 2000  # far more than there are usual clients
_SHOWN_ROWS = 8
# In milliseconds.
_STEP = 250
_HISTORY = 150_000  # sent at the start, so that the first window is full
_TRUTH_KEPT = 90_000  # the shown window, and time to spare
_ATTACK_EVERY = 120_000
_ATTACK_LASTS = 40_000
_BROKEN_MESSAGE_EVERY = 60_000


class Flow(NamedTuple):
    time: int
    src_addr: str
    dst_addr: str
    bytes: int


def traffic(started: int, rng: np.random.Generator) -> Iterator[list[Flow]]:
    """The flows of each step, from the past on. An attack is under way when the demo starts."""
    for now in itertools.count(started - _HISTORY, _STEP):
        flows = _usual_flows(now, rng)
        since_attack_began = (now - started + _ATTACK_LASTS // 2) % _ATTACK_EVERY
        if since_attack_began < _ATTACK_LASTS:
            flows += _attack_flows(now, rng)
        yield flows


def _usual_flows(now: int, rng: np.random.Generator) -> list[Flow]:
    """From 600 clients to 40 servers, a few of them popular; and a trickle to the victim."""
    servers = 10 + rng.zipf(1.4, _USUAL_FLOWS) % 40
    clients = rng.integers(0, 600, _USUAL_FLOWS)
    sizes = rng.integers(64, 1500, _USUAL_FLOWS).tolist()
    flows = [
        Flow(now, f"10.0.{client // 250}.{client % 250 + 1}", f"198.51.100.{server}", size)
        for server, client, size in zip(servers, clients, sizes, strict=True)
    ]
    flows.append(Flow(now, f"10.0.9.{rng.integers(1, 20)}", VICTIM, bytes=600))
    return flows


def _attack_flows(now: int, rng: np.random.Generator) -> list[Flow]:
    """Small packets from all over 100.64.0.0/10."""
    bots = rng.integers(low=(64, 0, 1), high=(128, 256, 255), size=(_ATTACK_FLOWS, 3))
    return [Flow(now, "100.{}.{}.{}".format(*octets), VICTIM, bytes=60) for octets in bots]


class Demo:
    def __init__(self, listen: str, state: str) -> None:
        self._producer = Producer(
            {"test.mock.num.brokers": 1, "log_level": 0, "compression.type": "zstd"}
        )
        # Asking for the topic creates it.
        (broker,) = self._producer.list_topics("flows", timeout=10).brokers.values()
        self._sent: deque[list[Flow]] = deque(maxlen=_TRUTH_KEPT // _STEP)
        environment = {"BROKER": f"{broker.host}:{broker.port}", "LISTEN": listen, "STATE": state}
        self._daemon = Daemon(lambda: parse(CONFIG, "demo", environment))
        self._traffic = traffic(wall_millis(), np.random.default_rng())

    def run(self) -> None:
        console = Console(highlight=False)
        url = self._daemon.server.url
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
        """Send the flows of every step that is due."""
        while not self._sent or self._sent[-1][0].time + _STEP <= wall_millis():
            flows = next(self._traffic)
            self._sent.append(flows)
            now = flows[0].time
            for flow in flows:
                value = msgspec.json.encode(flow._asdict() | {"sampling_rate": _SAMPLING_RATE})
                self._producer.produce("flows", value, timestamp=now)
            if now % _BROKEN_MESSAGE_EVERY < _STEP:
                cut_off = value[:30]
                self._producer.produce("flows", cut_off, timestamp=now)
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
                    shown = span
                    table = self._compare(snapshot)
                    if console.is_terminal:
                        live.update(table, refresh=True)
                    else:
                        console.print(table)
                time.sleep(_STEP / 1000)

    def _compare(self, snapshot: Snapshot) -> Table:
        window, summary = snapshot.windows[0]
        assert window.span
        start, end = window.span
        truth = defaultdict(list)
        for flow in itertools.chain.from_iterable(self._sent):
            if start <= flow.time < end:
                truth[flow.dst_addr].append(flow)
        table = Table("destination", title=f"The minute up to {moment(end)}", box=box.SIMPLE_HEAD)
        for heading in ("sources", "true", "flows", "true"):
            table.add_column(heading, justify="right", style="dim" if heading == "true" else "")
        for (address,), figures, _ in summary.rows[:_SHOWN_ROWS]:
            sources = len({flow.src_addr for flow in truth[address]})
            table.add_row(
                address,
                spell(figures["sources"]),
                number(sources),
                spell(figures["flows"]),
                number(len(truth[address])),
                style="bold red" if figures["sources"].lower > _ALARMING_SOURCES else "",
            )
        return table
