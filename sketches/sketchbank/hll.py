"""HyperLogLog (Flajolet, Fusy, Gandouet and Meunier, 2007)."""

import math

import numpy as np

from sketchbank.arrays import Array, trailing_zeros
from sketchbank.hybrid import HybridBank
from sketchbank.sizing import size_for

_UNIT_ERROR = 1.04  # the standard error, times the square root of the number of registers
_WEIGHTS = np.append(0, 0.5 ** np.arange(1, 256))  # by register value; `_sigma` weighs the empty
_SIGMA_TERMS = 40


class HyperLogLog(HybridBank):
    """`m` registers; a hash picks one and raises it to its number of trailing zeros, plus one.

    Empty registers are weighed as Ertl (2017) does. That small-range correction is smooth, where
    the first paper's switch from linear counting leaves a bias of several percent near `2.5m`.

    Error: exact up to `m/8` (`m` is 2048 by default), then a standard error of `1.04/sqrt(m)`.
    Memory: 8 bytes a value while exact, then `m` bytes. Merge: the maximum of each register.
    """

    name = "hll"
    question = "distinct"
    dtype = np.uint8
    join = np.maximum

    def _configure(self) -> None:
        self.width = size_for(_UNIT_ERROR**2, self.epsilon, self.delta)
        self.exact_up_to = self.width // 8

    @property
    def standard_error(self) -> float:
        return _UNIT_ERROR / math.sqrt(self.width)

    def _absorb(self, cells: Array, tables: Array, hashes: Array) -> None:
        spare_bits = 64 - self.width.bit_length()  # those above them pick the register
        positions = tables * self.width + (hashes >> spare_bits).view(np.int64)
        np.maximum.at(cells.reshape(-1), positions, trailing_zeros(hashes, spare_bits) + 1)

    def _estimate_tables(self, cells: Array) -> tuple[Array, Array | float]:
        empty_share = (cells == 0).mean(axis=1)
        mean_weight = _sigma(empty_share) + _WEIGHTS[cells].mean(axis=1)
        bias = 1 + (1 - empty_share / 2) / self.width
        estimate = self.width / (2 * math.log(2) * mean_weight) / bias
        return estimate, self.standard_error


def _sigma(x: Array) -> Array:
    """Ertl's series `x + x^2 + 2x^4 + 4x^8 + ...`: the weight of this share of empty registers."""
    total = x.copy()
    power = x
    for term in range(_SIGMA_TERMS):
        power = power * power
        total += power * 2.0**term
    return total
