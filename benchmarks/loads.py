"""Made-up traffic with known answers."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from confluent_kafka import Producer

from tests.support.wire import prefixed, protobuf

# Every field that goflow2 v2 writes, so that skipping the unread ones costs what it really does.
_GOFLOW2_JSON = (
    '{"type":"IPFIX","time_received_ns":%d,"sequence_num":%d,"sampling_rate":1000,'
    '"sampler_address":"192.0.2.9","time_flow_start_ns":%d,"time_flow_end_ns":%d,"bytes":%d,'
    '"packets":3,"src_addr":"%s","dst_addr":"%s","etype":"IPv4","proto":"TCP","src_port":%d,'
    '"dst_port":443,"in_if":12,"out_if":34,"src_mac":"00:00:5e:00:53:01",'
    '"dst_mac":"00:00:5e:00:53:02","src_vlan":0,"dst_vlan":0,"vlan_id":0,"ip_tos":0,'
    '"forwarding_status":0,"ip_ttl":0,"ip_flags":0,"tcp_flags":24,"icmp_type":0,"icmp_code":0,'
    '"ipv6_flow_label":0,"fragment_id":0,"fragment_offset":0,"src_as":0,"dst_as":0,'
    '"next_hop":"","next_hop_as":0,"src_net":"0.0.0.0/0","dst_net":"0.0.0.0/0",'
    '"bgp_next_hop":"","bgp_communities":[],"as_path":[],"mpls_ttl":[],"mpls_label":[],'
    '"mpls_ip":[],"observation_domain_id":0,"observation_point_id":0}'
)


_ACCESS_LOG = (
    '%s - - [%s +0000] "GET %s HTTP/1.1" 200 %d "https://www.example.com/products/index.html" '
    '"Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/126.0.0.0"'
)
_SAME_FIELDS = protobuf(
    {1: 4, 3: 1000, 10: 3, 11: bytes([192, 0, 2, 9]), 18: 12, 19: 34, 20: 6, 22: 443, 26: 24}
    | {27: 0x5E005301, 28: 0x5E005302, 30: 0x800}
)


def address(number, first_byte):
    return f"{first_byte}.{number >> 16 & 255}.{number >> 8 & 255}.{number & 255}"


def goflow2_json(index, millis, source, destination, size):
    ns, src, dst = millis * 10**6, address(source, 10), address(destination, 100)
    return _GOFLOW2_JSON % (ns, index // 20, ns, ns, size, src, dst, 1024 + index % 60_000)


def one_percent_malformed(index, *flow):
    """Cut off, not JSON, or a tombstone."""
    value = goflow2_json(index, *flow)
    return value if index % 100 else (value[:500], "not JSON", None)[index // 100 % 3]


def goflow2_protobuf(index, millis, source, destination, size):
    src, dst = (10 << 24 | source).to_bytes(4), (100 << 24 | destination).to_bytes(4)
    varying = protobuf({4: index // 20, 6: src, 7: dst, 9: size, 21: 1024 + index % 60_000})
    return prefixed(varying + _SAME_FIELDS + _protobuf_times(millis))


@lru_cache(1)
def _protobuf_times(millis):
    return protobuf(dict.fromkeys((110, 111, 112), millis * 10**6))


def access_log(index, millis, source, destination, size):
    return _ACCESS_LOG % (address(source, 10), _log_time(millis), address(destination, 100), size)


@lru_cache(1)
def _log_time(millis):
    return time.strftime("%d/%b/%Y:%H:%M:%S", time.gmtime(millis // 1000))


def producer_to(brokers):
    settings = {"linger.ms": 50, "enable.idempotence": True, "log_level": 3}
    return Producer({"bootstrap.servers": brokers, **settings})


def zipf(rng, keys, count):
    return np.searchsorted(_zipf_steps(keys), rng.random(count))


@cache
def _zipf_steps(keys):
    steps = np.cumsum(1 / np.arange(1, keys + 1))
    return steps / steps[-1]


@dataclass(frozen=True)
class Load:
    """Flows to Zipf-distributed destinations, from uniformly random sources."""

    messages: int
    spell: Callable = goflow2_json
    destinations: int = 50_000
    sources: int = 2_000_000
    per_second: int = 100_000
    """Messages in each second of event time."""

    def columns(self):
        rng = np.random.default_rng(1)
        destinations = zipf(rng, self.destinations, self.messages)
        sources = rng.integers(0, self.sources, self.messages)
        return sources, destinations, rng.integers(40, 1500, self.messages)

    def produce(self, brokers, topic):
        """Send the load, dated so that it ends now. Returns the mean size of a message."""
        producer, columns, total = producer_to(brokers), self.columns(), 0
        begin = int(time.time() * 1000) - self.messages * 1000 // self.per_second
        partitions = len(producer.list_topics(topic, 10).topics[topic].partitions)
        for first in range(0, self.messages, 50_000):
            rows = zip(*(c[first : first + 50_000].tolist() for c in columns), strict=True)
            for index, row in enumerate(rows, first):
                millis = begin + index * 1000 // self.per_second
                total += len((value := self.spell(index, millis, *row)) or "")
                producer.produce(topic, value, partition=index % partitions, timestamp=millis)
            producer.flush()
        return total / self.messages

    def truth(self):
        """Flows, bytes and sources of the ten busiest destinations."""
        sources, destinations, sizes = self.columns()
        if self.spell is one_percent_malformed:
            destinations[::100] = -1
        answers = {}
        for key in range(10):
            its = destinations == key
            answers[address(key, 100)] = [its.sum(), sizes[its].sum(), len(np.unique(sources[its]))]
        return answers


def packed_flows(sources, destinations):
    """Short JSON lines for one message, spelt by NumPy, for loads of tens of millions."""
    line = b'{"src_addr":"10.###.###.###","dst_addr":"100.###.###.###","bytes":1000}\n'
    lines = np.tile(np.frombuffer(line, np.uint8), (len(sources), 1))
    places = np.flatnonzero(lines[0] == ord("#")).reshape(2, 3, 3)
    for numbers, octets in zip((sources, destinations), places, strict=True):
        for power, digits in enumerate(octets):  # 3.8 million addresses, with octets from 100
            lines[:, digits] = _THREE_DIGITS[numbers // 156**power % 156]
    return lines.tobytes()


_THREE_DIGITS = np.array([list(b"%d" % n) for n in range(100, 256)], np.uint8)
