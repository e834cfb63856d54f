"""All streams of a config: their rules' timelines, pipelines and clocks."""

from collections.abc import Callable, Iterable, Iterator

from sketchd.config.patterns import topic_matches
from sketchd.config.rules import Plan
from sketchd.config.schema import Config
from sketchd.config.types import millis
from sketchd.ingest.pipeline import MAX_SKEW, Pipeline
from sketchd.kafka.clock import Clock
from sketchd.kafka.messages import KafkaBatch
from sketchd.kafka.survey import EARLIEST, LATEST, Partition, Wanted
from sketchd.metrics import Metrics
from sketchd.problems import Problems
from sketchd.state.timeline import Timeline


class Engine:
    def __init__(
        self, config: Config, metrics: Metrics, problems: Problems, now: Callable[[], int]
    ) -> None:
        self._metrics, self._now, self._deltas = metrics, now, config.deltas.topic
        self.has_run_before = False
        self.streams: list[tuple[Pipeline, Clock]] = []
        for stream in config.streams:
            timelines = [Timeline(Plan(rule, stream, config.seed)) for rule in stream.rules]
            self.streams.append(
                (Pipeline(timelines, metrics, problems), Clock(millis(stream.delay)))
            )
        self.timelines = [each for pipeline, _ in self.streams for each in pipeline.timelines]
        entries = dict.fromkeys(topic for stream in config.streams for topic in stream.topics)
        self.wanted = Wanted(list(entries), self._matches, self._begin)

    @property
    def is_full(self) -> bool:
        return any(pipeline.is_full for pipeline, _ in self.streams)

    def feed(self, batch: KafkaBatch) -> None:
        now = self._now()
        for pipeline, clock in self._reading(batch.topic):
            origins, times = pipeline.feed(batch, now)
            clock.read(batch.topic, batch.partitions[origins], times, now)
        self._metrics.messages.labels(batch.topic).inc(len(batch.values))

    def at_end(self, reached: dict[Partition, int]) -> None:
        for partition, wall_time in reached.items():
            for _, clock in self._reading(partition[0]):
                clock.at_end(partition, wall_time)

    def progress(self, partition: Partition) -> int:
        """The time up to which every stream has read the partition."""
        return min(clock.time([partition]) for _, clock in self._reading(partition[0]))

    def move(self, partition: Partition, time: int) -> None:
        for _, clock in self._reading(partition[0]):
            clock.move(partition, time)

    def flush(self, partitions: Iterable[Partition] = ()) -> None:
        """Fold all that was fed, and move each stream's windows to its slowest partition."""
        for pipeline, clock in self.streams:
            read = (p for p in partitions if p[0] != self._deltas and pipeline.stream.reads(p[0]))
            pipeline.flush(clock.time(read))

    def skipped(self, topic: str, time: int) -> None:
        """Records of this topic from before this time will never be read."""
        for pipeline, _ in self._reading(topic):
            for timeline in pipeline.timelines:
                timeline.lacks(time)

    def _matches(self, entry: str, topic: str) -> bool:
        return topic != self._deltas and topic_matches(entry, topic)

    def _reading(self, topic: str) -> Iterator[tuple[Pipeline, Clock]]:
        """The streams that a topic feeds. The deltas feed all."""
        return (s for s in self.streams if topic == self._deltas or s[0].stream.reads(topic))

    def _begin(self, topic: str) -> int:
        """The earliest time that any stream wants from a topic that has no saved offsets."""
        begins = []
        for pipeline, clock in self._reading(topic):
            start, resumed = pipeline.stream.start, max(t.end for t in pipeline.timelines)
            end = resumed or self._now() - clock.delay
            oldest = (timeline.layout.oldest(end) for timeline in pipeline.timelines)
            window = min((time for time in oldest if time is not None), default=EARLIEST)
            # The topic may have been created while we were down, or the state may have been lost.
            latest = window if self.has_run_before else LATEST
            begins.append({"earliest": EARLIEST, "window": window, "latest": latest}[start])
        if topic == self._deltas and EARLIEST < min(begins) < LATEST:
            return min(begins) - MAX_SKEW  # a record can be this much later than its delta
        return min(begins)
