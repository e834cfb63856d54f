"""Turn values into the 63-bit hashes that Apache DataSketches would give their text."""

from collections.abc import Iterable
from itertools import repeat

import mmh3
import numpy as np

from sketchbank.arrays import Array

DEFAULT_SEED = 9001
HASH_RANGE = 1 << 63


def hash_texts(texts: Iterable[str | bytes], seed: int = DEFAULT_SEED) -> Array:
    """Hash valid Unicode strings, or bytes, without running Python for each."""
    digests = b"".join(map(mmh3.hash_bytes, texts, repeat(seed)))
    first_halves = np.frombuffer(digests, "<u8")[::2]  # of each digest's 128 bits
    hashes: Array = first_halves >> np.uint64(1)
    return hashes


def hash_values(values: Iterable[object], seed: int = DEFAULT_SEED) -> Array:
    """Hash any values by their text, so that `443` and `"443"` are one value."""
    texts = (
        value if isinstance(value, bytes) else str(value).encode(errors="surrogatepass")
        for value in values
    )
    return hash_texts(texts, seed)
