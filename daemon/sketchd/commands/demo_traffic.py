"""Made-up flows for the demo: ordinary traffic, two hosts that are always busy, and attacks."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

REFLECTED, FLOODED = "198.51.100.7", "192.0.2.80"
CARPETED = "203.0.113.0/24"
RESOLVER, CACHE = "192.0.2.53", "192.0.2.10"
_SYN, _PUSH_ACK = 2, 24
TIMEOUT = 60
"""The router reports a flow that goes on once in so many seconds."""


class Flow(NamedTuple):
    """With the names that goflow2 gives."""

    time_received_ns: int
    src_addr: str
    dst_addr: str
    proto: str
    src_port: int
    dst_port: int
    tcp_flags: int
    bytes: int
    packets: int
    seconds: int = 0
    """How long it lasted."""
    sampling_rate: int = 1000
    sampler_address: str = "192.0.2.254"
    in_if: int = 1

    def share_within(self, start: int, end: int) -> float:
        """Of its bytes, between these times in ms."""
        time, length = self.time_received_ns // 10**6, max(self.seconds * 1000, 1)
        return max(min(time + length, end) - max(time, start), 0) / length


def as_message(flow: Flow) -> bytes:
    record = flow._asdict() | {"time_flow_end_ns": flow.time_received_ns}
    record["time_flow_start_ns"] = flow.time_received_ns - record.pop("seconds") * 10**9
    return msgspec.json.encode(record)


class Traffic:
    """Each method gives the flows of one second, which begins at `at`, in ms."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def ordinary(self, at: int) -> Iterator[Flow]:
        """Some small servers, a resolver with 2,000 clients a minute, and a cache at 3 Gb/s."""
        for time, client, port in self._drawn(at, 10, 600):
            server = f"198.51.100.{5 + self._rng.zipf(1.4) % 40}"
            yield Flow(time, _address(10, client), server, "TCP", port, 443, _PUSH_ACK, 3000, 4)
        for time, client, port in self._drawn(at, 40, 8000):
            yield Flow(time, _address(10, client), RESOLVER, "UDP", port, 53, 0, 70, 1)
        if at // 1000 % TIMEOUT == 0:  # the cache's twenty downloads never end, and expire together
            for origin in range(20):
                ends = (_address(172, origin), CACHE, "TCP", 443, 40_000 + origin)
                yield Flow(at * 10**6, *ends, _PUSH_ACK, 1_125_000, 750, TIMEOUT)

    def reflection(self, at: int) -> Iterator[Flow]:
        """9 Gb/s from 300 NTP servers."""
        for time, server, port in self._drawn(at, 50, 300):
            yield Flow(time, _address(100, server), REFLECTED, "UDP", 123, port, 0, 22_500, 48)

    def syn_flood(self, at: int) -> Iterator[Flow]:
        """200,000 SYNs a second, from spoofed addresses."""
        for time, source, port in self._drawn(at, 200, 1 << 24):
            yield Flow(time, _address(10, source), FLOODED, "TCP", port, 80, _SYN, 60, 1)

    def carpet(self, at: int) -> Iterator[Flow]:
        """4.5 Gb/s of DNS answers, spread over every address of a network."""
        for time, server, port in self._drawn(at, 75, 2000):
            host = CARPETED.replace("0/24", str(self._rng.integers(256)))
            yield Flow(time, _address(100, server), host, "UDP", 53, port, 0, 7500, 5)

    def _drawn(self, at: int, count: int, sources: int) -> Iterator[tuple[int, int, int]]:
        """A time in ns, a source's number and a high port, for each of so many flows."""
        times = (at + np.arange(count) * 1000 // count) * 10**6
        numbers = self._rng.integers(0, sources, count)
        ports = self._rng.integers(1024, 65_536, count)
        return zip(times.tolist(), numbers.tolist(), ports.tolist(), strict=True)


def _address(first_octet: int, number: int) -> str:
    return f"{first_octet}.{number >> 16}.{number >> 8 & 255}.{number & 255}"
