import numpy as np
import pytest

from sketchd.ingest import pipeline
from tests.support.configs import MEASURES, NOW, flow, rule, run, stream


def test_exported_keys_are_the_union_of_each_measures_top():
    messages = [flow(dst="busy")] * 9 + [flow(dst="large", size=999), flow(dst="small")]
    messages += [flow(source, "popular") for source in "abc"]
    scrape = run(messages, stream([rule(top=1)]))
    assert scrape.by("dst", "t_flows") == {"busy": 9, "large": 1, "popular": 3}
    assert (scrape.value("keys"), scrape.value("t_flows_overall")) == (4, 14)


def test_ties_are_broken_by_key():
    scrape = run([flow(dst=f"k{n:04}") for n in range(3000, 0, -1)], stream([rule(top=3)]))
    assert list(scrape.by("dst", "t_flows")) == ["k0001", "k0002", "k0003"]


@pytest.mark.parametrize("sketch", ["bottom-k", "fm"])
def test_the_top_is_what_reading_every_key_would_give(monkeypatch, sketch):
    monkeypatch.setattr(pipeline, "FOLD_AT", 1)
    rng = np.random.default_rng(3)
    # Some keys repeat their sources in every pane, so the sum over panes misleads.
    messages = [
        flow(f"s{rng.integers(0, 5 + key % 7 * 60)}", f"k{key}", t=NOW - 59_000 + n)
        for n, key in enumerate(rng.integers(0, 300, 50_000).tolist())
    ]
    measures = {"sources": MEASURES["sources"] | {"sketch": sketch, "epsilon": 0.3}}

    def read(top):
        config = stream([rule(top=top, windows=["1m"], measures=measures)], time="t")
        return list(run(messages, config).by("dst", "t_sources").items())

    assert read(10) == read(1000)[:10]


def test_a_rule_without_by_has_one_series_and_no_overall():
    scrape = run([flow("a"), flow("b")], stream([rule(by=[], bounds=True)]))
    assert [(s.labels, s.value) for s in scrape.matching("t_sources")] == [({"window": "total"}, 2)]
    assert "_overall" not in scrape.text


def test_several_fields_make_one_key_and_never_run_together():
    messages = [flow("a", "bc"), flow("ab", "c"), flow("bc", "a"), flow("a", "bc")]
    found = run(messages, stream([rule(by=["src", "dst"])])).matching("t_flows")
    counts = {(s.labels["src"], s.labels["dst"]): s.value for s in found}
    assert counts == {("a", "bc"): 2, ("ab", "c"): 1, ("bc", "a"): 1}
