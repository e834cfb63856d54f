"""Two ways to make a good estimator from independent copies of a poor one.

Each reduces every run of `copies` values along an array's last axis to one, so they compose:
`Median(3)(Average(100)(values))` is the median of three means.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from sketchbank.arrays import Array
from sketchbank.sizing import needed_size

ONE_IN_TEN = 0.1


@dataclass(frozen=True)
class Average:
    """Keeps the mean, and divides the variance by `copies`."""

    copies: int = 1

    @classmethod
    def within(cls, epsilon: float, relative_variance: float) -> "Average":
        """Enough copies of an unbiased estimator to be within epsilon, 9 times in 10."""
        return cls(needed_size(relative_variance, epsilon, ONE_IN_TEN))

    def __call__(self, values: Array) -> Array:
        means: Array = _runs(values, self.copies).mean(axis=-1, dtype=np.float64)
        return means

    def error(self, of_one: float) -> float:
        """The standard error, given that of one copy."""
        return of_one / math.sqrt(self.copies)


@dataclass(frozen=True)
class Median:
    """Is wrong only if most copies are, a chance that falls exponentially with their number."""

    copies: int = 1

    @classmethod
    def boosting(cls, failure: float, delta: float) -> "Median":
        """The fewest copies that turn a chance of failure below one half into `delta`."""
        if not 0 <= failure < 0.5:
            raise ValueError("the median helps only if a copy fails less than half of the time")
        candidates = (cls(copies) for copies in itertools.count(1, step=2))  # odd, so no ties
        return next(median for median in candidates if median.failure(failure) <= delta)

    def __call__(self, values: Array) -> Array:
        medians: Array = np.sort(_runs(values, self.copies))[..., self.copies // 2]
        return medians

    def failure(self, of_one: float) -> float:
        """The chance that most copies fail: a binomial tail."""
        copies = self.copies
        majority = copies // 2 + 1
        # The chance that a bare majority fails, built up in pairs since the factors alone overflow.
        term = 1.0
        for step in range(1, majority):
            term *= (copies + 1 - step) / step * of_one * (1 - of_one)
        term *= of_one
        total = 0.0
        for failed in range(majority, copies + 1):
            total += term
            term *= (copies - failed) / (failed + 1) * of_one / (1 - of_one)
        return total

    def error(self, of_one: float) -> float:
        """The standard error, given that of one nearly normal copy."""
        return of_one * min(math.sqrt(math.pi / 2 / self.copies), 1)


def _runs(values: Array, length: int) -> Array:
    """Split the last axis into runs of this length."""
    return values.reshape(*values.shape[:-1], values.shape[-1] // length, length)
