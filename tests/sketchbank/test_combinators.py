import math

import numpy as np
import pytest

from sketchbank import Average, Median


def test_they_compose_into_a_median_of_means():
    values = np.array([[1, 3, 100, 200, 5, 7], [0, 0, 0, 2, 9, 9]])
    assert Median(3)(Average(2)(values)).tolist() == [[6], [1]]


@pytest.mark.parametrize("copies", [1, 3, 55])
def test_the_medians_failure_is_a_binomial_tail(copies):
    terms = (math.comb(copies, n) * 0.3**n * 0.7 ** (copies - n) for n in range(copies + 1))
    assert Median(copies).failure(0.3) == pytest.approx(sum(list(terms)[copies // 2 + 1 :]))


def test_copies_grow_with_the_square_of_precision_and_the_logarithm_of_confidence():
    assert Average.within(0.01, 1).copies == pytest.approx(
        100 * Average.within(0.1, 1).copies, 0.01
    )
    assert [Median.boosting(0.1, delta).copies for delta in (0.1, 1e-3, 1e-6)] == [1, 9, 23]
    with pytest.raises(ValueError, match="less than half"):
        Median.boosting(0.5, 0.1)
