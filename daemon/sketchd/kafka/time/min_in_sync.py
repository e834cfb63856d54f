"""How many replicas each topic needs in sync to take messages."""

from confluent_kafka import KafkaError
from confluent_kafka.admin import AdminClient, ConfigResource, ResourceType, TopicMetadata

from sketchd.kafka.questions import Question
from sketchd.kafka.time.wall import WallClock
from sketchd.logs import Throttle, log

_SETTING = "min.insync.replicas"
_SECONDS = 3


class MinInSync:
    """The setting matters, and is asked for, only while a topic lacks a replica."""

    def __init__(self, admin: AdminClient, clock: WallClock) -> None:
        self._admin = admin
        self._known: dict[str, int] = {}
        self._question: Question[ConfigResource] | None = None
        self._pause = Throttle(_SECONDS, lambda: clock.steady() / 1000)
        self._throttle = Throttle(600)

    def of(self, topic: str, replicas: int) -> int:
        usual = 2 if replicas > 2 else 1
        return min(self._known.get(topic, usual), replicas)

    def update(self, topics: list[TopicMetadata]) -> None:
        if self._question and self._question.is_done:
            self._take_answers(self._question)
            self._question = None
        lacking = [
            ConfigResource(ResourceType.TOPIC, str(topic.topic))
            for topic in topics
            if any(len(each.isrs) < len(each.replicas) for each in topic.partitions.values())
        ]
        if lacking and not self._question and self._pause.allows(_SETTING):
            futures = self._admin.describe_configs(lacking, request_timeout=_SECONDS)
            self._question = Question(futures)

    def _take_answers(self, question: Question[ConfigResource]) -> None:
        for topic, settings in question.answers().items():
            if _SETTING in settings and str(settings[_SETTING].value).isdigit():
                self._known[topic.name] = int(settings[_SETTING].value)
        for topic, error in question.errors().items():
            is_denied = error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED
            if is_denied and self._throttle.allows(topic.name):
                log.warning(
                    "topic %s lacks a replica; without DescribeConfigs on it, %s is taken to be "
                    "2, or 1 with under three replicas",
                    *(topic.name, _SETTING),
                )
