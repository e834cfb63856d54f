"""Exact counters."""

from collections.abc import Sequence

import numpy as np

from sketchbank.arrays import Array
from sketchbank.bank import Reading
from sketchbank.dense import DenseBank

LIMIT = np.iinfo(np.int64).max


class Exact(DenseBank):
    """A 64-bit integer for each row.

    Error: none, also past 2^53. A row that would overflow stays at 2^63 - 1, and its upper bound
    becomes infinite. Memory: 8 bytes. Merge: addition.
    """

    name = "exact"
    question = "volume"
    hashed = False
    dtype = np.int64

    @property
    def standard_error(self) -> float:
        return 0.0

    def read(self) -> Reading:
        full = self.state == LIMIT
        upper = np.where(full, np.inf, self.state) if full.any() else self.state
        return Reading(self.state, self.state, upper)

    def _fold(self, rows: Array, hashes: Array, amounts: Array, size: int) -> Array:
        return self._combine([(amounts, rows)], size)

    def _combine(self, parts: Sequence[tuple[Array, Array]], size: int) -> Array:
        totals, rough = np.zeros(size, np.int64), np.zeros(size)
        for amounts, rows in parts:
            np.add.at(totals, rows, amounts)
            rough += np.bincount(rows, amounts, size)
        # Integers wrap in silence; the sum in floating point shows where they did.
        totals[np.abs(rough - totals) > 2.0**62] = LIMIT
        return totals
