"""What is usual for a key, and which keys are not."""

import pytest

from sketchd.commands.replay import Replay
from sketchd.report.prometheus import render
from sketchd.report.snapshot import take_snapshot
from sketchd.surges.detector import Detector
from sketchd.web.marks import marks_of
from tests.support.configs import NOW, StampedBatch, config_of, flow, rule, stream
from tests.support.process import Scrape

MINUTE = 60_000
END = NOW - NOW % (60 * MINUTE)
MEASURES = {
    "flows": {"type": "count", "sketch": "exact"},
    "rate": {"type": "sum", "field": "bytes", "sketch": "exact", "per": "1s"},
    "sources": {"type": "distinct", "field": "src"},
}


def steady(dst, minutes_ago, until=0, size=10, every=5000, sources=3):
    times = range(END - minutes_ago * MINUTE, END - until * MINUTE, every)
    return [flow(f"s{n % sources}", dst, size, t=time) for n, time in enumerate(times)]


def timeline_of(records, **settings):
    rules = [
        rule(**{"measures": MEASURES, "windows": ["1m", "5m", "3h"], "usual": "2h"} | settings)
    ]
    replay = Replay(config_of(stream(rules, time="t")).streams[0], 1, NOW)
    replay.feed([StampedBatch(sorted(records, key=lambda record: record["t"]))])
    replay.pipeline.flush(END)
    return replay.pipeline.timelines[0]


def marked(timeline):
    Detector(timeline).judge_shown()
    return marks_of(take_snapshot([timeline]))


def scraped(timeline):
    return Scrape(render(take_snapshot([timeline])))


def test_it_is_the_median_scaled_to_the_window_and_an_absent_key_is_0():
    burst = steady("a", 50, 20, size=9000, every=1000, sources=500)
    scrape = scraped(timeline_of(steady("a", 200) + burst + steady("new", 30)))
    assert scrape.by("window", "t_flows_usual", dst="a") == {"1m": 12, "5m": 60}
    assert scrape.by("dst", "t_rate_usual", window="1m") == pytest.approx({"a": 2, "new": 0})
    assert scrape.by("dst", "t_sources_usual", window="5m") == {"a": 3, "new": 0}
    assert scrape.value("t_flows_overall_usual", window="1m") == 12
    assert scrape.value("usual_silent_ratio", window="1m") == 0


@pytest.mark.parametrize(("minutes", "expected"), [(55, None), (70, 12)])
def test_there_is_none_until_half_of_the_time_counts(minutes, expected):
    young = timeline_of(steady("a", minutes))
    partly_read, added_later = timeline_of(steady("a", 200)), timeline_of(steady("a", 200))
    partly_read.mark_incomplete(END - minutes * MINUTE)
    added_later.mark_unmeasured(["rate"], END - minutes * MINUTE)
    for timeline in (young, partly_read, added_later):
        assert scraped(timeline).value("t_flows_usual", window="1m") == expected
    assert scraped(added_later).value("t_rate_usual", window="1m") == pytest.approx(2)


@pytest.mark.parametrize(
    ("window", "usual"), [("30s", "1m"), ("1m", "10m"), ("1h", "2h"), ("7s", "1h")]
)
def test_any_window_shorter_than_it_has_one(window, usual):
    scrape = scraped(timeline_of(steady("a", 260, every=500), windows=[window], usual=usual))
    assert scrape.value("t_flows_usual") == pytest.approx(scrape.value("t_flows"))


def test_evictions_do_not_make_a_key_look_unusual():
    heavy = [each for key in "xyz" for each in steady(key, 200, 5, size=11, every=4000)]
    timeline = timeline_of(steady("a", 200) + heavy, max_keys=3)
    assert timeline.evicted
    assert scraped(timeline).value("t_rate_usual", dst="a", window="1m") >= 2
    assert marked(timeline) == []


def test_a_leap_is_unusual_since_it_began_and_a_busy_key_or_a_blip_is_not():
    always = steady("cache", 200, size=900) + steady("victim", 200)
    newcomers = [*steady("small", 3, size=1), flow(dst="blip", size=10**6, t=END - 1)]
    (found,) = marked(timeline := timeline_of(always + newcomers + steady("victim", 3, size=390)))
    surge = found.words.surge
    assert (found.row.key, surge.measure, found.window.name) == (("victim",), "rate", "1m")
    assert "surge" not in scraped(timeline).text
    assert (found.ratio, surge.start) == (
        pytest.approx(40),
        pytest.approx(END - 3 * MINUTE, abs=25_000),
    )


@pytest.mark.parametrize("usual", ["1h", "1d"])
@pytest.mark.parametrize(("regulars", "newcomers"), [(0, 240), (0, 20), (100, 20)])
def test_distinct_values_are_usual_for_the_windows_own_length(usual, regulars, newcomers):
    """F14, within 30%."""
    minutes = 70 if usual == "1h" else 800
    newcomers //= 1 if usual == "1h" else 10
    records = steady("a", minutes, every=MINUTE // newcomers, sources=10**9)
    if regulars:
        known = steady("a", minutes, every=MINUTE // regulars, sources=regulars)
        records += [each | {"src": f"known {each['src']}"} for each in known]
    scrape = scraped(timeline_of(records, windows=["1m"], usual=usual))
    assert scrape.value("t_sources_usual") == pytest.approx(regulars + newcomers, rel=0.3)


def test_after_a_long_silence_nothing_is_judged():
    timeline = timeline_of(steady("cache", 200, 80) + steady("cache", 3))
    assert scraped(timeline).value("usual_silent_ratio", window="1m") > 0.6
    assert marked(timeline) == []
