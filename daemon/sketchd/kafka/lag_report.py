"""Commit offsets to the group, only so that lag tools work."""

from contextlib import suppress

from confluent_kafka import Consumer, KafkaException, TopicPartition

from sketchd.config.schema import Kafka
from sketchd.kafka import client

FOR_LAG = "for lag"
"""Marks these offsets, so that workers ignore them."""


class LagReport:
    """It has a consumer of its own.

    The one that reads takes no new assignment while a commit is unanswered, and the admin client
    aborts the process if a coordinator's connection fails at the wrong moment.
    """

    def __init__(self, kafka: Kafka) -> None:
        self._kafka = kafka
        self._consumer: Consumer | None = None
        self._is_waiting = False

    def commit(self, places: list[TopicPartition]) -> None:
        if self._consumer is None:
            settings = {"on_commit": self._answered, "statistics.interval.ms": 0}
            self._consumer = client.connect_consumer(self._kafka, lambda _: None, settings)
        self._consumer.poll(0)
        if not self._is_waiting:
            with suppress(KafkaException):
                self._consumer.commit(offsets=places, asynchronous=True)
                self._is_waiting = True

    def close(self) -> None:
        if self._consumer is not None:
            client.close_within(1, self._consumer.close)

    def _answered(self, *_: object) -> None:
        self._is_waiting = False
