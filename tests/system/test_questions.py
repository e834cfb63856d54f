import signal
import time
from collections import Counter

import numpy as np

from sketchd.config.measures import KINDS
from tests.support.configs import flow, live, rule

MEASURES = {
    "flows": {"type": "count", "sketch": "exact"},
    "f2": {"type": "f2", "field": "src", "weight": "step", "epsilon": 0.1},
    "open": {"type": "balance", "field": "step"},
    "new": {"type": "new", "field": "src", "since": "20m", "k": 512},
    "change": {"type": "change", "field": "src", "offset": "15m", "epsilon": 0.1},
}


def exact_answers(before, now):
    earlier, later = (Counter(each["src"] for each in flows) for flows in (before, now))
    weights = Counter()
    for each in now:
        weights[each["src"]] += each["step"]
    moves = [later[s] / len(now) - earlier[s] / len(before) for s in earlier | later]
    return {
        "f2": sum(weight**2 for weight in weights.values()),
        "open": weights.total(),
        "new": len(later.keys() - earlier.keys()),
        "change": np.linalg.norm(moves),
    }


def test_f2_new_change_and_balance_match_an_oracle_across_a_crash(kafka, sketchd):
    rng, topic, now = np.random.default_rng(8), kafka.create(), int(time.time() * 1000)

    def flows(shift):
        return [
            flow(f"s{source}", key, step=int(rng.integers(-3, 5)))
            for key, count in (("small", 40), ("large", 5000))
            for source in (rng.zipf(1.1, count) % count + shift * count // 4).tolist()
        ]

    before, current = flows(0), flows(1)
    rules = [rule(windows=["5m"], measures=MEASURES, bounds=True)]
    kafka.send(topic, before, timestamp=now - 16 * 60_000)
    kafka.send(topic, current[::2], timestamp=now - 60_000)
    daemon = sketchd(live(kafka, topic, rules))
    daemon.shows("t_flows_overall", len(current) // 2)
    daemon.checkpointed()
    daemon.stop(signal.SIGKILL)
    kafka.send(topic, current[1::2], timestamp=now - 30_000)
    scrape = daemon.start().shows("t_flows_overall", len(current))

    assert scrape.value("messages_total") == len(current) // 2
    assert scrape.by("measure", "baseline_complete") == {"new": 1, "change": 1}
    for key, is_exact in (("small", True), ("large", False)):
        own = ([each for each in part if each["dst"] == key] for part in (before, current))
        for name, truth in exact_answers(*own).items():
            lower, upper = (
                scrape.value(f"t_{name}_{side}", dst=key) for side in ("lower", "upper")
            )
            assert lower - 1e-9 <= truth <= upper + 1e-9
            assert (lower == upper) == (is_exact or name == "open")
            assert upper - lower < 0.3 * abs(truth)


def test_every_sketch_survives_a_restart(kafka, sketchd):
    measures = {"flows": MEASURES["flows"]}
    for kind, field in (("sum", "bytes"), ("distinct", "src")):
        for sketch in KINDS[kind].sketches:
            name = sketch.replace("+", "p").replace("-", "_")
            measures[name] = {"type": kind, "field": field, "sketch": sketch}
    topic = kafka.create()
    kafka.send(topic, [flow(f"s{n}") for n in range(5000)])
    daemon = sketchd(live(kafka, topic, [rule(measures=measures)]))
    first = daemon.shows("t_flows", 5000)
    daemon.stop()
    second = daemon.start().ready().scrape()
    for name in measures:
        assert first.value(f"t_{name}") == second.value(f"t_{name}") > 0
