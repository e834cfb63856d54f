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
    empty: ClassVar[int] = 0
    """The value of a cell that has seen nothing."""

    @abstractmethod
    def _absorb(self, cells: Array, tables: Array, hashes: Array) -> None:
        """Add each hash to its table, in place."""

    @abstractmethod
    def _estimate_tables(self, cells: Array) -> tuple[Array, Array | float]:
        """For each table, the estimate and its relative standard error."""

    def __len__(self) -> int:
        return len(self.state.sets)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.state)

    def row_bytes(self, values: float) -> int:
        overhead = 8  # the row's offset
        if values > self.exact_up_to:
            table = self.width * np.dtype(self.dtype).itemsize
            return overhead + 8 + table  # with its entry in `large`
        return overhead + 8 * int(values)

    def read(self) -> Reading:
        sets, large, cells = self.state
        counts = sets.counts.astype(np.float64)
        reading = Reading(counts, counts.copy(), counts.copy())  # final for the exact rows
        estimate, error = self._estimate_tables(cells)
        least = self.exact_up_to + 1  # or the row would have no table
        factor = np.exp(z_score(self.delta) * error)
        reading.estimate[large] = estimate
        reading.lower[large] = np.minimum(np.maximum(np.round(estimate / factor), least), estimate)
        reading.upper[large] = np.maximum(np.round(estimate * factor), least)
        return reading

    def ceiling(self, heft: Array) -> Array:
        return np.where(heft <= self.exact_up_to, heft, super().ceiling(heft))

    def _fold(self, rows: Array, hashes: Array, amounts: Array, size: int) -> Tables:
        return self._settle(HashSets.of(rows, hashes, size), [])

    def _combine(self, parts: Sequence[tuple[Tables, Array]], size: int) -> Tables:
        unions = HashSets.unions([(part.sets, rows) for part, rows in parts], size)
        tables = [(part.cells, rows[part.large]) for part, rows in parts]
        most_hashes = sum(len(part.sets.hashes) for part, _ in parts)
        blocks = (sets for _, sets in unions)
        return self._settle(HashSets.stack(blocks, size, most_hashes), tables)

    def _settle(self, sets: HashSets, tables: list[tuple[Array, Array]]) -> Tables:
        """Move the hashes of rows that have a table, or need one, into it."""
        is_large = sets.counts > self.exact_up_to
        for _, rows in tables:
            is_large[rows] = True
        large = np.flatnonzero(is_large)
        cells = np.full((len(large), self.width), self.empty, self.dtype)
        for part_cells, rows in tables:
            targets = np.searchsorted(large, rows)
            cells[targets] = self.join(cells[targets], part_cells)
        moving = sets.take(large)
        self._absorb(cells, moving.owners, moving.hashes)
        staying = sets.smallest(np.where(is_large, 0, sets.counts))
        return Tables(staying, large, cells)

    def _take(self, rows: Array) -> Tables:
        sets, large, cells = self.state
        taken_large = np.flatnonzero(np.isin(rows, large))
        taken_sets = sets.take(rows)
        return Tables(taken_sets, taken_large, cells[np.searchsorted(large, rows[taken_large])])

    def _to_arrays(self) -> list[Array]:
        sets, large, cells = self.state
        large_gaps = np.diff(large, prepend=0).astype(np.uint32)  # small numbers compress better
        return [*sets.to_arrays(), large_gaps, cells]

    def _from_arrays(self, arrays: list[Array]) -> Tables:
        counts, hashes, large_gaps, cells = arrays
        large = np.cumsum(large_gaps, dtype=np.int64)
        require(cells.dtype == self.dtype and cells.shape == (len(large), self.width), "bad tables")
        require(large.max(initial=-1) < len(counts), "a table without a row")
        return Tables(HashSets.from_arrays(counts, hashes), large, cells)
