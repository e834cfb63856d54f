"""What a config will cost, and whether Kafka has what it asks for."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from sketchbank import Bank, Frequent, ItemizedBank
from sketchd.commands.replay import Replay
from sketchd.config.plan import Plan, plans_of
from sketchd.config.schema import Config, Kafka
from sketchd.config.stream import Stream
from sketchd.config.types import byte_count
from sketchd.errors import ConfigError, RunError
from sketchd.kafka.client import connect_consumer
from sketchd.kafka.cluster.group import GroupReader
from sketchd.kafka.cluster.publisher import connect_producer
from sketchd.kafka.questions import Partition
from sketchd.kafka.reader import Reader
from sketchd.kafka.sample import messages_from, newest_messages, overview
from sketchd.kafka.time.proof import Extent
from sketchd.kafka.time.wall import wall_millis
from sketchd.report.export import key_bytes
from sketchd.roles.engine import source_topics
from sketchd.state.cost import SMALL_KEY, keys_that_fit, limits_for, most_exported, series_of
from sketchd.state.limits import size

COARSE = 0.15
"""Beyond this standard error, a reading is often a third off."""
_NEED_THE_REAL_HOST = ("security.", "sasl.", "ssl.", "https.", "plugin.", "debug")
_LABEL_BYTES, _STEPS = 16, 13
"""Those of a usual key and window."""
_SAMPLED_MINUTES_AGO = (55, 40, 25, 15, 10, 4, 2, 1)


def report(config: Config, available: int) -> Iterator[str]:
    """State what the rules export and hold. Raises `ConfigError` where `run` would."""
    plans = plans_of(config)
    limits = limits_for(config, plans, available)
    keyed = [plan for plan in plans if plan.rule.by]
    for plan in plans:
        room = f"; room for {_keys(plan, limits.state / len(keyed))}" if plan.rule.by else ""
        yield f"rule {plan.name}: up to {series_of(plan):,} series{room}"
        yield from _describe_measures(plan)
        exported = most_exported(plan) * len(plan.rule.windows)
        if plan.rule.by and exported * key_bytes(plan, _LABEL_BYTES, _STEPS) > limits.answers:
            yield "  warning: so many keys may not all be exported; lower `top` or raise `memory`"
    for name, table in (each for stream in config.streams for each in stream.tables.items()):
        yield f"field {name}: its lookup table takes {size(table.nbytes)}"
    yield f"in all: up to {sum(map(series_of, plans)):,} series"
    is_chosen = config.memory and byte_count(config.memory) == limits.total
    source = "" if is_chosen else ", which is all that there is; `memory` sets a lower limit"
    yield f"memory: each process stays under {size(limits.total)}{source}"
    if config.kafka.properties:
        yield from _try_properties(config)


def _keys(plan: Plan, state_bytes: float) -> str:
    keys = keys_that_fit(plan, state_bytes)
    if keys == plan.rule.max_keys:
        return f"all of its {keys:,} keys (`max_keys`)"
    return f"about {float(f'{keys:.2g}'):,.0f} keys that are busy all the time"


def _describe_measures(plan: Plan) -> Iterator[str]:
    for name, bank in plan.banks.items():
        small, full = size(bank.row_bytes(SMALL_KEY)), size(bank.row_bytes(math.inf))
        each = small if small == full else f"{small} to {full}"
        yield f"  {name}: {_error(bank)}; sketch {bank.name}, {each} for each key and slice of time"
        if bank.standard_error > COARSE:
            default = plan.rule.measures[name].kind.sketch
            fix = "lower `epsilon` or raise `k`" if bank.name == default else f"use {default}"
            yield f"  warning: {name} is too coarse to alert on; {fix}"


def _error(bank: Bank[Any]) -> str:
    if isinstance(bank, ItemizedBank):
        of = "the key's total" if isinstance(bank, Frequent) else "the value"
        return f"certainly within {100 * bank.epsilon:.3g}% of {of}"
    if bank.standard_error >= 1:
        return "order of magnitude only"
    return f"standard error {bank.standard_error:.1%}" if bank.standard_error else "exact"


def _try_properties(config: Config) -> Iterator[str]:
    """Make the clients that `run` makes, but with no broker and no login to try."""
    given = config.kafka.properties.items()
    properties = {key: value for key, value in given if not key.startswith(_NEED_THE_REAL_HOST)}
    kafka = Kafka(group=config.kafka.group, properties=properties | {"log_level": "0"})
    for settings in (Reader.settings, GroupReader.settings if config.cluster else {}):
        connect_consumer(kafka, lambda _: None, settings).close()
    try:
        connect_producer(kafka, "check")
    except ConfigError as error:
        if config.cluster:
            raise
        yield f"warning: a worker could not run with {error}"


def _about_routers(config: Config, stream: Stream, extents: dict[Partition, Extent]) -> list[str]:
    """A router that has gone silent shows only beside earlier messages."""
    now = wall_millis()
    replay = Replay(replace(stream, rules=[r for r in stream.rules if r.routers]), config.seed, now)
    times = [now - 60_000 * minutes for minutes in _SAMPLED_MINUTES_AGO]
    replay.feed(messages_from(config.kafka, extents, times))
    return [f"  {notice.text}" for notice in replay.finish().notices]


def try_kafka(config: Config) -> Iterator[str]:
    """Raises `RunError` if a topic is missing, or a rule can use none of its newest messages."""
    found = overview(config.kafka, source_topics(config))
    failures = list(found.missing)
    has_doubts = False
    unused: dict[str, bool] = {}  # for each rule that was given messages
    for topic, partitions in sorted(Counter(topic for topic, _ in found.partitions).items()):
        extents = found.of_topic(topic)
        held = sum(extent.high - extent.low for extent in extents.values())
        yield f"topic {topic}: {partitions} partitions, {held:,} messages"
        if silent := partitions - len(extents):
            yield f"  warning: the leaders of {silent} of them do not answer"
        if batch := newest_messages(config.kafka, extents):
            for stream in (each for each in config.streams if each.reads(topic)):
                replay = Replay(stream, config.seed, wall_millis())
                replay.feed([batch])
                first, *details = replay.summary()
                if any(rule.routers for rule in stream.rules):
                    details += _about_routers(config, stream, extents)
                yield from (f"  {line}" for line in [f"the newest {first}", *details])
                has_doubts |= bool(details)
                for rule in stream.rules:
                    is_unused = rule.name in replay.rules_without_input
                    unused[rule.name] = unused.get(rule.name, True) and is_unused
    failures += [
        f"rule {rule} can use none of the newest messages" for rule in unused if unused[rule]
    ]
    if failures:
        raise RunError("; ".join(failures))
    if has_doubts:
        yield "warning: the rules may not count what you mean; see the lines under each topic"
