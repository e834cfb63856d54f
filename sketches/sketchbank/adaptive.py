"""Wegman's adaptive sampling, as analysed by Flajolet (1990)."""

import math

import numpy as np

from sketchbank.arrays import Array
from sketchbank.bottomk import BottomK


class AdaptiveSampling(BottomK):
    """Keeps the hashes with `z` zero bits, raises `z` while over `k` do, and reports `size * 2^z`.

    The zeros are counted from the top, so this is bottom-k with a threshold of `2^-z`.

    Error: exact up to `k` (4096 by default), then within `epsilon` with probability `1 - delta`.
    Memory: 12 bytes, and 8 for each of the `k/2` to `k` hashes kept. Merge: the union, at the
    larger `z` or above.
    """

    name = "adaptive-sampling"
    _unit_variance = 2  # twice bottom-k's, as it may keep only half of `k` hashes

    @property
    def standard_error(self) -> float:
        return math.sqrt(self._unit_variance / self.k)

    def _threshold(self, hashes: Array) -> Array:
        """Each hash rounded down to a power of two."""
        for shift in (1, 2, 4, 8, 16, 32):  # sets every bit below the highest
            hashes = hashes | (hashes >> shift)
        highest_bit: Array = (hashes >> 1) + np.uint64(1)
        return highest_bit
