"""The series and memory that rules can take."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from sketchbank import SKETCHES, Bank
from sketchd.config.rules import Plan
from sketchd.config.types import millis
from sketchd.state.layout import Layout
from sketchd.state.timeline import AHEAD_BYTES

BASE_BYTES = 250 << 20
"""The interpreter, the libraries, Kafka's prefetch and one batch."""
SMALL_KEY = 4
"""The distinct values of a key in a flood."""
_KEY_BYTES = 24 + 32  # an id and a short label; and its share of the work of reading a window


class Cost(NamedTuple):
    series: int
    flooded: int
    """Bytes with `max_keys` in every slot: full sketches for the top keys, a few values else."""
    worst: int
    """Bytes with every sketch of every such key full."""


def cost_of(plan: Plan) -> Cost:
    rule, layout = plan.rule, Layout(plan)
    rows = min(rule.top * len(rule.measures), _keys(plan)) + 1
    series = sum(
        rows * (3 if rule.has_bounds(name) else 1) + bool(measure.share)
        for name, measure in rule.measures.items()
    )
    # Live traffic is ahead of the windows' end by the delay and up to one tick more.
    ahead = millis(plan.stream.delay) // layout.tick + 2 if plan.lengths else 0
    # A slot's smaller panes add under half to it, and a merge holds its result beside its inputs.
    panes = 1.5 * (layout.most_slots() + ahead + plan.has_total) + 3

    def memory(values: float) -> int:
        pane = _keys(plan) * _KEY_BYTES + sum(_bytes(plan, b, values) for b in plan.banks.values())
        return int(panes * pane) + (AHEAD_BYTES if plan.lengths and rule.by else 0)

    return Cost(series * len(rule.windows), memory(SMALL_KEY), memory(math.inf))


def total_cost(plans: Sequence[Plan]) -> Cost:
    series, flooded, worst = map(sum, zip(*map(cost_of, plans), strict=True))
    return Cost(series, flooded + BASE_BYTES, worst + BASE_BYTES)


def why_too_large(plans: Sequence[Plan], available: int) -> str | None:
    """What to change if a flood, which anyone can send, would take more than this memory."""
    needed = total_cost(plans).flooded
    if needed <= available:
        return None
    plan = max(plans, key=lambda plan: cost_of(plan).flooded)
    name = max(plan.banks, key=lambda name: _bytes(plan, plan.banks[name]))
    measure, now = plan.rule.measures[name], _bytes(plan, plan.banks[name])
    fixes = ["lower its `max_keys`, `top` or the time it looks back"]
    for sketch in dict.fromkeys([measure.kind.sketch, *measure.kind.sketches]):
        bank = SKETCHES[sketch]()
        if bank.standard_error < 0.03 and 2 * _bytes(plan, bank) < now:
            choice = f"`sketch: {sketch}` at the default epsilon"
            fixes.insert(0, f"give {name} {choice}, {now / _bytes(plan, bank):,.0f} times cheaper")
            break
    problem = f"a flood of keys would take {size(needed)} of memory, and there is {size(available)}"
    return f"{problem}; rule {plan.name} takes the most: {', or '.join(fixes)}"


def available_memory() -> int:
    """This machine's memory, or its container's limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return min(limits)


def size(count: float) -> str:
    power = min(int(math.log(max(count, 1), 1024)), 4)
    unit = ("B", "KiB", "MiB", "GiB", "TiB")[power]
    return f"{count / 1024**power:,.{1 if power and count < 10 * 1024**power else 0}f} {unit}"


def _keys(plan: Plan) -> int:
    return plan.rule.max_keys if plan.rule.by else 0


def _bytes(plan: Plan, bank: Bank[Any], values: float = SMALL_KEY) -> int:
    """One bank in one pane, with what is noted of its evictions and its overall row."""
    top = min(plan.rule.top, _keys(plan))
    return (_keys(plan) - top) * (bank.row_bytes(values) + 8) + (top + 1) * bank.row_bytes(math.inf)
