"""Read every partition of some topics, from offsets that we keep ourselves."""

from collections.abc import Callable
from contextlib import suppress

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from sketchd.config.schema import Kafka
from sketchd.kafka.client import close_within, connect, consumer_settings, report
from sketchd.kafka.clock import Ends
from sketchd.kafka.messages import POLL_MESSAGES, POLL_SECONDS, KafkaBatch, split
from sketchd.kafka.survey import Extent, Partition, Survey, Surveyor, Wanted
from sketchd.logs import log
from sketchd.metrics import Metrics
from sketchd.state.checkpoint import Positions

OFFSET_ERRORS = (KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION)


class Reader:
    """A consumer with manual assignment: a second daemon cannot take half its partitions.

    `skipped(topic, time)` is called when records from before that time will never be read.
    """

    def __init__(
        self,
        kafka: Kafka,
        wanted: Wanted,
        positions: Positions,
        metrics: Metrics,
        now: Callable[[], int],
        skipped: Callable[[str, int], None],
    ) -> None:
        self.positions, self.ends = positions, Ends()
        self.partitions: list[Partition] = []
        """All that exist, reachable or not."""
        self._wanted, self._metrics, self._now, self._skipped = wanted, metrics, now, skipped
        self._consumer = connect(Consumer, kafka, consumer_settings(kafka.group))
        self._surveyor = Surveyor(kafka, wanted, now)
        self._survey: Survey | None = None
        self._fresh: set[Partition] = set()
        self._assigned: set[Partition] = set()
        self._stalled_at: int | None = None
        self._surveyor.start()

    def poll(self) -> list[KafkaBatch]:
        """The next records. `positions` covers them at once, so apply them before saving it."""
        survey = self._surveyor.latest
        self._metrics.kafka_up.set(survey is not None)
        if survey and survey is not self._survey:
            self._follow(survey)
        polled = self._consumer.consume(POLL_MESSAGES, POLL_SECONDS)
        batches, errors = split(polled, self.positions.offsets)
        for error in errors:
            if error.code() in OFFSET_ERRORS:  # the partition stays stopped until assigned again
                self._stalled_at = self._now()
                self._consumer.unassign()
            else:
                report(error)
        return batches

    def export_lag(self) -> None:
        for partition, extent in self._survey.extents.items() if self._survey else ():
            if extent and partition in self.positions.offsets:
                lag = max(extent.high - self.positions.offsets[partition], 0)
                self._metrics.lag.labels(*partition).set(lag)

    def commit(self, offsets: dict[Partition, int]) -> None:
        """Tell the group, only so that lag tools work. Nothing reads these back."""
        known = [TopicPartition(*p, offset) for p, offset in offsets.items() if p in self._assigned]
        if known and self._surveyor.latest:
            with suppress(KafkaException):
                self._consumer.commit(offsets=known, asynchronous=True)

    def close(self) -> None:
        self._surveyor.stop()
        close_within(2, self._consumer.close)

    def _follow(self, survey: Survey) -> None:
        offsets = self.positions.offsets
        if self._survey is None:
            # Whatever appears later is new, and is read from its beginning.
            known = {topic for topic, _ in offsets}
            self._fresh = {partition for partition in survey.extents if partition[0] not in known}
        self._survey = survey
        self._metrics.missing_topics.set(len(survey.unmatched))
        for partition in set(self.partitions) - set(survey.extents):
            self._metrics.lag.remove(*partition)
        self.partitions = list(survey.extents)
        self._forget_replaced_topics(survey)
        # Reading stops at a stall, so a later survey can be compared with our offsets.
        stalled = self._stalled_at is not None and survey.at > self._stalled_at
        for partition, extent in survey.extents.items():
            if extent and partition not in offsets:
                self._begin(partition, extent, survey)
            elif extent and (stalled or partition not in self._assigned):
                offsets[partition] = self._recover(partition, extent, survey)
        ready = {
            p for p, e in survey.extents.items() if p in offsets and (e or p in self._assigned)
        }
        if stalled or (ready != self._assigned and self._stalled_at is None):
            self._consumer.assign([TopicPartition(*p, offsets[p]) for p in ready])
            if ready != self._assigned:
                topics = ", ".join(sorted({topic for topic, _ in ready}))
                log.info("reading %d partitions of: %s", len(ready), topics or "no topic")
            self._assigned, self._stalled_at = ready, None
        self.ends.note(survey)

    def _forget_replaced_topics(self, survey: Survey) -> None:
        for topic, identity in survey.identities.items():
            if self.positions.identities.get(topic, identity) != identity:
                log.warning("topic %s was created anew; reading it from its beginning", topic)
                self._reset(topic, "recreated")
                for partition in [p for p in self.positions.offsets if p[0] == topic]:
                    del self.positions.offsets[partition]
                    self._assigned.discard(partition)
            self.positions.identities[topic] = identity

    def _begin(self, partition: Partition, extent: Extent, survey: Survey) -> None:
        start = survey.starts.get(partition) if partition in self._fresh else extent.low
        if start is not None:
            self.positions.offsets[partition] = start
            self._fresh.discard(partition)
            if start > extent.low:
                self._skipped(partition[0], min(self._wanted.begin(partition[0]), survey.at))

    def _recover(self, partition: Partition, extent: Extent, survey: Survey) -> int:
        """Where to go on from, should our offset no longer be in the log."""
        topic, offset = partition[0], self.positions.offsets[partition]
        place = "topic {} partition {}".format(*partition)
        if offset < extent.low:
            missed = extent.low - offset
            log.warning("%s: %d messages were deleted before they were read", place, missed)
            self._reset(topic, "retention", missed)
            return extent.low
        if offset <= extent.high:
            return offset
        # The same log has lost its tail, or else this is probably a new log.
        same = topic in survey.identities
        resume = extent.high if same else extent.low
        log.warning("%s ends before our offset %d; going on from %d", place, offset, resume)
        self._reset(topic, "truncated" if same else "recreated")
        return resume

    def _reset(self, topic: str, reason: str, missed: int = 0) -> None:
        self._metrics.resets.labels(topic, reason).inc()
        self._metrics.missed.labels(topic).inc(missed)
        self._skipped(topic, self._now())
