"""Memory, steady state, scrapes and views: what a short run at full speed does not show."""

import argparse
import time
from contextlib import closing

import numpy as np

from benchmarks.contenders import follow, mark, peak_bytes, rule, running, settled, stream, total
from benchmarks.loads import Load, packed_flows, producer_to, zipf
from sketchd.config.loader import load
from sketchd.config.rules import plans_of
from sketchd.state.cost import size, total_cost
from tests.support.broker import real_broker
from tests.support.topics import Topics
from tests.support.waiting import eventually

PACK = 250
"""Records in a message, so that hours of traffic can be sent in seconds."""


class Sender:
    """Packed flows, to a new topic."""

    def __init__(self, kafka, pack=PACK):
        self._pack = pack
        self.topic, self.messages, self._producer = kafka.create(8), 0, producer_to(kafka.address)
        self.rng = np.random.default_rng(1)

    def send(self, destinations, seconds):
        """One record for each destination, from random sources, at this time."""
        data = packed_flows(self.rng.integers(0, 2_000_000, len(destinations)), destinations)
        step, stamp = len(data) // len(destinations) * self._pack, int(seconds * 1000)
        for at in range(0, len(data), step):
            self.messages += 1
            self._producer.produce(
                self.topic, data[at : at + step], partition=self.messages % 8, timestamp=stamp
            )
            if self.messages % 20_000 == 0:
                self.flush()

    def flush(self):
        self._producer.flush()


def million_keys(kafka, keys=1_000_000):
    for window in ("1m", "total"):
        (_, few, _), (idle, peak, state) = (_memory(kafka, window, n, 4 * keys) for n in (10, keys))
        yield f"{keys:,} keys of 4 sources, window {window}: peak {size(peak)}; bytes a key:"
        yield f"  {state / keys:.0f} of state, {(peak - idle) / keys:.0f} above the idle daemon,"
        yield f"  {(peak - few) / keys:.0f} above as many records on ten keys"


def _memory(kafka, window, keys, records):
    """Each key's records are spread at random over 20 s, and so over several panes."""
    sender = Sender(kafka, pack=1)
    parts = np.split(sender.rng.permutation(np.arange(records) % keys), 20)
    rules = stream(rule(windows=[window], max_keys=keys))
    with running(rules, kafka.address, sender.topic) as daemon:
        daemon.says("reading")
        idle, began = peak_bytes(daemon.process.pid), time.time() - 20
        for second, part in enumerate(parts):
            sender.send(part, began + second)
        sender.flush()
        follow(daemon, records)
        daemon.shows("keys", keys)
        daemon.checkpointed()
        return idle, peak_bytes(daemon.process.pid), total(daemon, "sketchd_state_bytes")


def flood(kafka, steps=4, seconds=300, per_second=25_000):
    """Every record has a key that no window has seen."""
    sender, began, peaks = Sender(kafka), time.time() - steps * seconds - 60, []
    for second in range(steps * seconds):
        keys = np.arange(second * per_second, (second + 1) * per_second)
        sender.send(keys % 156**3, began + second)
    sender.flush()
    rules = stream(rule(windows=["1m"]))
    with running(rules, kafka.address, sender.topic) as daemon:
        for step in range(1, steps + 1):
            follow(daemon, sender.messages * step // steps)
            peaks.append(size(peak_bytes(daemon.process.pid)))
        predicted = total_cost(plans_of(load(daemon.path))).flooded
        assert daemon.scrape().value("keys_evicted_total") > 0
    yield f"flood: peak after each {seconds * per_second:,} keys: {', '.join(peaks)}"
    yield f"  `check` predicts {size(predicted)}"


def steady(kafka, keys=100_000, per_second=20_000, seconds=90):
    sender, second = Sender(kafka), int(time.time()) - 3900

    def send_until_now():
        nonlocal second
        while second < time.time():
            sender.send(zipf(sender.rng, keys, per_second), second)
            second += 1
        sender.flush()

    send_until_now()
    with running(stream(), kafka.address, sender.topic) as daemon:
        while total(daemon, "sketchd_messages_total") < sender.messages - 10 * per_second / PACK:
            send_until_now()
            time.sleep(1)
        busy, began = total(daemon, "sketchd_busy_seconds_total"), time.monotonic()
        while time.monotonic() < began + seconds:
            send_until_now()
            time.sleep(0.2)
        share = (total(daemon, "sketchd_busy_seconds_total") - busy) / (time.monotonic() - began)
        scrape, peak = settled(daemon), peak_bytes(daemon.process.pid)
        assert scrape.value("keys", window="1h") > 0.99 * keys
        assert scrape.value("window_complete") == 3
        daemon.stop()
        began = time.monotonic()
        daemon.start().ready()
        restart = time.monotonic() - began
        assert daemon.scrape().value("keys", window="1h") > 0.99 * keys
    yield f"steady state: refresh and checkpoint take {share:.1%}; restart {restart:.1f} s"
    sizes = (size(scrape.value(name)) for name in ("state_bytes", "checkpoint_bytes"))
    yield "  state {}, checkpoint {}, peak {}".format(*sizes, size(peak))


def scrapes_and_view(kafka, messages=5_000_000):
    topic = kafka.create(8)
    kafka.create(1, f"{topic}-deltas")
    Load(messages).produce(kafka.address, topic)
    with running(stream(rule(top=1200)), kafka.address, topic) as daemon:
        waits, series = [], []
        while (read := total(daemon, "sketchd_messages_total")) < messages:
            began = time.monotonic()
            lines = daemon.get("/metrics").count(b"\nsketchd_target_")
            if read > messages / 5:
                waits.append(time.monotonic() - began)
                series.append(lines)
            time.sleep(0.02)
    middle, tail = np.percentile(waits, [50, 99]) * 1000
    yield f"{len(waits)} scrapes of {np.median(series):,.0f} series under full load:"
    yield f"  median {middle:.0f} ms, p99 {tail:.0f} ms"
    with running(stream(), kafka.address, topic, "--role", "worker") as worker:
        warm, done = follow(worker, 1), follow(worker, messages)
        worker.shows("consumer_lag_messages", 0)
        written, peak = total(worker, "sketchd_delta_bytes_total"), peak_bytes(worker.process.pid)
        worker.stop()
    worked = done.seconds - warm.seconds
    yield f"a worker: {messages / worked:,.0f}/s, {written / messages:.1f} bytes of delta a message"
    yield f"  peak {size(peak)}"
    with running(stream(), kafka.address, topic, "--role", "view") as view:
        idle = mark(view.process.pid, 0)
        follow(view, messages)
        eventually(lambda: time.sleep(1) or total(view, "sketchd_checkpoints_total"))
        cpu = mark(view.process.pid, 0).cpu_seconds - idle.cpu_seconds
        tasks = view.scrape().by("task", "busy_seconds_total")
    yield f"a view merges, refreshes and saves {worked:.1f} s of that in {cpu:.1f} CPU s"
    yield f"  which is {worked / cpu:.0f} workers; { ({k: round(v, 2) for k, v in tasks.items()}) }"


def main():
    studies = {each.__name__: each for each in (million_keys, flood, steady, scrapes_and_view)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"Any of: {', '.join(studies)}")
    with real_broker("1g") as address:
        for name in parser.parse_args().names or studies:
            with closing(Topics(address)) as kafka:
                for line in studies[name](kafka):
                    print(line, flush=True)


if __name__ == "__main__":
    main()
