"""Producers and hosts whose clocks are wrong."""

import json
import os
import time
from pathlib import Path

import numpy as np
import pytest
from confluent_kafka import Producer

from tests.support.configs import clustered, flow, live, rule
from tests.support.traffic import Traffic
from tests.support.waiting import eventually

MINUTE = 60_000
COUNT = {"flows": {"type": "count", "sketch": "exact"}}


@pytest.fixture
def clock(tmp_path):
    """Sets by how many seconds a daemon with `clock.environment` is off."""

    def set_error(seconds):
        (tmp_path / "next").write_text(str(seconds))
        (tmp_path / "next").replace(tmp_path / "error")

    folder = Path(__file__).parents[1] / "support" / "wrong_clock"
    path = os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])
    set_error.environment = {"PYTHONPATH": path, "CLOCK_ERROR": str(tmp_path / "error")}
    set_error(0)
    return set_error


def held(scrape, window, times):
    """What the window shows, and how many of these times lie in it."""
    start, end = (
        scrape.value(f"window_{edge}_timestamp_seconds", window=window) for edge in ("start", "end")
    )
    truth = int(((1000 * start <= times) & (times < 1000 * end)).sum())
    return scrape.value("t_flows", window=window) or 0, truth


@pytest.mark.parametrize("dated_by", ["timestamp", "field"])
@pytest.mark.parametrize(
    ("odd", "off_by", "delay"),
    [
        (slice(0, None, 100), 10 * MINUTE, "5s"),
        (slice(30_000, 30_600), 10 * MINUTE, "5s"),
        (slice(30_000, 30_001), 50 * MINUTE, "5s"),
        (slice(0, None, 2), -55_000, "60s"),
    ],
    ids=["1% fast", "a fast burst", "one far ahead", "half late"],
)
def test_a_backlog_gives_the_windows_of_live_reading(
    real_kafka, sketchd, dated_by, odd, off_by, delay
):
    """T8, T9. An open transaction keeps the log's end out of reach, so the backlog never ends."""
    topic = real_kafka.create(1)
    arrivals = int(time.time()) * 1000 - 60 * MINUTE + 4 * np.arange(60_000)
    claimed = arrivals.copy()
    claimed[odd] += off_by
    stamps = claimed if dated_by == "timestamp" else arrivals
    for own, stamp in zip(claimed.tolist(), stamps.tolist(), strict=True):
        real_kafka.producer.produce(topic, b'{"t":%d}' % own, timestamp=stamp)
    assert real_kafka.producer.flush(120) == 0
    blocker = Producer(
        real_kafka.settings | {"transactional.id": topic, "transaction.timeout.ms": 300_000}
    )
    blocker.init_transactions(120)
    blocker.begin_transaction()
    blocker.produce(topic, b'{"t":1}')
    blocker.flush(120)
    timing = {"start": "earliest", "delay": delay, "time": "t" if dated_by == "field" else None}
    rules = [rule(by=[], windows=["1m", "2h"], measures=COUNT)]
    daemon = sketchd(live(real_kafka, topic, rules, **timing))
    daemon.shows("messages_total", 60_000)
    scrape = daemon.refreshed()
    times = np.minimum(claimed, arrivals)
    if dated_by == "timestamp":  # a fast message is dated by the one before it
        before = np.maximum.accumulate(np.where(claimed == arrivals, arrivals, 0))
        times = np.where(claimed > arrivals, before, times)
    shown, truth = held(scrape, "1m", times)
    assert shown == truth >= 15_000
    assert scrape.value("window_complete", window="1m") == 1
    assert scrape.problems == ({"future_time": len(arrivals[odd])} if off_by > 0 else {})
    blocker.abort_transaction(120)
    assert daemon.shows("t_flows", 60_000, window="2h").value("late_arrivals_total") == 0


@pytest.mark.parametrize("error", [86_400, -3600])
def test_a_short_jump_of_the_hosts_clock_changes_nothing(kafka, sketchd, clock, error):
    """T10"""
    topic = kafka.create(2)
    config = live(kafka, topic, [rule(windows=["5m"])], start="earliest")
    daemon = sketchd(config, environment=clock.environment)
    with Traffic(kafka, topic) as traffic:
        daemon.caught_up()
        clock(error)
        daemon.says("this host's clock jumped")
        for _ in range(2):
            scrape = daemon.caught_up()
            assert scrape.value("window_end_timestamp_seconds") < time.time()
        clock(0)
    scrape = traffic.arrives_at(daemon, ["5m"])
    assert (scrape.value("window_complete"), scrape.problems) == (1, {})


@pytest.mark.parametrize("mended", ["running", "stopped"])
def test_windows_come_back_from_a_start_in_the_future(kafka, sketchd, clock, mended):
    """T10"""
    topic = kafka.create(2)
    clock(86_400)
    config = live(kafka, topic, [rule(windows=["5m"])], start="earliest")
    daemon = sketchd(config, environment=clock.environment)
    with Traffic(kafka, topic):
        assert daemon.shows("window_complete", 0).value("late_arrivals_total") > 0
        if mended == "stopped":
            daemon.stop()
        clock(0)
        if mended == "stopped":
            daemon.start()
        scrape = eventually(lambda: (found := daemon.scrape()).value("t_flows") and found)
    assert scrape.value("window_end_timestamp_seconds") < time.time()
    assert scrape.value("window_complete") == 0


@pytest.mark.parametrize("role", ["standalone", "view"])
def test_a_host_that_is_steadily_ahead_says_so(real_kafka, sketchd, clock, role):
    """T11"""
    topic = real_kafka.create(2)
    config = clustered(real_kafka, topic, [rule(windows=["1m"])])
    clock(90)
    reader = shown = sketchd(config, "--role", role, environment=clock.environment)
    if role == "view":
        reader = sketchd(config, "--role", "worker", environment=clock.environment)
    with Traffic(real_kafka, topic):
        reader.says(f"s ahead of the messages that arrive in topic {topic}")
        eventually(
            lambda: 85 < (shown.scrape().value("clock_skew_seconds", topic=topic) or 0) < 100
        )
        shown.shows("window_complete", 0)
        assert b"Clock skew: this host is" in shown.get("/")


def test_records_behind_the_windows_end_are_counted(kafka, sketchd):
    """T12"""
    topic = kafka.create(1)
    daemon = sketchd(live(kafka, topic, [rule(windows=["1m", "1h"])], time="t", delay="5m"))
    daemon.shows("window_complete", 1, window="1h")
    assert b"Late arrivals" not in daemon.get("/")
    now = time.time()
    kafka.send(topic, [flow(t=now - 420 if n % 10 < 3 else now) for n in range(600)])
    scrape = daemon.shows("late_arrivals_total", 180)
    assert (scrape.value("kept_records_total"), scrape.value("late_records_total")) == (600, 0)
    assert json.loads(daemon.get("/api/v1/status"))["late_arrivals"] == {"t": 180}
    assert b"Late arrivals: 180" in daemon.get("/")
    daemon.says("arrived behind the windows' end")
