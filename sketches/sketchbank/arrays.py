"""Array helpers that several banks share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def run_starts(ordered: Array) -> Array:
    """Mark the first element of each run of equal values."""
    first = np.ones(len(ordered), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    return first


def offsets_of(counts: Array) -> Array:
    """Where each of consecutive segments begins, and where the last one ends."""
    dtype = np.int32 if counts.sum() < 2**31 else np.int64
    offsets = np.zeros(len(counts) + 1, dtype)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def ranges(starts: Array, counts: Array) -> Array:
    """Concatenate `arange(start, start + count)` for each pair."""
    offsets = offsets_of(counts)
    positions: Array = np.repeat(np.subtract(starts, offsets[:-1], dtype=np.int64), counts)
    positions += np.arange(offsets[-1])
    return positions


def trailing_zeros(hashes: Array, most: int) -> Array:
    """Count each hash's trailing zero bits, up to `most`."""
    capped = hashes | np.uint64(1 << most)
    # Subtracting 1 turns on the trailing zeros, and no other bit.
    zeros: Array = np.bitwise_count(~capped & (capped - np.uint64(1)))
    return zeros
