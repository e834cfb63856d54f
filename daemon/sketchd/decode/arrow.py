"""Arrow holds texts that need not become Python's. It takes 40 MiB, so it loads only when used."""

import os
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from sketchbank.arrays import Array

Texts = Any
"""An Arrow array of strings, or of bytes."""


@cache
def kernels() -> Any:
    # Arrow's own allocator would keep memory that the rest of the process could not use again.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    import pyarrow.compute

    return pyarrow.compute


def as_arrow(values: Sequence[str | bytes | None], kind: str = "string") -> Texts:
    kernels()
    import pyarrow

    return pyarrow.array(values, kind)


def as_list(texts: Texts) -> list[Any]:
    try:
        values: list[Any] = texts.to_pylist()
    except UnicodeDecodeError:  # a pattern's `\C` can cut a character in two
        parts = texts.cast("binary").to_pylist()
        values = [part and part.decode(errors="backslashreplace") for part in parts]
    return values


def matches(texts: Texts, pattern: str) -> Array:
    """Which of these the pattern is found in."""
    return np.asarray(kernels().match_substring_regex(texts, pattern).fill_null(False))


class Pieces:
    """Texts cut at their first few delimiters, or at their last few."""

    def __init__(self, texts: Texts, delimiter: str, cuts: int, from_end: bool = False) -> None:
        lists = kernels().split_pattern(texts, delimiter, max_splits=cuts, reverse=from_end)
        self._edges, self._pieces = np.asarray(lists.offsets), lists.values

    def __getitem__(self, place: int) -> Texts:
        """Each text's piece at this place, which it must have. -1 is the last."""
        return self._pieces.take(self._edges[1:] + place if place < 0 else self._edges[:-1] + place)
