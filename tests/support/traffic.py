"""A steady flow of records whose totals are known."""

import random
import threading
from collections import Counter

from tests.support.configs import flow
from tests.support.waiting import PATIENCE


class Traffic:
    """Sends from a thread for as long as its `with` block lasts."""

    def __init__(self, kafka, topic, batch=40):
        self.flows, self.bytes = Counter(), Counter()
        self._kafka, self._topic, self._batch = kafka, topic, batch
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def _run(self):
        rng = random.Random(1)
        for _ in range(200_000):
            batch = [
                flow(f"s{rng.randrange(10**6)}", f"d{n % 7}", rng.randrange(10**9))
                for n in range(self._batch)
            ]
            self._kafka.send(self._topic, batch)
            for each in batch:
                self.flows[each["dst"]] += 1
                self.bytes[each["dst"]] += each["bytes"]
            if self._stop.wait(0.02):
                return

    def arrives_at(self, daemon, windows=("total",), seconds=PATIENCE):
        """Wait until the daemon shows exactly what was sent, and return that scrape."""
        scrape = daemon.shows("t_flows_overall", self.flows.total(), seconds, window=windows[0])
        for window in windows:
            assert scrape.by("dst", "t_flows", window=window) == self.flows
            assert scrape.by("dst", "t_bytes", window=window) == self.bytes
        return scrape
