"""HyperLogLog (Flajolet, Fusy, Gandouet and Meunier, 2007)."""

import math

import numpy as np

from sketchbank.arrays import Array, trailing_zeros
from sketchbank.hybrid import HybridBank
from sketchbank.sizing import size_for

_UNIT_ERROR = 1.04
_WEIGHTS = np.append(0, 0.5 ** np.arange(1, 256))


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
        spare_bits = 64 - self.width.bit_length()
        positions = tables * self.width + (hashes >> spare_bits).view(np.int64)
        np.maximum.at(cells.reshape(-1), positions, trailing_zeros(hashes, spare_bits) + 1)

    def _estimate_tables(self, cells: Array) -> tuple[Array, Array | float]:
        empty = (cells == 0).mean(axis=1)
        sigma, power = empty.copy(), empty
        for step in range(40):
            power = power * power
            sigma += power * 2.0**step
        mean = sigma + _WEIGHTS[cells].mean(axis=1)
        estimate = self.width / (2 * math.log(2) * mean) / (1 + (1 - empty / 2) / self.width)
        return estimate, self.standard_error
