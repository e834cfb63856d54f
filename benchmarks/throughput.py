"""Messages a second, CPU and memory of sketchd and its peers, interleaved on one real broker."""

import argparse
import os
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from functools import partial
from statistics import median

import matplotlib.pyplot as plt
import numpy as np
import yaml

from benchmarks import loads
from benchmarks.contenders import FIELDS, MEASURES, rule, run_peer, run_sketchd, stream
from tests.support.broker import ROOT, real_broker
from tests.support.topics import Topics

PICTURE = ROOT / "docs" / "throughput.png"
PEERS = {"floor": "floor", "loop": "loop", "Quix Streams": "quix", "Kafka Streams": "Streams"}
FM = MEASURES | {"sources": {"type": "distinct", "field": "src", "sketch": "fm"}}
FIVE_RULES = stream(
    rule(),
    rule(name="scanner", by=["src"], measures={"targets": {"type": "distinct", "field": "dst"}}),
    rule(name="network", by=["net"]),
    rule(name="service", by=["proto", "dst_port"]),
    rule(name="router", by=["sampler_address"], where={"proto": "TCP"}),
    fields=FIELDS | {"net": {"from": "dst_addr", "type": "ip", "prefix": [24, 48]}},
)
GOFLOW2 = yaml.safe_load((ROOT / "config" / "goflow2-protobuf.yaml").read_text())["streams"][0]
PROTOBUF = stream(format="protobuf", protobuf=GOFLOW2["protobuf"])
PAGES = {"src": {"from": "client", "type": "ip"}, "dst": "path"}


def contenders(messages):
    """For each name, how to run it and on which load."""
    flows = loads.Load(messages)
    ours = {
        "": (stream(), flows),
        ", 1% malformed": (stream(), replace(flows, spell=loads.one_percent_malformed)),
        ", protobuf": (PROTOBUF, replace(flows, spell=loads.goflow2_protobuf)),
        ", access logs": (
            stream(format="combined", fields=PAGES),
            replace(flows, spell=loads.access_log),
        ),
        ", fm": (stream(rule(measures=FM)), flows),
        ", five rules": (FIVE_RULES, flows),
        ", 10x the keys": (stream(rule(max_keys=500_000)), replace(flows, destinations=500_000)),
        ", 1/10 the messages": (stream(), replace(flows, messages=messages // 10)),
    }
    peers = {name: (partial(run_peer, peer), flows) for name, peer in PEERS.items()}
    return peers | {f"sketchd{k}": (partial(run_sketchd, s), load) for k, (s, load) in ours.items()}


def measure(chosen, rounds):
    results = defaultdict(list)
    with real_broker("1g") as address, closing(Topics(address)) as kafka:
        topics = {load: kafka.create(8) for load in dict.fromkeys(x for _, x in chosen.values())}
        for load, topic in topics.items():
            print(f"{load.spell.__name__}: {load.produce(address, topic):.0f} bytes a message")
        os.sync()  # or the first contender would share the machine with the disk
        for _ in range(rounds):
            for name, (run, load) in chosen.items():
                truth = load.truth()
                result = run(address, topics[load], load.messages, list(truth))
                for key, expected in truth.items() if name != "floor" else ():
                    # Sketches may be four standard errors off, but not counts and sums.
                    error = np.abs(np.array(result.answers[key]) / expected - 1)
                    assert (error < [0.02, 0.02, 0.125]).all(), (name, key, error)
                print(f"  {name}: {result.per_second:,.0f}/s", flush=True)
                results[name].append(result[:3])
    return results


def draw(medians):
    names = [name for name in ("sketchd", *PEERS) if name in medians]
    panels = {"thousand messages a second": 1e3, "CPU seconds a million": 1, "peak MiB": 2**20}
    figure, grid = plt.subplots(1, 3, figsize=(10, 2.4), sharey=True, layout="constrained")
    for column, (axes, (title, unit)) in enumerate(zip(grid, panels.items(), strict=True)):
        values = [medians[name][column] / unit for name in names]
        bars = axes.barh(names, values, color=["C0", *["0.7"] * len(PEERS)])
        axes.bar_label(bars, fmt="%.1f" if unit == 1 else "%.0f", padding=3)
        axes.set(title=title, xticks=[], xlim=(0, max(values) * 1.2))
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    grid[0].invert_yaxis()
    figure.savefig(PICTURE, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="Run only these, and draw no chart.")
    parser.add_argument("--messages", type=int, default=5_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    every = contenders(options.messages)
    results = measure({name: every[name] for name in options.names or every}, options.rounds)
    medians = {name: list(map(median, zip(*runs, strict=True))) for name, runs in results.items()}
    for name, (rate, cpu, peak) in medians.items():
        rates = [run[0] / 1000 for run in results[name]]
        spread = f"{rate / 1000:,.0f}k ({min(rates):,.0f} to {max(rates):,.0f})"
        print(f"| {name} | {spread} | {cpu:.1f} | {peak / 2**20:,.0f} |")
    if not options.names:
        draw(medians)


if __name__ == "__main__":
    main()
