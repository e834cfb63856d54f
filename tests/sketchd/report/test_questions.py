"""The types of measure, and the choice of sketch, from the config to the scrape."""

import math

import pytest

from sketchd.config.measures import KINDS
from sketchd.errors import ConfigError
from sketchd.ingest import pipeline
from tests.support.configs import NOW, config_of, flow, rule, run, stream

MINUTE = 60_000


def measuring(measure, **changes):
    return stream([rule(measures={"m": measure}, **changes)], time="t")


def at(age, *arguments, **more):
    return flow(*arguments, t=NOW - 1 - age, **more)


@pytest.mark.parametrize(
    ("kind", "sketch"), [(k, s) for k in ("sum", "distinct", "f2") for s in KINDS[k].sketches]
)
def test_every_sketch_works_through_windows(kind, sketch):
    messages = [at(n * 9, f"s{n}", "a", 1) for n in range(6000)] + [at(9 * MINUTE, "old", "b", 1)]
    measure = {"type": kind, "field": "bytes" if kind == "sum" else "src", "sketch": sketch}
    config = measuring(measure | {"delta": 0.001}, windows=["1m", "total"], bounds=True)
    scrape = run(messages, config)
    for scope in ("t_m", "t_m_overall"):
        lower, value, upper = (
            scrape.value(scope + s, window="1m") for s in ("_lower", "", "_upper")
        )
        assert lower <= min(6000, value) and max(6000, value) <= upper
    assert list(scrape.by("dst", "t_m", window="total")) == ["a", "b"]


def test_f2_takes_signed_weights():
    messages = [at(0, "x", size=5), at(9000, "x", size=-2), at(0, "y", size=-4)]
    scrape = run(messages, measuring({"type": "f2", "field": "src", "weight": "bytes"}))
    assert (scrape.value("t_m"), scrape.problems) == (9 + 16, {})


def test_balance_goes_down_where_sum_reports_a_problem():
    messages = [at(0, size=size) for size in (3, -5, 1)]
    balance = run(messages, measuring({"type": "balance", "field": "bytes"}))
    total = run(messages, measuring({"type": "sum", "field": "bytes", "sketch": "exact"}))
    assert (balance.value("t_m"), balance.problems) == (-1, {})
    assert (total.value("t_m"), total.problems) == (4, {"negative_number": 1})


def test_new_counts_what_the_period_before_did_not_see_and_always_has_bounds():
    earlier = [at(30 * MINUTE, "long ago"), at(8 * MINUTE, "known"), at(8 * MINUTE, "there", "b")]
    now = [at(0, source) for source in ("long ago", "known", "there", "fresh")]
    config = measuring({"type": "new", "field": "src", "since": "10m"}, windows=["1m", "total"])
    scrape = run(earlier + now, config)
    assert [scrape.value(f"t_m{suffix}") for suffix in ("", "_lower", "_upper")] == [3, 3, 3]
    assert scrape.by("window", "t_m_overall") == {"1m": 2}
    start, end = (scrape.value(f"baseline_{edge}_timestamp_seconds") for edge in ("start", "end"))
    assert end == scrape.value("window_start_timestamp_seconds") and 600 <= end - start <= 650


def test_new_never_exceeds_the_windows_own_count():
    earlier = [at(2 * MINUTE, f"s{n}", f"k{n % 20}") for n in range(4000)]
    now = [at(0, f"fresh{n}", f"k{n % 20}") for n in range(200)]
    config = measuring({"type": "new", "field": "src", "since": "5m", "k": 16}, windows=["1m"])
    scrape = run(earlier + now, config)
    assert set(scrape.by("dst", "t_m_upper").values()) == {10}
    assert max(scrape.by("dst", "t_m").values()) == 10


def test_change_compares_with_the_same_window_an_offset_ago():
    day = 1440 * MINUTE
    yesterday = [at(day, s, key) for s in "xy" for key in ("same", "moved")] + [at(day // 2, "z")]
    today = [at(0, s, "same") for s in "xxyy"] + [at(0, "x", "moved"), at(0, "x", "unseen")]
    config = measuring({"type": "change", "field": "src", "offset": "1d"}, windows=["5m"])
    found = run(yesterday + today, config).by("dst", "t_m")
    assert found == {"moved": pytest.approx(math.sqrt(0.5)), "same": 0}


def test_evictions_widen_signed_and_compared_measures_both_ways(monkeypatch):
    monkeypatch.setattr(pipeline, "FOLD_AT", 1)
    measures = {
        "open": {"type": "balance", "field": "bytes"},
        "new": {"type": "new", "field": "src", "since": "5m"},
    }
    earlier = [at(2 * MINUTE, f"s{n}", key) for key in "abc" for n in range(3 if key == "a" else 9)]
    lost = [at(9000, "s0", key, size) for key, size in (("a", -3), ("b", 50), ("c", 50))]
    config = stream([rule(measures=measures, windows=["1m"], max_keys=2, bounds=True)], time="t")
    scrape = run(earlier + lost + [at(0, f"s{n}", "a", 100) for n in range(5)], config)
    assert scrape.value("keys_evicted_total")
    for name, truth in (("open", 497), ("new", 2)):
        assert (
            scrape.value(f"t_{name}_lower", dst="a") <= truth < scrape.value(f"t_{name}", dst="a")
        )


def test_share_counts_heavy_keys_beyond_the_top():
    messages = [at(0, dst=key) for key in "a" * 50 + "b" * 7 + "c" * 6]
    messages += [at(0, dst=f"k{n}") for n in range(37)]
    scrape = run(messages, measuring({"type": "count", "share": 0.07}, top=1))
    assert scrape.by("window", "t_m_heavy_keys") == {"total": 2}


@pytest.mark.parametrize(
    ("measure", "changes", "message"),
    [
        ({"type": "new", "field": "a"}, {}, "needs `since`"),
        ({"type": "change", "field": "a", "offset": "1d"}, {}, "needs a timed window"),
        ({"type": "balance", "field": "a", "sketch": "morris"}, {}, "has no sketch 'morris'"),
        ({"type": "count", "share": 0.001}, {"max_keys": 10}, "at least 1000"),
        ({"type": "count", "times": 0.5}, {}, "expected a whole number"),
        ({"type": "count", "sketch": "morris++", "epsilon": 1e-5}, {}, "use `sketch: exact`"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(measure, changes, message):
    with pytest.raises(ConfigError, match=message):
        config_of(measuring(measure, **changes))
