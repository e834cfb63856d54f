"""The compact theta format of Apache DataSketches, version 3, which Druid, Pinot and Spark read."""

import struct

import mmh3
import numpy as np

from sketchbank.arrays import Array
from sketchbank.encoding import DecodeError
from sketchbank.hashing import HASH_RANGE

# Words of preamble, version, family, flags, seed hash. Then, as far as needed: the count; theta.
_HEADER = struct.Struct("<BBBxxBH")
_VERSION, _FAMILY = 3, 3
_EMPTY, _USUAL_FLAGS = 4, 2 | 8 | 16  # read-only, compact, ordered


def seed_hash(seed: int) -> int:
    return mmh3.hash128(struct.pack("<Q", seed), 0) & 0xFFFF


def write(hashes: Array, theta: int, seed: int) -> bytes:
    words = 3 if theta < HASH_RANGE else 2 if len(hashes) > 1 else 1
    flags = _USUAL_FLAGS | _EMPTY * (words == 1 and not len(hashes))
    header = _HEADER.pack(words, _VERSION, _FAMILY, flags, seed_hash(seed))
    preamble = header + struct.pack("<QQ", len(hashes), theta)
    return preamble[: 8 * words] + hashes.astype("<u8").tobytes()


def read(data: bytes, seed: int) -> tuple[Array, int]:
    """The hashes in ascending order, and theta."""
    if len(data) < _HEADER.size:
        raise DecodeError(f"truncated theta sketch: only {len(data)} bytes")
    words, version, family, flags, its_seed = _HEADER.unpack_from(data)
    if family != _FAMILY:
        raise DecodeError("these bytes are not a compact theta sketch; call compact() first")
    if version != _VERSION or words not in (1, 2, 3):
        raise DecodeError(f"a theta sketch in version {version}; serialize it without compression")
    if flags & _EMPTY and len(data) == 8 * words:
        return np.empty(0, np.uint64), HASH_RANGE
    if its_seed != seed_hash(seed):
        raise DecodeError(f"this theta sketch was not made with the seed {seed}")
    count = int.from_bytes(data[8:12], "little") if words > 1 else 1
    if len(data) != 8 * (words + count):
        raise DecodeError(f"truncated or damaged theta sketch: {len(data)} bytes, {count} hashes")
    theta = int.from_bytes(data[16:24], "little") if words > 2 else HASH_RANGE
    hashes = np.unique(np.frombuffer(data, "<u8", offset=8 * words))
    if not int(hashes.max(initial=0)) < theta <= HASH_RANGE or len(hashes) < count:
        raise DecodeError("damaged theta sketch: its hashes repeat, or are not below theta")
    return hashes, HASH_RANGE if theta == HASH_RANGE - 1 else theta
