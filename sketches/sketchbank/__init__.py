"""Streaming sketches in banks: one sketch for each of many keys, held in a few NumPy arrays.

>>> from sketchbank import BottomK
>>> sketch = BottomK().update(["192.0.2.1", "192.0.2.2", "192.0.2.1"])
>>> print(sketch.estimate()[0])
2.0

Pass `rows` to `update` to keep many sketches in one bank. `Bank` describes the interface.
"""

from sketchbank.bank import SKETCHES, Bank, MergeError, Part, Reading, decode
from sketchbank.bottomk import BottomK
from sketchbank.encoding import DecodeError, NewerFormatError
from sketchbank.exact import Exact
from sketchbank.fm import FlajoletMartin
from sketchbank.hashing import DEFAULT_SEED, hash_texts, hash_values
from sketchbank.morris import Morris

__all__ = [
    "DEFAULT_SEED",
    "SKETCHES",
    "Bank",
    "BottomK",
    "DecodeError",
    "Exact",
    "FlajoletMartin",
    "MergeError",
    "Morris",
    "NewerFormatError",
    "Part",
    "Reading",
    "decode",
    "hash_texts",
    "hash_values",
]
