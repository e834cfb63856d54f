"""Notice records that will never be read: count them, say so, and find where to go on."""

import re
from collections.abc import Callable, Mapping

from confluent_kafka import KafkaError

from sketchd.decode.batch import MAX_SKEW
from sketchd.kafka.cursor import Cursor, State
from sketchd.kafka.survey import Survey
from sketchd.kafka.time.proof import Extent
from sketchd.kafka.time.wall import WallClock
from sketchd.logs import log
from sketchd.metrics import Metrics
from sketchd.state.checkpoint import Positions

# Only the error's text says where the log parts from the one that we read.
_PARTS_AT = re.compile(r"log truncation detected.*broker end offset is (\d+)", re.IGNORECASE)


class Losses:
    def __init__(
        self, metrics: Metrics, mark_incomplete: Callable[[str, int], None], clock: WallClock
    ) -> None:
        self._metrics, self._mark_incomplete, self._clock = metrics, mark_incomplete, clock
        self._identified: set[str] = set()

    def note_refusal(self, cursor: Cursor, error: KafkaError) -> None:
        """The client has found that our offset is not in the log."""
        cursor.doubt()
        cursor.refused_at = self._clock.steady()
        cursor.refusals += 1
        if match := _PARTS_AT.search(error.str()):
            self._go_back(cursor, min(int(match[1]), cursor.offset), "truncated")

    def check(self, cursor: Cursor, extent: Extent) -> None:
        """Let a cursor read on, from a place that is in the log."""
        if cursor.refused_at is not None and extent.asked_at < cursor.refused_at:
            return
        if cursor.offset > extent.high and extent.asked_at < cursor.doubted_at:
            return  # the log may have grown since the leader answered
        # Given the epoch, the client finds the very offset at which a new leader's log differs.
        has_new_leader = cursor.epoch is not None and (extent.epoch or 0) > cursor.epoch
        client_can_tell = has_new_leader and cursor.refusals < 2
        if cursor.offset < extent.low:
            missed = extent.low - cursor.offset
            log.warning("%s: %d messages were deleted before they were read", _name(cursor), missed)
            self._count(cursor.partition[0], "retention", missed)
            cursor.jump_to(extent.low)
        elif cursor.offset > extent.high and client_can_tell and cursor.refusals:
            # Past the log's end, a fetch can fail before the epoch is checked. Ask from inside.
            self._go_back(cursor, extent.high, "truncated", cursor.epoch)
        elif cursor.offset > extent.high and not client_can_tell:
            if cursor.partition[0] in self._identified:
                self._go_back(cursor, extent.high, "truncated")
            else:  # more likely a new log than the same one without its tail
                self._go_back(cursor, extent.low, "recreated")
        elif cursor.refusals and not client_can_tell:  # the log was cut, and has grown back
            self._go_back(cursor, cursor.offset, "truncated")
        cursor.state = State.READING

    def note_shrinking(self, cursor: Cursor, before: Extent, after: Extent) -> None:
        """A new leader may lack messages that we had not come to, which the client cannot see."""
        if cursor.offset <= after.high < before.high and before.epoch != after.epoch:
            missed = before.high - after.high
            log.warning("%s: a new leader lacks %d messages not yet read", _name(cursor), missed)
            self._count(cursor.partition[0], "truncated", missed)

    def note_replaced(self, topic: str) -> None:
        log.warning("topic %s was created anew; reading it from its beginning", topic)
        self._count(topic, "recreated")

    def note_vanished_topics(self, survey: Survey, positions: Positions) -> None:
        """A deleted or forbidden topic no longer holds the clock, so windows may lack it."""
        self._identified = set(survey.identities)
        vanished = {t for t, _ in positions.offsets} - {t for t, _ in survey.partitions}
        for topic in vanished:
            if topic in survey.unmatched or topic not in positions.vanished:
                self._mark_incomplete(topic, self._clock.now())
        positions.vanished = vanished

    def note_displaced(self, skews: Mapping[str, int], positions: Positions) -> None:
        """While this host is far behind, records are counted at its time instead of their own.

        That is no loss until the host's clock gets to their time, as when it is put right.
        """
        now = self._clock.now()
        for topic, skew in skews.items():
            positions.displaced[topic] = now - skew
        for topic, until in list(positions.displaced.items()):
            if until < now + MAX_SKEW // 2:
                self._mark_incomplete(topic, max(until, now))
                del positions.displaced[topic]

    def _go_back(self, cursor: Cursor, offset: int, reason: str, epoch: int | None = None) -> None:
        log.warning(
            "%s no longer has what we read before offset %d; going on from %d",
            *(_name(cursor), cursor.offset, offset),
        )
        self._count(cursor.partition[0], reason)
        cursor.jump_to(offset, epoch)

    def _count(self, topic: str, reason: str, missed: int = 0) -> None:
        self._metrics.resets.labels(topic, reason).inc()
        self._metrics.missed.labels(topic).inc(missed)
        self._mark_incomplete(topic, self._clock.now())


def _name(cursor: Cursor) -> str:
    return "topic {} partition {}".format(*cursor.partition)
