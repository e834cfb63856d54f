"""The bottom-k (k minimum values, theta) sketch of Bar-Yossef et al. (2002)."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sketchbank.arrays import Array
from sketchbank.bank import Bank, Reading
from sketchbank.encoding import require
from sketchbank.hashing import HASH_RANGE
from sketchbank.hashsets import HashSets
from sketchbank.sizing import size_for, z_score


class Sample(NamedTuple):
    """For each row, every hash seen below that row's threshold."""

    sets: HashSets
    theta: Array


class BottomK(Bank[Sample]):
    """Keeps the `k` smallest hashes, and the next one as the threshold `theta`.

    Error: exact up to `k` (2048 by default); beyond, `k / theta` is unbiased with a standard
    error of about `1/sqrt(k)`. Memory: 16 bytes, and 8 for each hash kept. Merge: the `k`
    smallest of the union, which is the very sketch that one pass would have built.
    """

    name = "bottom-k"
    question = "distinct"

    def __init__(self, k: int | None = None, **options: Any) -> None:
        if k is not None and k < 2:
            raise ValueError(f"k must be at least 2, not {k}")
        self.k = k or 0
        super().__init__(**options)

    def _configure(self) -> None:
        self.k = self.k or size_for(1, self.epsilon, self.delta)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"k": self.k, "delta": self.delta, "seed": self.seed}

    @property
    def standard_error(self) -> float:
        return 1 / math.sqrt(self.k - 1)

    @property
    def nbytes(self) -> int:
        return self.state.sets.nbytes + self.state.theta.nbytes

    def row_bytes(self, values: float) -> int:
        return 16 + 8 * int(min(values, self.k))

    def __len__(self) -> int:
        return len(self.state.theta)

    def estimate(self) -> Array:
        estimate: Array = self.state.sets.counts / (self.state.theta / float(HASH_RANGE))
        return estimate

    def read(self) -> Reading:
        # Each value is kept with probability theta: a score interval for the binomial's size.
        kept, theta = self.state.sets.counts, self.state.theta / float(HASH_RANGE)
        slack = z_score(self.delta) ** 2 * (1 - theta) / 2
        margin = np.sqrt(slack * (2 * kept + slack))
        lower = np.maximum(np.floor((kept + slack - margin) / theta), kept)
        return Reading(self.estimate(), lower, np.ceil((kept + slack + margin) / theta))

    def ceiling(self, heft: Array) -> Array:
        return np.where(heft <= self.k, heft, super().ceiling(heft))

    def _fold(self, rows: Array, hashes: Array, amounts: Array, size: int) -> Sample:
        theta = np.full(size, HASH_RANGE, np.uint64)
        return Sample(self._trim(HashSets.of(rows, hashes, size), theta), theta)

    def _combine(self, parts: Sequence[tuple[Sample, Array]], size: int) -> Sample:
        theta = np.full(size, HASH_RANGE, np.uint64)
        for sample, rows in parts:
            theta[rows] = np.minimum(theta[rows], sample.theta)
        unions = HashSets.unions([(sample.sets, rows) for sample, rows in parts], size)
        return Sample(HashSets.stack([self._trim(sets, theta[at]) for at, sets in unions]), theta)

    def _trim(self, sets: HashSets, theta: Array) -> HashSets:
        """Lower `theta` in place where a row has too many hashes, and keep those below it."""
        full = np.flatnonzero(sets.counts > self.k)
        theta[full] = np.minimum(theta[full], sets.hashes[sets.offsets[full] + self.k])
        return sets if (theta == HASH_RANGE).all() else sets.smallest(sets.count_below(theta))

    def _take(self, rows: Array) -> Sample:
        return Sample(self.state.sets.take(rows), self.state.theta[rows])

    def _to_arrays(self) -> list[Array]:
        return [*self.state.sets.to_arrays(), self.state.theta]

    def _from_arrays(self, arrays: list[Array]) -> Sample:
        counts, hashes, theta = arrays
        require(theta.dtype == np.uint64 and theta.shape == counts.shape, "wrong thresholds")
        return Sample(HashSets.from_arrays(counts, hashes), theta)
