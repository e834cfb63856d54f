"""Exact counters."""

from collections.abc import Sequence

import numpy as np

from sketchbank.arrays import Array
from sketchbank.bank import Reading
from sketchbank.dense import DenseBank

LIMIT = np.iinfo(np.int64).max


class Exact(DenseBank):
    """A 64-bit integer for each row, which may also go down.

    Error: none, also past 2^53. A row that would overflow stays at 2^63 - 1 or its negative,
    with an infinite bound. Memory: 8 bytes. Merge: addition.
    """

    name = "exact"
    question = "volume"
    hashed = False
    signed = True
    dtype = np.int64

    @property
    def standard_error(self) -> float:
        return 0.0

    def read(self) -> Reading:
        totals = self.state
        if not (np.abs(totals) == LIMIT).any():
            return Reading(totals, totals, totals)
        lower = np.where(totals == -LIMIT, -np.inf, totals)
        return Reading(totals, lower, np.where(totals == LIMIT, np.inf, totals))

    def _fold(self, rows: Array, hashes: Array, amounts: Array, size: int) -> Array:
        return self._combine([(amounts, rows)], size)

    def _combine(self, parts: Sequence[tuple[Array, Array]], size: int) -> Array:
        totals, rough = np.zeros(size, np.int64), np.zeros(size)
        for amounts, rows in parts:
            np.add.at(totals, rows, amounts)
            rough += np.bincount(
                rows, np.where(np.abs(amounts) == LIMIT, 2.0**20, 1) * amounts, size
            )
        # Integers wrap in silence; the sum in floating point shows where they did.
        wrapped = np.abs(rough - totals) > 2.0**62
        totals[wrapped] = np.where(rough[wrapped] > 0, LIMIT, -LIMIT)
        return totals
