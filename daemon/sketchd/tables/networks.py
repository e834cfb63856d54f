"""Find the longest network that holds each of a column of addresses."""

import re
from array import array
from socket import AF_INET, AF_INET6, inet_pton
from typing import NamedTuple

import numpy as np

from sketchbank.arrays import Array, ranges
from sketchd.tables.csv_rows import BadLine

NO_MATCH = -1
MAPPED_PREFIX, MAPPED_LENGTH = bytes(10) + b"\xff\xff", 96
"""What comes before an IPv4 address in its IPv6-mapped form."""
_ZERO_PADDING = re.compile(r"\b0+(?=\d)")
# An edge is an address and one more byte, which sorts it before or after that address itself.
_BEFORE, _AT, _AFTER = 1, 2, 3


def network_of(text: str) -> tuple[bytes, int] | None:
    """The address and prefix length of `10.0.0.0/8`, `10.0.0.0/255.0.0.0` or a single address."""
    address, slash, length = text.partition("/")
    try:
        packed = inet_pton(AF_INET6, address.strip("[] ")) if ":" in address else _ipv4(address)
        bits = _length_of(length) if slash else 8 * len(packed)
    except (OSError, ValueError):
        return None
    if len(packed) == 16 and packed.startswith(MAPPED_PREFIX) and bits >= MAPPED_LENGTH:
        packed, bits = packed[-4:], bits - MAPPED_LENGTH
    return (packed, bits) if 0 <= bits <= 8 * len(packed) else None


def _ipv4(text: str) -> bytes:
    try:
        return inet_pton(AF_INET, text)
    except OSError:
        return inet_pton(AF_INET, _ZERO_PADDING.sub("", text.strip()))


def _length_of(text: str) -> int:
    if "." not in text:
        return int(text)
    bits = f"{int.from_bytes(_ipv4(text)):032b}"
    return -1 if "01" in bits else bits.count("1")


class Ranges(NamedTuple):
    """Networks of one family, flattened: between two edges, all addresses have one answer."""

    edges: Array
    answers: Array
    """For the addresses before each edge, and after the last."""

    def find(self, addresses: Array) -> Array:
        """`addresses` has a row of bytes for each."""
        answers: Array = self.answers[np.searchsorted(self.edges, _sortable(addresses, _AT))]
        return answers


class NetworkList:
    """Gathers the networks of one family, in little memory."""

    def __init__(self, address_bytes: int) -> None:
        self._width = address_bytes
        self._addresses = bytearray()
        self._details = array("i")

    def add(self, address: bytes, length: int, answer: int, line: int) -> None:
        self._addresses += address
        self._details.extend((length, answer, line))

    def flattened(self) -> Ranges:
        """Raises `BadLine` if a network is listed with two answers."""
        lengths, answers, lines = np.array(self._details, np.int32).reshape(-1, 3).T
        bits = 8 * self._width
        masks = np.packbits(np.tri(bits + 1, bits, -1, bool), axis=1)[lengths]
        addresses = np.frombuffer(self._addresses, np.uint8).reshape(-1, self._width)
        starts, stops = _sortable(addresses & masks, _BEFORE), _sortable(addresses | ~masks, _AFTER)
        edges, places = np.unique(np.append(starts, stops), return_inverse=True)
        begins, ends = places[: len(starts)] + 1, places[len(starts) :] + 1
        painted = np.full(len(edges) + 1, NO_MATCH, np.int32)
        for length in np.unique(lengths):  # longer networks paint over shorter ones
            rows = np.flatnonzero(lengths == length)
            _, firsts, same = np.unique(begins[rows], return_index=True, return_inverse=True)
            if len(differing := np.flatnonzero(answers[rows] != answers[rows[firsts[same]]])):
                line, earlier = lines[rows[differing[0]]], lines[rows[firsts[same[differing[0]]]]]
                raise BadLine(line, f"line {earlier} has the same network with another value")
            rows = rows[firsts]
            sizes = ends[rows] - begins[rows]
            painted[ranges(begins[rows], sizes)] = np.repeat(answers[rows], sizes)
        return Ranges(edges, painted)


def _sortable(addresses: Array, mark: int) -> Array:
    if addresses.shape[1] == 4:  # as numbers, which are far quicker to search
        numbers = np.ascontiguousarray(addresses).view(">u4").ravel().astype(np.int64)
        return numbers * 4 + mark
    marked = np.column_stack([addresses, np.full(len(addresses), mark, np.uint8)])
    return marked.view("S17").ravel()
