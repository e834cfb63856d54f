"""Run files through a stream, with no Kafka and no checkpoint."""

import gzip
import sys
import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from sketchd.batch import Batch, Problems
from sketchd.config.rules import Plan
from sketchd.config.schema import Stream
from sketchd.errors import RunError
from sketchd.metrics import Metrics
from sketchd.pipeline import Pipeline
from sketchd.report.snapshot import Snapshot, take_snapshot
from sketchd.state.timeline import Timeline


class FileBatch(Batch):
    def __init__(self, topic: str, values: list[bytes], place: str, numbers: Sequence[int]) -> None:
        self.topic, self.values, self._place, self._numbers = topic, values, place, numbers

    def timestamps(self) -> None:
        return None

    def locate(self, index: int) -> str:
        return f"{self._place} {self._numbers[index]}"


class Replay:
    """The clock follows the newest record, and ends just past it."""

    def __init__(
        self, stream: Stream, seed: int, now: int, rng: np.random.Generator | None = None
    ) -> None:
        self.metrics, self._now = Metrics(), now
        self.problems = Problems(self.metrics)
        self.topic = stream.topics[0] if stream.topics else "replay"
        timelines = [Timeline(Plan(rule, stream, seed, rng)) for rule in stream.rules]
        self.pipeline = Pipeline(timelines, self.metrics, self.problems)

    def feed(self, batches: Iterable[Batch]) -> None:
        for batch in batches:
            self.metrics.messages.labels(batch.topic).inc(len(batch.values))
            self.pipeline.feed(batch, self._now)
            if self.pipeline.is_full:
                self.pipeline.flush(self.pipeline.newest)

    def finish(self) -> Snapshot:
        self.pipeline.flush(self.pipeline.newest)
        for timeline in self.pipeline.timelines:
            timeline.finish((self.pipeline.newest or self._now) + 1)
        return take_snapshot(self.pipeline.timelines)


def read_file(name: str, topic: str) -> Iterator[FileBatch]:
    try:
        with sys.stdin.buffer if name == "-" else Path(name).open("rb") as raw:
            lines, number = gzip.GzipFile(fileobj=raw) if name.endswith(".gz") else raw, 1
            while values := list(islice(lines, 2000)):
                yield FileBatch(topic, values, f"{name} line", range(number, number + len(values)))
                number += len(values)
    except (OSError, EOFError, zlib.error) as error:
        raise RunError(f"cannot read {name}: {error}") from None
