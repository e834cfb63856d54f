"""Morris's approximate counter (1978), with a base close to 1."""

import math
from collections.abc import Sequence

import numpy as np

from sketchbank.arrays import Array
from sketchbank.bank import Part, Reading
from sketchbank.dense import DenseBank
from sketchbank.sizing import size_for, z_score

_UNIT_VARIANCE = 0.5  # the relative variance is at most this times `a`
# Limits on `1/a` that let the levels of each width reach past 2^64.
_MOST_EXACT_IN_16_BITS = 1 << 10
_MOST_EXACT_IN_32_BITS = 1 << 26


class Morris(DenseBank):
    """A counter that stores a level: plain integers up to `1/a`, then each `1 + a` times the last.

    Error: unbiased, with a standard error of at most `sqrt(a/2)`; by default `a` is 1/1024, so
    counts up to 1024 are exact and larger ones within 2.2%. Large batches do far better, as each
    rounds only once. Memory: 2 bytes, which reach past 2^64 (4 bytes when `a` is smaller).
    Merge: add the values, and round at random to a neighbouring level so that the mean is kept.
    """

    name = "morris"
    question = "volume"
    hashed = False

    def _configure(self) -> None:
        self.exact_up_to = size_for(_UNIT_VARIANCE, self.epsilon, self.delta)
        if self.exact_up_to > _MOST_EXACT_IN_32_BITS:
            raise ValueError("morris cannot be this precise")
        self._log_base = math.log1p(1 / self.exact_up_to)
        dtype = np.uint16 if self.exact_up_to <= _MOST_EXACT_IN_16_BITS else np.uint32
        self.dtype = dtype
        self._top_level = np.iinfo(dtype).max

    @property
    def standard_error(self) -> float:
        return math.sqrt(_UNIT_VARIANCE / self.exact_up_to)

    def estimate(self) -> Array:
        return self._value(self.state)

    def ceiling(self, heft: Array) -> Array:
        return heft  # reading a merge adds the values without rounding

    def read(self) -> Reading:
        return self.read_merged([(self, np.arange(len(self)))], len(self))

    def read_merged(self, parts: Sequence[Part], size: int) -> Reading:
        total = np.zeros(size)
        squares = np.zeros(size)  # each part's variance grows with its square, once it is inexact
        for levels, rows in self._states(parts):
            values = self._value(levels)
            total[rows] += values
            squares[rows] += np.maximum(values**2 - self.exact_up_to**2, 0)
        relative_margin = z_score(self.delta) * self.standard_error
        margin = relative_margin * np.sqrt(squares)
        # The error scales with the truth, not the estimate, so there is more room above.
        lower = total - margin / (1 + relative_margin)
        upper = total + margin / (1 - relative_margin)
        return Reading(total, np.floor(lower), np.ceil(upper))

    def _fold(self, rows: Array, hashes: Array, amounts: Array, size: int) -> Array:
        return self._round(np.bincount(rows, amounts, size).astype(np.float64))

    def _combine(self, parts: Sequence[tuple[Array, Array]], size: int) -> Array:
        total = np.zeros(size)
        for levels, rows in parts:
            total[rows] += self._value(levels)
        return self._round(total)

    def _value(self, levels: Array) -> Array:
        values = levels.astype(np.float64)
        high = np.flatnonzero(values > self.exact_up_to)
        values[high] = self.exact_up_to * np.exp((values[high] - self.exact_up_to) * self._log_base)
        return values

    def _round(self, totals: Array) -> Array:
        """The level of each total. It writes over `totals`."""
        high = np.flatnonzero(totals > self.exact_up_to)
        levels = self.exact_up_to + np.log(totals[high] / self.exact_up_to) // self._log_base
        value_below = self._value(levels)
        # The next level's value is `value_below / exact_up_to` more.
        chance = (totals[high] - value_below) * self.exact_up_to / value_below
        rounds_up = self.rng.random(len(high)) < chance
        levels += rounds_up
        totals[high] = np.minimum(levels, self._top_level)
        return totals.astype(self.dtype)
