"""All streams of a config: their rules' timelines, pipelines and clocks."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from sketchd.config.patterns import topic_matches
from sketchd.config.rules import Plan
from sketchd.config.schema import Config
from sketchd.config.types import millis
from sketchd.ingest.pipeline import Pipeline
from sketchd.kafka.clock import Clock
from sketchd.kafka.messages import KafkaBatch
from sketchd.kafka.survey import EARLIEST, LATEST, Partition, Wanted
from sketchd.metrics import Metrics
from sketchd.problems import Problems
from sketchd.state.timeline import Timeline


class RunningStream(NamedTuple):
    pipeline: Pipeline
    clock: Clock


class Engine:
    def __init__(
        self, config: Config, metrics: Metrics, problems: Problems, now: Callable[[], int]
    ) -> None:
        self._metrics, self._now = metrics, now
        self.has_run_before = False
        self.streams: list[RunningStream] = []
        for stream in config.streams:
            timelines = [Timeline(Plan(rule, stream, config.seed)) for rule in stream.rules]
            pipeline = Pipeline(timelines, metrics, problems)
            self.streams.append(RunningStream(pipeline, Clock(millis(stream.delay))))
        self.timelines = [each for pipeline, _ in self.streams for each in pipeline.timelines]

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

    def flush(self, partitions: Collection[Partition] = ()) -> None:
        """Fold all that was fed, and move each stream's windows to its slowest partition."""
        for pipeline, clock in self.streams:
            read = (each for each in partitions if pipeline.stream.reads(each[0]))
            pipeline.flush(clock.time(read) or None)

    def mark_incomplete(self, topic: str, before: int) -> None:
        """Records of this topic from before this time may never be read."""
        for pipeline, _ in self._reading(topic):
            for timeline in pipeline.timelines:
                timeline.mark_incomplete(before)

    def begin(self, topic: str | None = None) -> int:
        """The earliest time that any stream wants from a topic without offsets, or from any."""
        return min(map(self._begin, self.streams if topic is None else self._reading(topic)))

    def _reading(self, topic: str) -> Iterable[RunningStream]:
        return (each for each in self.streams if each.pipeline.stream.reads(topic))

    def _begin(self, stream: RunningStream) -> int:
        pipeline, clock = stream
        if pipeline.stream.start == "earliest":
            return EARLIEST
        # After a first run, the topic may have been created while we were down, or the state lost.
        if pipeline.stream.start == "latest" and not self.has_run_before:
            return LATEST
        ends = [timeline.end for timeline in pipeline.timelines if timeline.end is not None]
        end = max(ends, default=self._now() - clock.delay)
        oldest = (timeline.layout.oldest(end) for timeline in pipeline.timelines)
        return min((time for time in oldest if time is not None), default=EARLIEST)


def source_topics(config: Config, begin: Callable[[str], int]) -> Wanted:
    """The topics that the streams name. No pattern stands for the workers' own."""

    def matches(entry: str, topic: str) -> bool:
        return topic != config.deltas.topic and topic_matches(entry, topic)

    entries = dict.fromkeys(topic for stream in config.streams for topic in stream.topics)
    return Wanted(list(entries), matches, begin)
