"""The share of the CPU that looking for surges takes, with the ready config and 100,000 keys.

It does what the daemon does at each tick but for reading from Kafka and saving, which would lower
the share.
"""

import argparse
import time

import numpy as np

from benchmarks import spellings
from benchmarks.loads import zipf
from benchmarks.speed.ready_loads import LOADS
from benchmarks.spellings import client_address, is_ipv6, server_address
from sketchd.commands.replay import Replay
from sketchd.config.loader import load
from sketchd.report.prometheus import render
from sketchd.report.snapshot import take_snapshot
from sketchd.surges.words import listed
from tests.support.configs import StampedBatch

TICK, HISTORY = 5000, 35 * 60_000
BUSY, VICTIM = 40, 77_777


def flows(rng, millis, keys, count, is_attacked=False):
    """Half go to a few popular hosts, and half to any. Forty are always over the floor."""
    targets = np.where(
        rng.random(count) < 0.5, zipf(rng, keys, count), rng.integers(0, keys, count)
    )
    heavy = [*range(BUSY), *([VICTIM % keys] if is_attacked else [])]
    sizes = [*rng.integers(40, 1500, count).tolist(), *[10**6 * TICK // 4000] * len(heavy)]
    for target, size in zip([*targets.tolist(), *heavy], sizes, strict=True):
        ends = client_address(int(rng.integers(10**6)), is_ipv6(target)), server_address(target)
        yield spellings.goflow2(millis * 10**6, 1, "192.0.2.9", 1000, size, 1, *ends, "UDP", 9, 53)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=100_000)
    parser.add_argument("--ticks", type=int, default=30)
    options = parser.parse_args()
    rng, now, keys = np.random.default_rng(1), int(time.time()) // 5 * TICK, options.keys
    replay = Replay(load(LOADS["goflow2-json"].path, {}).streams[0], 1, now)
    pipeline, begin = replay.pipeline, now - options.ticks * TICK
    for millis in range(begin - HISTORY, begin, TICK):
        replay.feed([StampedBatch(flows(rng, millis, keys, keys // 50))])
    pipeline.flush(begin)
    listeners, pipeline.on_clock = pipeline.on_clock, []
    judging = rest = 0
    for millis in range(begin, now, TICK):
        messages = list(flows(rng, millis, keys, keys // 2, is_attacked=True))
        batches = [StampedBatch(messages[at : at + 2000]) for at in range(0, len(messages), 2000)]
        started = time.process_time()
        replay.feed(batches)
        pipeline.flush(millis + TICK)
        fed = time.process_time()
        for listener in listeners:
            listener(millis + TICK)
        judged = time.process_time()
        render(snapshot := take_snapshot(pipeline.timelines))
        judging += judged - fed
        rest += fed - started + time.process_time() - judged
    attacked = [
        each.key for each in listed(snapshot) if (each.rule, each.measure) == ("target", "bps")
    ]
    assert attacked == [{"dst": server_address(VICTIM % keys)}], attacked
    print(f"{snapshot.windows[0][1].keys:,} keys in a minute, {keys // 10:,} flows a second")
    print(f"{len(listed(snapshot))} surges are followed")
    print(f"judging adds {judging / rest:.1%}: {1000 * judging / options.ticks:.0f} ms a tick")


if __name__ == "__main__":
    main()
