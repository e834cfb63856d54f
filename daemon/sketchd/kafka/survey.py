"""Ask the brokers what exists and where each log ends, without ever blocking the main loop."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec

from sketchd.config.schema import Kafka
from sketchd.kafka.client import connect, explain, report
from sketchd.logs import Throttle, log

Partition = tuple[str, int]
EARLIEST, LATEST = 0, 1 << 62
"""Times to begin at that stand for the two ends of a log."""
_TIMEOUT = 3.0
_PERIOD = 1.0
_NO_ID = "AAAAAAAAAAAAAAAAAAAAAA"


class Extent(NamedTuple):
    low: int
    high: int
    """Past any open transaction, so that one is not taken for silence."""


class Start(NamedTuple):
    """Where to begin a partition, and the time from which that leaves no record out."""

    offset: int
    complete_from: int


class Survey(NamedTuple):
    """What the brokers said, no earlier than `at` (ms)."""

    at: int
    extents: dict[Partition, Extent | None]
    """None where the partition's leader did not answer."""
    identities: dict[str, str]
    """Changes when a topic is created anew; absent where the brokers cannot tell."""
    starts: dict[Partition, Start]
    unmatched: list[str]


class Wanted(NamedTuple):
    """The topics to read."""

    entries: list[str]
    """Names and patterns."""
    matches: Callable[[str, str], bool]
    """Whether an entry stands for a topic."""
    begin: Callable[[str], int]
    """The time from which to read a topic that has no saved offsets."""
    own: NewTopic | None = None
    """A topic that must exist too, and is created if that is allowed."""


class Surveyor:
    """Keeps `latest` fresh from a thread of its own. It is None while Kafka does not answer."""

    def __init__(self, kafka: Kafka, wanted: Wanted, now: Callable[[], int]) -> None:
        self.latest: Survey | None = None
        self._kafka, self._wanted, self._now = kafka, wanted, now
        self._admin = connect(AdminClient, kafka)
        self._starts: dict[Partition, Start] = {}
        self._has_controller = False
        self._stopped, self._woken, self._throttle = False, threading.Event(), Throttle()

    def start(self) -> None:
        threading.Thread(target=self._run, name="survey", daemon=True).start()

    def hurry(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._stopped = True

    def _run(self) -> None:
        while not self._stopped:
            self._woken.clear()
            try:
                survey = self.survey()
            except KafkaException:
                self.latest = None
                if self._throttle.allows("brokers"):
                    log.warning("waiting for Kafka at %s", ", ".join(self._kafka.brokers))
            else:
                if self.latest is None:
                    log.info("connected to Kafka")
                self.latest = survey
                for entry in survey.unmatched:
                    if self._wanted.own and entry == self._wanted.own.topic:
                        self._create(self._wanted.own)
                    elif self._throttle.allows(entry):
                        log.warning("waiting for topic %s: %s", entry, self.why_missing(entry))
            if self._woken.wait(_PERIOD):
                time.sleep(0.002)  # so that the survey's time is later than the request's

    def _create(self, new: NewTopic) -> None:
        error = self._admin.create_topics([new], request_timeout=_TIMEOUT)[new.topic].exception()
        if error is None:
            log.info("created topic %s", new.topic)
        elif error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS and self._throttle.allows(
            "create"
        ):
            settings = "".join(f" --config {k}={v}" for k, v in (new.config or {}).items())
            log.warning(
                "waiting for topic %s, which cannot be seen or created (%s); create it with "
                "`kafka-topics.sh --create --topic %s --partitions 1%s`, and grant Read and Write",
                *(new.topic, error.args[0].str(), new.topic, settings),
            )

    def why_missing(self, entry: str) -> str:
        """The full listing leaves out forbidden topics, so a missing one is asked for by name."""
        if entry.startswith("^") or not self._has_controller:
            return "there is no such topic yet"
        error = self._describe([entry])[entry].exception()
        if error and error.args[0].code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            return explain(error.args[0])
        return "there is no such topic yet"

    def survey(self) -> Survey:
        at = self._now()
        try:
            cluster = self._admin.list_topics(timeout=_TIMEOUT)
        finally:
            self._admin.poll(0)
        entries, matches, _, own = self._wanted
        topics = sorted(t for t in cluster.topics if any(matches(entry, t) for entry in entries))
        unmatched = [entry for entry in entries if not any(matches(entry, t) for t in topics)]
        if own and own.topic not in (*cluster.topics, *unmatched):
            unmatched.append(own.topic)
        # Without a controller, as in librdkafka's mock, asking for ids would only time out.
        self._has_controller = cluster.controller_id in cluster.brokers
        described = self._describe(topics) if self._has_controller else {}
        identities = {topic: str(found.result().topic_id) for topic, found in described.items()}
        extents: dict[Partition, Extent | None] = {}
        for topic in topics:
            listed = cluster.topics[topic].partitions
            # A topic in a passing error state lists no partitions, yet must hold the clock.
            extents |= {(topic, number): None for number in listed or [0]}
            extents |= self._extents([(topic, n) for n, p in listed.items() if p.leader >= 0])
        self._find_starts({p: e for p, e in extents.items() if e and p not in self._starts}, at)
        identities = {t: f"{cluster.cluster_id}/{i}" for t, i in identities.items() if i != _NO_ID}
        return Survey(at, extents, identities, dict(self._starts), unmatched)

    def _describe(self, topics: list[str]) -> dict[str, Future[Any]]:
        if not topics:
            return {}
        return self._admin.describe_topics(TopicCollection(topics), request_timeout=_TIMEOUT)

    def _extents(self, partitions: list[Partition]) -> dict[Partition, Extent]:
        lows = self._offsets(dict.fromkeys(partitions, OffsetSpec.earliest()))
        highs = self._offsets(dict.fromkeys(lows, OffsetSpec.latest()))
        return {p: Extent(lows[p].offset, high.offset) for p, high in highs.items()}

    def _find_starts(self, extents: dict[Partition, Extent], at: int) -> None:
        begins = {topic: self._wanted.begin(topic) for topic in {topic for topic, _ in extents}}
        timed = [partition for partition in extents if EARLIEST < begins[partition[0]] < LATEST]
        found = self._offsets({p: OffsetSpec.for_timestamp(begins[p[0]]) for p in timed})
        oldest = self._offsets(dict.fromkeys(extents, OffsetSpec.for_timestamp(1)))
        for partition in oldest.keys() - (set(timed) - found.keys()):
            (low, high), begin = extents[partition], begins[partition[0]]
            offset = low if begin == EARLIEST else high
            is_dated = oldest[partition].offset >= 0
            if partition in found:
                # -1 means "nothing that new", unless the broker cannot search by time at all.
                nothing = high if is_dated else low
                offset = found[partition].offset if found[partition].offset >= 0 else nothing
            kept_since = (oldest[partition].timestamp if is_dated else at) if low else 0
            self._starts[partition] = Start(offset, min(begin if offset > low else kept_since, at))

    def _offsets(self, specs: dict[Partition, Any]) -> dict[Partition, Any]:
        """The offsets, with their timestamps, that the brokers could give."""
        if not specs:
            return {}
        request = {TopicPartition(*partition): spec for partition, spec in specs.items()}
        offsets = {}
        for asked, answer in self._admin.list_offsets(request, request_timeout=_TIMEOUT).items():
            try:
                offsets[asked.topic, asked.partition] = answer.result()
            except KafkaException as error:
                report(error.args[0])
        return offsets
