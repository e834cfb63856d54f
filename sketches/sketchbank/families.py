"""k-wise independent hash functions: polynomials over the field of integers modulo 2^61 - 1."""

from dataclasses import dataclass

import numpy as np

from sketchbank.arrays import Array
from sketchbank.hashing import DEFAULT_SEED, hash_texts

BITS = 61
PRIME = (1 << BITS) - 1
_LOW_32_BITS = (1 << 32) - 1
_LOW_29_BITS = (1 << 29) - 1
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
        for start in range(0, len(inputs), _BLOCK):
            block = slice(start, start + _BLOCK)
            x = _reduce(inputs[block])
            value = np.array([first], np.uint64)
            for coefficient in rest:  # Horner's rule
                value = _reduce(_multiply(value, x) + coefficient)
            results[block] = value
        return results


def _reduce(values: Array) -> Array:
    """The values modulo `PRIME`, without dividing: 2^61 is congruent to 1."""
    folded = (values & PRIME) + (values >> BITS)
    reduced: Array = np.minimum(folded, folded - PRIME)  # the difference wraps if it is negative
    return reduced


def _multiply(a: Array, b: Array) -> Array:
    """A number below 2^63 that is congruent to the product, from 32-bit halves.

    The product is `a_high * b_high * 2^64 + middle * 2^32 + low`. As 2^61 is congruent to 1, the
    bits of each term from the 61st up wrap round to the bottom, and 2^64 becomes 2^3.
    """
    a_high, a_low = a >> 32, a & _LOW_32_BITS
    b_high, b_low = b >> 32, b & _LOW_32_BITS
    middle = a_high * b_low + a_low * b_high
    low = a_low * b_low
    middle_wrapped = (middle >> 29) + ((middle & _LOW_29_BITS) << 32)
    product: Array = ((a_high * b_high) << 3) + middle_wrapped + (low >> BITS) + (low & PRIME)
    return product
