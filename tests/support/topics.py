"""Create topics and fill them."""

import json
import uuid
from contextlib import suppress

from confluent_kafka import KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic

from tests.support.waiting import eventually


class Topics:
    def __init__(self, address, properties=()):
        self.address = address
        self.settings = {"bootstrap.servers": address, "log_level": 0, **dict(properties)}
        self.admin = AdminClient(self.settings)
        self._created = set()
        self._new_producer()

    def _new_producer(self):
        # A producer remembers a topic's partitions and sequence numbers.
        self.producer = Producer({**self.settings, "enable.idempotence": True, "linger.ms": 2})

    def new_name(self):
        return f"test-{uuid.uuid4().hex[:10]}"

    def create(self, partitions=4, name=None, config=None):
        name = name or self.new_name()
        self.admin.create_topics([NewTopic(name, partitions, config=config or {})])[name].result(30)
        self._created.add(name)
        eventually(lambda: self._partitions(name) == partitions)
        return name

    def add_partitions(self, topic, total):
        self.admin.create_partitions([NewPartitions(topic, total)])[topic].result(30)
        eventually(lambda: self._partitions(topic) == total)
        self._new_producer()

    def delete(self, topic):
        self.admin.delete_topics([topic])[topic].result(30)
        eventually(lambda: not self._partitions(topic))

    def recreate(self, topic, partitions):
        self.delete(topic)
        self.create(partitions, topic)
        self._new_producer()

    def delete_records(self, topic, partition, before):
        (answer,) = self.admin.delete_records([TopicPartition(topic, partition, before)]).values()
        answer.result(30)

    def send(self, topic, values, **options):
        """Send dicts as JSON, and bytes or None as they are. Returns once all are stored."""
        failures = []
        for value in values:
            value = json.dumps(value) if isinstance(value, dict) else value
            report = lambda error, _: error and failures.append(error)  # noqa: E731
            self.producer.produce(topic, value, on_delivery=report, **options)
        assert self.producer.flush(120) == 0
        assert not failures

    def _partitions(self, topic):
        found = self.admin.list_topics(timeout=10).topics.get(topic)
        return found and sum(each.leader >= 0 for each in found.partitions.values())

    def close(self):
        if self._created:
            with suppress(KafkaException):
                self.admin.delete_topics(list(self._created), request_timeout=1)
        del self.producer
