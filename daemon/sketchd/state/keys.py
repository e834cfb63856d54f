"""The number that stands for a key."""

from collections.abc import Sequence

import numpy as np

from sketchbank.arrays import Array

SEPARATOR = "\x1f"
"""Joins the parts of a key into its label. Canonical text never has it, nor a zero byte."""
# Stored keys are found by their ids, so these must never change.
_SHIFT = np.uint64(29)
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


def key_ids(parts: Sequence[Array], count: int) -> Array:
    """One 64-bit id for each key, from the hashes of its parts."""
    ids = np.zeros(count, np.uint64)
    for hashes in parts:
        # Scrambling the parts so far makes their order matter.
        ids = (ids ^ (ids >> _SHIFT)) * _MULTIPLIER + hashes
    return ids
