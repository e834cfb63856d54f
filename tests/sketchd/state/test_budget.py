"""State under a limit on memory."""

from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from sketchd.commands.replay import Replay
from sketchd.metrics import Metrics
from sketchd.report.prometheus import render
from sketchd.report.snapshot import take_snapshot
from sketchd.state import restore
from sketchd.state.budget import Budget
from sketchd.state.checkpoint import Positions, Store
from sketchd.state.limits import AMPLE, MIB, Limits, available_memory
from tests.support.configs import NOW, StampedBatch, config_of, flow, rule, stream
from tests.support.process import Scrape

TIGHT = AMPLE._replace(state=MIB, work=400_000, buffers=100_000)


def fed(messages, rules, limits=TIGHT):
    (spec,) = config_of(stream(rules)).streams
    replay = Replay(spec, 9001, NOW, np.random.default_rng(1), limits)
    for at in range(0, len(messages), 2000):
        replay.feed([StampedBatch(messages[at : at + 2000], NOW - 50_000 + at // 2)])
        assert sum(each.footprint for each in replay.pipeline.timelines) <= limits.state
    return replay


def shown(replay):
    replay.pipeline.flush(NOW)
    return Scrape(render(take_snapshot(replay.pipeline.timelines)))


@pytest.mark.parametrize("window", ["total", "1m"])
def test_a_flood_costs_the_light_keys_of_its_own_rule_and_bounds_hold(window):
    keys = np.random.default_rng(3).zipf(1.3, 60_000)
    keys[1::2] = 10**9 + np.arange(30_000)
    messages = [flow(f"s{n % 700}", f"k{key}", port=n % 500) for n, key in enumerate(keys)]
    rules = [
        rule(windows=[window], bounds=True),
        rule(name="small", by=["port"], measures={"n": "count"}),
    ]
    scrape = shown(fed(messages, rules))
    evicted = scrape.by("rule", "keys_evicted_for_memory_total")
    assert evicted["t"] > 10_000 and evicted["small"] == 0
    assert (scrape.value("keys", rule="small"), scrape.value("t_flows_overall")) == (500, 60_000)
    truth = Counter(each["dst"] for each in messages)
    lower, upper = (scrape.by("dst", f"t_flows_{side}") for side in ("lower", "upper"))
    assert all(lower[key] <= truth[key] <= upper[key] for key in upper)
    assert all(lower[key] == count for key, count in truth.most_common(5))


def test_a_pane_in_parts_gives_the_same_answers_also_after_a_checkpoint(tmp_path):
    messages = [flow(f"s{n % 41}", f"k{n * n % 9973}", n) for n in range(40_000)]
    rules = [rule(windows=["1m", "total"], bounds=True, max_keys=4987)]
    parted = fed(messages, rules, TIGHT._replace(state=AMPLE.state))
    expected, found = shown(fed(messages, rules, AMPLE)), shown(parted)
    (timeline,) = parted.pipeline.timelines
    assert max(pane.nbytes for _, pane in timeline) <= TIGHT.largest_pane
    assert len({pane.id_range for _, pane in timeline}) > 3
    with closing(Store(tmp_path)) as store:
        store.save([timeline], Positions(), NOW)
        again = fed([], rules, AMPLE).pipeline.timelines
        assert restore.restore(store.load(), again) == []
    for scrape in (found, Scrape(render(take_snapshot(again)))):
        for name in ("keys", "keys_evicted_total", "t_bytes", "t_sources_upper", "t_flows_overall"):
            assert scrape.matching(name) == expected.matching(name)


def test_a_checkpoint_that_is_too_large_is_set_aside_whole_and_then_trimmed(tmp_path):
    messages = [flow(dst="heavy" if n % 50 == 0 else f"k{n}") for n in range(50_000)]
    rules, metrics = [rule(bounds=True)], Metrics()
    large = fed(messages, rules, AMPLE)
    large.finish()
    with closing(Store(tmp_path)) as store:
        store.save(large.pipeline.timelines, Positions(), NOW)
        before = store.path.read_bytes()
        saved = restore.load(store, metrics, NOW, TIGHT.state)
    assert [file.read_bytes() for file in tmp_path.glob("set-aside/*-memory/*")] == [before]
    timelines = fed([], rules).pipeline.timelines
    assert restore.restore(saved, timelines) == []
    scrape = Scrape(render(take_snapshot(timelines)))
    assert 0.7 * TIGHT.state < scrape.value("state_bytes") < TIGHT.state
    assert (scrape.value("t_flows", dst="heavy"), scrape.value("t_flows_overall")) == (1000, 50_000)
    assert scrape.value("keys") + scrape.value("keys_evicted_total") == 49_001


def test_too_many_exported_keys_give_way_and_say_so():
    """C5"""
    messages = [flow(dst=f"k{n}", size=n) for n in range(3000)]
    rules = [rule(top=100_000), rule(name="usual", top=10)]
    scrape = shown(fed(messages, rules, AMPLE._replace(answers=MIB // 2, state=2 * MIB)))
    limits = scrape.by("rule", "export_limit_keys")
    assert limits["usual"] == 10 < limits["t"] < 300
    assert sorted(scrape.by("dst", "t_bytes").values())[-int(limits["t"])] == 3000 - limits["t"]


def test_a_few_keys_are_all_exported_however_many_figures_each_has():
    """P9"""
    tops = {f"top_{n}": {"type": "frequent", "field": "src", "weight": "bytes"} for n in range(3)}
    sums = {f"sum_{n}": {"type": "sum", "field": "bytes", "times": n + 1} for n in range(6)}
    windows = ["1m", "5m", "1h", "1d", "7d"]
    rules = [rule(name=name, windows=windows, measures=tops | sums, bounds=True) for name in "abc"]
    messages = [flow(f"s{n % 500}", f"k{n % 61}") for n in range(90_000)]
    scrape = shown(fed(messages, rules, Limits.of(512 * MIB)))
    for window in windows:
        assert len(scrape.by("dst", "c_sum_0", window=window)) == 61


def test_replaced_panes_are_let_go_only_when_memory_is_short():
    limits, calls = Limits.of(512 * MIB), []
    for resident in (200 * MIB, 400 * MIB):
        Budget(limits, lambda: calls.append(resident), lambda: resident).make_room()  # noqa: B023
    assert calls == [400 * MIB]


@pytest.mark.parametrize("total", [512 * MIB, 2048 * MIB, 64 << 30])
def test_state_gets_over_a_third_of_the_memory(total):
    assert total / 3 < Limits.of(total).state < 0.6 * total


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/system.slice/sketchd.service",
            {"system.slice/sketchd.service/memory.max": 300 * MIB},
        ),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 300 * MIB, "x/memory.max": MIB}),
        ("0::/", {"memory.max": 300 * MIB}),
        ("5:cpu:/x\n4:memory:/a", {"memory/a/memory.limit_in_bytes": 300 * MIB}),
        ("4:memory:/not/mounted/here", {"memory/memory.limit_in_bytes": 300 * MIB}),
    ],
)
def test_the_limit_is_that_of_the_processs_own_cgroup(tmp_path, own, files):
    """C10"""
    contents = {f"sys/fs/cgroup/{name}": limit for name, limit in files.items()}
    for name, text in (contents | {"proc/self/cgroup": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert available_memory(tmp_path) == 300 * MIB
