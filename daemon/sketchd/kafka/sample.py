"""A look at a topic, for the commands that run once."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, TopicPartition
from confluent_kafka.admin import OffsetSpec

from sketchd.config.schema import Kafka
from sketchd.errors import RunError
from sketchd.kafka import client
from sketchd.kafka.cursor import Run
from sketchd.kafka.messages import KafkaBatch, by_partition, messages_and_events
from sketchd.kafka.questions import OffsetQuestion, Partition
from sketchd.kafka.survey import Surveyor, Wanted
from sketchd.kafka.time.arrivals import Verdict
from sketchd.kafka.time.proof import Extent
from sketchd.kafka.time.wall import WallClock

_PATIENCE_SECONDS = 10
_MESSAGES, _FEWEST_PER_PARTITION = 1000, 10
_MOST_BYTES = 32 << 20


class Overview(NamedTuple):
    partitions: list[Partition]
    extents: dict[Partition, Extent]
    """Of those whose leader answered."""
    missing: list[str]
    """For each topic or pattern that matches nothing, a sentence on why."""

    def of_topic(self, topic: str) -> dict[Partition, Extent]:
        return {each: extent for each, extent in self.extents.items() if each[0] == topic}


def overview(kafka: Kafka, wanted: Wanted) -> Overview:
    surveyor = Surveyor(kafka, wanted, WallClock())
    deadline = time.monotonic() + _PATIENCE_SECONDS / 2
    survey, extents = None, dict[Partition, Extent]()
    while survey is None or (len(extents) < len(survey.partitions) and time.monotonic() < deadline):
        time.sleep(0.02)
        survey = surveyor.poll() or survey
        extents |= survey.extents if survey else {}
        if surveyor.failure:
            brokers = ", ".join(kafka.brokers)
            raise RunError(f"cannot reach Kafka at {brokers}: {surveyor.failure.str()}")
    missing = [f"topic {topic}: {surveyor.why_missing(topic)}" for topic in survey.unmatched]
    return Overview(survey.partitions, extents, missing)


def newest_messages(
    kafka: Kafka, extents: Mapping[Partition, Extent], most: int = _MESSAGES
) -> KafkaBatch | None:
    """About so many from the ends of these partitions, if they have any. It commits nothing."""
    ends = {each: extent.high for each, extent in extents.items() if extent.high > extent.low}
    count = max(most // max(len(ends), 1), _FEWEST_PER_PARTITION)
    return _read(
        kafka, {each: range(max(end - count, extents[each].low), end) for each, end in ends.items()}
    )


def messages_from(
    kafka: Kafka, extents: Mapping[Partition, Extent], times: Iterable[int]
) -> Iterator[KafkaBatch]:
    """Some messages from each of these rising times on, and then the newest. None comes twice."""
    count = max(_MESSAGES // max(len(extents), 1), _FEWEST_PER_PARTITION)
    admin = client.connect_admin(kafka, _PATIENCE_SECONDS)
    unread = {each: extent.low for each, extent in extents.items()}
    newest = {each: extent.high - count for each, extent in extents.items()}
    for starts in [*(_offsets_at(admin, extents, each) for each in times), newest]:
        wanted = {
            each: range(max(start, unread[each]), min(start + count, extents[each].high))
            for each, start in starts.items()
        }
        wanted = {each: offsets for each, offsets in wanted.items() if offsets}
        unread |= {each: offsets.stop for each, offsets in wanted.items()}
        if batch := _read(kafka, wanted):
            yield batch


def _offsets_at(admin: Any, partitions: Iterable[Partition], moment: int) -> dict[Partition, int]:
    specs = dict.fromkeys(partitions, OffsetSpec.for_timestamp(moment))
    question = OffsetQuestion(admin, specs, _PATIENCE_SECONDS)
    return {each: found.offset for each, found in question.found().items() if found}


def _read(kafka: Kafka, wanted: Mapping[Partition, range]) -> KafkaBatch | None:
    if not wanted:
        return None
    ends = {each: offsets.stop for each, offsets in wanted.items()}
    places = [TopicPartition(*each, offsets.start) for each, offsets in wanted.items()]
    runs, size = [], 0
    deadline = time.monotonic() + _PATIENCE_SECONDS
    settings = {"auto.offset.reset": "earliest"}  # retention may pass the offset meanwhile
    with closing(client.connect_consumer(kafka, lambda _: None, settings)) as consumer:
        consumer.assign(places)
        while ends and size < _MOST_BYTES and time.monotonic() < deadline:
            messages, events = messages_and_events(consumer.consume(100, 0.1))
            for partition, found, stamps in by_partition(messages, None):
                if partition in ends:
                    if kept := sum((each.offset() or 0) < ends[partition] for each in found):
                        verdict = Verdict(stamps[:kept], stamps[:kept], False)
                        runs.append(Run(partition, found[:kept], verdict))
                    size += sum(map(len, found))
                    if (found[-1].offset() or 0) + 1 >= ends[partition]:
                        del ends[partition]
            for event in events:
                ends.pop(_ended_partition(event), None)
    if ends and not runs:
        raise RunError(f"topic {next(iter(ends))[0]}: its messages did not come in time")
    return KafkaBatch(runs) if runs else None


def _ended_partition(event: Any) -> Partition:
    if event.error().code() != KafkaError._PARTITION_EOF:
        raise RunError(f"topic {event.topic()}: {client.explain(event.error())}")
    return event.topic(), event.partition()
