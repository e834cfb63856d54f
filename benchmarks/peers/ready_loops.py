"""For each ready config, the program that one would write instead: the same rules and measures.

None has windows, validation, eviction or checkpoints. Each takes messages, and returns for each
rule a function from a key's labels to its measures, in the config's order.
"""

import re
from collections import defaultdict
from functools import partial
from ipaddress import ip_address

import orjson
from datasketches import update_theta_sketch
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

sketch = partial(update_theta_sketch, 11)  # k = 2048, as sketchd has by default


def lookup(table, key_of=str):
    """Keys stay as the messages spell them; `key_of` turns labels into that spelling."""
    return lambda *labels: table[key_of(*labels)]


def goflow2_tables():
    targets = defaultdict(lambda: [sketch(), 0, 0])
    scanners = defaultdict(lambda: (sketch(), sketch()))
    return targets, scanners, defaultdict(lambda: [0, 0])


def goflow2_json(messages):
    targets, scanners, routers = goflow2_tables()
    for flow in map(orjson.loads, messages):
        src, dst, rate = flow["src_addr"], flow["dst_addr"], flow["sampling_rate"] or 1
        size = flow["bytes"] * rate
        target = targets[dst]
        target[0].update(src)
        target[1] += 1
        target[2] += size
        addresses, ports = scanners[src]
        addresses.update(dst)
        ports.update(flow["dst_port"])
        router = routers[flow["sampler_address"]]
        router[0] += size
        router[1] += flow["packets"] * rate
    return {"target": lookup(targets), "scanner": lookup(scanners), "router": lookup(routers)}


def flow_class():
    """What protoc would make of a schema with only the fields that are read."""
    field = descriptor_pb2.FieldDescriptorProto
    numbers = {"sampling_rate": 3, "bytes": 9, "packets": 10, "dst_port": 22}
    addresses = {"src_addr": 6, "dst_addr": 7, "sampler_address": 11}
    file = descriptor_pb2.FileDescriptorProto(name="flow.proto", syntax="proto3")
    message = file.message_type.add(name="Flow")
    for kind, fields in ((field.TYPE_UINT64, numbers), (field.TYPE_BYTES, addresses)):
        for name, number in fields.items():
            message.field.add(name=name, number=number, type=kind)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Flow"))


def goflow2_protobuf(messages):
    targets, scanners, routers = goflow2_tables()
    parse = flow_class().FromString
    for message in messages:
        flow = parse(message[1 if message[0] < 128 else 2 :])  # after its length
        src, dst, rate = flow.src_addr, flow.dst_addr, flow.sampling_rate or 1
        size = flow.bytes * rate
        target = targets[dst]
        target[0].update(hash(src))  # a sketch takes no bytes, and the dict needs this hash anyway
        target[1] += 1
        target[2] += size
        addresses, ports = scanners[src]
        addresses.update(hash(dst))
        ports.update(flow.dst_port)
        router = routers[flow.sampler_address]
        router[0] += size
        router[1] += flow.packets * rate
    tables = {"target": targets, "scanner": scanners, "router": routers}
    return {rule: lookup(table, lambda a: ip_address(a).packed) for rule, table in tables.items()}


def filebeat_ecs(messages):
    targets = defaultdict(lambda: [sketch(), 0])
    for event in map(orjson.loads, messages):
        network = event["network"]
        if network["transport"] in ("tcp", "udp"):
            target = targets[event["destination"]["ip"]]
            target[0].update(event["source"]["ip"])
            target[1] += network["bytes"]
    return {"target": lookup(targets)}


def suricata(messages):
    targets, alerts = defaultdict(lambda: [sketch(), 0]), defaultdict(lambda: [sketch(), 0])
    is_wanted = re.compile(rb'"event_type":"(?:flow|alert)"').search
    for event in map(orjson.loads, filter(is_wanted, messages)):
        if event["event_type"] == "flow":
            entry = targets[event["dest_ip"]]
            entry[1] += event["flow"]["bytes_toserver"]
        else:
            entry = alerts[event["alert"]["signature"]]
            entry[1] += 1
        entry[0].update(event["src_ip"])
    return {"target": lookup(targets, lambda a: ip_address(a).exploded), "alert": lookup(alerts)}


def zeek(messages):
    targets = defaultdict(lambda: [sketch(), 0, 0])
    scanners = defaultdict(lambda: (sketch(), sketch()))
    for message in messages:
        if message.rfind(b'"orig_ip_bytes"') < 0:
            continue
        connection = orjson.loads(message)
        src, dst = connection["id.orig_h"], connection["id.resp_h"]
        target = targets[dst]
        target[0].update(src)
        target[1] += 1
        target[2] += connection["orig_ip_bytes"]
        addresses, ports = scanners[src]
        addresses.update(dst)
        ports.update(connection["id.resp_p"])
    return {"target": lookup(targets), "scanner": lookup(scanners)}


def pmacct(messages):
    targets = defaultdict(lambda: [sketch(), 0])
    for record in map(orjson.loads, messages):
        if record["event_type"] == "purge":
            target = targets[record["ip_dst"], record["ip_proto"]]
            target[0].update(record["ip_src"])
            target[1] += record["bytes"] * (record["sampling_rate"] or 1)
    return {"target": lookup(targets, lambda dst, proto: (dst, proto.lower()))}


def vpc_flow_logs(messages):
    targets = defaultdict(lambda: [sketch(), 0])
    for cells in map(str.split, map(bytes.decode, messages)):
        if cells[13] == "OK":
            target = targets[cells[4], cells[12]]
            target[0].update(cells[3])
            target[1] += int(cells[9])
    return {"target": lookup(targets, lambda *labels: labels)}


def access_log(messages):
    clients, requests, total = sketch(), 0, 0
    statuses, probers = defaultdict(lambda: [sketch(), 0]), defaultdict(lambda: [sketch()])
    for line in map(bytes.decode, messages):
        # nginx escapes quotes as \x22, so splitting at them is safe, and quicker than a pattern.
        head, request, outcome, _ = line.split('"', 3)
        client = head.partition(" ")[0]
        status, size = outcome.split()
        clients.update(client)
        requests += 1
        if size != "-":
            total += int(size)
        entry = statuses[status]
        entry[0].update(client)
        entry[1] += 1
        if status == "404":
            probers[client][0].update(request.split(" ")[1].partition("?")[0])
    site = [clients, requests, total]
    return {"site": lambda: site, "status": lookup(statuses), "prober": lookup(probers)}


def ssh_failures(messages):
    hosts, sources = defaultdict(lambda: [sketch(), 0]), defaultdict(lambda: [sketch(), 0])
    match = re.compile(
        r"\S+ (\S+) sshd(?:-session)?\[\d+\]: (?:message repeated (\d+) times: \[ )?"
        r"Failed \S+ for (?:invalid user )?(.*) from (\S+) port \d+ ssh2\]?$",
        re.ASCII,
    ).match
    for line in map(bytes.decode, messages):
        if "Failed " in line and (found := match(line)):
            name, repeats, user, src = found.groups()
            failures = int(repeats) if repeats else 1
            host = hosts[name]
            host[0].update(src)
            host[1] += failures
            source = sources[src]
            source[0].update(user)
            source[1] += failures
    return {"ssh_host": lookup(hosts), "ssh_source": lookup(sources)}


LOOPS = {
    "goflow2-json": goflow2_json,
    "goflow2-protobuf": goflow2_protobuf,
    "filebeat-ecs": filebeat_ecs,
    "suricata": suricata,
    "zeek": zeek,
    "pmacct": pmacct,
    "vpc-flow-logs": vpc_flow_logs,
    "access-log": access_log,
    "ssh-failures": ssh_failures,
}
