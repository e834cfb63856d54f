"""What a config will cost, and whether Kafka has what it asks for."""

import math
from collections.abc import Iterator
from typing import Any

from confluent_kafka import KafkaException

from sketchbank import Bank
from sketchd.config.rules import plans_of
from sketchd.config.schema import Config
from sketchd.errors import ConfigError, RunError
from sketchd.kafka.survey import Surveyor
from sketchd.metrics import Metrics
from sketchd.problems import Problems
from sketchd.roles.engine import Engine, source_topics
from sketchd.service.wall import wall_millis
from sketchd.state.cost import SMALL_KEY, Cost, cost_of, size, total_cost, why_too_large

COARSE = 0.15
"""Beyond this standard error, a reading is often a third off."""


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


def _spell(cost: Cost) -> str:
    memory = f"{size(cost.flooded)} in a flood of keys, {size(cost.worst)} at worst"
    return f"up to {cost.series:,} series; memory {memory}"


def _error(bank: Bank[Any]) -> str:
    if bank.standard_error >= 1:
        return "order of magnitude only"
    return f"standard error {bank.standard_error:.1%}" if bank.standard_error else "exact"


def try_kafka(config: Config) -> Iterator[str]:
    metrics = Metrics()
    engine = Engine(config, metrics, Problems(metrics), wall_millis)
    surveyor = Surveyor(config.kafka, source_topics(config, engine.begin), wall_millis)
    try:
        survey = surveyor.survey()
    except KafkaException as error:
        brokers = ", ".join(config.kafka.brokers)
        raise RunError(f"cannot reach Kafka at {brokers}: {error.args[0].str()}") from None
    for topic in sorted({topic for topic, _ in survey.extents}):
        extents = [extent for (name, _), extent in survey.extents.items() if name == topic]
        held = sum(extent.high - extent.low for extent in extents if extent)
        yield f"topic {topic}: {len(extents)} partitions, {held:,} messages"
    if survey.unmatched:
        raise RunError("; ".join(f"topic {t}: {surveyor.why_missing(t)}" for t in survey.unmatched))
