"""The number that stands for a key."""

from collections.abc import Sequence

import numpy as np

from sketchbank.arrays import Array


def key_ids(parts: Sequence[Array], count: int) -> Array:
    """One 64-bit id for each key, from the hashes of its parts."""
    ids = np.zeros(count, np.uint64)
    for hashes in parts:
        ids = (ids ^ (ids >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15) + hashes
    return ids
