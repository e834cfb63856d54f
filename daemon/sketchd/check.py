"""What a config will cost, and whether Kafka has what it asks for."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from confluent_kafka import KafkaException

from sketchd.batch import Problems
from sketchd.config.rules import Plan, plans_of
from sketchd.config.schema import Config
from sketchd.config.types import millis
from sketchd.daemon import wall_millis
from sketchd.engine import Engine
from sketchd.errors import RunError
from sketchd.kafka.survey import Surveyor
from sketchd.metrics import Metrics
from sketchd.state.layout import Layout
from sketchd.state.timeline import AHEAD_BYTES

BASE_BYTES = 250 << 20
"""The interpreter, the libraries, Kafka's prefetch and one batch."""
_KEY_BYTES = 24 + 32  # an id and a short label; and its share of the work of reading a window
_SMALL_KEY = 4


class Cost(NamedTuple):
    series: int
    flooded: int
    """Bytes with every slot full of keys that have a few values each, as under a scan."""
    worst: int
    """Bytes with every sketch of every such key full as well."""


def cost_of(plan: Plan) -> Cost:
    rule, layout = plan.rule, Layout(plan)
    keys = rule.max_keys if rule.by else 1
    rows = min(rule.top * len(rule.measures), keys) + bool(rule.by)
    series = rows * len(rule.windows) * len(rule.measures) * (3 if rule.bounds else 1)
    # Live traffic is ahead of the windows' end by the delay and up to one tick more.
    ahead = millis(plan.stream.delay) // layout.tick + 2 if plan.lengths else 0
    # A slot's smaller panes add under half to it, and a merge holds its result beside its inputs.
    panes = 1.5 * (layout.most_slots() + ahead + plan.has_total) + 3

    def memory(values: float) -> int:
        row = _KEY_BYTES + sum(bank.row_bytes(values) + 8 for bank in plan.banks.values())
        return int(panes * keys * row) + AHEAD_BYTES * bool(plan.lengths and rule.by)

    return Cost(series, memory(_SMALL_KEY), memory(math.inf))


def report(config: Config) -> Iterator[str]:
    costs = []
    for plan in plans_of(config):
        costs.append(cost := cost_of(plan))
        yield f"rule {plan.name}: up to {cost.series:,} series; {_memory(cost)}"
        for name, bank in plan.banks.items():
            small, full = size(bank.row_bytes(_SMALL_KEY)), size(bank.row_bytes(math.inf))
            each = small if small == full else f"{small} to {full}"
            error = f"standard error {bank.standard_error:.1%}" if bank.standard_error else "exact"
            yield f"  {name}: {bank.name}, {error}, {each} a key in each pane"
    series, flooded, worst = map(sum, zip(*costs, strict=True))
    total = Cost(series, flooded + BASE_BYTES, worst + BASE_BYTES)
    yield f"in all: up to {series:,} series; {_memory(total)}"


def try_kafka(config: Config) -> Iterator[str]:
    metrics = Metrics()
    wanted = Engine(config, metrics, Problems(metrics), wall_millis).wanted
    surveyor = Surveyor(config.kafka, wanted, wall_millis)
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


def size(count: float) -> str:
    power = min(int(math.log(max(count, 1), 1024)), 4)
    unit = ("B", "KiB", "MiB", "GiB", "TiB")[power]
    return f"{count / 1024**power:,.{1 if power and count < 10 * 1024**power else 0}f} {unit}"


def _memory(cost: Cost) -> str:
    return f"memory {size(cost.flooded)} in a flood of small keys, {size(cost.worst)} at worst"
