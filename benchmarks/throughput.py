"""Messages a second, CPU and memory of sketchd and its peers, interleaved on one real broker."""

import argparse
import sys
from contextlib import closing
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.contenders import run_peer, run_sketchd
from benchmarks.loads import Load
from tests.support.broker import real_broker
from tests.support.topics import Topics

PEERS = Path(__file__).with_name("peers")
STREAM = {
    "fields": {
        "src": {"from": "src_addr", "type": "ip"},
        "dst": {"from": "dst_addr", "type": "ip"},
    },
    "rules": [
        {
            "name": "target",
            "by": ["dst"],
            "windows": ["1m", "5m", "1h"],
            "measures": {
                "flows": {"type": "count"},
                "bytes": {"type": "sum", "field": "bytes"},
                "sources": {"type": "distinct", "field": "src", "k": 1024},
            },
        }
    ],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=5_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    load = Load(options.messages)
    truth = load.truth()
    contenders = {
        "loop": partial(run_peer, [sys.executable, PEERS / "loop.py"]),
        "sketchd": partial(run_sketchd, STREAM),
    }
    results = {name: [] for name in contenders}
    with real_broker("1g") as address, closing(Topics(address)) as topics:
        topic = topics.create(8)
        print(f"{load.messages:,} messages of {load.produce(address, topic):.0f} bytes")
        for _ in range(options.rounds):
            for name, run in contenders.items():
                results[name].append(result := run(address, topic, load.messages, list(truth)))
                for key, expected in truth.items():
                    np.testing.assert_allclose(result.answers[key], expected, 0.12, err_msg=name)
    loop = median(result.per_second for result in results["loop"])
    for name, runs in results.items():
        rate, cpu, peak = (median(run[column] for run in runs) for column in range(3))
        print(f"{name}: {rate:,.0f}/s ({rate / loop:.2f}x), {cpu:.1f} CPU s/M, {peak >> 20} MiB")


if __name__ == "__main__":
    main()
