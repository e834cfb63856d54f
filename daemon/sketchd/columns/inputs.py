"""What one rule takes from a table: the records it keeps, their keys, each measure's input."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from sketchbank.arrays import Array
from sketchd.columns.keys import key_ids
from sketchd.columns.numbers import Numbers, constant
from sketchd.columns.table import Table
from sketchd.columns.where import Test
from sketchd.config.measures import Measure
from sketchd.config.rules import Plan
from sketchd.metrics import Reason

MAX_LABEL_LENGTH = 2048
_FEW = 0.7


class Input(NamedTuple):
    """One measure's input. Only the records marked `usable` have any."""

    usable: Array
    hashes: Array | None
    amounts: Array | None

    def take(self, rows: Array) -> "Input":
        hashes = None if self.hashes is None else self.hashes[rows]
        amounts = None if self.amounts is None else self.amounts[rows]
        return Input(self.usable[rows], hashes, amounts)


class Selection(NamedTuple):
    """The columns of those records of a batch that a rule keeps."""

    kept: Array | slice
    """Which records those are."""
    ids: Array
    labels: list[list[str]]
    inputs: dict[str, Input]


class FailingCondition(NamedTuple):
    """The condition at which the last of a batch's records were left out."""

    field: str
    is_missing: bool
    differs_in_case: bool


class Selector:
    """Applies one rule to each table."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        tests = [Test(plan.stream, plan.seed, *entry) for entry in plan.rule.where.items()]
        self._tests = sorted(tests, key=lambda test: test.runs_a_pattern)  # the cheap ones first
        self.understood = False
        """Whether any record has fed a measure, or been left out for a value that it had."""
        self.failing: FailingCondition | None = None
        """While `where` has kept no record, the condition that is in the way."""
        self._has_matched = False

    def select(self, table: Table) -> Selection | None:
        """None if `where` keeps no record."""
        rule = self.plan.rule
        kept = np.ones(table.count, bool)
        for test in self._tests:
            holds = test.holds(table)
            table.flag_unreadable(test.name, kept)
            if not (kept & holds).any():
                if not self._has_matched:
                    self._note_failure(table, test, kept)
                return None
            kept &= holds
            # While most are left, it is cheaper to share converted columns with the other rules.
            if np.count_nonzero(kept) < _FEW * table.count:
                table = table.part(kept)
                kept = np.ones(table.count, bool)
        self._has_matched, self.failing = True, None
        for name in rule.by:
            kept = _keyed(table, name, kept)
        inputs = {name: self._input(table, name, kept) for name in rule.measures}
        self.understood = self.understood or any(each.usable.any() for each in inputs.values())
        keys = [table.text(name) for name in rule.by]
        if kept.all():
            ids = key_ids([key.hashes for key in keys], table.count)
            return Selection(table.rows, ids, [key.texts for key in keys], inputs)
        rows = np.flatnonzero(kept)
        return Selection(
            kept=rows if isinstance(table.rows, slice) else table.rows[rows],
            ids=key_ids([key.hashes[rows] for key in keys], len(rows)),
            labels=[list(compress(key.texts, kept.tolist())) for key in keys],
            inputs={name: each.take(rows) for name, each in inputs.items()},
        )

    def _note_failure(self, table: Table, test: Test, among: Array) -> None:
        is_missing = bool(table.missing(test.name)[among].all())
        self.understood |= not is_missing
        self.failing = FailingCondition(test.name, is_missing, test.differs_in_case(table))

    def _input(self, table: Table, name: str, kept: Array) -> Input:
        measure, bank = self.plan.rule.measures[name], self.plan.banks[name]
        hashes = numbers = None
        usable = kept
        if bank.hashed and measure.field:
            _, hashes, present = table.text(measure.field)
            usable = _having(table, measure.field, present, usable)
        amount = measure.weight if bank.hashed else measure.field
        if amount:
            numbers = table.number(amount)
            usable = _having(table, amount, numbers.present, usable)
        rate_field = None if measure.factor else measure.times
        culprit = amount or rate_field or ""  # the field to name in a problem
        if measure.times:
            factor, usable = _factor(table, measure, usable)
            numbers = factor if numbers is None else numbers.times(factor)
            table.flag(Reason.BAD_NUMBER, usable & ~numbers.present, culprit)
            usable = usable & numbers.present
        if numbers is None:
            return Input(usable, hashes, None)
        if not measure.kind.signed:
            table.flag(Reason.NEGATIVE_NUMBER, usable & (numbers.real < 0), culprit)
            usable = usable & (numbers.real >= 0)
        error = np.abs(numbers.real - numbers.whole)
        table.flag(Reason.ROUNDED_NUMBER, usable & (error > 1e-9 * np.abs(numbers.real)), culprit)
        return Input(usable, hashes, numbers.whole)


def _keyed(table: Table, name: str, among: Array) -> Array:
    """Those of these records whose field can be a label."""
    texts, _, present = table.text(name)
    if not present.all():
        unreadable = table.flag_unreadable(name, among)
        table.flag(Reason.MISSING_KEY, among & ~present & ~unreadable, name)
    if table.stream.field(name).type != "ip" and max(map(len, texts)) > MAX_LABEL_LENGTH:
        too_long = np.fromiter(map(len, texts), np.int64) > MAX_LABEL_LENGTH
        table.flag(Reason.KEY_TOO_LONG, among & too_long, name)
        present = present & ~too_long
    keyed: Array = among & present
    return keyed


def _having(table: Table, name: str, present: Array, among: Array) -> Array:
    """Those of these records that have a value. One marked empty, such as `-`, is no problem."""
    if not present.all():
        table.flag_unreadable(name, among)
        table.flag(Reason.MISSING_VALUE, among & table.missing(name), name)
    having: Array = among & present
    return having


def _factor(table: Table, measure: Measure, among: Array) -> tuple[Numbers, Array]:
    """The sampling rate. Routers send 0 or nothing until they know it, which means the default."""
    if measure.factor:
        return constant(measure.factor, table.count), among
    name = measure.times or ""
    rates = table.number(name)
    default = float(table.stream.field(name).default or 1)
    negative = among & (rates.real < 0)
    table.flag(Reason.NEGATIVE_NUMBER, negative, name)
    usable = among & ~negative & ~table.flag_unreadable(name, among)
    return rates.filled(~(rates.real > 0), default or 1), usable
