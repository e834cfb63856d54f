"""Morris's counter in base 2, as first published, and its averaged forms."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sketchbank.arrays import Array
from sketchbank.bank import Part, Reading
from sketchbank.combinators import ONE_IN_TEN, Average, Median
from sketchbank.dense import DenseBank
from sketchbank.sizing import z_score

_VALUE_OF_LEVEL = 2.0 ** np.arange(256) - 1
_VARIANCE = 0.5  # of one counter, relative to the square of the count
_BLOCK = 1 << 16  # counters at a time, as each takes several floats to round


class MorrisClassic(DenseBank):
    """Raises a level `X` with probability `2^-X`, and reports `2^X - 1`.

    Error: unbiased, with a variance of `n(n-1)/2` when fed one at a time and less in batches;
    `epsilon` has no effect. Memory: 1 byte. Merge: add the values, and round at random to a
    neighbouring level so that the mean is kept.
    """

    name = "morris-classic"
    question = "volume"
    hashed = False
    dtype = np.uint8
    average = Average()
    median = Median()

    def _configure(self) -> None:
        self.shape = (self.average.copies * self.median.copies,)

    @property
    def standard_error(self) -> float:
        return self.median.error(self.average.error(math.sqrt(_VARIANCE)))

    def read(self) -> Reading:
        return self.read_merged([(self, np.arange(len(self)))], len(self))

    def read_merged(self, parts: Sequence[Part], size: int) -> Reading:
        estimate = np.zeros(size)
        for rows, totals in self._totals(self._states(parts), size):
            estimate[rows] = self.median(self.average(totals))[:, 0]
        if self.average.copies > 1:
            return Reading.within(estimate, math.exp(z_score(self.delta) * self.standard_error))
        # Cantelli's inequality bounds overshoot; the chance to fall as far short is smaller still.
        factor = 1 + 1 / math.sqrt(self.delta)
        reading = Reading.within(estimate, factor)
        upper = np.ceil((estimate + 1) * factor)
        upper[estimate == 0] = 0  # the first count always raises the level
        return reading._replace(upper=upper)

    def _fold(self, rows: Array, hashes: Array, amounts: Array, size: int) -> Array:
        (counters,) = self.shape
        totals = np.bincount(rows, amounts, size)
        levels = np.zeros((size, counters), np.uint8)
        for block in self._blocks(size):
            levels[block] = self._round(np.repeat(totals[block, None], counters, axis=1))
        return levels

    def _combine(self, parts: Sequence[tuple[Array, Array]], size: int) -> Array:
        levels = np.zeros((size, *self.shape), np.uint8)
        for rows, totals in self._totals(parts, size):
            levels[rows] = self._round(totals)
        return levels

    def _blocks(self, size: int) -> Iterator[slice]:
        (counters,) = self.shape
        rows_per_block = max(_BLOCK // counters, 1)
        for start in range(0, size, rows_per_block):
            yield slice(start, min(start + rows_per_block, size))

    def _totals(
        self, parts: Sequence[tuple[Array, Array]], size: int
    ) -> Iterator[tuple[slice, Array]]:
        """Each counter's value summed over the parts, a block of rows at a time."""
        if not parts:
            return
        orders = [np.argsort(rows, kind="stable") for _, rows in parts]
        for block in self._blocks(size):
            totals = np.zeros((block.stop - block.start, *self.shape))
            for (levels, rows), order in zip(parts, orders, strict=True):
                begin, end = np.searchsorted(rows, (block.start, block.stop), sorter=order)
                in_block = order[begin:end]
                totals[rows[in_block] - block.start] += _VALUE_OF_LEVEL[levels[in_block]]
            yield block, totals

    def _round(self, totals: Array) -> Array:
        """The level just below or just above each total, drawn so that the mean is kept."""
        # With a fraction from 1/2 to 1, `2 * fraction - 1` is how far it is to the next level.
        fraction, exponent = np.frexp(totals + 1)
        rounds_up = self.rng.random(totals.shape) < 2 * fraction - 1
        levels: Array = exponent - 1
        levels += rounds_up
        return levels


class MorrisPlus(MorrisClassic):
    """The mean of `O(1/epsilon^2)` classic counters.

    Error: unbiased, and within `epsilon` 9 times in 10; `delta` sets only the bounds. Memory: a
    byte for each counter, 623 by default. Merge: counter by counter, as for the classic one.
    """

    name = "morris+"

    def _configure(self) -> None:
        self.average = Average.within(self.epsilon, _VARIANCE)
        super()._configure()


class MorrisPlusPlus(MorrisPlus):
    """The median of `O(log 1/delta)` copies of Morris+.

    Error: within `epsilon` with probability `1 - delta`. Memory: a byte for each counter, 1869 by
    default. Merge: counter by counter, as for the classic one.
    """

    name = "morris++"

    def _configure(self) -> None:
        self.median = Median.boosting(ONE_IN_TEN, self.delta)
        super()._configure()
