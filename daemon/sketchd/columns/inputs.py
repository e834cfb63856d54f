"""What one rule takes from a table: the records it keeps, their keys, each measure's input."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from sketchbank.arrays import Array
from sketchd.columns.doubts import Doubts, Sign
from sketchd.columns.numbers import Numbers
from sketchd.columns.table import Table
from sketchd.columns.where import Filter, Kept
from sketchd.config.conditions import fields_tested
from sketchd.config.measures import Measure
from sketchd.config.plan import Plan
from sketchd.metrics import Reason
from sketchd.state.keys import key_ids
from sketchd.state.records import Input

MAX_LABEL_LENGTH = 2048


class Selection(NamedTuple):
    """The columns of those records of a batch that a rule keeps."""

    kept: Array | slice
    """Which records those are."""
    ids: Array
    texts: dict[str, list[str]]
    """Of the fields that become labels."""
    inputs: dict[str, Input]


class Selector:
    """Applies one rule to each table."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._filter = Filter(plan.stream, plan.seed, plan.rule.where)
        self._measure_filters = {
            name: Filter(plan.stream, plan.seed, measure.where)
            for name, measure in plan.rule.measures.items()
            if measure.where
        }
        filters = [self._filter, *self._measure_filters.values()]
        self._tests = [test for each in filters for tests in each.alternatives for test in tests]
        self.doubts = Doubts()
        self.unfed: set[str] | None = None
        """Once `where` has kept a record: the measures that have not been able to use any."""
        self.understood = False
        """Whether any record has fed a measure, or been left out for a value that it had."""

    def select(self, table: Table) -> Selection | None:
        """None if `where` keeps no record."""
        rule = self.plan.rule
        self.doubts.look_for_near_misses(table, self._tests, rule.inputs)
        outcome = self._filter.apply(table, np.ones(table.count, bool))
        if not isinstance(outcome, Kept):
            self.doubts.note_failures(outcome)
            self.understood |= self.doubts.has_seen_values
            return None
        self.doubts.note_kept()
        table, kept, _ = outcome
        for name in rule.by:
            self.doubts.note_use(table, name, kept)
            kept = _keyed(table, name, kept)
        inputs = {name: self._input(table, name, kept) for name in rule.measures}
        self.understood = self.understood or any(each.usable.any() for each in inputs.values())
        unfed = inputs.keys() - self._measure_filters.keys() if self.unfed is None else self.unfed
        self.unfed = {name for name in unfed if not inputs[name].usable.any()}
        hashes = [table.text(name).hashes for name in rule.by]
        texts = {name: table.text(name).texts for name in self.plan.labelling_fields}
        if kept.all():
            return Selection(table.rows, key_ids(hashes, table.count), texts, inputs)
        rows = np.flatnonzero(kept)
        return Selection(
            kept=rows if isinstance(table.rows, slice) else table.rows[rows],
            ids=key_ids([each[rows] for each in hashes], len(rows)),
            texts={name: list(compress(each, kept.tolist())) for name, each in texts.items()},
            inputs={name: each.take(rows) for name, each in inputs.items()},
        )

    def _input(self, table: Table, name: str, kept: Array) -> Input:
        measure, bank = self.plan.rule.measures[name], self.plan.banks[name]
        if name in self._measure_filters:
            for field in fields_tested(measure.where):
                self.doubts.note_use(table, field, kept, Sign.NEVER_THERE)
            kept = self._measure_filters[name].marks(table, kept)
        for field in measure.measured:
            self.doubts.note_use(
                table, field, kept, Sign.NO_RATE if field in measure.rate_fields else None
            )
        hashes = None
        if bank.hashed and measure.field:
            _, hashes, present = table.text(measure.field)
            kept = _having(table, measure.field, present, kept)
            if measure.is_itemized:
                kept = _short_enough(table, measure.field, kept)
        amount = measure.weight if bank.hashed else measure.field
        if not amount and not measure.times:
            return Input(kept, hashes)
        culprit = amount or next(iter(measure.rate_fields), "")  # the field to name in a problem
        numbers, usable = _amounts(table, measure, amount, kept, culprit)
        if measure.type == "quantile":
            return Input(usable, amounts=numbers.real)
        excess = np.where(usable, numbers.real - numbers.whole, 0)
        if not excess.any():
            return Input(usable, hashes, numbers.whole)
        if bank.hashed:
            table.flag(Reason.ROUNDED_NUMBER, np.abs(excess) > 1e-9 * np.abs(numbers.real), culprit)
            return Input(usable, hashes, numbers.whole)
        was_rounded_up = excess < 0
        return Input(usable, hashes, numbers.whole - was_rounded_up, excess + was_rounded_up)


def _amounts(
    table: Table, measure: Measure, field: str | None, usable: Array, culprit: str
) -> tuple[Numbers, Array]:
    """The product of this field and of `times`, and the records for which it can be used."""
    if field:
        usable = _having(table, field, table.number(field).present, usable)
    for name in measure.rate_fields:
        negative = usable & (table.number(name).real < 0)
        table.flag(Reason.NEGATIVE_NUMBER, negative, name)
        usable = usable & ~negative & ~table.flag_unreadable(name, usable)
    numbers = table.product(field, tuple(measure.rate_fields), measure.factor)
    table.flag(Reason.BAD_NUMBER, usable & ~numbers.present, culprit)  # it is too large
    usable = usable & numbers.present
    if not measure.kind.signed:
        table.flag(Reason.NEGATIVE_NUMBER, usable & (numbers.real < 0), culprit)
        usable = usable & (numbers.real >= 0)
    return numbers, usable


def _keyed(table: Table, name: str, among: Array) -> Array:
    """Those of these records whose field can be a label."""
    present = table.text(name).present
    if not present.all():
        unreadable = table.flag_unreadable(name, among)
        table.flag(Reason.MISSING_KEY, among & ~present & ~unreadable, name)
    return _short_enough(table, name, among & present)


def _short_enough(table: Table, name: str, among: Array) -> Array:
    texts = table.text(name).texts
    if (
        table.stream.field(name).type not in ("text", "protocol")
        or max(map(len, texts)) <= MAX_LABEL_LENGTH
    ):
        return among
    too_long = np.fromiter(map(len, texts), np.int64) > MAX_LABEL_LENGTH
    table.flag(Reason.KEY_TOO_LONG, among & too_long, name)
    short: Array = among & ~too_long
    return short


def _having(table: Table, name: str, present: Array, among: Array) -> Array:
    """Those of these records that have a value. One marked empty, such as `-`, is no problem."""
    if not present.all():
        unreadable = table.flag_unreadable(name, among)
        table.flag(Reason.MISSING_VALUE, among & table.missing(name) & ~unreadable, name)
    having: Array = among & present
    return having
