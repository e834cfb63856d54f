import math

import numpy as np
import pytest

from sketchbank import Ams, BottomK


def filled(weights, trials=200, **options):
    hashes = np.random.default_rng(2).integers(0, 2**63, len(weights) * trials, np.uint64)
    rows = np.repeat(np.arange(trials), len(weights))
    return Ams(**options).folded(rows, hashes=hashes, amounts=np.tile(weights, trials))


@pytest.mark.parametrize("heavy", [0, 1, 2, 10, 40])
def test_a_few_heavy_signed_values_do_not_break_the_promise(heavy):
    weights = np.array([1000, -1000] * 20)[:heavy].tolist() + [1, -2, 3] * 200
    truth = sum(weight**2 for weight in weights)
    estimate, lower, upper = filled(weights, epsilon=0.2).read()
    assert (lower < upper).all()
    assert (abs(estimate / truth - 1) > 0.2).mean() <= 0.05


def test_negative_weights_cancel():
    values = list(range(9000))
    bank = Ams().update([*values, "kept"], weights=[5] * 9001).update(values, weights=[-5] * 9000)
    assert bank.estimate()[0] == pytest.approx(25)


@pytest.mark.parametrize("others", [10, 20_000])
def test_it_tells_how_often_one_value_was_seen(others):
    bank = Ams().update(["often"] * 500 + list(range(others)), rows=1)
    margin = 0 if others == 10 else 0.05 * math.sqrt(bank.estimate()[1] / 2)
    assert bank.frequency(["often", "never"], 1) == pytest.approx([500, 0], abs=margin)
    assert bank.frequency(["often"]).tolist() == [0]


@pytest.mark.parametrize("size", [100, 20_000])
def test_distance_is_between_distributions_not_volumes(size):
    rng = np.random.default_rng(3)
    first, second = rng.zipf(2, size) % 50, rng.zipf(2, size) % 50
    a, b = (Ams().update(range(size), weights=each) for each in (first, second))
    truth = np.linalg.norm(first / first.sum() - second / second.sum())
    _, lower, upper = a.distance(b)
    assert lower[0] - 1e-12 <= truth <= upper[0] + 1e-12 < 1.06 * truth
    assert a.distance(Ams().update(range(size), weights=7 * first)).estimate.tolist() == [0]
    assert np.isnan(a.distance(Ams()).estimate).all()


def test_only_ams_takes_weights():
    with pytest.raises(TypeError, match="takes no weights"):
        BottomK().update(["a"], weights=[2])
