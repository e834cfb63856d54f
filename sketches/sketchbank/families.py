"""k-wise independent hash functions: polynomials over the field of integers modulo 2^61 - 1."""

from dataclasses import dataclass

import numpy as np

from sketchbank.arrays import Array
from sketchbank.hashing import DEFAULT_SEED, hash_texts

BITS = 61
PRIME = (1 << BITS) - 1
_BLOCK = 1 << 13  # small enough that a product's temporary arrays stay in cache


@dataclass(frozen=True)
class HashFamily:
    """Endlessly many functions. Each maps any `k` different inputs to independent, uniform values.

    With `k = 2` this is the pairwise family `p*x + q mod M`. Inputs are taken modulo `PRIME`.
    """

    k: int = 2
    seed: int = DEFAULT_SEED

    def coefficients(self, function: int) -> list[int]:
        """Highest power first. Stored sketches depend on them, so no generator is used."""
        names = [f"{self.k}:{function}:{power}" for power in range(self.k)]
        return [value % PRIME for value in hash_texts(names, self.seed).tolist()]

    def __call__(self, function: int, inputs: Array) -> Array:
        """Apply the function with this number to an array of uint64."""
        first, *rest = self.coefficients(function)
        results = np.empty(len(inputs), np.uint64)
        for at in range(0, len(inputs), _BLOCK):
            x, value = _reduce(inputs[at : at + _BLOCK]), np.array([first], np.uint64)
            for coefficient in rest:
                value = _reduce(_multiply(value, x) + coefficient)
            results[at : at + _BLOCK] = value
        return results


def _reduce(values: Array) -> Array:
    folded = (values & PRIME) + (values >> BITS)
    reduced: Array = np.minimum(folded, folded - PRIME)  # the difference wraps if it is negative
    return reduced


def _multiply(a: Array, b: Array) -> Array:
    """A number below 2^63 that is congruent to the product, from 32-bit halves; 2^61 is 1."""
    a_high, a_low, b_high, b_low = a >> 32, a & 0xFFFFFFFF, b >> 32, b & 0xFFFFFFFF
    middle, low = a_high * b_low + a_low * b_high, a_low * b_low
    carried = (middle >> 29) + ((middle & (1 << 29) - 1) << 32)
    product: Array = (a_high * b_high << 3) + carried + (low >> BITS) + (low & PRIME)
    return product
