"""Read the partitions that a consumer group gives us, from the offsets that the group holds."""

from collections.abc import Callable
from typing import Any, ClassVar

from confluent_kafka import Consumer, KafkaException, TopicPartition

from sketchd.kafka.client import report
from sketchd.kafka.messages import KafkaBatch
from sketchd.kafka.reader import Reader
from sketchd.kafka.survey import Extent, Partition, Survey
from sketchd.logs import log


class GroupReader(Reader):
    """Rebalances are eager: each takes every partition away, and nothing is remembered of them.

    Before that, `on_revoke` is called, or `on_loss` if they may already be another worker's.
    Neither may raise: that would cost the messages that `consume` has gathered.
    """

    settings: ClassVar[dict[str, Any]] = {
        "group.protocol": "classic",
        "partition.assignment.strategy": "roundrobin",
        "session.timeout.ms": 10_000,
        "heartbeat.interval.ms": 500,
        "topic.metadata.refresh.interval.ms": 5000,
    }

    def join(self, on_revoke: Callable[[], object], on_loss: Callable[[], object]) -> None:
        self.membership: Any = None
        """Our generation when the partitions were given. A later one would pass for their owner."""
        self.published: dict[Partition, int] = {}
        """The offset at which each partition's next delta starts."""
        self.unknown_to_group: set[Partition] = set()
        self._on_revoke, self._on_loss = on_revoke, on_loss
        self._owned: set[Partition] = set()
        self._topics: list[str] = []
        self._has_offsets, self._misses = False, 0
        self.start(self.positions)

    def poll(self, may_begin: bool = True) -> list[KafkaBatch]:
        if may_begin and self._owned and not self._has_offsets and self._surveyor.latest:
            self._fetch_offsets(self._surveyor.latest)
        return super().poll()

    def next_offsets(self) -> list[TopicPartition]:
        """What to commit. The metadata names the incarnation of the topic."""
        offsets, identities = self.positions.offsets, self.positions.identities
        existing = filter(offsets.__contains__, self.partitions)
        return [TopicPartition(*p, offsets[p], identities.get(p[0], "")) for p in existing]

    def mark_published(self) -> None:
        self.published, self.unknown_to_group = dict(self.positions.offsets), set()

    def rewind(self) -> None:
        """Go back to the group's offsets, which alone tell whether the last commit got through."""
        self.positions.offsets.clear()
        self.mark_published()
        self._has_offsets, self._assigned = False, set()
        self._fetch(set())

    def close(self) -> None:
        self._on_revoke = self._on_loss = lambda: None  # they would run in another thread
        super().close()

    def _is_ours(self, partition: Partition) -> bool:
        return self._has_offsets and partition in self._owned

    def _apply_survey(self, survey: Survey) -> None:
        super()._apply_survey(survey)
        topics = sorted({topic for topic, _ in survey.extents})
        can_publish = not (self._wanted.own and self._wanted.own.topic in survey.unmatched)
        if topics and topics != self._topics and can_publish:
            self._topics = topics
            self._consumer.subscribe(
                topics, on_assign=self._given, on_revoke=self._revoked, on_lost=self._lost
            )

    def _begin(self, partition: Partition, extent: Extent, survey: Survey) -> None:
        super()._begin(partition, extent, survey)
        if partition in self.positions.offsets:
            self.published[partition] = self.positions.offsets[partition]
            self.unknown_to_group.add(partition)

    def _fetch_offsets(self, survey: Survey) -> None:
        """The broker withholds them while the last owner's transaction is undecided."""
        asked = [TopicPartition(*p) for p in self._owned.union(survey.extents)]
        try:
            found = self._consumer.committed(asked, 1)
        except KafkaException:
            self._misses += 1
            if self._misses % 60 == 30:
                log.warning("waiting for the group's offsets; if this lasts, a transaction hangs")
            return
        self._misses = 0
        if errors := [each.error for each in found if each.error]:
            report(errors[0])
            return
        self.positions.identities |= survey.identities
        # Other metadata is from an earlier topic of this name, or from a standalone daemon.
        known = {
            (each.topic, each.partition): each.offset
            for each in found
            if each.offset >= 0 and each.metadata in (None, "", survey.identities.get(each.topic))
        }
        self.positions.offsets.update((p, known[p]) for p in self._owned & known.keys())
        # A partition beyond the last one that the group knows was added since, whatever `start` is.
        last = dict(sorted(known))
        self._fresh = {(t, number) for t, number in self._fresh if number <= last.get(t, number)}
        self.mark_published()
        self._has_offsets = True
        self._stall()

    def _given(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self.membership = consumer.consumer_group_metadata()
        # Brokers do not check a commit that names no member.
        self._owned = {(p.topic, p.partition) for p in partitions if consumer.memberid()}
        self.rewind()

    def _revoked(self, consumer: Consumer, _: list[TopicPartition]) -> None:
        self._on_revoke()
        self._release(consumer)

    def _lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        log.warning("the group gave up on this worker and took its %d partitions", len(partitions))
        self._on_loss()
        self._release(consumer)

    def _release(self, consumer: Consumer) -> None:
        self._owned = set()
        self.rewind()
        consumer.unassign()
