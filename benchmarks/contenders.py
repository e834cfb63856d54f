"""Run sketchd or a peer over a topic, measured from outside in the same way."""

import json
import re
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil

from sketchd.kafka.client import CONSUMER_TUNING
from tests.support.broker import ROOT, maven_jars
from tests.support.process import Sketchd
from tests.support.waiting import eventually

PEERS = Path(__file__).with_name("peers")
WARM_SHARE = 0.2
"""The share of the messages that is read before timing starts."""
MEASURES = {
    "flows": {"type": "count"},
    "bytes": {"type": "sum", "field": "bytes"},
    "sources": {"type": "distinct", "field": "src", "k": 1024},
}
FIELDS = {"src": {"from": "src_addr", "type": "ip"}, "dst": {"from": "dst_addr", "type": "ip"}}


class Mark(NamedTuple):
    messages: int
    seconds: float
    cpu_seconds: float


class Result(NamedTuple):
    per_second: float
    cpu_per_million: float
    peak_bytes: int
    answers: dict


def rule(**changes):
    headline = {"name": "target", "by": ["dst"], "windows": ["1m", "5m", "1h"]}
    return headline | {"measures": MEASURES} | changes


def stream(*rules, **changes):
    return {"fields": FIELDS, "rules": list(rules) or [rule()], "start": "earliest"} | changes


def mark(pid, messages):
    return Mark(messages, time.monotonic(), sum(psutil.Process(pid).cpu_times()[:2]))


def peak_bytes(pid):
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])


def between(warm, done, peak, answers):
    messages, seconds, cpu = (after - before for before, after in zip(warm, done, strict=True))
    return Result(messages / seconds, cpu / messages * 1e6, peak, answers)


def peer_command(name):
    """How to start a peer. Its environment is built on first use."""
    if name == "Streams":
        folder = ROOT / ".cache" / "streams"
        path = ["-cp", f"{folder}:{maven_jars(PEERS / 'pom.xml')}/*"]
        subprocess.run(["javac", *path, "-d", folder, PEERS / "Streams.java"], check=True)
        quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=error"
        return ["java", "-Xmx512m", "-XX:+UseParallelGC", quiet, *path, name]
    python = ROOT / ".cache" / "quix" / "bin" / "python" if name == "quix" else Path(sys.executable)
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
        subprocess.run([python, "-m", "pip", "install", "-qr", PEERS / "quix.txt"], check=True)
    return [python, "-u", PEERS / f"{name}.py"]


def run_peer(name, address, topic, messages, keys):
    client = {"bootstrap.servers": address, "group.id": f"peer-{uuid.uuid4().hex}"}
    client |= {"auto.offset.reset": "earliest", **CONSUMER_TUNING}
    job = {"client": client, "topic": topic, "keys": keys}
    job |= {"warm": int(messages * WARM_SHARE), "done": messages}
    marks, command = {}, [*peer_command(name), json.dumps(job)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as peer:
        try:
            while "done" not in marks:
                word, count = peer.stdout.readline().split()
                marks[word], peak = mark(peer.pid, int(count)), peak_bytes(peer.pid)
            return between(marks["warm"], marks["done"], peak, json.loads(peer.stdout.readline()))
        finally:
            peer.kill()


@contextmanager
def running(stream, address, topic, *arguments):
    config = {
        "kafka": {"brokers": address, "group": topic},
        "checkpoint": {"dir": "state", "every": "10s"},
        "cluster": {"topic": f"{topic}-deltas"},
        "streams": [stream | {"topics": [topic]}],
    }
    with tempfile.TemporaryDirectory() as folder:
        daemon = Sketchd(Path(folder), config, *arguments).start()
        try:
            yield daemon.ready()
        finally:
            daemon.process.kill()
            daemon.process.wait()


def total(daemon, name):
    """A metric's sum, without the cost of parsing a whole scrape."""
    found = re.findall(rb"\n%s(?:\{.*\})? (\S+)" % name.encode(), daemon.get("/metrics"))
    return sum(map(float, found))


def follow(daemon, goal):
    """Scrape every 5 s until `goal` messages are read; more often near it, to time it."""
    before, pause = None, 0.05
    while True:
        now = mark(daemon.process.pid, int(total(daemon, "sketchd_messages_total")))
        if now.messages >= goal:
            return now
        if before and before.messages < now.messages:
            rate = (now.messages - before.messages) / (now.seconds - before.seconds)
            pause = min(max((goal - now.messages) / rate / 2, 0.02), 2 * pause, 5)
        time.sleep(pause)
        before = now


def settled(daemon):
    """The first scrape whose windows hold everything that was sent over 10 s ago."""
    sent_at = time.time() - 10

    def check():
        time.sleep(0.5)
        ends = (scrape := daemon.scrape()).matching("window_end_timestamp_seconds")
        return ends and min(end.value for end in ends) > sent_at and scrape

    return eventually(check, 600)


def run_sketchd(stream, address, topic, messages, keys):
    with running(stream, address, topic) as daemon:
        warm = follow(daemon, messages * WARM_SHARE)
        done = follow(daemon, messages)
        scrape, names = settled(daemon), [f"target_{name}" for name in MEASURES]
        answers = {k: [scrape.value(n, dst=k, window="1h") for n in names] for k in keys}
        return between(warm, done, peak_bytes(daemon.process.pid), answers)
