"""Distinct counts from the smallest hash: Flajolet and Martin's idea in its idealised form."""

import math
from collections.abc import Sequence

import numpy as np

from sketchbank.arrays import Array
from sketchbank.bank import Reading
from sketchbank.combinators import ONE_IN_TEN, Average, Median
from sketchbank.dense import DenseBank
from sketchbank.families import PRIME, HashFamily
from sketchbank.hashing import HASH_RANGE
from sketchbank.hybrid import HybridBank


class FmMin(DenseBank):
    """Keeps the smallest hash `z`, scaled to [0, 1], and reports `1/z - 1`.

    Error: `E[z] = 1/(d+1)` and `Var[z] <= 2/d^2`, but the estimate has no finite mean, and its 95%
    bounds span a factor of 146; `epsilon` has no effect. Memory: 8 bytes. Merge: the minimum.
    """

    name = "fm-min"
    question = "distinct"
    dtype = np.float64

    @property
    def standard_error(self) -> float:
        return math.inf

    @property
    def minima(self) -> Array:
        """Each row's `z`."""
        return self.state

    def read(self) -> Reading:
        # Exact, since d hashes all exceed z with probability (1 - z)^d.
        with np.errstate(divide="ignore"):
            scale = np.log1p(-self.state)
        estimate = 1 / self.state - 1
        lower = math.log1p(-self.delta / 2) / scale
        upper = math.log(self.delta / 2) / scale
        lower = np.minimum(np.maximum(np.floor(lower), 1), estimate)
        return Reading(estimate, lower, np.ceil(np.maximum(upper, estimate)))

    def ceiling(self, heft: Array) -> Array:
        return heft

    def _fold(self, rows: Array, hashes: Array, amounts: Array, size: int) -> Array:
        scaled = (hashes + 0.5) / HASH_RANGE  # the half keeps it above 0
        return self._combine([(scaled, rows)], size)

    def _combine(self, parts: Sequence[tuple[Array, Array]], size: int) -> Array:
        minima = np.ones(size)
        for values, rows in parts:
            np.minimum.at(minima, rows, values)
        return minima


class FmPlus(HybridBank):
    """The mean of `O(1/epsilon^2)` minima, inverted after averaging.

    Error: within `epsilon` 9 times in 10, and exact while the values take less room than the
    minima would; `delta` sets only the bounds. Memory: 8 bytes a value, then 4 for each minimum,
    of which there are 1245 by default. Merge: the minimum of each.
    """

    name = "fm+"
    question = "distinct"
    dtype = np.float32
    join = np.minimum
    empty = 1
    median = Median()

    def _configure(self) -> None:
        self.average = Average.within(self.epsilon, relative_variance=1)
        self.width = self.average.copies * self.median.copies
        self.exact_up_to = self.average.copies // 2

    @property
    def standard_error(self) -> float:
        return self.median.error(self.average.error(1))

    def _absorb(self, cells: Array, tables: Array, hashes: Array) -> None:
        """Lower the minima without computing all `width` hashes of every value.

        A value's hashes are drawn smallest first, as the points of a Poisson process that fall on
        random cells, and only until one is too large to lower any minimum of its table.
        """
        family = HashFamily(2, self.seed)
        arrivals = np.zeros(len(hashes))  # the time of each value's latest point
        step = 0
        while len(hashes):
            draws = family(step, hashes)
            arrivals -= np.log((draws + 0.5) / (PRIME + 1)) / self.width  # an exponential wait
            uniform = -np.expm1(-arrivals).astype(np.float32)
            positions = tables * self.width + (draws % self.width).view(np.int64)
            np.minimum.at(cells.reshape(-1), positions, uniform)
            active = uniform < cells.max(axis=1)[tables]
            tables, hashes, arrivals = tables[active], hashes[active], arrivals[active]
            step += 1

    def _estimate_tables(self, cells: Array) -> tuple[Array, Array | float]:
        estimates = 1 / self.average(cells) - 1
        return self.median(estimates)[:, 0], self.standard_error


class FmPlusPlus(FmPlus):
    """The median of `O(log 1/delta)` copies of FM+.

    Error: within `epsilon` with probability `1 - delta`, and exact while small. Memory: 8 bytes a
    value, then 4 for each minimum, of which there are 3735 by default. Merge: the minimum of each.
    """

    name = "fm++"

    def _configure(self) -> None:
        self.median = Median.boosting(ONE_IN_TEN, self.delta)
        super()._configure()
