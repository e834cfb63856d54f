"""Judge every window that a daemon showed by what was really sent.

A `Feed` sends records and tells its `Oracle`. A `Watch` keeps what the daemon showed meanwhile.
The judging comes last, as a record's acknowledgement can come after a scrape that holds it.
"""

import json
import math
import random
import threading
import time
from bisect import bisect_left
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from http.client import HTTPException
from typing import NamedTuple

from confluent_kafka import Producer

from tests.support.configs import flow
from tests.support.waiting import PATIENCE, eventually

DELAY = 1
"""The `delay` that the streams must have, in seconds."""
DOOMED = "doomed"
"""The key of the records that Kafka is going to lose. A daemon may have read any part of them."""
_FIRST_SOURCE = "s0"
_PRODUCER = {
    "linger.ms": 2,
    # These get it past a broker that hangs.
    "socket.timeout.ms": 3000,
    "request.timeout.ms": 2000,
    "topic.metadata.refresh.interval.ms": 1000,
    "reconnect.backoff.max.ms": 1000,
}


@dataclass(slots=True)
class Record:
    millis: int
    key: str
    size: int
    acknowledged: float = math.inf

    @property
    def is_owed(self):
        """Whether a complete window has no excuse to lack it."""
        return self.key != DOOMED and self.acknowledged < self.millis / 1000 + DELAY


class Reading(NamedTuple):
    """One window in one scrape. Times are in seconds."""

    at: float
    rule: str
    window: str
    start: float
    end: float
    is_complete: bool
    flows: dict[str, float]


class Oracle:
    """Knows the records of one topic, which `rule` counts as `flows` by `dst`."""

    def __init__(self, kafka, topic, rule="t"):
        self.kafka, self.topic, self.rule = kafka, topic, rule
        self.records = []

    def send(self, count, partition):
        """Returns once they are stored."""
        feed = Feed(self, [partition])
        feed.produce(count)
        feed.flush()

    def totals(self):
        """The flows and the bytes of each key."""
        flows, sizes = Counter(), Counter()
        for record in self.records:
            flows[record.key] += 1
            sizes[record.key] += record.size
        return flows, sizes

    def judge(self, watch):
        """Fail if a complete window was wrong, or count by window the spans that owed records."""
        readings = watch.readings(self.rule)  # first, as records are still being sent
        sent, owed = defaultdict(list), defaultdict(list)
        for record in sorted(self.records, key=lambda record: record.millis):
            sent[record.key].append(record.millis)
            if record.is_owed:
                owed[record.key].append(record.millis)
        wrong, proven = [], set()
        for reading in readings:
            if not reading.is_complete:
                continue
            for key in sent.keys() | reading.flows.keys():
                least, most = _count(owed[key], reading), _count(sent[key], reading)
                if not least <= reading.flows.get(key, 0) <= most:
                    wrong.append(f"{key} must have {least} to {most} in {reading}")
                if least:
                    proven.add((reading.window, reading.start, reading.end))
        assert not wrong, f"{len(wrong)} wrong, from {wrong[0]}\nto {wrong[-1]}\n{watch.daemon.log}"
        return Counter(window for window, _, _ in proven)


class Feed:
    """Sends steadily to these partitions, between `start` and `stop` or in a `with` block."""

    def __init__(self, oracle, partitions, batch=14, acks="all", is_doomed=False):
        self._oracle, self._partitions, self._batch = oracle, partitions, batch
        self._is_doomed, self._failures = is_doomed, []
        # Without idempotence, a second try could store a record twice.
        safety = {"enable.idempotence": True} if acks == "all" else {"acks": acks, "retries": 0}
        self._producer = Producer(oracle.kafka.settings | _PRODUCER | safety)
        self._rng, self._stopped = random.Random(len(oracle.records)), threading.Event()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, failure, *_):
        self._halt()
        if not failure:  # else the brokers may never take the rest
            self.flush()

    def start(self):
        self._stopped.clear()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self):
        self._halt()
        self.flush()

    def produce(self, count):
        for number in range(count):
            key, source = f"d{number % 7}", f"s{self._rng.randrange(10**6)}"
            if self._is_doomed:
                key = DOOMED
            # Doomed records bring no source of their own, so they leave distinct counts alone.
            if self._is_doomed or not self._oracle.records:
                source = _FIRST_SOURCE
            record = Record(int(time.time() * 1000), key, self._rng.randrange(10**9))
            self._oracle.records.append(record)
            self._producer.produce(
                self._oracle.topic,
                json.dumps(flow(source, key, record.size)),
                partition=self._rng.choice(self._partitions),
                timestamp=record.millis,
                on_delivery=partial(self._delivered, record),
            )

    def flush(self):
        assert self._producer.flush(PATIENCE) == 0
        assert not self._failures

    def _delivered(self, record, error, _):
        if error:
            self._failures.append(error)
        else:
            record.acknowledged = time.time()

    def _run(self):
        for _ in range(200_000):
            self.produce(self._batch)
            self._producer.poll(0)
            if self._stopped.wait(0.05):
                return

    def _halt(self):
        self._stopped.set()
        self._thread.join()


class Watch:
    """Scrapes a daemon for as long as its `with` block lasts, through restarts too."""

    def __init__(self, daemon):
        self.daemon = daemon
        self.kafka_up = []
        """The time and the value, for each scrape."""
        self._readings, self._latest, self._failure = [], [], None
        self._stopped, self._thread = threading.Event(), threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopped.set()
        self._thread.join()
        if self._failure:
            raise self._failure

    def readings(self, rule="t", since=0):
        return [each for each in self._readings if each.rule == rule and each.at >= since]

    def passes(self, moment, seconds=PATIENCE, rules=("t",)):
        """Wait until all windows of these rules end after this moment, and return them."""

        def check():
            latest = [each for each in self._latest if each.rule in rules]
            ends = {each.rule: round(each.end - moment, 1) for each in latest}
            is_past = len(ends) == len(rules) and all(each.end > moment for each in latest)
            assert is_past, f"windows end {ends} s after {moment}\n{self.daemon.log[-5000:]}"
            return latest

        return eventually(check, seconds)

    def lasts(self, seconds):
        """Let a fault go on until it has been watched for this long."""
        until = time.time() + seconds
        eventually(lambda: self.kafka_up and self.kafka_up[-1][0] > until)

    def _run(self):
        try:
            while not self._stopped.wait(0.2):
                with suppress(OSError, HTTPException, RuntimeError):  # it is down
                    self._note(time.time(), self.daemon.scrape())
        except Exception as failure:
            self._failure = failure

    def _note(self, at, scrape):
        latest = []
        for sample in scrape.matching("window_end_timestamp_seconds"):
            labels = sample.labels
            rule, window = labels["rule"], labels["window"]
            if window != "total":
                start = scrape.value("window_start_timestamp_seconds", **labels)
                is_complete = scrape.value("window_complete", **labels) == 1
                flows = scrape.by("dst", f"{rule}_flows", window=window)
                latest.append(Reading(at, rule, window, start, sample.value, is_complete, flows))
        self._readings += latest
        self._latest = latest
        self.kafka_up.append((at, scrape.value("kafka_up")))


def _count(millis, reading):
    start, end = round(reading.start * 1000), round(reading.end * 1000)
    return bisect_left(millis, end) - bisect_left(millis, start)
