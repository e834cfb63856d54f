"""The bottom-k (k minimum values, theta) sketch of Bar-Yossef et al. (2002)."""

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sketchbank import theta as theta_format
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
    error of about `1/sqrt(k)`. Memory: 12 bytes, and 8 for each hash kept. Merge: the `k`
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
        return 12 + 8 * int(min(values, self.k))

    def __len__(self) -> int:
        return len(self.state.theta)

    def estimate(self) -> Array:
        estimate: Array = self.state.sets.counts / (self.state.theta / float(HASH_RANGE))
        return estimate

    def read(self) -> Reading:
        # Each value is kept with probability theta: a score interval for the binomial's size.
        kept, theta = self.state.sets.counts, self.state.theta / float(HASH_RANGE)
        slack = z_score(self.delta) ** 2 * (1 - theta) / 2
        # Half a count more on each side, for the few hashes that a set operation may leave.
        few, many = np.maximum(kept - (1 - theta) / 2, 0), kept + (1 - theta) / 2
        lower = (few + slack - np.sqrt(slack * (2 * few + slack))) / theta
        upper = (many + slack + np.sqrt(slack * (2 * many + slack))) / theta
        return Reading(self.estimate(), np.maximum(np.floor(lower), kept), np.ceil(upper))

    def union(self, other: Self) -> Self:
        """A new bank with, row by row, the values that either has seen."""
        return copy.copy(self).merge(other)

    def intersection(self, other: Self) -> Self:
        """The values that both have seen. The error is that of a sample at the lower threshold."""
        return self._select(other, in_other=True)

    def difference(self, other: Self) -> Self:
        """The values that only this one has seen. Noisy if the other is far larger than that."""
        return self._select(other, in_other=False)

    def to_theta(self, row: int = 0) -> bytes:
        """One row as an Apache DataSketches compact theta sketch."""
        sets, theta = self.take([row]).state
        return theta_format.write(sets.hashes, int(theta[0]), self.seed)

    @classmethod
    def from_theta(cls, data: bytes, k: int | None = None, **options: Any) -> Self:
        """A bank of one row from a compact theta sketch, trimmed to `k`. Raises `DecodeError`."""
        bank = cls(k, **options)
        hashes, theta = theta_format.read(data, bank.seed)
        sample = Sample(HashSets(np.array([0, len(hashes)]), hashes), np.array([theta], np.uint64))
        return bank.merge(bank._holding(sample))

    def _select(self, other: Self, in_other: bool) -> Self:
        self._require_alike(other)
        size = max(len(self), len(other))
        mine, theirs = (self._combine([(b.state, np.arange(len(b)))], size) for b in (self, other))
        owners = np.concatenate([mine.sets.owners, theirs.sets.owners])
        hashes = np.concatenate([mine.sets.hashes, theirs.sets.hashes])
        marks = np.repeat([1, 2], [len(mine.sets.hashes), len(theirs.sets.hashes)])
        sets, sides = HashSets.summed(owners, hashes, marks, size)
        theta = np.minimum(mine.theta, theirs.theta)
        kept = (sides == 1 + 2 * in_other) & (sets.hashes < theta[sets.owners])
        return self._holding(Sample(sets.where(kept), theta))

    def ceiling(self, heft: Array) -> Array:
        return np.where(heft <= self.k, heft, super().ceiling(heft))

    def _fold(self, rows: Array, hashes: Array, amounts: Array, size: int) -> Sample:
        theta = np.full(size, HASH_RANGE, np.uint64)
        return Sample(self._trim(HashSets.of(rows, hashes, size), theta), theta)

    def _combine(self, parts: Sequence[tuple[Sample, Array]], size: int) -> Sample:
        theta = np.full(size, HASH_RANGE, np.uint64)
        for sample, rows in parts:
            theta[rows] = np.minimum(theta[rows], sample.theta)
        unions = HashSets.unions([(sample.sets, rows) for sample, rows in parts], size, theta)
        most = sum(len(sample.sets.hashes) for sample, _ in parts)
        blocks = (self._trim(sets, theta[at]) for at, sets in unions)
        return Sample(HashSets.stack(blocks, size, most), theta)

    def _trim(self, sets: HashSets, theta: Array) -> HashSets:
        """Lower `theta` in place where a row has too many hashes, and keep those below it."""
        full = np.flatnonzero(sets.counts > self.k)
        first_out = sets.hashes[sets.offsets[full] + self.k]
        theta[full] = np.minimum(theta[full], self._threshold(first_out))
        return sets.smallest(sets.count_below(theta)) if len(full) else sets

    def _threshold(self, hashes: Array) -> Array:
        """The highest threshold that leaves each of these hashes out."""
        return hashes

    def _take(self, rows: Array) -> Sample:
        return Sample(self.state.sets.take(rows), self.state.theta[rows])

    def _to_arrays(self) -> list[Array]:
        return [*self.state.sets.to_arrays(), self.state.theta]

    def _from_arrays(self, arrays: list[Array]) -> Sample:
        counts, hashes, theta = arrays
        require(theta.dtype == np.uint64 and theta.shape == counts.shape, "wrong thresholds")
        return Sample(HashSets.from_arrays(counts, hashes), theta)
