from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchbank import HashFamily
from sketchbank.families import PRIME

EDGES = [0, 1, PRIME - 1, PRIME, PRIME + 1, 2**32 - 1, 2**64 - 1]


@given(st.integers(2, 6), st.integers(0, 99), st.lists(st.integers(0, 2**64 - 1)))
def test_the_arithmetic_equals_that_of_unbounded_integers(k, function, inputs):
    family, inputs = HashFamily(k), EDGES + inputs
    coefficients = family.coefficients(function)
    expected = [reduce(lambda sum_, c, x=x: (sum_ * x + c) % PRIME, coefficients) for x in inputs]
    assert family(function, np.array(inputs, np.uint64)).tolist() == expected


@pytest.mark.parametrize("k", [2, 4])
def test_any_k_inputs_get_independent_bits(k):
    bits = np.array([HashFamily(k)(n, np.arange(k, dtype=np.uint64)) & 1 for n in range(3200)])
    counts = np.bincount((bits << np.arange(k, dtype=np.uint64)).sum(axis=1).astype(int))
    assert counts == pytest.approx([3200 / 2**k] * 2**k, rel=0.25)
