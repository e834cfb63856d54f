"""For each ready config, the program that one would write instead: the same rules and measures.

None has windows, validation, eviction or checkpoints. Each takes messages, and returns for each
rule a function from a key's labels to its measures, the checked ones first.
"""

import re
from collections import Counter, defaultdict
from functools import partial
from io import BytesIO
from ipaddress import ip_address
from itertools import chain
from operator import attrgetter, itemgetter
from pathlib import Path

import orjson
from datasketches import update_theta_sketch
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

sketch = partial(update_theta_sketch, 11)  # k = 2048, as sketchd has by default


def lookup(table, key_of=str):
    """Keys stay as the messages spell them; `key_of` turns labels into that spelling."""
    return lambda *labels: table[key_of(*labels)]


def goflow2(flows, value_of=str, key_of=str, has_scanners=True):
    """Each flow comes as a tuple. Where sketchd has a `frequent`, this has a dict of all values."""

    def tallies():
        return [defaultdict(int) for _ in range(4)]

    targets = defaultdict(lambda: [sketch(), 0, 0, 0, 0, *tallies()])
    networks = defaultdict(lambda: [0, 0, 0, *tallies()])
    scanners = defaultdict(lambda: (sketch(), sketch()))
    routers, interfaces = defaultdict(lambda: [0, 0]), defaultdict(lambda: [0, 0])
    for src, dst, src_net, net, proto, src_port, dst_port, flags, size, packets, *place in flows:
        router, in_if, rate = place
        size, packets = size * (rate or 1), packets * (rate or 1)
        syns = packets if flags & 0x12 == 0x02 else 0
        target = targets[dst]
        target[0].update(value_of(src))
        target[1] += 1
        target[2] += size
        target[3] += packets
        target[4] += syns
        target[5][proto] += size
        target[6][src_port] += size
        target[7][dst_port] += size
        target[8][src_net] += size
        network = networks[net]
        network[0] += size
        network[1] += packets
        network[2] += syns
        network[3][proto] += size
        network[4][src_port] += size
        network[5][dst_port] += size
        network[6][dst] += size
        if has_scanners:
            addresses, ports = scanners[src]
            addresses.update(value_of(dst))
            ports.update(dst_port)
        for totals in (routers[router], interfaces[router, in_if]):
            totals[0] += size
            totals[1] += packets
    return {
        "target": lambda dst: targets[key_of(dst)][:3],
        "scanner": lookup(scanners, key_of),
        "router": lookup(routers, key_of),
    }


def networks_of(src, dst):
    if ":" in dst:  # good enough where the first groups are not zero
        return tuple(src.split(":", 2)[:2]), tuple(dst.split(":", 3)[:3])
    return src.rsplit(".", 2)[0], dst.rpartition(".")[0]


def goflow2_json(messages):
    def flows():
        rest = itemgetter("proto", "src_port", "dst_port", "tcp_flags", "bytes", "packets")
        place = itemgetter("sampler_address", "in_if", "sampling_rate")
        for flow in map(orjson.loads, messages):
            src, dst = flow["src_addr"], flow["dst_addr"]
            yield src, dst, *networks_of(src, dst), *rest(flow), *place(flow)

    return goflow2(flows())


def flow_class():
    """What protoc would make of a schema with only the fields that are read."""
    field = descriptor_pb2.FieldDescriptorProto
    numbers = {"sampling_rate": 3, "bytes": 9, "packets": 10, "in_if": 18, "proto": 20}
    numbers |= {"src_port": 21, "dst_port": 22, "tcp_flags": 26}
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
    def flows():
        parse = flow_class().FromString
        rest = attrgetter("proto", "src_port", "dst_port", "tcp_flags", "bytes", "packets")
        place = attrgetter("sampler_address", "in_if", "sampling_rate")
        for message in messages:
            flow = parse(message[1 if message[0] < 128 else 2 :])  # after its length
            src, dst = flow.src_addr, flow.dst_addr
            nets = (src[:2], dst[:3]) if len(dst) == 4 else (src[:4], dst[:6])
            yield src, dst, *nets, *rest(flow), *place(flow)

    # A sketch takes no bytes, and the dict needs this hash anyway.
    return goflow2(flows(), value_of=hash, key_of=lambda address: ip_address(address).packed)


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
    def flows():
        for flow in map(orjson.loads, messages):
            if flow["event_type"] == "purge":
                src, dst = flow["ip_src"], flow["ip_dst"]
                ports = flow["ip_proto"], flow["port_src"], flow["port_dst"], int(flow["tcp_flags"])
                place = flow["peer_ip_src"], flow["iface_in"], flow["sampling_rate"]
                yield (
                    src,
                    dst,
                    *networks_of(src, dst),
                    *ports,
                    flow["bytes"],
                    flow["packets"],
                    *place,
                )

    target = goflow2(flows(), has_scanners=False)["target"]
    return {"target": lambda dst: itemgetter(0, 2)(target(dst))}


def vpc_flow_logs(messages):
    targets = defaultdict(lambda: [sketch(), 0])
    for cells in map(str.split, map(bytes.decode, messages)):
        if cells[13] == "OK":
            target = targets[cells[4], cells[12]]
            target[0].update(cells[3])
            target[1] += int(cells[9])
    return {"target": lookup(targets, lambda *labels: labels)}


def access_log(messages):
    clients, requests, total, visitors, latencies = sketch(), 0, 0, sketch(), []
    statuses, probers = defaultdict(lambda: [sketch(), 0]), defaultdict(lambda: [sketch()])
    for line in map(bytes.decode, messages):
        # nginx escapes quotes as \x22, so splitting at them is safe, and quicker than a pattern.
        head, request, outcome, rest = line.split('"', 3)
        client = head.partition(" ")[0]
        status, size = outcome.split()
        clients.update(client)
        visitors.update(client)
        requests += 1
        if " rt=" in rest:
            latencies.append(float(rest.rpartition(" rt=")[2]))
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
    hosts, sources = (defaultdict(lambda: [sketch(), 0, sketch()]) for _ in range(2))
    match = re.compile(
        r"\S+ (\S+) sshd(?:-session)?\[(\d+)\]: (?:message repeated (\d+) times: \[ )?"
        r"(?:(Failed) \S+ for|Invalid user|Connection closed by (?:authenticating|invalid) user) "
        r"(?:invalid user )?(.*?)(?: from)? ((\S+) port \d+)(?: ssh2| \[preauth\])?\]?$",
        re.ASCII,
    ).match
    for line in map(bytes.decode, messages):
        if " sshd" in line and (found := match(line)):
            name, pid, repeats, failed, user, peer, src = found.groups()
            failures = int(repeats or 1) if failed else 0
            for entry, value in ((hosts[name], src), (sources[src], user)):
                entry[0].update(value)
                entry[1] += failures
                entry[2].update(f"{peer} {pid}")
    return {"ssh_host": lookup(hosts), "ssh_source": lookup(sources)}


def router_syslog(messages):
    """It knows just the three shapes of this load."""
    events, devices, links = defaultdict(lambda: [0]), defaultdict(lambda: [0, set()]), Counter()
    match = re.compile(r"<\d+>(?:\d+: ([^ :]+)[^%]*%([\w-]+)|.{15} (\S+) \S+: (\w+)) ?: (.*)").match
    interface = re.compile(r"Interface ([\w/]+).* to down").search
    for line in map(bytes.decode, messages):
        host, event, other_host, other_event, text = match(line).groups()
        host, event = host or other_host, event or other_event
        events[host, event][0] += 1
        device = devices[host]
        device[0] += 1
        device[1].add(event)
        if event == "LINK-3-UPDOWN" and (down := interface(text)):
            links[host, down[1]] += 1
    return {"event": lookup(events, lambda *labels: labels)}


def firewall_denies(messages):
    """It knows just FortiGate's order of keys, and takes no care of quotes."""
    sources, ports = (
        defaultdict(lambda: [0, sketch(), sketch()]),
        defaultdict(lambda: [0, sketch()]),
    )
    search = re.compile(r" srcip=(\S+).*? dstip=(\S+) dstport=(\d+)").search
    for line in map(bytes.decode, messages):
        if ' action="deny"' in line:
            src, dst, port = search(line).groups()
            source, service = sources[src], ports[port]
            source[0] += 1
            source[1].update(dst)
            source[2].update(port)
            service[0] += 1
            service[1].update(src)
    return {"denied_source": lookup(sources)}


def otlp(messages):
    from opentelemetry.proto.logs.v1.logs_pb2 import LogsData

    levels, visited = Counter(), defaultdict(lambda: [sketch()])
    for logs in map(LogsData.FromString, messages):
        for resource in logs.resource_logs:
            names = {each.key: each.value.string_value for each in resource.resource.attributes}
            service = names["service.name"]
            for record in chain.from_iterable(scope.log_records for scope in resource.scope_logs):
                levels[service, record.severity_number] += 1
                for attribute in record.attributes:
                    if attribute.key == "client.address":
                        visited[service][0].update(attribute.value.string_value)
                        break
    return {"visited": lookup(visited)}


def avro(messages):
    import fastavro.schema

    schema = fastavro.schema.load_schema(
        Path(__file__).parents[1] / "speed" / "configs" / "flow.avsc"
    )
    targets = defaultdict(lambda: [sketch(), 0])
    for message in messages:
        flow = fastavro.schemaless_reader(BytesIO(message), schema, None)
        target = targets[flow["dst_addr"]]
        target[0].update(flow["src_addr"])
        target[1] += flow["bytes"]
    return {"target": lookup(targets)}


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
    "router-syslog": router_syslog,
    "firewall-denies": firewall_denies,
    "otlp": otlp,
    "avro": avro,
}
