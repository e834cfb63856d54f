"""Banks whose rows all have the same size."""

import math
from typing import Any

import numpy as np

from sketchbank.arrays import Array
from sketchbank.bank import Bank
from sketchbank.encoding import require


class DenseBank(Bank[Array]):
    """A bank whose state is one array, with `shape` cells of `dtype` for each row."""

    dtype: type[np.number[Any]]
    shape: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.state)

    @property
    def nbytes(self) -> int:
        return self.state.nbytes

    def row_bytes(self, values: float) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    def _take(self, rows: Array) -> Array:
        taken: Array = self.state[rows]
        return taken

    def _to_arrays(self) -> list[Array]:
        return [self.state]

    def _from_arrays(self, arrays: list[Array]) -> Array:
        (cells,) = arrays
        require(cells.dtype == self.dtype and cells.ndim > 0, "wrong type of cell")
        require(cells.shape[1:] == self.shape, "wrong size of row")
        return cells
