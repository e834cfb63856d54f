"""What each producer writes, with all its fields, so that skipping them costs what it really does.

The templates take their values by name, with `%`. Every value is made up.
"""


def is_ipv6(number):
    """True of a quarter of the numbers, and also of a quarter of the draws from Zipf's law."""
    return number % 4 == 1


def server_address(number):
    if is_ipv6(number):
        return f"2001:db8:{(number >> 12) + 1:x}::{(number & 4095) + 1:x}"
    return f"100.{number >> 16 & 255}.{number >> 8 & 255}.{number & 255}"


def client_address(number, ipv6):
    """In IPv6 it has a random-looking interface id, as with privacy extensions."""
    if ipv6:
        interface = (number * 0x9E3779B97F4A7C15 % 2**64 | 0x1000100010001000).to_bytes(8)
        return f"2001:db8:{(number >> 12) + 1:x}:{(number & 4095) + 1:x}:{interface.hex(':', 2)}"
    return f"10.{number >> 16 & 255}.{number >> 8 & 255}.{number & 255}"


def goflow2(
    ns, sequence, router, rate, size, packets, src, dst, proto, src_port, dst_port, lasts_ns=0
):
    """Not a template: the headline spells millions of these, and an f-string is quicker."""
    return (
        f'{{"type":"IPFIX","time_received_ns":{ns},"sequence_num":{sequence},'
        f'"sampling_rate":{rate},"sampler_address":"{router}","time_flow_start_ns":{ns - lasts_ns},'
        f'"time_flow_end_ns":{ns},"bytes":{size},"packets":{packets},"src_addr":"{src}",'
        f'"dst_addr":"{dst}","etype":"{"IPv6" if ":" in dst else "IPv4"}","proto":"{proto}",'
        f'"src_port":{src_port},"dst_port":{dst_port},'
        '"in_if":12,"out_if":34,"src_mac":"00:00:5e:00:53:01",'
        '"dst_mac":"00:00:5e:00:53:02","src_vlan":0,"dst_vlan":0,"vlan_id":0,"ip_tos":0,'
        '"forwarding_status":0,"ip_ttl":0,"ip_flags":0,"tcp_flags":24,"icmp_type":0,"icmp_code":0,'
        '"ipv6_flow_label":0,"fragment_id":0,"fragment_offset":0,"src_as":0,"dst_as":0,'
        '"next_hop":"","next_hop_as":0,"src_net":"0.0.0.0/0","dst_net":"0.0.0.0/0",'
        '"bgp_next_hop":"","bgp_communities":[],"as_path":[],"mpls_ttl":[],"mpls_label":[],'
        '"mpls_ip":[],"observation_domain_id":0,"observation_point_id":0}'
    )


FILEBEAT = (
    '{"@timestamp":"%(time)sZ","@metadata":{"beat":"filebeat","type":"_doc","version":"8.15.0"},'
    '"agent":{"ephemeral_id":"0a1b2c3d-0000-4000-8000-000000000001",'
    '"id":"0a1b2c3d-0000-4000-8000-000000000002","name":"collector-1","type":"filebeat",'
    '"version":"8.15.0"},"ecs":{"version":"8.0.0"},"host":{"name":"collector-1"},'
    '"input":{"type":"netflow"},"observer":{"ip":"192.0.2.9"},'
    '"event":{"action":"netflow_flow","category":["network"],"created":"%(time)sZ",'
    '"duration":0,"start":"%(time)sZ","end":"%(time)sZ","kind":"event","type":["connection"]},'
    '"flow":{"id":"%(id)011x","locality":"external"},'
    '"netflow":{"type":"netflow_flow","exporter":{"address":"192.0.2.9:50123","source_id":256,'
    '"timestamp":"%(time)sZ","uptime_millis":86400000,"version":9},'
    '"source_ipv%(family)d_address":"%(src)s","destination_ipv%(family)d_address":"%(dst)s",'
    '"source_ipv%(family)d_prefix_length":24,"destination_ipv%(family)d_prefix_length":24,'
    '"source_transport_port":%(src_port)d,"destination_transport_port":%(dst_port)d,'
    '"protocol_identifier":%(number)d,"octet_delta_count":%(size)d,'
    '"packet_delta_count":%(packets)d,"flow_start_sys_up_time":86399000,'
    '"flow_end_sys_up_time":86399000,"ingress_interface":12,"egress_interface":34,'
    '"ip_class_of_service":0,"ip_version":%(family)d,"tcp_control_bits":24,"flow_direction":0,'
    '"bgp_source_as_number":64496,"bgp_destination_as_number":64511},'
    '"source":{"ip":"%(src)s","port":%(src_port)d,"locality":"internal","bytes":%(size)d,'
    '"packets":%(packets)d},"destination":{"ip":"%(dst)s","port":%(dst_port)d,'
    '"locality":"external"},"network":{"transport":"%(proto)s","iana_number":%(number)d,'
    '"bytes":%(size)d,"packets":%(packets)d,"direction":"unknown",'
    '"community_id":"1:%(id)027x="},"related":{"ip":["%(src)s","%(dst)s"]}}'
)

_EVE = (
    '{"timestamp":"%%(time)s+0000","flow_id":%%(id)d,"in_iface":"eth1","event_type":"%s",'
    '"src_ip":"%%(src)s","src_port":%%(src_port)d,"dest_ip":"%%(dst)s","dest_port":%%(dst_port)d,'
    '"proto":"%%(proto)s",%s}'
)
_EVE_FLOW = (
    '"flow":{"pkts_toserver":%(packets)d,"pkts_toclient":8,"bytes_toserver":%(size)d,'
    '"bytes_toclient":5120,"start":"%(time)s+0000"'
)
_EVE_DETAILS = {
    "flow": '"app_proto":"tls",' + _EVE_FLOW + ',"end":"%(time)s+0000","age":0,"state":"closed",'
    '"reason":"timeout","alerted":false},"tcp":{"tcp_flags":"1b","tcp_flags_ts":"1b",'
    '"tcp_flags_tc":"1b","syn":true,"fin":true,"psh":true,"ack":true,"state":"closed"}',
    "dns": '"dns":{"type":"query","id":%(src_port)d,"rrname":"h%(size)d.example.com",'
    '"rrtype":"A","tx_id":0,"opcode":0}',
    "tls": '"tls":{"sni":"h%(size)d.example.com","version":"TLS 1.3","ja3":{"hash":"%(id)032x",'
    '"string":"771,4865-4866-4867-49195-49199,0-23-65281-10-11-35-16-5-13,29-23-24,0"}}',
    "http": '"tx_id":0,"http":{"hostname":"www.example.com","url":"/item/%(size)d",'
    '"http_user_agent":"curl/8.5.0","http_content_type":"text/html","http_method":"GET",'
    '"protocol":"HTTP/1.1","status":200,"length":%(size)d}',
    "alert": '"alert":{"action":"allowed","gid":1,"signature_id":1000001,"rev":3,'
    '"signature":"%(signature)s","category":"Attempted Information Leak","severity":2,'
    '"metadata":{"created_at":["2020_01_01"]}},"direction":"to_server",' + _EVE_FLOW + "}",
}
SURICATA = {kind: _EVE % (kind, details) for kind, details in _EVE_DETAILS.items()}

_ZEEK = (
    '{"ts":%(time).6f,"uid":"C%(id)017x","id.orig_h":"%(src)s","id.orig_p":%(src_port)d,'
    '"id.resp_h":"%(dst)s","id.resp_p":%(dst_port)d,'
)
ZEEK = {
    "conn": _ZEEK + '"proto":"%(proto)s","service":"ssl","duration":0.251873,'
    '"orig_bytes":%(size)d,"resp_bytes":4800,"conn_state":"SF","local_orig":true,'
    '"local_resp":false,"missed_bytes":0,"history":"ShADadFf","orig_pkts":%(packets)d,'
    '"orig_ip_bytes":%(size)d,"resp_pkts":8,"resp_ip_bytes":5120}',
    "dns": _ZEEK + '"proto":"udp","trans_id":%(src_port)d,"rtt":0.012,'
    '"query":"h%(size)d.example.com","qclass":1,"qclass_name":"C_INTERNET","qtype":1,'
    '"qtype_name":"A","rcode":0,"rcode_name":"NOERROR","AA":false,"TC":false,"RD":true,'
    '"RA":true,"Z":0,"answers":["192.0.2.80"],"TTLs":[300.0],"rejected":false}',
    "ssl": _ZEEK + '"version":"TLSv13","cipher":"TLS_AES_128_GCM_SHA256","curve":"x25519",'
    '"server_name":"h%(size)d.example.com","resumed":false,"established":true,'
    '"ssl_history":"CsiI"}',
}

PMACCT = {
    "purge": '{"event_type": "purge", "ip_src": "%(src)s", "ip_dst": "%(dst)s", '
    '"ip_proto": "%(proto)s", "sampling_rate": %(rate)d, "peer_ip_src": "192.0.2.9", '
    '"iface_in": 12, "port_src": %(src_port)d, "port_dst": %(dst_port)d, "tcp_flags": "24", '
    '"timestamp_start": "%(time).6f", "timestamp_end": "%(time).6f", '
    '"packets": %(packets)d, "bytes": %(size)d, '
    '"writer_id": "default_kafka/4242"}',
    "purge_init": '{"event_type": "purge_init", "writer_id": "default_kafka/4242"}',
    "purge_close": '{"event_type": "purge_close", "writer_id": "default_kafka/4242", '
    '"purged_entries": 5000, "total_entries": 5000, "duration": 0}',
}

VPC = {
    "OK": "2 123456789012 eni-%(interface)017x %(src)s %(dst)s %(src_port)d %(dst_port)d "
    "%(number)d %(packets)d %(size)d %(start)d %(end)d %(action)s OK",
    "NODATA": "2 123456789012 eni-%(interface)017x - - - - - - - %(start)d %(end)d - NODATA",
}

ACCESS_LOG = (
    '%(client)s - %(user)s [%(time)s +0000] "%(method)s %(page)s%(query)s %(version)s" '
    '%(status)s %(size)s "%(referrer)s" "%(agent)s"'
)
AGENTS = [
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) "
    "Chrome/%d.0.0.0 Safari/537.36",
    "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) AppleWebKit/605.1.15 "
    "(KHTML, like Gecko) Version/17.5 Mobile/15E%d Safari/604.1",
    "Mozilla/5.0 (X11; Linux x86_64; rv:109.0) Gecko/20100101 Firefox/%d.0",
    "Mozilla/5.0 (compatible; ExampleBot/2.%d; +https://bot.example.com/about)",
    "curl/8.%d.0",
]

SYSLOG = "%(time)s+00:00 %(host)s "
"""The start of a line in rsyslog's default template. Each of the following goes after it."""
_SSHD = "%(sshd)s[%(pid)d]: "
_FROM = "from %(src)s port %(port)d"
SSH_FAILURES = {
    "password": _SSHD + "Failed password for %(user)s " + _FROM + " ssh2",
    "invalid": _SSHD + "Failed password for invalid user %(user)s " + _FROM + " ssh2",
    "repeated": _SSHD + "message repeated %(repeats)d times: "
    "[ Failed password for %(user)s " + _FROM + " ssh2]",
}
SSH_OTHERS = [
    _SSHD + "Invalid user %(user)s " + _FROM,
    _SSHD + "pam_unix(sshd:auth): authentication failure; logname= uid=0 euid=0 tty=ssh ruser= "
    "rhost=%(src)s  user=%(user)s",
    _SSHD + "Received disconnect " + _FROM + ":11: Bye Bye [preauth]",
    _SSHD + "Connection closed by authenticating user %(user)s %(src)s port %(port)d [preauth]",
    _SSHD + "Accepted publickey for deploy " + _FROM + " ssh2: ED25519 SHA256:%(pid)043x",
]
OTHER_PROGRAMS = [
    "kernel: [86400.%(pid)06d] [UFW BLOCK] IN=eth0 OUT= SRC=%(src)s DST=192.0.2.80 LEN=60 "
    "TOS=0x00 PREC=0x00 TTL=52 ID=%(pid)d PROTO=TCP SPT=%(port)d DPT=23 WINDOW=64240 SYN URGP=0",
    "systemd[1]: Started session-%(pid)d.scope - Session %(pid)d of User %(user)s.",
    "CRON[%(pid)d]: pam_unix(cron:session): session opened for user root(uid=0) by (uid=0)",
    "postfix/smtpd[%(pid)d]: connect from unknown[%(src)s]",
    "haproxy[%(pid)d]: %(src)s:%(port)d web~ app/app1 0/0/1/12/13 200 1820 - - ---- 9/9/0/0/0 0/0 "
    '"GET /item/%(pid)d HTTP/1.1"',
    "named[%(pid)d]: client %(src)s#%(port)d (example.com): query: example.com IN A +E(0)",
    'dockerd[%(pid)d]: level=info msg="ignoring event" container=%(port)064x module=libcontainerd',
    "sudo: %(user)s : TTY=pts/0 ; PWD=/srv ; USER=root ; COMMAND=/usr/bin/systemctl reload nginx",
    "systemd[1]: Failed to start backup-%(port)d.service - Nightly backup.",
]

ROUTER_LINES = {
    "LINK-3-UPDOWN": "<187>%(n)d: %(host)s: *%(time)s.306: %%LINK-3-UPDOWN: "
    "Interface GigabitEthernet0/%(port)d, changed state to down",
    "SEC-6-IPACCESSLOGP": "<190>%(n)d: %(host)s: *%(time)s.306: %%SEC-6-IPACCESSLOGP: "
    "list 120 denied tcp %(src)s(%(n)d) -> 192.0.2.80(23), 1 packet",
    "ROUTING-BGP-5-ADJCHANGE": "<189>%(n)d: %(host)s RP/0/RP0/CPU0:%(time)s.306 UTC: bgp[1051]: "
    "%%ROUTING-BGP-5-ADJCHANGE : neighbor %(src)s Up (VRF: default)",
    "UI_COMMIT": "<189>%(time)s %(host)s mgd[%(n)d]: UI_COMMIT: User 'ops' requested 'commit'",
}
FIREWALL = (
    '<189>date=2026-03-03 time=10:00:00 devname="fw1" devid="FG0000000000" logid="0000000013" '
    'type="traffic" subtype="forward" level="notice" vd="root" srcip=%(src)s srcport=%(src_port)d '
    'srcintf="wan1" srcintfrole="wan" dstip=%(dst)s dstport=%(dst_port)d dstintf="lan" '
    'dstintfrole="lan" srccountry="Reserved" sessionid=%(id)d proto=6 action="%(action)s" '
    'policyid=7 policytype="policy" service="HTTPS" trandisp="noop" duration=0 sentbyte=%(size)d '
    'rcvdbyte=0 sentpkt=%(packets)d appcat="unscanned"'
)
