"""Banks whose rows are exact sets while small, and fixed-size tables once they are not."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sketchbank.arrays import Array
from sketchbank.bank import Bank, Reading
from sketchbank.encoding import require
from sketchbank.hashsets import HashSets
from sketchbank.sizing import z_score


class Tables(NamedTuple):
    """Row `large[i]` has the table `cells[i]` and an empty set; `large` is ascending."""

    sets: HashSets
    large: Array
    cells: Array


class HybridBank(Bank[Tables]):
    """Most keys see few values, and a table for each would waste memory and precision.

    A row gets its table when it has seen more than `exact_up_to` values, whatever their order, so
    any split of the input gives the same state.
    """

    dtype: type[np.number[Any]]
    width: int
    exact_up_to: int
    join: ClassVar[np.ufunc]
    """Merges two cells."""

    @abstractmethod
    def _cells(self, hashes: Array) -> tuple[Array, Array]:
        """For each hash, a cell's position and what to join to it."""

    @abstractmethod
    def _estimate_tables(self, cells: Array) -> tuple[Array, Array]:
        """For each table, the estimate and its relative standard error."""

    def __len__(self) -> int:
        return len(self.state.sets)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.state)

    def row_bytes(self, values: float) -> int:
        table = 8 + self.width * np.dtype(self.dtype).itemsize
        return 8 + (table if values > self.exact_up_to else 8 * int(values))

    def read(self) -> Reading:
        sets, large, cells = self.state
        reading = Reading(*np.tile(sets.counts.astype(np.float64), (3, 1)))
        estimate, error = self._estimate_tables(cells)
        least, factor = self.exact_up_to + 1, np.exp(z_score(self.delta) * error)
        reading.estimate[large] = estimate
        reading.lower[large] = np.minimum(np.maximum(np.round(estimate / factor), least), estimate)
        reading.upper[large] = np.maximum(np.round(estimate * factor), least)
        return reading

    def ceiling(self, heft: Array) -> Array:
        return np.where(heft <= self.exact_up_to, heft, super().ceiling(heft))

    def _fold(self, rows: Array, hashes: Array, amounts: Array, size: int) -> Tables:
        return self._settle(HashSets.of(rows, hashes, size), np.zeros(size, bool))

    def _combine(self, parts: Sequence[tuple[Tables, Array]], size: int) -> Tables:
        is_large = np.zeros(size, bool)
        for part, rows in parts:
            is_large[rows[part.large]] = True
        unions = HashSets.unions([(part.sets, rows) for part, rows in parts], size)
        merged = self._settle(HashSets.stack([sets for _, sets in unions]), is_large)
        for part, rows in parts:
            at = np.searchsorted(merged.large, rows[part.large])
            merged.cells[at] = self.join(merged.cells[at], part.cells)
        return merged

    def _settle(self, sets: HashSets, is_large: Array) -> Tables:
        """Move the hashes of rows that are or have become large into tables."""
        is_large = is_large | (sets.counts > self.exact_up_to)
        large = np.flatnonzero(is_large)
        cells = np.zeros((len(large), self.width), self.dtype)
        moving = sets.take(large)
        positions, values = self._cells(moving.hashes)
        self.join.at(cells.reshape(-1), moving.owners * self.width + positions, values)
        return Tables(sets.smallest(np.where(is_large, 0, sets.counts)), large, cells)

    def _take(self, rows: Array) -> Tables:
        sets, large, cells = self.state
        kept = np.flatnonzero(np.isin(rows, large))
        return Tables(sets.take(rows), kept, cells[np.searchsorted(large, rows[kept])])

    def _to_arrays(self) -> list[Array]:
        sets, large, cells = self.state
        return [*sets.to_arrays(), np.diff(large, prepend=0).astype(np.uint32), cells]

    def _from_arrays(self, arrays: list[Array]) -> Tables:
        counts, hashes, steps, cells = arrays
        large = np.cumsum(steps, dtype=np.int64)
        require(cells.dtype == self.dtype and cells.shape == (len(large), self.width), "bad tables")
        require(large.max(initial=-1) < len(counts), "a table without a row")
        return Tables(HashSets.from_arrays(counts, hashes), large, cells)
