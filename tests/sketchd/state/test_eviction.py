"""What `max_keys` keeps, and what the bounds say of the rest."""

from collections import Counter

import numpy as np
import pytest

from sketchd.ingest import pipeline
from tests.support.configs import NOW, flow, rule, run, stream


@pytest.fixture(autouse=True)
def fold_often(monkeypatch):
    monkeypatch.setattr(pipeline, "FOLD_AT", 1)


@pytest.mark.parametrize("window", ["total", "1m"])
@pytest.mark.parametrize("junk_weight", [1, 4])
def test_a_heavy_key_that_starts_after_the_junk_is_found(window, junk_weight):
    junk = [flow(dst=f"junk{n // junk_weight}") for n in range(40_000)]
    late = [flow(dst="heavy") if n % 50 == 0 else each for n, each in enumerate(junk[20_000:])]
    measures = {"flows": {"type": "count"}}
    config = stream([rule(max_keys=100, windows=[window], measures=measures, bounds=True)])
    scrape = run(junk[:20_000] + late, config, batch=150)
    assert scrape.value("t_flows", dst="heavy") == pytest.approx(400, rel=0.05)
    assert scrape.value("t_flows_upper", dst="heavy") >= 400
    assert scrape.value("keys") <= 100 < scrape.value("keys_evicted_total")


def test_a_flood_of_keys_is_bounded_and_reported():
    """I9"""
    messages = [flow(dst=f"192.0.2.1:{port}") for port in range(1, 5001)] + [flow(dst="big")] * 50
    scrape = run(messages, stream([rule(max_keys=100, top=1000)]), batch=500)
    assert len(scrape.matching("t_flows")) == scrape.value("keys") == 100
    assert scrape.value("keys_evicted_total") >= 4900
    assert (scrape.value("t_flows", dst="big"), scrape.value("t_flows_overall")) == (50, 5050)


@pytest.mark.parametrize("seed", range(4))
def test_bounds_hold_the_truth_through_evictions(seed):
    rng = np.random.default_rng(seed)
    keys = (rng.zipf(1.2, 20_000) + np.arange(20_000) // 500) % 3000  # favourites come and go
    messages = [flow(f"s{n % 900}", f"k{k}", t=NOW - 50_000 + 2 * n) for n, k in enumerate(keys)]
    config = stream([rule(max_keys=30, windows=["1m", "total"], bounds=True)], time="t")
    scrape = run(messages, config, batch=400)
    truths = {
        "flows": Counter(each["dst"] for each in messages),
        "sources": Counter(dst for dst, _ in {(each["dst"], each["src"]) for each in messages}),
    }
    widened = 0
    for measure, truth in truths.items():
        for sample in scrape.matching(f"t_{measure}_upper"):
            lower = scrape.value(f"t_{measure}_lower", **sample.labels)
            assert lower <= truth[sample.labels["dst"]] <= sample.value
            widened += lower < truth[sample.labels["dst"]]
    assert widened
    assert scrape.by("window", "t_sources_overall") == {"1m": 900, "total": 900}
