"""Read partitions from offsets that we keep ourselves."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, ClassVar

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from sketchd.config.schema import Kafka
from sketchd.errors import RunError
from sketchd.kafka.client import close_within, connect, consumer_settings, report
from sketchd.kafka.clock import Ends
from sketchd.kafka.messages import KafkaBatch, split
from sketchd.kafka.pacer import POLL_SECONDS, Pacer
from sketchd.kafka.quarantine import Quarantine
from sketchd.kafka.survey import Extent, Partition, Start, Survey, Surveyor, Wanted
from sketchd.logs import log
from sketchd.metrics import Metrics
from sketchd.state.checkpoint import Positions

_OFFSET_ERRORS = (KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION)


class Reader:
    """A consumer with manual assignment: a second daemon cannot take half its partitions.

    `mark_incomplete(topic, time)` is called when records from before that time will never be read.
    With `only`, it reads that one topic, and just keeps an eye on the others.
    """

    settings: ClassVar[dict[str, Any]] = {}

    def __init__(
        self,
        kafka: Kafka,
        wanted: Wanted,
        metrics: Metrics,
        now: Callable[[], int],
        mark_incomplete: Callable[[str, int], None],
        only: str | None = None,
    ) -> None:
        self.positions, self.ends = Positions(), Ends()
        self.partitions: list[Partition] = []
        """All that exist, reachable or not."""
        self._wanted, self._metrics, self._now, self._mark_incomplete = (
            wanted,
            metrics,
            now,
            mark_incomplete,
        )
        self._only = only
        self._consumer = connect(Consumer, kafka, consumer_settings(kafka.group) | self.settings)
        self._surveyor = Surveyor(kafka, wanted, now)
        self._survey: Survey | None = None
        self._fresh: set[Partition] = set()
        self._assigned: set[Partition] = set()
        self._pacer, self._resting = Pacer(), set[Partition]()
        self._quarantine = Quarantine()
        self._stalled_at: int | None = None

    def start(self, positions: Positions) -> None:
        self.positions = positions
        self._metrics.lag.clear()
        self._surveyor.start()

    def poll(self) -> list[KafkaBatch]:
        """The next records. `positions` covers them at once, so apply them before saving it."""
        survey, messages = self._surveyor.latest, []
        self._metrics.kafka_up.set(survey is not None)
        if survey and survey is not self._survey:
            self._apply_survey(survey)
            lags = self._lags(survey, self._assigned)
            offsets = [self.positions.offsets[partition] for partition in lags]
            messages = self._quarantine.lift(offsets, lags.values())
        polled = self._consumer.consume(self._pacer.size, POLL_SECONDS)
        self._pacer.is_saturated = len(polled) == self._pacer.size
        messages += self._quarantine.admit(polled)
        batches, errors = split(messages, self.positions.offsets)
        self._pacer.note(batches)
        if self._resting and not self._pacer.is_saturated:
            self._fetch(self._assigned)
        for topic, error in errors:
            if error.fatal() or error.code() == KafkaError._FATAL:
                raise RunError(f"the Kafka client has given up: {error.str()}")
            if error.code() == KafkaError._LOG_TRUNCATION:  # it may have grown back by now
                log.warning("topic %s has lost records that were read: %s", topic, error.str())
                self._reset(topic, "truncated")
            if error.code() in _OFFSET_ERRORS:  # the partition stays stopped until assigned again
                self._stall()
            else:
                report(error)
        return batches

    @property
    def is_saturated(self) -> bool:
        return self._pacer.is_saturated

    def export_lag(self) -> None:
        for partition in set(self.partitions) - self.positions.offsets.keys():
            self._metrics.lag.remove(*partition)
        if self._survey:
            for partition, lag in self._lags(self._survey, self.partitions).items():
                self._metrics.lag.labels(*partition).set(lag)

    def commit(self) -> None:
        """Tell the group, only so that lag tools work. The metadata makes workers ignore these."""
        offsets = self.positions.offsets
        known = [TopicPartition(*p, offsets[p], "for lag") for p in self._assigned if p in offsets]
        if known and self._surveyor.latest:
            with suppress(KafkaException):
                self._consumer.commit(offsets=known, asynchronous=True)

    def close(self) -> None:
        self._surveyor.stop()
        close_within(2, self._consumer.close)

    def _lags(self, survey: Survey, partitions: Iterable[Partition]) -> dict[Partition, int]:
        offsets, extents = self.positions.offsets, survey.extents
        known = (p for p in partitions if p in offsets)
        return {p: max(extent.high - offsets[p], 0) for p in known if (extent := extents.get(p))}

    def _is_ours(self, partition: Partition) -> bool:
        return self._only in (None, partition[0])

    def _fetch(self, partitions: set[Partition], resting: Iterable[Partition] = ()) -> None:
        """Unlike `pause`, which goes on from the client's position, this starts at our own."""
        self._resting, offsets = set(resting), self.positions.offsets
        self._quarantine.clear()
        self._consumer.assign([TopicPartition(*p, offsets[p]) for p in partitions - self._resting])

    def _stall(self) -> None:
        """Stop reading, so that the next survey can be compared with our offsets."""
        self._stalled_at = self._now()
        self._fetch(set())
        self._surveyor.hurry()

    def _apply_survey(self, survey: Survey) -> None:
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
        self.ends.note(survey)
        self._note_vanished_topics(survey)
        if self._stalled_at is not None and survey.at <= self._stalled_at:
            return
        stalled, self._stalled_at = self._stalled_at is not None, None
        reset = self._forget_replaced_topics(survey)
        ours = {p: extent for p, extent in survey.extents.items() if self._is_ours(p)}
        for partition, extent in ours.items():
            if extent and partition not in offsets:
                self._begin(partition, extent, survey)
            elif extent and (stalled or partition not in self._assigned):
                offsets[partition] = self._recover(partition, extent, survey)
        ready = {p for p, e in ours.items() if p in offsets and (e or p in self._assigned)}
        resting = self._pacer.resting(self._resting, self._lags(survey, ready), survey.at)
        if stalled or reset or (ready, resting) != (self._assigned, self._resting):
            self._fetch(ready, resting)
        if ready != self._assigned:
            topics = ", ".join(sorted({topic for topic, _ in ready}))
            log.info("reading %d partitions of: %s", len(ready), topics or "no topic")
        self._assigned = ready
        self._metrics.assigned.set(len(ready))

    def _note_vanished_topics(self, survey: Survey) -> None:
        """A deleted or forbidden topic no longer holds the clock, so windows may lack it."""
        vanished = {t for t, _ in self.positions.offsets} - {t for t, _ in survey.extents}
        for topic in vanished:
            if topic in survey.unmatched or topic not in self.positions.vanished:
                self._mark_incomplete(topic, survey.at)
        self.positions.vanished = vanished

    def _forget_replaced_topics(self, survey: Survey) -> bool:
        replaced = [
            topic
            for topic, identity in survey.identities.items()
            if self._only in (None, topic) and self.positions.identify(topic, identity)
        ]
        for topic in replaced:
            log.warning("topic %s was created anew; reading it from its beginning", topic)
            self._reset(topic, "recreated")
            self._fresh = {partition for partition in self._fresh if partition[0] != topic}
        return bool(replaced)

    def _begin(self, partition: Partition, extent: Extent, survey: Survey) -> None:
        whole = Start(extent.low, survey.at if extent.low else 0)
        if start := survey.starts.get(partition) if partition in self._fresh else whole:
            self.positions.offsets[partition] = start.offset
            self._mark_incomplete(partition[0], start.complete_from)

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
        self._mark_incomplete(topic, self._now())
