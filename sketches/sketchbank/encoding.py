"""The stored form of a bank: a versioned, checksummed envelope around compressed arrays.

Envelope: 3 bytes of magic, 1 byte of format version, the body's CRC-32 (little-endian), the body.
"""

import struct
import zlib
from typing import Generic, TypeVar

import msgspec
import numpy as np
import zstandard

from sketchbank.arrays import Array

T = TypeVar("T")
_HEADER = struct.Struct("<3sBI")
_ENCODER = msgspec.msgpack.Encoder()


class DecodeError(ValueError):
    """The bytes are truncated, damaged, or not what they were said to be."""


class NewerFormatError(DecodeError):
    """The bytes were written by a later release."""


class Envelope(Generic[T]):
    """Stores one type of MessagePack document so that damage cannot pass for data."""

    def __init__(self, what: str, magic: bytes, version: int, document: type[T]) -> None:
        self.what = what
        self.magic = magic
        self.version = version
        self._decoder = msgspec.msgpack.Decoder(document)

    def seal(self, document: T) -> bytearray:
        data = bytearray(_HEADER.size)  # encoded in place, as a document can be very large
        _ENCODER.encode_into(document, data, _HEADER.size)
        checksum = zlib.crc32(memoryview(data)[_HEADER.size :])
        _HEADER.pack_into(data, 0, self.magic, self.version, checksum)
        return data

    def open(self, data: bytes | bytearray | memoryview) -> T:
        if len(data) < _HEADER.size:
            raise DecodeError(f"truncated {self.what}: only {len(data)} bytes")
        magic, version, checksum = _HEADER.unpack_from(data)
        body = memoryview(data)[_HEADER.size :]
        if magic != self.magic or version == 0:
            raise DecodeError(f"these bytes are not a {self.what}")
        if version > self.version:
            raise NewerFormatError(
                f"{self.what} in format {version}; this release reads up to format {self.version}"
            )
        if zlib.crc32(body) != checksum:
            raise DecodeError(f"truncated or damaged {self.what}: the checksum does not match")
        try:
            return self._decoder.decode(body)
        except msgspec.DecodeError as error:
            raise DecodeError(f"damaged {self.what}: {error}") from None


class Packed(msgspec.Struct, array_like=True):
    """One array, little-endian, as a Zstandard frame."""

    dtype: str
    shape: tuple[int, ...]
    frame: memoryview

    @classmethod
    def of(cls, array: Array) -> "Packed":
        little_endian = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        raw_bytes = little_endian.reshape(-1).view(np.uint8).data
        frame = zstandard.compress(raw_bytes, level=1)
        return cls(little_endian.dtype.str, array.shape, memoryview(frame))

    def unpack(self) -> Array:
        try:
            return np.frombuffer(zstandard.decompress(self.frame), self.dtype).reshape(self.shape)
        except (zstandard.ZstdError, TypeError, ValueError) as error:
            raise DecodeError(f"damaged array: {error}") from None


def require(condition: object, what: str) -> None:
    """Refuse decoded arrays that do not fit together."""
    if not condition:
        raise DecodeError(f"damaged bank: {what}")
