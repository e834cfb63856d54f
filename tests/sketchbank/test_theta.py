"""Bottom-k's set operations, and its agreement with Apache DataSketches."""

import datasketches as ds
import numpy as np
import pytest

from sketchbank import BottomK, DecodeError, MergeError

SIZES = [0, 1, 2, 1023, 1024, 1025, 30_000]


def values(start, stop):
    return ["", *(f"é 10.0.{n >> 8}.{n & 255}" for n in range(start, stop))]


def theirs(items, seed=9001, ordered=True):
    sketch = ds.update_theta_sketch(10, seed=seed)
    for item in items:
        sketch.update(item)
    sketch.trim()
    return sketch.compact(ordered)


def assert_same(ours, other):
    assert ours.state.sets.hashes.tolist() == sorted(other)
    assert ours.estimate()[0] == pytest.approx(other.get_estimate(), rel=1e-12)


@pytest.mark.parametrize("seed", [9001, 7])
@pytest.mark.parametrize("size", SIZES)
def test_it_equals_a_trimmed_theta_sketch_and_each_reads_the_other(size, seed):
    ours, other = BottomK(1024, seed=seed).update(values(0, size)), theirs(values(0, size), seed)
    assert_same(ours, other)
    assert_same(ours, ds.compact_theta_sketch.deserialize(ours.to_theta(), seed))
    assert ours.to_theta() == other.serialize()
    unordered = theirs(values(0, size), seed, ordered=False).serialize()
    assert BottomK.from_theta(unordered, 1024, seed=seed).encode() == ours.encode()


@pytest.mark.parametrize("size", [30, 20_000])
def test_set_operations_equal_theirs(size):
    first, second = values(0, size), values(size // 2, 3 * size)
    a, b = BottomK(1024).update(first), BottomK(1024).update(second)
    both = ds.theta_intersection()
    both.update(theirs(first))
    both.update(theirs(second))
    assert_same(a.union(b), theirs(first + second))
    assert_same(a.intersection(b), both.get_result())
    assert_same(a.difference(b), ds.theta_a_not_b().compute(theirs(first), theirs(second)))
    nothing = a.difference(a)
    assert_same(nothing, ds.compact_theta_sketch.deserialize(nothing.to_theta()))


@pytest.mark.parametrize("extra", [0, 3, 40, 500])
def test_the_bounds_of_a_small_difference_hold(extra):
    hashes = np.random.default_rng(1).integers(0, 2**63, (2000 + extra, 400), np.uint64)
    rows = np.arange(hashes.size) % 400
    now = BottomK(64).folded(rows, hashes=hashes.ravel())
    before = BottomK(64).folded(rows[: 2000 * 400], hashes=hashes[:2000].ravel())
    lower, upper = now.difference(before).bounds()
    assert ((lower <= extra) & (extra <= upper)).mean() > 0.93


def test_unlike_sketches_refuse_set_operations():
    with pytest.raises(MergeError):
        BottomK().difference(BottomK(seed=1))


def test_bytes_that_are_not_a_fitting_theta_sketch_are_refused():
    sketch = theirs(values(0, 3000))
    data = sketch.serialize()
    for bad, message in [
        (data[:5], "truncated"),
        (data[:20], "truncated"),
        (data[:-8], "truncated"),
        (data[:-8] + b"\xff" * 8, "not below theta"),
        (sketch.serialize(compress=True), "without compression"),
        (theirs("ab", seed=1).serialize(), "seed 9001"),
        (BottomK().encode(), "not a compact theta sketch"),
    ]:
        with pytest.raises(DecodeError, match=message):
            BottomK.from_theta(bad)
