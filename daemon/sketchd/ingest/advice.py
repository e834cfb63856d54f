"""Tell the user which records had problems, and why a rule keeps none."""

import difflib
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from sketchbank.arrays import Array
from sketchd.columns.inputs import FailingCondition, Selector
from sketchd.columns.table import Table
from sketchd.decode.base import MISSING, Decoder, Refusal
from sketchd.decode.batch import Batch
from sketchd.metrics import Reason
from sketchd.problems import Problems

_LONGEST_LIST = 1500
"""Characters of field names in one message."""


class Adviser:
    """It names places and fields, but never values: a log record may hold anyone's secrets."""

    def __init__(self, decoder: Decoder, selectors: Sequence[Selector], problems: Problems) -> None:
        self._decoder, self._selectors, self._problems = decoder, selectors, problems
        self._stream = decoder.stream
        self._last_message = b""
        self._next_report = 1
        self.records = 0
        """How many it has seen."""

    def report_refusals(self, batch: Batch, refusals: list[tuple[int, Refusal]]) -> None:
        """Count the messages that could not be decoded."""
        by_reason: dict[Reason, list[tuple[int, str]]] = {}
        for index, refusal in refusals:
            by_reason.setdefault(refusal.reason, []).append((index, refusal.detail))
        for reason, refused in by_reason.items():
            for topic, count, first in batch.by_topic(np.array([index for index, _ in refused])):
                index, detail = refused[first]
                explain = partial("{}: {}".format, batch.locate(index), detail)
                self._problems.report(topic, reason, count, explain)

    def review(self, batch: Batch, origins: Array, table: Table) -> None:
        """Count the problems that the rules met in a batch's records."""
        self.records += table.count
        self._last_message = batch.values[origins[-1]] or b""
        if self.records >= self._next_report:
            # Ever more seldom, since a rule may be meant for rare records.
            self._next_report = max(self._next_report, 100)
            while self._next_report <= self.records:
                self._next_report *= 10
            for rule, note in self.rules_without_records():
                self._problems.advise(f"rule {rule}", note)
        for reason, by_field in table.flagged.items():
            records = np.flatnonzero(np.logical_or.reduce(list(by_field.values())))
            for topic, count, first in batch.by_topic(origins[records]):
                record = int(records[first])
                field = next(name for name, marks in by_field.items() if marks[record])
                explain = partial(self._explain, batch, int(origins[record]), table, field, record)
                self._problems.report(topic, reason, count, explain)

    def rules_without_records(self) -> Iterator[tuple[str, str]]:
        """The name of each rule whose `where` has kept nothing so far, and a note on why."""
        for selector in self._selectors:
            if selector.failing:
                name = selector.plan.name
                kept = f"`where` kept 0 of {self.records:,} records"
                yield name, f"rule {name}: {kept}; {self._why_it_fails(selector.failing)}"

    def _why_it_fails(self, condition: FailingCondition) -> str:
        if condition.is_missing:
            return self._not_there(condition.field, self._last_message)
        if condition.differs_in_case:
            return f"no value of {condition.field!r} fits, but for letter case"
        return f"no value of {condition.field!r} fits"

    def _explain(self, batch: Batch, message: int, table: Table, field: str, record: int) -> str:
        place = batch.locate(message)
        if not field:
            return f"{place}: its Kafka timestamp"
        if table.raw(field)[record] is MISSING:
            return f"{place}: {self._not_there(field, batch.values[message] or b'')}"
        path = self._stream.path(field)
        if self._stream.field(field).pattern:
            return f"{place}: field {path!r} as its pattern cuts it"
        return f"{place}: field {path!r}"

    def _not_there(self, name: str, message: bytes) -> str:
        path = self._stream.path(name)
        found = self._decoder.fields_in(message)
        by_lower_case = {each.lower(): each for each in found}
        similar = difflib.get_close_matches(path.lower(), by_lower_case, n=1, cutoff=0.75)
        guess = f" (did you mean {by_lower_case[similar[0]]!r}?)" if similar else ""
        listed = ", ".join(found)[:_LONGEST_LIST] or "none"
        return f"field {path!r} is not there{guess}; found: {listed}"
