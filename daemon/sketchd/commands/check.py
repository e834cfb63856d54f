"""What a config will cost, and whether Kafka has what it asks for."""

import math
import time
from collections.abc import Iterator
from typing import Any

from sketchbank import Bank
from sketchd.config.rules import plans_of
from sketchd.config.schema import Config, Kafka
from sketchd.errors import ConfigError, RunError
from sketchd.kafka.client import LEAST_FETCH, connect_consumer
from sketchd.kafka.group import GroupReader
from sketchd.kafka.proof import Extent
from sketchd.kafka.publisher import connect_producer
from sketchd.kafka.questions import Partition
from sketchd.kafka.reader import Reader
from sketchd.kafka.survey import Surveyor
from sketchd.kafka.wall import WallClock
from sketchd.roles.engine import source_topics
from sketchd.state.cost import SMALL_KEY, Cost, cost_of, size, total_cost, why_too_large

COARSE = 0.15
"""Beyond this standard error, a reading is often a third off."""
_NEED_THE_REAL_HOST = ("security.", "sasl.", "ssl.", "https.", "plugin.", "debug")
_PATIENCE = 5000


def report(config: Config, available: int) -> Iterator[str]:
    """State the costs. Raises `ConfigError` if they exceed the memory that is available."""
    plans = plans_of(config)
    for plan in plans:
        yield f"rule {plan.name}: {_spell(cost_of(plan))}"
        for name, bank in plan.banks.items():
            small, full = size(bank.row_bytes(SMALL_KEY)), size(bank.row_bytes(math.inf))
            each = small if small == full else f"{small} to {full}"
            yield f"  {name}: {bank.name}, {_error(bank)}, {each} a key in each pane"
            if bank.standard_error > COARSE:
                default = plan.rule.measures[name].kind.sketch
                fix = "lower `epsilon` or raise `k`" if bank.name == default else f"use {default}"
                yield f"  warning: {name} is too coarse to alert on; {fix}"
    yield f"in all: {_spell(total_cost(plans))}"
    if refusal := why_too_large(plans, available):
        raise ConfigError(refusal)
    if config.kafka.properties:
        yield from _try_properties(config)


def _spell(cost: Cost) -> str:
    memory = f"{size(cost.flooded)} in a flood of keys, {size(cost.worst)} at worst"
    return f"up to {cost.series:,} series; memory {memory}"


def _error(bank: Bank[Any]) -> str:
    if bank.standard_error >= 1:
        return "order of magnitude only"
    return f"standard error {bank.standard_error:.1%}" if bank.standard_error else "exact"


def _try_properties(config: Config) -> Iterator[str]:
    """Make the clients that `run` makes, but with no broker and no login to try."""
    given = config.kafka.properties.items()
    properties = {key: value for key, value in given if not key.startswith(_NEED_THE_REAL_HOST)}
    kafka = Kafka(group=config.kafka.group, properties=properties | {"log_level": "0"})
    for settings in (Reader.settings, GroupReader.settings if config.cluster else {}):
        connect_consumer(kafka, LEAST_FETCH, lambda _: None, settings).close()
    try:
        connect_producer(kafka, "check")
    except ConfigError as error:
        if config.cluster:
            raise
        yield f"warning: a worker could not run with {error}"


def try_kafka(config: Config) -> Iterator[str]:
    clock = WallClock()
    surveyor = Surveyor(config.kafka, source_topics(config), clock)
    deadline = clock.steady() + _PATIENCE
    survey, extents = None, dict[Partition, Extent]()
    while survey is None or (len(extents) < len(survey.partitions) and clock.steady() < deadline):
        time.sleep(0.02)
        survey = surveyor.poll() or survey
        extents |= survey.extents if survey else {}
        if surveyor.failure:
            brokers = ", ".join(config.kafka.brokers)
            raise RunError(f"cannot reach Kafka at {brokers}: {surveyor.failure.str()}")
    for topic in sorted({topic for topic, _ in survey.partitions}):
        partitions = [each for each in survey.partitions if each[0] == topic]
        answered = [extents[each] for each in partitions if each in extents]
        held = sum(extent.high - extent.low for extent in answered)
        yield f"topic {topic}: {len(partitions)} partitions, {held:,} messages"
        if silent := len(partitions) - len(answered):
            yield f"  warning: the leaders of {silent} of them do not answer"
    if survey.unmatched:
        raise RunError("; ".join(f"topic {t}: {surveyor.why_missing(t)}" for t in survey.unmatched))
