"""Run sketchd or a peer over a topic, measured from outside in the same way."""

import json
import re
import subprocess
import tempfile
import time
import uuid
from pathlib import Path
from typing import NamedTuple

import psutil

from sketchd.kafka.client import CONSUMER_TUNING
from tests.support.process import Sketchd, fetch
from tests.support.waiting import eventually

WARM_SHARE = 0.1
"""The share of the messages that is read before timing starts."""


class Mark(NamedTuple):
    messages: int
    seconds: float
    cpu_seconds: float


class Result(NamedTuple):
    per_second: float
    cpu_per_million: float
    peak_bytes: int
    answers: dict


def mark(pid, messages):
    return Mark(messages, time.monotonic(), sum(psutil.Process(pid).cpu_times()[:2]))


def peak_bytes(pid):
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


def between(warm, done, peak, answers):
    messages, seconds, cpu = (after - before for before, after in zip(warm, done, strict=True))
    return Result(messages / seconds, cpu / messages * 1e6, peak, answers)


def run_peer(command, address, topic, messages, keys):
    client = {"bootstrap.servers": address, "group.id": f"peer-{uuid.uuid4().hex}"}
    client |= {"auto.offset.reset": "earliest", **CONSUMER_TUNING}
    job = {"client": client, "topic": topic, "keys": keys}
    job |= {"warm": int(messages * WARM_SHARE), "done": messages}
    marks = {}
    with subprocess.Popen([*command, json.dumps(job)], stdout=subprocess.PIPE, text=True) as peer:
        try:
            while "done" not in marks:
                word, count = peer.stdout.readline().split()
                marks[word], peak = mark(peer.pid, int(count)), peak_bytes(peer.pid)
            return between(marks["warm"], marks["done"], peak, json.loads(peer.stdout.readline()))
        finally:
            peer.kill()


def follow(daemon, goal, before=None):
    """Scrape every 5 s until `goal` messages are read; more often at the end, to time it."""
    while True:
        found = re.findall(rb"\nsketchd_messages_total\S+ (\S+)", fetch(f"{daemon.url}/metrics"))
        now = mark(daemon.process.pid, int(sum(map(float, found))))
        if now.messages >= goal:
            return now
        rate = before and (now.messages - before.messages) / (now.seconds - before.seconds)
        time.sleep(min(max((goal - now.messages) / rate / 2, 0.02), 5) if rate else 0.1)
        before = now


def run_sketchd(stream, address, topic, messages, keys):
    config = {
        "kafka": {"brokers": address},
        "checkpoint": {"dir": "state", "every": "10s"},
        "streams": [stream | {"topics": [topic], "start": "earliest"}],
    }
    with tempfile.TemporaryDirectory() as folder:
        daemon = Sketchd(Path(folder), config).start()
        try:
            warm = follow(daemon.ready(), messages * WARM_SHARE)
            done = follow(daemon, messages)
            eventually(lambda: _caught_up(daemon.scrape()), 60)
            scrape, names = daemon.scrape(), ("target_flows", "target_bytes", "target_sources")
            answers = {k: [scrape.value(n, dst=k, window="1h") for n in names] for k in keys}
            return between(warm, done, peak_bytes(daemon.process.pid), answers)
        finally:
            daemon.process.kill()
            daemon.process.wait()


def _caught_up(scrape):
    end = scrape.value("window_end_timestamp_seconds", rule="target", window="1h")
    return end and time.time() - end < 15
