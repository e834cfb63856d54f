"""Sort what `consume` returns by partition, and join it into a batch for each topic."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, compress, groupby, pairwise
from operator import itemgetter, not_
from typing import Any

import numpy as np
from confluent_kafka import KafkaError, Message

from sketchbank.arrays import Array, run_starts
from sketchd.decode.base import MISSING
from sketchd.decode.batch import Batch, Timestamps
from sketchd.kafka.cursor import Run
from sketchd.kafka.questions import Partition

_TEXT = re.compile(rb"[ -~]{5,}")


class KafkaBatch(Batch):
    def __init__(self, topic: str, runs: list[Run]) -> None:
        self.topic = topic
        self.messages = list(chain.from_iterable(run.messages for run in runs))
        self.values = list(map(Message.value, self.messages))
        columns = zip(*(run.timestamps for run in runs), strict=True)
        self.timestamps = Timestamps(*map(np.concatenate, columns))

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


def batches_of(runs: Iterable[Run]) -> list[KafkaBatch]:
    by_topic: dict[str, list[Run]] = {}
    for run in runs:
        by_topic.setdefault(run.partition[0], []).append(run)
    return [KafkaBatch(topic, found) for topic, found in by_topic.items()]


def messages_and_events(polled: list[Message]) -> tuple[list[Message], list[Message]]:
    """An event is an error, or the news that a partition has been read to its end."""
    errors = list(map(Message.error, polled))
    if not any(errors):
        return polled, []
    return list(compress(polled, map(not_, errors))), list(compress(polled, errors))


def is_failure(message: Message) -> bool:
    return (error := message.error()) is not None and error.code() != KafkaError._PARTITION_EOF


def by_partition(
    messages: list[Message], only_topic: str | None
) -> Iterator[tuple[Partition, list[Message], Array]]:
    """Each stretch of messages from one partition, with their timestamps.

    Where only one topic is read, naming it saves asking each message.
    """
    topics: Iterable[tuple[Any, list[Message]]] = [(only_topic, messages)]
    if only_topic is None:
        topics = ((topic, list(found)) for topic, found in groupby(messages, Message.topic))
    for topic, found in topics:
        numbers = np.fromiter(map(Message.partition, found), np.int64, len(found))
        kinds_and_stamps = map(Message.timestamp, found)
        stamps = np.fromiter(map(itemgetter(1), kinds_and_stamps), np.int64, len(found))
        edges = [*np.flatnonzero(run_starts(numbers)).tolist(), len(found)]
        for begin, end in pairwise(edges):
            yield (topic, int(numbers[begin])), found[begin:end], stamps[begin:end]
