"""Sort what `consume` returns into batches, and keep our own next offsets."""

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import compress, groupby, pairwise
from operator import itemgetter, not_
from typing import Any

import numpy as np
from confluent_kafka import KafkaError, Message

from sketchbank.arrays import Array, run_starts
from sketchd.decode.base import MISSING
from sketchd.decode.batch import Batch
from sketchd.kafka.survey import Partition

_TEXT = re.compile(rb"[ -~]{5,}")


class KafkaBatch(Batch):
    def __init__(self, topic: str, messages: list[Message]) -> None:
        self.topic, self.messages = topic, messages
        self.values = list(map(Message.value, messages))
        self.partitions = np.fromiter(map(Message.partition, messages), np.int64, len(messages))

    @cached_property
    def runs(self) -> list[tuple[Partition, int, int]]:
        """The partition, the first index and the end of each stretch of messages from one."""
        edges = [*np.flatnonzero(run_starts(self.partitions)).tolist(), len(self.messages)]
        return [((self.topic, int(self.partitions[a])), a, b) for a, b in pairwise(edges)]

    def timestamps(self) -> Array:
        stamps = map(itemgetter(1), map(Message.timestamp, self.messages))
        return np.fromiter(stamps, np.int64, len(self.messages))

    def metadata(self, path: str) -> list[Any]:
        if path == "$topic":
            return super().metadata(path)
        values: Any = map(Message.key, self.messages)
        if path != "$key":
            name = path.removeprefix("$header.")
            values = (_headers(message).get(name, MISSING) for message in self.messages)
        # What stays bytes can be a raw address; four printable bytes can be one too.
        return [v.decode() if isinstance(v, bytes) and _TEXT.fullmatch(v) else v for v in values]

    def locate(self, index: int) -> str:
        message = self.messages[index]
        return f"topic {self.topic} partition {message.partition()} offset {message.offset()}"


def _headers(message: Message) -> dict[str, Any]:
    try:
        return dict(message.headers() or ())
    except (UnicodeError, SystemError):  # a name that is not UTF-8
        return {}


def split(
    polled: list[Message], offsets: dict[Partition, int]
) -> tuple[list[KafkaBatch], list[tuple[str, KafkaError]]]:
    """Return the new records by topic, and the errors. Move `offsets` past the records.

    Only partitions in `offsets` are ours, and only from that offset on. The client's own position
    is never used: it can run ahead of what was delivered.
    """
    errors = list(map(Message.error, polled))
    events: list[Any] = []
    if any(errors):
        events, polled = list(compress(polled, errors)), list(compress(polled, map(not_, errors)))
    batches = []
    topics = {topic for topic, _ in offsets}
    for batch in [KafkaBatch(min(topics), polled)] if len(topics) == 1 else _by_topic(polled):
        if not _advance_in_bulk(batch, offsets):
            batch = KafkaBatch(batch.topic, list(_advance_singly(batch, offsets)))
        if batch.messages:
            batches.append(batch)
    failures = []
    for event in events:
        partition = (event.topic(), event.partition())
        if is_failure(event):
            failures.append((partition[0], event.error()))
        elif partition in offsets:  # steps over transaction markers, which are never delivered
            offsets[partition] = max(offsets[partition], event.offset())
    return batches, failures


def is_failure(message: Message) -> bool:
    return (error := message.error()) is not None and error.code() != KafkaError._PARTITION_EOF


def _by_topic(messages: list[Message]) -> Iterator[KafkaBatch]:
    topics: dict[Any, list[Message]] = {}
    for topic, run in groupby(messages, Message.topic):
        topics.setdefault(topic, []).extend(run)
    return map(KafkaBatch, topics, topics.values())


def _advance_in_bulk(batch: KafkaBatch, offsets: dict[Partition, int]) -> bool:
    """The usual case: each partition's run of messages is ours, new, and without repeats."""
    moved: dict[Partition, int] = {}
    for partition, begin, end in batch.runs:
        first, last = batch.messages[begin].offset() or 0, batch.messages[end - 1].offset() or 0
        expected = moved.get(partition, offsets.get(partition))
        if expected is None or first < expected or last - first < end - begin - 1:
            return False
        moved[partition] = last + 1
    offsets.update(moved)
    return True


def _advance_singly(batch: KafkaBatch, offsets: dict[Partition, int]) -> Iterator[Message]:
    for message, number in zip(batch.messages, batch.partitions.tolist(), strict=True):
        partition, offset = (batch.topic, number), message.offset() or 0
        if partition in offsets and offset >= offsets[partition]:
            offsets[partition] = offset + 1
            yield message
