"""Records that last, against a plain reference."""

import random
from collections import Counter

import pytest

from sketchd.report.prometheus import render
from sketchd.report.snapshot import take_snapshot
from sketchd.roles.engine import Engine
from sketchd.state.budget import Budget
from sketchd.state.checkpoint import Positions, Store
from sketchd.state.limits import AMPLE, MIB
from sketchd.state.restore import restore
from tests.support.configs import NOW, StampedBatch, config_of, replayed, rule, run, stream
from tests.support.process import Scrape

EXACT = {"sketch": "exact"}
MEASURES = {
    "flows": {"type": "count", **EXACT},
    "bytes": {"type": "sum", "field": "bytes", **EXACT},
    "net": {"type": "balance", "field": "change"},
    "sources": {"type": "distinct", "field": "src"},
    "ports": {"type": "frequent", "field": "port", "weight": "bytes"},
    "tries": {"type": "frequent", "field": "port"},
    "size": {"type": "quantile", "field": "bytes", "percentiles": [100]},
}
CRAMPED = AMPLE._replace(state=30 * MIB, work=MIB)


def lasting(windows=("1m", "5m", "total"), duration="d", measures=MEASURES, **changes):
    rules = [rule(windows=list(windows), measures=measures)]
    return stream(rules, time="t", duration=duration, **changes)


def records(count, seed=1, seconds=900, longest=400):
    rng = random.Random(seed)
    times = sorted(NOW - rng.randrange(seconds * 1000) for _ in range(count))
    return [
        {
            "t": time,
            "d": rng.choice([0, 0.002, 3, 60, rng.randrange(longest * 1000) / 1000]),
            "src": f"s{rng.randrange(300)}",
            "dst": rng.choice("abc"),
            "port": rng.choice([53, 443]),
            "bytes": rng.choice([1, 7, rng.randrange(10**9)]),
            "change": rng.randrange(-1000, 1000),
        }
        for time in times
    ]


def share_of(record, start, end):
    length = max(round(record["d"] * 1000), 1)
    return max(min(record["t"] + length, end) - max(record["t"], start), 0) / length


def assert_spread(scrape, sent, window):
    """Whole amounts are cut into whole parts, so each edge may move one by a half."""
    start, end = (
        round(1000 * scrape.value(f"window_{edge}_timestamp_seconds", window=window))
        for edge in ("start", "end")
    )
    for key in "abc":
        labels = {"dst": key, "window": window}
        its = [(r, share_of(r, start, end)) for r in sent if r["dst"] == key]
        inside = [(record, share) for record, share in its if share]
        begun = [record for record, _ in its if start <= record["t"] < end]
        slack = sum(share < 1 for _, share in inside) + 1e-3
        for measure, field in (("bytes", "bytes"), ("net", "change")):
            expected = sum(record[field] * share for record, share in inside)
            assert scrape.value(f"t_{measure}", **labels) == pytest.approx(expected, abs=slack)
        ports = Counter()
        for record, share in inside:
            ports[str(record["port"])] += record["bytes"] * share
        assert scrape.by("port", "t_ports", **labels) == pytest.approx(ports, abs=slack)
        assert scrape.value("t_sources", **labels) == len({r["src"] for r, _ in inside})
        assert scrape.value("t_flows", **labels) == scrape.value("t_tries", **labels) == len(begun)
        assert scrape.value("t_size", **labels) == max(record["bytes"] for record in begun)


def assert_totals(scrape, sent):
    for measure, field in (("bytes", "bytes"), ("net", "change")):
        assert scrape.value(f"t_{measure}", window="total") == sum(r[field] for r in sent)
    assert scrape.value("t_ports", window="total") == scrape.value("t_bytes", window="total")
    assert scrape.value("t_flows_overall", window="total") == len(sent)


@pytest.mark.parametrize("seed", range(3))
def test_each_measure_takes_its_part_of_a_record(seed):
    sent = records(1500, seed)
    replay = replayed([], lasting())
    for at in range(0, len(sent), 300):
        replay.feed([StampedBatch(sent[at : at + 300])])
        replay.pipeline.flush(replay.pipeline.dater.newest)
        assert_totals(Scrape(render(take_snapshot(replay.pipeline.timelines))), sent[: at + 300])
    scrape = Scrape(render(replay.finish()))
    for window in ("1m", "5m"):
        assert_spread(scrape, sent, window)
    assert_totals(scrape, sent)


def test_without_room_to_wait_they_are_spread_beforehand_and_the_windows_go_on(monkeypatch):
    monkeypatch.setattr(Budget, "has_too_many_lasting", True)
    sent = records(300, seconds=120, longest=1500)
    replay = replayed([], lasting(), limits=CRAMPED)
    (timeline,) = replay.pipeline.timelines
    for at in (0, 150):
        replay.feed([StampedBatch(sent[at : at + 150])])
        replay.pipeline.flush(newest := replay.pipeline.dater.newest)
        assert newest - 5000 < timeline.end <= newest and timeline.resume is None
    assert len(timeline.slots) > 250 and not timeline.spreader.waiting
    scrape = Scrape(render(replay.finish()))
    assert_spread(scrape, sent, "1m")
    assert_totals(scrape, sent)


def test_they_come_back_from_a_checkpoint_also_when_a_measure_is_new(tmp_path):
    sent = records(600)
    before = replayed(sent[:500], lasting())
    before.pipeline.flush(before.pipeline.dater.newest)
    store = Store(tmp_path)
    store.save(before.pipeline.timelines, Positions(), sent[499]["t"])
    after = replayed([], lasting(measures=MEASURES | {"more": MEASURES["bytes"]}))
    assert restore(store.load(), after.pipeline.timelines) == []
    after.feed([StampedBatch(sent[500:])])
    scrape = Scrape(render(after.finish()))
    assert_spread(scrape, sent, "5m")
    assert_totals(scrape, sent)
    assert scrape.value("t_more", window="total") == sum(r["bytes"] for r in sent[500:])
    complete = scrape.by("measure", "measure_complete", window="1m")
    assert (complete["bytes"], complete["more"]) == (1, 0), "older records would reach into it"


@pytest.mark.parametrize("amount", [2**62 + 1, 2.5, 0.000_001, 3_000_000.25])
def test_the_parts_add_up_exactly(amount):
    sent = [{"t": NOW - 700_000, "d": 333.3, "dst": "a", "bytes": amount}]
    replay = replayed(sent, lasting(["1m", "1h", "total"], measures={"n": MEASURES["bytes"]}))
    for clock in range(NOW - 700_000, NOW, 20_000):
        replay.pipeline.flush(clock)
    for _, summary in take_snapshot(replay.pipeline.timelines).windows[1:]:
        assert summary.rows[0].figures["n"].estimate == amount


def test_an_amount_with_a_fraction_is_spread_evenly():
    sent = [{"t": NOW - 60_000, "d": 600, "dst": "a", "bytes": 2.5}, {"t": NOW - 1, "dst": "b"}]
    scrape = run(sent, lasting(["1m"], measures={"n": MEASURES["bytes"]}))
    assert scrape.value("t_n", dst="a") == 0.25


SECONDS = NOW // 1000


@pytest.mark.parametrize(
    ("start", "end", "share", "is_bad"),
    [
        (SECONDS - 900, SECONDS - 300, 0.1, False),
        ("2001-01-01 00:00:00", "2001-01-01 00:10:00.000", 0.1, False),
        (f"{SECONDS}.000000", f"{SECONDS + 600}.000000", 0.1, False),
        (SECONDS, SECONDS + 7200, 1 / 30, False),
        (SECONDS, SECONDS, 1, False),
        *((unset, SECONDS, 1, False) for unset in (0, "0.000000", None, "", "-")),
        (SECONDS, "0000-00-00 00:00:00.000000", 1, False),
        (SECONDS, SECONDS - 1, 1, True),
        (SECONDS, SECONDS + 8 * 86_400, 1, True),
        ("soon", SECONDS, 1, True),
        (SECONDS, [1], 1, True),
    ],
)
def test_a_start_and_an_end(start, end, share, is_bad):
    sent = [{"t": NOW - 60_000, "s": start, "e": end, "dst": "a", "bytes": 600}]
    sent.append({"t": NOW - 1, "dst": "b", "bytes": 1})
    config = lasting(["1m"], {"start": "s", "end": "e"}, {"n": MEASURES["bytes"]})
    scrape = run(sent, config)
    assert scrape.value("t_n", dst="a") == round(600 * share)
    assert scrape.problems == ({"bad_duration": 1} if is_bad else {})


def test_a_field_of_seconds_and_a_clock_that_was_never_set():
    measures = {
        "n": MEASURES["bytes"],
        "long": {"type": "count", "where": {"$duration": {"gt": 1}}},
    }
    last = {"t": NOW - 1, "dst": "z", "bytes": 1}
    values = {"a": "120", "b": -1, "c": "x", "d": 1e9}
    sent = [{"t": NOW - 60_000, "d": d, "dst": key, "bytes": 600} for key, d in values.items()]
    scrape = run([*sent, last], lasting(["1m"], measures=measures))
    assert scrape.by("dst", "t_n") == {"a": 300, "b": 600, "c": 600, "d": 600, "z": 1}
    assert (scrape.value("t_long"), scrape.problems) == (1, {"bad_duration": 3})
    in_1970 = sent[0] | {"s_ns": 5000 * 10**9, "e_ns": 5120 * 10**9}
    scrape = run([in_1970, last], lasting(["1m"], {"start": "s_ns", "end": "e_ns"}, measures))
    assert (scrape.value("t_n", dst="a"), scrape.problems) == (300, {})


def test_a_first_start_reads_further_back_and_a_loss_shows_for_longer():
    class Clock:
        now = time_of = staticmethod(lambda *_: NOW)

    config = config_of(
        lasting(["1m"], {"seconds": "d", "longest": "10m"}, topics=["in"], delay="0")
    )
    replay = replayed([], config)
    engine = Engine(config, replay.metrics, replay.problems, Clock, Budget())
    assert engine.begin() == NOW - 660_000
    (timeline,) = engine.timelines
    engine.mark_incomplete("in", NOW)
    for later, is_complete in [(655_000, False), (660_000, True)]:
        timeline.advance(NOW + later)
        assert take_snapshot([timeline]).windows[0][0].complete == is_complete


@pytest.mark.parametrize("rate", [{"of": ["a", "b"]}, {"from": ["a", "b"]}])
def test_times_passes_over_a_rate_of_zero(rate):
    measures = {"n": {"type": "count", "times": "rate", **EXACT}}
    rates = [(5, 100), (0, 100), ("0", 100), (None, 100), (0, 0), (0, None)]
    sent = [{"dst": str(n), "a": a, "b": b} for n, (a, b) in enumerate(rates)]
    scrape = run(sent, stream([rule(measures=measures)], fields={"rate": rate}))
    assert [scrape.value("t_n", dst=str(n)) for n in range(6)] == [5, 100, 100, 100, 1, 1]
