"""IP addresses: one value for each, however it is spelt."""

import ipaddress
import re
from collections.abc import Sequence
from functools import cached_property
from itertools import compress, repeat
from operator import add
from socket import AF_INET, AF_INET6, inet_ntop, inet_pton
from typing import Any

import numpy as np
import re2

from sketchbank.arrays import Array
from sketchd.columns.text import is_absent
from sketchd.decode.base import attempt

# IPv4 is held in its IPv6-mapped form, so that one array and one comparison serve both families.
_MAPPED = bytes(10) + b"\xff\xff"
_DECORATED = re.compile(r"\[(.+)\](?::[0-9]{1,5})?|([0-9.]+):[0-9]{1,5}|(.+)")
_PADDED = re.compile(r"([0-9]{1,3})\.([0-9]{1,3})\.([0-9]{1,3})\.([0-9]{1,3})")
_BYTE = r"(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_OCTETS = np.array([[b"%d%c" % (n, end) for n in range(256)] for end in b"...\n"]).view(np.uint32)
_IPV4_LINES = re2.compile(rf"(?:(?:{_BYTE}\.){{3}}{_BYTE}\n)*".encode())


class Addresses:
    """A column of addresses as pairs of 64-bit words. `bad` lists the values that were not one."""

    def __init__(self, values: list[Any]) -> None:
        self.present = np.ones(len(values), bool)
        self.bad: list[int] = []
        self._values, self._canonical = values, _all_canonical(values)
        if not self._canonical:
            self._bytes = self._parse_mixed(values)

    @cached_property
    def _bytes(self) -> Array:
        return _mapped(b"".join(map(inet_pton, repeat(AF_INET), self._values)))

    def texts(self, prefix: Sequence[int] = ()) -> list[str]:
        """Canonical text, empty where absent; with prefix lengths, the network of each address."""
        if self._canonical and not prefix:
            return self._values
        is_v4, lengths = self._within(_MAPPED + bytes(4), 96), [*(prefix or [32]), 128]
        v4, v6 = np.flatnonzero(is_v4), np.flatnonzero(self.present & ~is_v4)
        suffixes = [f"/{length}" if prefix else "" for length in lengths]
        v4_texts = _dotted(self._bytes[v4, -4:] & _mask(lengths[0])[:4], suffixes[0])
        if len(v4) == len(is_v4):
            return v4_texts
        texts = np.full(len(is_v4), "", object)
        packed = (self._bytes[v6] & _mask(lengths[1])).view("V16").ravel().tolist()
        texts[v4] = v4_texts
        texts[v6] = list(map(add, map(inet_ntop, repeat(AF_INET6), packed), repeat(suffixes[1])))
        return list(texts)

    def within(self, network: ipaddress.IPv4Network | ipaddress.IPv6Network) -> Array:
        packed, length = network.network_address.packed, network.prefixlen
        if network.version == 4:
            return self._within(_MAPPED + packed, 96 + length)
        inside = self._within(packed, length)
        return inside if length >= 96 else inside & ~self._within(_MAPPED + bytes(4), 96)

    def _within(self, network: bytes, length: int) -> Array:
        words = (self._bytes.view(np.uint64) ^ np.frombuffer(network, np.uint64)) & _mask(
            length
        ).view(np.uint64)
        inside: Array = self.present & ((words[:, 0] | words[:, 1]) == 0)
        return inside

    def _parse_mixed(self, values: list[Any]) -> Array:
        if set(map(type, values)) == {bytes}:
            if set(map(len, values)) == {4}:
                return _mapped(b"".join(values))
            packed = values.copy()
        else:
            colons, _ = attempt(map(str.__contains__, values, repeat(":")), False)
            packed, _ = attempt(
                map(inet_pton, map((AF_INET, AF_INET6).__getitem__, colons), values), b""
            )
        sizes = np.fromiter(map(len, packed), np.int64, len(packed))
        for index in np.flatnonzero((sizes != 4) & (sizes != 16)).tolist():
            packed[index] = address = _packed(values[index])
            sizes[index] = len(address)
            if not address and not is_absent(values[index]):
                self.bad.append(index)
        self.present = sizes > 0
        table = np.zeros((len(values), 16), np.uint8)
        table[sizes == 4] = _mapped(b"".join(compress(packed, (sizes == 4).tolist())))
        whole = b"".join(compress(packed, (sizes == 16).tolist()))
        table[sizes == 16] = np.frombuffer(whole, np.uint8).reshape(-1, 16)
        return table


def _all_canonical(values: list[Any]) -> bool:
    """Whether all are IPv4 in its usual form. One pass of RE2 is far cheaper than parsing each."""
    try:
        lines = "\n".join(values).encode() + b"\n"
    except (TypeError, ValueError):
        return False
    return lines.count(b"\n") == len(values) and bool(_IPV4_LINES.fullmatch(lines))


def _dotted(octets: Array, suffix: str) -> list[str]:
    """Spell IPv4 addresses from a table, which is five times faster than `inet_ntop`."""
    padded = _OCTETS.take(octets + np.arange(0, 1024, 256)).tobytes()
    return padded.translate(None, b"\0").decode().replace("\n", f"{suffix}\n").splitlines()


def _mapped(ipv4: bytes) -> Array:
    words = np.tile(np.frombuffer(_MAPPED + bytes(4), np.uint32), (len(ipv4) // 4, 1))
    words[:, 3] = np.frombuffer(ipv4, np.uint32)
    return words.view(np.uint8)


def _mask(length: int) -> Array:
    return np.packbits(np.arange(128) < length)


def _packed(value: Any) -> bytes:
    """The 4 or 16 bytes of an address in any spelling, or none."""
    if isinstance(value, bytes):
        if len(value) in (4, 16):
            return value
        value = value.decode(errors="replace")
    match = isinstance(value, str) and len(value) < 128 and _DECORATED.fullmatch(value.strip())
    if not match:
        return b""
    text = (match[1] or match[2] or match[3]).partition("%")[0]
    try:
        if padded := _PADDED.fullmatch(text):
            return bytes(map(int, padded.groups()))
        return inet_pton(AF_INET6, text)
    except (OSError, ValueError):
        return b""
