"""A rule's `where`, as a mask over a table."""

import ipaddress
from typing import Any

import numpy as np

from sketchbank.arrays import Array
from sketchd.columns.table import Table
from sketchd.config.fields import Condition
from sketchd.config.schema import Stream
from sketchd.decode.patterns import matches

_COMPARISONS: dict[str, Any] = {
    "gt": np.greater,
    "gte": np.greater_equal,
    "lt": np.less,
    "lte": np.less_equal,
}


class Test:
    """One field's condition. An absent value fails every part but `not` and `present`."""

    def __init__(self, stream: Stream, seed: int, name: str, condition: Condition) -> None:
        self.name = name
        self._condition = condition
        self._networks = list(map(ipaddress.ip_network, condition.within))
        self._negated = Test(stream, seed, name, condition.negated) if condition.negated else None
        self.runs_a_pattern: bool = bool(stream.field(name).pattern or condition.matches) or bool(
            self._negated and self._negated.runs_a_pattern
        )
        # Listed values go the way that records go, so that any spelling of one matches.
        listed = condition.one_of
        self._listed_hashes = Table(stream, seed, {}, len(listed)).convert(name, listed).hashes

    def holds(self, table: Table) -> Array:
        holds = np.ones(table.count, bool)
        if len(self._listed_hashes):
            holds &= np.isin(table.text(self.name).hashes, self._listed_hashes)
        for part, compare in _COMPARISONS.items():
            if (limit := getattr(self._condition, part)) is not None:
                holds &= compare(table.number(self.name).real, limit)
        if self._networks:
            addresses = table.address(self.name)
            holds &= np.any([addresses.within(network) for network in self._networks], axis=0)
        if self._condition.present is not None:
            holds &= table.text(self.name).present == self._condition.present
        if self._condition.matches:
            texts, _, present = table.text(self.name)
            holds &= present & matches(texts, self._condition.matches)
        if self._negated:
            holds &= ~self._negated.holds(table)
        return holds

    def differs_in_case(self, table: Table) -> bool:
        """Whether a listed value is there, but for its letter case."""
        listed = {value.lower() for value in self._condition.one_of}
        if not listed:
            return False
        return not listed.isdisjoint(map(str.lower, table.text(self.name).texts))
