"""Made-up traffic with known answers."""

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from confluent_kafka import Producer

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


def address(number, first_byte):
    return f"{first_byte}.{number >> 16 & 255}.{number >> 8 & 255}.{number & 255}"


def goflow2_json(index, millis, source, destination, size):
    ns, src, dst = millis * 10**6, address(source, 10), address(destination, 100)
    return _GOFLOW2_JSON % (ns, index // 20, ns, ns, size, src, dst, 1024 + index % 60_000)


@dataclass
class Load:
    """Flows to Zipf-distributed destinations, from uniformly random sources."""

    messages: int
    destinations: int = 50_000
    sources: int = 2_000_000
    per_second: int = 100_000
    """Messages in each second of event time."""

    @cached_property
    def columns(self):
        rng = np.random.default_rng(1)
        weights = 1 / np.arange(1, self.destinations + 1)
        destinations = rng.choice(self.destinations, self.messages, p=weights / weights.sum())
        sources = rng.integers(0, self.sources, self.messages)
        return sources, destinations, rng.integers(40, 1500, self.messages)

    def produce(self, address, topic, spell=goflow2_json):
        """Send the load, dated so that it ends now. Returns the mean size of a message."""
        settings = {"linger.ms": 50, "enable.idempotence": True, "log_level": 3}
        producer = Producer({"bootstrap.servers": address, **settings})
        begin = int(time.time() * 1000) - self.messages * 1000 // self.per_second
        partitions = len(producer.list_topics(topic, 10).topics[topic].partitions)
        total = 0
        for first in range(0, self.messages, 50_000):
            rows = zip(*(c[first : first + 50_000].tolist() for c in self.columns), strict=True)
            for index, row in enumerate(rows, first):
                millis = begin + index * 1000 // self.per_second
                total += len(value := spell(index, millis, *row))
                producer.produce(topic, value, partition=index % partitions, timestamp=millis)
            producer.flush()
        return total / self.messages

    def truth(self, count=10):
        """Flows, bytes and sources of the busiest destinations."""
        sources, destinations, sizes = self.columns
        answers = {}
        for key in range(count):
            its = destinations == key
            answers[address(key, 100)] = [its.sum(), sizes[its].sum(), len(np.unique(sources[its]))]
        return answers
