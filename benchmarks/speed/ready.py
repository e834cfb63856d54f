"""Each ready config beside its own plain loop, on a file and on Kafka, with answers checked."""

import argparse
import json
import os
import resource
import subprocess
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from functools import partial
from pathlib import Path

from benchmarks.contenders import Result, medians, peer_command, rates, run_peer, run_sketchd
from benchmarks.loads import send
from benchmarks.speed.ready_answers import check_loop, check_sketchd, keys_to_report
from benchmarks.speed.ready_loads import LOADS, SPAN_SECONDS
from sketchd.config.types import millis
from tests.support.broker import ROOT, real_broker
from tests.support.process import SKETCHD, Scrape
from tests.support.topics import Topics

FILE_MESSAGES, KAFKA_MESSAGES = 300_000, 500_000
START_UP_MESSAGES = 1000
"""The size of the file whose cost is subtracted."""


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def print_head(title, *columns):
    print(f"\n{title}\n")
    print_row("Config", *columns)
    print("|---|" + "--:|" * len(columns))


def cpu_and_output(command, **environment):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    assert done.returncode == 0, done.stderr
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout


def replay_seconds(checkout, load, file, truth=None):
    command = [*SKETCHD, "replay", "-c", load.path, "--output", "prometheus", file]
    cpu, output = cpu_and_output(command, PYTHONPATH=f"{checkout}/daemon:{checkout}/sketches")
    if truth:
        check_sketchd(load.stream, truth, Scrape(output))
    return cpu


def loop_seconds(load, file, truth=None):
    keys = keys_to_report(load.stream, truth) if truth else {}
    job = {"config": load.loop, "file": str(file), "keys": keys}
    cpu, output = cpu_and_output([*peer_command("ready_loop"), json.dumps(job)])
    if truth:
        check_loop(load.stream, truth, json.loads(output))
    return cpu


def micros_on_file(load, contenders, messages, rounds):
    """Each contender's CPU time for a message. Noise only adds, so the best round counts."""
    start_ups, runs = defaultdict(list), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        tiny, full = Path(folder, "tiny"), Path(folder, "full")
        load.write(START_UP_MESSAGES, tiny)
        truth = load.write(messages, full)
        for _ in range(rounds):
            for name, seconds in contenders.items():
                start_ups[name].append(seconds(load, tiny))
                runs[name].append(seconds(load, full, truth))
    extra = messages - START_UP_MESSAGES
    return [(min(runs[name]) - min(start_ups[name])) / extra * 1e6 for name in contenders]


def default_size(load, messages):
    """Short lines are quick, so it takes more of them to stand out from the noise."""
    is_quick = load.stream.get("format") in ("combined", "delimited") or load.name == "ssh-failures"
    return 2 * messages if is_quick else messages


def on_files(names, against, messages, rounds):
    rivals = {"the loop": loop_seconds}
    if against:
        rivals[f"`{against.name}`"] = partial(replay_seconds, against)
    contenders = {"sketchd": partial(replay_seconds, ROOT)} | rivals
    title = f"CPU µs a record on a file, best of {rounds}. Under 1 times is a loss for sketchd."
    print_head(title, *contenders, *(f"Times the rate of {rival}" for rival in rivals))
    for name in names:
        count = messages or default_size(LOADS[name], FILE_MESSAGES)
        ours, *others = micros = micros_on_file(LOADS[name], contenders, count, rounds)
        print_row(name, *(f"{each:.2f}" for each in [*micros, *(x / ours for x in others)]))


def by_records(result, load):
    rate, cpu, peak, _ = result
    return Result(rate * load.records_per_message, cpu / load.records_per_message, peak)


def results_on_kafka(load, kafka, records, rounds):
    """The runs of sketchd, and those of the loop."""
    messages = records // load.records_per_message
    stream, topic = load.stream | {"start": "earliest"}, kafka.create(8)
    # The load ends `delay` ago, so no one waits for the windows to reach it. Records with a time
    # of their own come to Kafka just within `delay`.
    delay = millis(stream.get("delay", "5s")) / 1000
    end, transit = time.time() - delay, 0.9 * delay if "time" in stream else 0
    values, truth = load.traffic(records, end)
    send(kafka.address, [topic], values, end - SPAN_SECONDS + transit, messages / SPAN_SECONDS)
    os.sync()  # or the first contender would share the machine with the disk
    job = {"config": load.loop, "keys": keys_to_report(stream, truth)}
    ours, loops = [], []
    for _ in range(rounds):
        ours.append(run_sketchd(stream, kafka, [topic], messages, end))
        age = time.time() - delay - end + SPAN_SECONDS
        assert age < 300, "the load has begun to leave 5m windows: take fewer messages or rounds"
        check_sketchd(stream, truth, ours[-1].answers)
        loops.append(run_peer("ready_loop", kafka.address, [topic], messages, **job))
        check_loop(stream, truth, loops[-1].answers)
    kafka.delete(topic)
    return [[by_records(run, load) for run in runs] for runs in (ours, loops)]


def on_kafka(names, messages, rounds):
    title = f"On Kafka with {os.cpu_count()} cores, median of {rounds}. Pairs are sketchd / loop."
    columns = ("CPU seconds a million", "Peak MiB")
    print_head(title, "sketchd, records a second", "The loop", "Times the loop", *columns)
    with real_broker("1g") as address:
        for name in names:
            count = messages or default_size(LOADS[name], KAFKA_MESSAGES)
            with closing(Topics(address)) as kafka:
                runs = results_on_kafka(LOADS[name], kafka, count, rounds)
            ours, loop = map(medians, runs)
            print_row(
                name,
                *map(rates, runs),
                f"{ours.per_second / loop.per_second:.2f}",
                f"{ours.cpu_per_million:.1f} / {loop.cpu_per_million:.1f}",
                f"{ours.peak_bytes / 2**20:,.0f} / {loop.peak_bytes / 2**20:,.0f}",
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"Any of: {', '.join(LOADS)}")
    parser.add_argument("--messages", type=int, help="Of each load, in place of the defaults.")
    parser.add_argument("--rounds", type=int, default=2, help="Of each contender.")
    parser.add_argument("--only", choices=["replay", "kafka"])
    parser.add_argument(
        "--against",
        type=Path,
        metavar="DIR",
        help="Another checkout to replay, for loads that it can run.",
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(LOADS):
        parser.error(f"no such load: {', '.join(unknown)}")
    if options.messages is not None and options.messages <= START_UP_MESSAGES:
        parser.error(f"--messages must be over {START_UP_MESSAGES}")
    against = options.against and options.against.resolve()
    if against and not (against / "daemon" / "sketchd").is_dir():
        parser.error(f"{against} is no checkout")  # Python would quietly take the installed one
    names = options.names or list(LOADS)
    if options.only != "kafka":
        on_files(names, against, options.messages, options.rounds)
    if options.only != "replay":
        on_kafka(names, options.messages, options.rounds)


if __name__ == "__main__":
    main()
