"""The compact theta format of Apache DataSketches, version 3, which Druid, Pinot and Spark read."""

import struct

import mmh3
import numpy as np

from sketchbank.arrays import Array
from sketchbank.encoding import DecodeError
from sketchbank.hashing import HASH_RANGE

# A sketch is a preamble of one to three words, and then a word for each hash.
_WORD = 8
_HEADER_ONLY = 1  # for no hash or one
_WITH_COUNT = 2
_WITH_THETA = 3
_COUNT_BYTES = slice(8, 12)
_THETA_BYTES = slice(16, 24)

_HEADER = struct.Struct("<BBBxxBH")  # words of preamble, version, family, flags, seed hash
_VERSION = 3
_COMPACT_FAMILY = 3

# Flags
_READ_ONLY = 2
_EMPTY = 4
_COMPACT = 8
_ORDERED = 16


def seed_hash(seed: int) -> int:
    return mmh3.hash128(struct.pack("<Q", seed), 0) & 0xFFFF


def write(hashes: Array, theta: int, seed: int) -> bytes:
    flags = _READ_ONLY | _COMPACT | _ORDERED
    if theta < HASH_RANGE:
        words = _WITH_THETA
    elif len(hashes) > 1:
        words = _WITH_COUNT
    else:
        words = _HEADER_ONLY
        if not len(hashes):
            flags |= _EMPTY
    header = _HEADER.pack(words, _VERSION, _COMPACT_FAMILY, flags, seed_hash(seed))
    full_preamble = header + struct.pack("<QQ", len(hashes), theta)
    return full_preamble[: _WORD * words] + hashes.astype("<u8").tobytes()


def read(data: bytes, seed: int) -> tuple[Array, int]:
    """The hashes in ascending order, and theta."""
    if len(data) < _HEADER.size:
        raise DecodeError(f"truncated theta sketch: only {len(data)} bytes")
    words, version, family, flags, stored_seed_hash = _HEADER.unpack_from(data)
    if family != _COMPACT_FAMILY:
        raise DecodeError("these bytes are not a compact theta sketch; call compact() first")
    if version != _VERSION or words not in (_HEADER_ONLY, _WITH_COUNT, _WITH_THETA):
        raise DecodeError(f"a theta sketch in version {version}; serialize it without compression")
    if flags & _EMPTY and len(data) == _WORD * words:
        return np.empty(0, np.uint64), HASH_RANGE
    if stored_seed_hash != seed_hash(seed):
        raise DecodeError(f"this theta sketch was not made with the seed {seed}")
    count = int.from_bytes(data[_COUNT_BYTES], "little") if words >= _WITH_COUNT else 1
    if len(data) != _WORD * (words + count):
        raise DecodeError(f"truncated or damaged theta sketch: {len(data)} bytes, {count} hashes")
    theta = int.from_bytes(data[_THETA_BYTES], "little") if words == _WITH_THETA else HASH_RANGE
    hashes = np.unique(np.frombuffer(data, "<u8", offset=_WORD * words))
    largest = int(hashes.max(initial=0))
    if not largest < theta <= HASH_RANGE or len(hashes) < count:
        raise DecodeError("damaged theta sketch: its hashes repeat, or are not below theta")
    if theta == HASH_RANGE - 1:  # the largest signed long, by which DataSketches means "exact"
        theta = HASH_RANGE
    return hashes, theta
