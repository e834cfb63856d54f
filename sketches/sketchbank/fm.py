"""Flajolet and Martin's probabilistic counting with stochastic averaging (1985)."""

import math

import numpy as np

from sketchbank.arrays import Array, trailing_zeros
from sketchbank.hybrid import HybridBank, Tables
from sketchbank.sizing import size_for

_LEVELS = 32
# The chance that a hash sets each bit; the last bit takes all the longer runs of zeros.
_CHANCE = 0.5 ** np.minimum(np.arange(1, _LEVELS + 1), _LEVELS - 1)
_UNIT_ERROR = 0.65  # the standard error, times the square root of the number of bitmaps
_BIAS_PER_VARIANCE = 0.73  # the first-order bias of the maximum-likelihood estimate
_SCORING_STEPS = 4

# A bitmap's load is the number of values that it has seen. For each load, the bits it should set.
_LOG_LOADS = np.linspace(-3, 23, 1000)
_EXPECTED_BITS = -np.expm1(-np.exp(_LOG_LOADS)[:, None] * _CHANCE).sum(axis=1)


class FlajoletMartin(HybridBank):
    """`m` bitmaps; a hash picks one and sets the bit for its number of trailing zeros.

    Error: exact up to `m/4` (`m` is 1024 by default). Beyond, the maximum-likelihood estimate
    over all bits has a standard error of at most `0.65/sqrt(m)`, merged or not. Memory: 8 bytes
    a value while exact, then `4m` bytes; stored, under `m` bytes. Merge: bitwise or.
    """

    name = "fm"
    question = "distinct"
    dtype = np.uint32
    join = np.bitwise_or

    def _configure(self) -> None:
        self.width = size_for(_UNIT_ERROR**2, self.epsilon, self.delta)
        self.exact_up_to = self.width // 4

    @property
    def standard_error(self) -> float:
        return _UNIT_ERROR / math.sqrt(self.width)

    def heft(self) -> Array:
        heft = self.state.sets.counts.astype(np.float64)
        heft[self.state.large] = self._load_by_bit_count(self.state.cells) * self.width
        return heft

    def _absorb(self, cells: Array, tables: Array, hashes: Array) -> None:
        spare_bits = 64 - self.width.bit_length()  # those above them pick the bitmap
        bitmaps = tables * self.width + (hashes >> spare_bits).view(np.int64)
        bits = np.uint32(1) << trailing_zeros(hashes, _LEVELS - 1)
        np.bitwise_or.at(cells.reshape(-1), bitmaps, bits)

    def _load_by_bit_count(self, cells: Array) -> Array:
        """The values per bitmap at which this many set bits are expected (Lang's ICON)."""
        bits = np.bitwise_count(cells).sum(axis=1) / self.width
        load: Array = np.exp(np.interp(bits, _EXPECTED_BITS, _LOG_LOADS))
        return load

    def _estimate_tables(self, cells: Array) -> tuple[Array, Array]:
        ones = np.bitwise_count(_planes(cells)).sum(axis=2).T  # by table and level
        load = self._load_by_bit_count(cells)[:, None]
        for _ in range(_SCORING_STEPS):  # Fisher scoring on the logarithm of the load
            rate = load * _CHANCE
            set_chance = -np.expm1(-rate)
            score = (rate * (ones / set_chance - self.width)).sum(axis=1)
            information = self.width * (rate**2 * np.exp(-rate) / set_chance).sum(axis=1)
            load = load * np.exp(np.clip(score / information, -0.5, 0.5))[:, None]
        estimate = load[:, 0] * self.width
        # The likelihood takes the count for a Poisson variable; a fixed count varies less.
        variance = np.maximum(1 / information - 1 / estimate, 0)
        return estimate / (1 + variance * _BIAS_PER_VARIANCE), np.sqrt(variance)

    def _to_arrays(self) -> list[Array]:
        # The bits of one level are alike, so a plane for each level compresses almost to entropy.
        counts, hashes, large_gaps, cells = super()._to_arrays()
        planes = _planes(cells)[: _levels_in_use(cells)]
        return [counts, hashes, large_gaps, *planes]

    def _from_arrays(self, arrays: list[Array]) -> Tables:
        counts, hashes, large_gaps, *planes = arrays
        cells = np.zeros((len(large_gaps), self.width), np.uint32)
        for level, plane in enumerate(planes):
            cells |= np.unpackbits(plane, axis=1).astype(np.uint32) << np.uint32(level)
        return super()._from_arrays([counts, hashes, large_gaps, cells])


def _planes(cells: Array) -> Array:
    """The bits by level, table and bitmap, packed eight to a byte."""
    planes = np.zeros((_LEVELS, len(cells), cells.shape[1] // 8), np.uint8)
    for level in range(_levels_in_use(cells)):
        bit = np.uint32(1 << level)
        planes[level] = np.packbits((cells & bit) != 0, axis=1)
    return planes


def _levels_in_use(cells: Array) -> int:
    return int(cells.max(initial=0)).bit_length()
