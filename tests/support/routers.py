"""Routers' flow caches, fed with traffic whose true rates are known. Times are in seconds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tests.support.wire import packed, prefixed, protobuf

START = 1_699_920_000
"""A midnight in UTC. All other times count from here."""
SYN, PUSH_ACK = 2, 24
PROTOCOLS = {"TCP": 6, "UDP": 17}


@dataclass(frozen=True)
class Router:
    address: str = "192.0.2.1"
    timeout: float = 60
    """The active timeout: how often it reports a flow that goes on."""
    idle_timeout: float = 5
    """How long after its last packet a flow is reported."""
    sampling: int = 1
    announces_until: float = math.inf
    """From this time on, its records have a sampling rate of 0."""
    silent_from: float = math.inf
    expires_together: bool = False
    """It sweeps its whole cache once in each timeout, so that reports come in bursts."""
    repeats_start: bool = False
    """Each report has the flow's first start, though only the bytes since the last report."""
    has_times: bool = True
    clock_error: float = 0


class Hop(NamedTuple):
    router: Router
    interface: int = 1


class Flow(NamedTuple):
    """Packets at a steady rate."""

    src: str
    dst: str
    bps: float
    start: float
    stop: float
    path: tuple[Hop, ...] = (Hop(Router()),)
    proto: str = "TCP"
    src_port: int = 50_000
    dst_port: int = 443
    flags: int = PUSH_ACK
    packet_bytes: int = 1250

    def answer(self, bps, interface=2):
        """The other direction, which passes the same routers from within."""
        path = tuple(Hop(hop.router, interface) for hop in reversed(self.path))
        ends = {"src": self.dst, "dst": self.src, "src_port": self.dst_port}
        return self._replace(**ends, dst_port=self.src_port, bps=bps, path=path)


class Report(NamedTuple):
    received: float
    flow: Flow
    hop: Hop
    start: float
    end: float
    packets: int
    """As sampled."""

    @property
    def bytes(self):
        return self.packets * self.flow.packet_bytes

    @property
    def rate(self):
        router = self.hop.router
        return router.sampling if self.received < router.announces_until else 0


def true_bps(flows, dst, start, stop):
    overlaps = ((f, min(f.stop, stop) - max(f.start, start)) for f in flows if f.dst == dst)
    return sum(flow.bps * seconds for flow, seconds in overlaps if seconds > 0) / (stop - start)


def reports(flows, until=math.inf, seed=1):
    """What the collector has received by then, in order."""
    rng = np.random.default_rng(seed)
    found = (report for flow in flows for hop in flow.path for report in _reports(flow, hop, rng))
    received = (r for r in found if r.packets and r.received < min(until, r.hop.router.silent_from))
    return sorted(received, key=lambda report: report.received)


def _reports(flow, hop, rng):
    router, start = hop.router, flow.start
    per_second = flow.bps / 8 / flow.packet_bytes
    while start < flow.stop:
        expires = start + router.timeout
        if router.expires_together:
            expires -= expires % router.timeout
        end = min(expires, flow.stop)
        packets = round(per_second * (end - flow.start)) - round(per_second * (start - flow.start))
        if router.sampling > 1:
            packets = int(rng.binomial(packets, 1 / router.sampling))
        said_start = flow.start if router.repeats_start else start
        times = np.array([said_start if router.has_times else end, end]) + router.clock_error
        yield Report(min(expires, end + router.idle_timeout), flow, hop, *times.tolist(), packets)
        start = end


def _nanos(seconds, start):
    return round((start + seconds) * 1000) * 10**6


def goflow2(report, start=START):
    flow = report.flow
    return {
        "type": "NETFLOW_V9",
        "time_received_ns": _nanos(report.received, start),
        "sampling_rate": report.rate,
        "sampler_address": report.hop.router.address,
        "time_flow_start_ns": _nanos(report.start, start),
        "time_flow_end_ns": _nanos(report.end, start),
        "bytes": report.bytes,
        "packets": report.packets,
        "src_addr": flow.src,
        "dst_addr": flow.dst,
        "proto": flow.proto,
        "src_port": flow.src_port,
        "dst_port": flow.dst_port,
        "in_if": report.hop.interface,
        "tcp_flags": flow.flags,
    }


def goflow2_protobuf(report, start=START):
    record = goflow2(report, start) | {"proto": PROTOCOLS[report.flow.proto]}
    numbers = {"sampling_rate": 3, "src_addr": 6, "dst_addr": 7, "bytes": 9, "packets": 10}
    numbers |= {"sampler_address": 11, "in_if": 18, "proto": 20, "src_port": 21, "dst_port": 22}
    numbers |= {"tcp_flags": 26, "time_received_ns": 110}
    numbers |= {"time_flow_start_ns": 111, "time_flow_end_ns": 112}
    values = {number: record[name] for name, number in numbers.items() if record[name]}
    return prefixed(protobuf({n: packed(v) if type(v) is str else v for n, v in values.items()}))


def pmacct(report, start=START):
    """nfacctd passes on what it has gathered every 5 s."""
    flow = report.flow
    return {
        "event_type": "purge",
        "peer_ip_src": report.hop.router.address,
        "iface_in": report.hop.interface,
        "ip_src": flow.src,
        "ip_dst": flow.dst,
        "port_src": flow.src_port,
        "port_dst": flow.dst_port,
        "tcp_flags": str(flow.flags),
        "ip_proto": flow.proto.lower(),
        "sampling_rate": report.rate,
        "timestamp_start": f"{start + report.start:.6f}",
        "timestamp_end": f"{start + report.end:.6f}",
        "timestamp_arrival": f"{start + report.received:.6f}",
        "packets": report.packets,
        "bytes": report.bytes,
    }
