from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchbank import Frequent, decode
from tests.sketchbank.test_contract import FROZEN


@settings(max_examples=80)
@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from([0.5, 0.1, 0.03]))
def test_a_bound_is_never_wrong_in_any_order_of_merging(seed, pieces, epsilon):
    rng, truth, banks = np.random.default_rng(seed), Counter(), []
    for _ in range(pieces):
        count = rng.integers(0, 300)
        values, rows = rng.zipf(1.2, count) % 200 + rng.integers(3), rng.integers(0, 3, count)
        weights = rng.integers(0, rng.choice([2, 1000]), count)
        for value, row, weight in zip(values, rows, weights, strict=True):
            truth[row, str(value)] += weight
        banks.append(Frequent(epsilon=epsilon).update(values, rows, weights))
    while len(banks) > 1:
        first, second = (banks.pop(rng.integers(len(banks))) for _ in range(2))
        banks.append(decode((first | second).encode()))
    (bank,) = banks
    allowed = epsilon * bank.estimate()
    rows, labels, (_, lower, upper) = bank.items(1000)
    for row, label, least, most in zip(rows, labels, lower, upper, strict=True):
        assert least <= truth[row, label] <= most <= least + allowed[row]
    for row in range(len(bank)):
        kept = dict(bank.most_common(row=row))
        assert len(kept) <= bank.k
        its_values = {value: weight for (owner, value), weight in truth.items() if owner == row}
        assert bank.estimate()[row] == sum(its_values.values())
        assert all(0 <= weight - kept.get(v, 0) <= allowed[row] for v, weight in its_values.items())


def test_it_is_exact_up_to_k_values_and_keeps_their_text():
    values = [*range(97), "é" * 40, b"\xff\0", "\udc80", ""]
    bank = Frequent().update(values, weights=range(1, 102))
    assert bank.most_common(3) == [("\\udc80", 100), ("\\xff\\x00", 99), ("é" * 40, 98)]
    _, labels, (_, lower, upper) = bank.items(200)
    assert (len(labels), lower.tolist()) == (100, upper.tolist())


def test_a_flood_of_random_values_costs_k_and_shows_nothing_but_what_is_heavy():
    rng, bank = np.random.default_rng(1), Frequent()
    for _ in range(20):
        bank.update(rng.integers(1024, 65_536, 5000), weights=rng.integers(40, 1500, 5000))
        assert bank.items(5).labels == []
        assert bank.nbytes <= bank.row_bytes(np.inf) + 4
    assert bank.update([123], weights=[2_000_000]).items(5).labels == ["123"]


def test_unseen_input_widens_the_upper_bound():
    reading = Frequent().update(["a", "a"]).items(1, missed=np.array([5.0])).reading
    assert [column.tolist() for column in reading] == [[2], [2], [7]]


def test_a_negative_weight_is_refused_by_the_call_that_gives_it():
    with pytest.raises(ValueError, match="cannot go down"):
        Frequent().add("a", -1)


def test_frozen_bytes_keep_their_values():
    bank = decode((FROZEN / "misra-gries-items.bin").read_bytes())
    _, labels, (_, lower, upper) = bank.add("é", 40).items(2)
    assert labels == ["é", "a long value, of several cells"]
    assert lower.tolist() == upper.tolist() == [60, 50]


def test_a_counters_counts_are_weights():
    """V7"""
    sketch = Frequent()
    sketch.update(Counter(a=5, b=2))
    assert sketch.most_common() == [("a", 5), ("b", 2)]
