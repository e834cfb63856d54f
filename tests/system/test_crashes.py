"""A standalone daemon that is killed, stopped or frozen."""

import random
import signal
import time

import pytest

from tests.support.configs import flow, live, rule
from tests.support.traffic import Traffic
from tests.support.waiting import PATIENCE, eventually

WINDOWS = ["1h", "total"]


def test_ten_sigkills_under_traffic_leave_exact_totals(kafka, sketchd):
    """K1: half hit a running daemon, and half a step of its start-up."""
    topic, rng = kafka.create(), random.Random(2)
    daemon = sketchd(live(kafka, topic, [rule(windows=WINDOWS)], "50ms", start="earliest"))
    with Traffic(kafka, topic) as traffic:
        for step in ("", "serving", "restored", "connected to Kafka", "reading 4 partitions"):
            eventually(lambda: daemon.scrape().value("messages_total"))
            daemon.checkpointed()
            time.sleep(rng.uniform(0, 0.5))  # to any point of the main loop
            daemon.stop(signal.SIGKILL)
            daemon.start()
            eventually(lambda: step in daemon.log_since_start)  # noqa: B023
            daemon.stop(signal.SIGKILL)
            daemon.start()
    traffic.arrives_at(daemon, WINDOWS)
    assert daemon.log.count("restored") >= 8


def test_kills_inside_a_checkpoint_leave_exact_totals(kafka, sketchd):
    """K1"""
    topic = kafka.create()
    daemon = sketchd(live(kafka, topic, [rule(windows=WINDOWS)], "20ms", start="earliest"))
    journal = daemon.state / "checkpoint.sqlite-journal"  # deleted as the last step of a commit

    def freeze_inside_a_checkpoint():
        deadline = time.monotonic() + PATIENCE
        while True:
            assert time.monotonic() < deadline
            if journal.exists():
                daemon.freeze()
                if journal.exists():
                    return
                daemon.thaw()

    with Traffic(kafka, topic) as traffic:
        for _ in range(4):
            eventually(lambda: daemon.scrape().value("messages_total"))
            freeze_inside_a_checkpoint()
            daemon.stop(signal.SIGKILL)
            assert journal.exists()
            daemon.start()
    traffic.arrives_at(daemon, WINDOWS)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_the_middle_of_reading_saves_just_what_was_applied(kafka, sketchd, how):
    """K2: under light traffic `consume` always holds a partial batch."""
    topic = kafka.create()
    daemon = sketchd(live(kafka, topic, every="1h", start="earliest"))
    with Traffic(kafka, topic) as traffic:
        for _ in range(2):
            eventually(lambda: daemon.scrape().value("messages_total"))
            assert daemon.stop(how) == 0
            daemon.start()
    traffic.arrives_at(daemon)


def test_pauses_and_uneven_backlogs_lose_nothing(real_kafka, sketchd):
    """K2, K14: one partition's backlog is long and the others' short, over the same half hour."""
    topic, now = real_kafka.create(3), int(time.time() * 1000)
    for minute in range(30, 0, -1):
        for partition, count in enumerate((5000, 100, 1)):
            options = {"partition": partition, "timestamp": now - minute * 60_000}
            real_kafka.send(topic, [b'{"dst":"a","src":"x","bytes":1}'] * count, **options)
    daemon = sketchd(live(real_kafka, topic, [rule(windows=["1m", "1h"])], start="earliest"))
    eventually(lambda: daemon.scrape().value("messages_total"))
    assert daemon.stop() == 0
    daemon.start().ready().freeze()
    time.sleep(2)
    daemon.thaw()
    scrape = daemon.shows("t_flows", 30 * 5101, window="1h")
    assert scrape.value("late_records_total") == 0


def test_a_future_time_never_moves_the_clock_or_reaches_the_checkpoint(kafka, sketchd):
    """K15"""
    topic, now = kafka.create(1), time.time()
    daemon = sketchd(live(kafka, topic, [rule(windows=["10m"])], time="ts"))
    kafka.send(topic, [flow(ts=now + 86_400), flow(ts=now * 10_000), flow(ts=now)])
    assert daemon.shows("t_flows", 3).problems == {"future_time": 2}
    daemon.stop()
    kafka.send(topic, [flow(ts=time.time())])
    assert daemon.start().shows("t_flows", 4).value("window_end_timestamp_seconds") < time.time()


def test_sigterm_with_the_brokers_down_saves_the_state_and_exits(mock, sketchd):
    """K20"""
    topic = mock.create()
    daemon = sketchd(live(mock, topic, every="1h", start="earliest"))
    mock.send(topic, [flow()] * 3)
    daemon.shows("t_flows", 3)
    mock.call("broker_set_down", 1)
    assert daemon.stop(seconds=10) == 0
    assert daemon.start().ready().scrape().value("t_flows") == 3
