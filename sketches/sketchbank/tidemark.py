"""Distinct counts, to a constant factor, from the longest run of zero bits in a hash."""

from collections.abc import Sequence

import numpy as np

from sketchbank.arrays import Array, trailing_zeros
from sketchbank.bank import Reading
from sketchbank.combinators import Median
from sketchbank.dense import DenseBank
from sketchbank.families import BITS, HashFamily


class Tidemark(DenseBank):
    """The most trailing zeros `z` of a pairwise independent hash (Alon, Matias and Szegedy, 1996).

    Error: the median of `2^(z + 1/2)` over the copies is within a factor of 3 with probability
    `1 - delta`; `epsilon` has no effect. Memory: a byte for each copy, 55 by default. Merge: the
    maximum of each.
    """

    name = "tidemark"
    question = "distinct"
    dtype = np.uint8
    factor = 3
    _half_step = 0.5
    # One copy overshoots this often at the worst count; Markov's inequality would say 0.47.
    _failure = 0.39

    def _configure(self) -> None:
        self.median = Median.boosting(self._failure, self.delta)
        self.shape = (self.median.copies,)

    @property
    def standard_error(self) -> float:
        return (self.factor - 1) / 2

    def read(self) -> Reading:
        marks = self.median(self.state)[:, 0]
        # A mark is `z + 1`, or 0 in an empty row.
        estimate = np.where(marks > 0, 2.0 ** (marks - 1.0 + self._half_step), 0)
        return Reading.within(estimate, self.factor)

    def _fold(self, rows: Array, hashes: Array, amounts: Array, size: int) -> Array:
        """A cell holds `z + 1`, so that 0 can mean empty."""
        family = HashFamily(2, self.seed)
        marks = np.zeros((*self.shape, size), np.uint8)  # by copy, then row
        for function, cells in enumerate(marks):
            np.maximum.at(cells, rows, trailing_zeros(family(function, hashes), BITS) + 1)
        return np.ascontiguousarray(marks.T)

    def _combine(self, parts: Sequence[tuple[Array, Array]], size: int) -> Array:
        marks = np.zeros((size, *self.shape), np.uint8)
        for cells, rows in parts:
            marks[rows] = np.maximum(marks[rows], cells)
        return marks


class GapSampling(Tidemark):
    """Asks at each level `i` whether any value hashed to `i` zero bits, by a majority of copies.

    A yes at one level is a yes at all below it, so a copy stores only its highest.

    Error: `2^i` of the highest level that says yes is within a factor of 8 with probability
    `1 - delta`; `epsilon` has no effect. Memory: a byte for each copy, 9 by default. Merge: the
    maximum of each.
    """

    name = "gap-sampling"
    factor = 8
    _half_step = 0
    _failure = 0.25

    def says_yes(self, level: int) -> Array:
        """The gap test of each row: yes if `d > 2^(level+2)`, no if `d < 2^(level-2)`.

        Right with probability `1 - delta`. Between the two, either answer may come.
        """
        majority: Array = self.median(self.state > level)[:, 0]
        return majority
