"""Real producers, through real Kafka, into the shipped configs."""

import json
import os
import signal
import socket
import subprocess
from contextlib import contextmanager

import pytest
import yaml

from tests.sketchd.config.test_examples import CONFIG
from tests.support.broker import ROOT, free_port
from tests.support.configs import flow, live, rule
from tests.support.waiting import eventually
from tests.support.wire import netflow_v5

VICTIM = "198.51.100.7"
FLOWS = [(f"192.0.2.{n % 60 + 1}", VICTIM, n, 5) for n in range(150)]
DATAGRAMS = [netflow_v5(FLOWS[at : at + 30], at, 10) for at in range(0, 150, 30)]


@pytest.fixture
def topic(real_kafka):
    return real_kafka.create()


@pytest.fixture
def example(real_kafka, topic, sketchd):
    def start(name):
        config = yaml.safe_load((CONFIG / f"{name}.yaml").read_text())
        config["streams"][0] |= {"topics": [topic], "delay": "200ms"}
        return sketchd(config, environment={"KAFKA_BROKERS": real_kafka.address})

    return start


@contextmanager
def collecting(command, port, datagrams, is_ready=lambda: True):
    """Run a collector, and send it these once it listens and is ready."""

    def listens():
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.settimeout(0.05)
            probe.connect(("127.0.0.1", port))
            probe.send(b"")
            with pytest.raises(TimeoutError):  # a closed port refuses instead
                probe.recv(1)
            return True

    # A session of its own, since nfacctd forks, and signals its whole process group as it exits.
    collector = subprocess.Popen(command, start_new_session=True)
    with collector, socket.socket(type=socket.SOCK_DGRAM) as sender:
        try:
            eventually(listens)
            eventually(is_ready)
            for datagram in datagrams:
                sender.sendto(datagram, ("127.0.0.1", port))
            yield
        finally:
            os.killpg(collector.pid, signal.SIGKILL)


@pytest.mark.parametrize(
    "template", ["FileFormat", "TraditionalForwardFormat", "SyslogProtocol23Format"]
)
def test_rsyslog(real_kafka, topic, example, tool, tmp_path, template):
    port, daemon = free_port(), example("ssh-failures")
    chosen = "" if template == "FileFormat" else f'template="RSYSLOG_{template}"'
    (tmp_path / "rsyslog.conf").write_text(f"""
        module(load="imudp") module(load="omkafka")
        input(type="imudp" address="127.0.0.1" port="{port}")
        action(type="omkafka" broker=["{real_kafka.address}"] topic="{topic}" {chosen})
    """)
    failed = "<38>gw1 sshd[4]: Failed password for u{} from {} port 9 ssh2"
    lines = [failed.format(n % 7, source).encode() for n, (source, *_) in enumerate(FLOWS[:100])]
    command = [tool("rsyslogd"), "-n", "-f", tmp_path / "rsyslog.conf", "-i", tmp_path / "pid"]
    with collecting(command, port, lines):
        scrape = daemon.shows("ssh_host_failures", 100, host="gw1", window="5m")
    assert scrape.value("ssh_host_sources", window="5m") == 60
    assert (scrape.value("ssh_source_users_overall", window="5m"), scrape.problems) == (7, {})


def test_nfacctd(real_kafka, topic, example, tool, tmp_path):
    port, daemon = free_port(), example("pmacct")
    host, broker_port = real_kafka.address.split(":")
    settings = {
        "nfacctd_ip": "127.0.0.1",
        "nfacctd_port": port,
        "plugins": "kafka",
        "aggregate": "src_host, dst_host, proto, sampling_rate",
        "kafka_broker_host": host,
        "kafka_broker_port": broker_port,
        "kafka_topic": topic,
        "kafka_refresh_time": 1,
        "kafka_max_writers": 100,  # a purge that finds them all busy is dropped
        "kafka_multi_values": 2000,
        "kafka_markers": "true",
    }
    (tmp_path / "nfacctd.conf").write_text("".join(f"{k}: {v}\n" for k, v in settings.items()))

    def purged():
        return [json.loads(line) for value in real_kafka.read(topic) for line in value.splitlines()]

    # It listens before its plugin runs, which is never woken for flows that came earlier. The
    # marker of a first, empty purge shows that it does.
    with collecting([tool("nfacctd"), "-f", tmp_path / "nfacctd.conf"], port, DATAGRAMS, purged):
        # The flows may be split over purges, and the first 60 already have every source.
        eventually(lambda: sum(record.get("bytes", 0) for record in purged()) == 750)
    scrape = daemon.caught_up()
    assert scrape.value("target_sources", dst=VICTIM, proto="TCP", window="5m") == 60
    lower, upper = (scrape.value(f"target_bytes_{s}", window="5m") for s in ("lower", "upper"))
    assert (lower <= 7500 <= upper < 8500, scrape.problems) == (True, {})


@pytest.mark.parametrize(
    ("format", "config"), [("json", "goflow2-json"), ("bin", "goflow2-protobuf")]
)
def test_goflow2(real_kafka, topic, example, tool, format, config):
    port, daemon = free_port(), example(config)
    command = [
        tool("goflow2", ROOT / ".cache"),
        *(f"-listen=netflow://127.0.0.1:{port}", "-addr=", f"-format={format}", "-transport=kafka"),
        *(f"-transport.kafka.brokers={real_kafka.address}", f"-transport.kafka.topic={topic}"),
        "-transport.kafka.flushfreq=100ms",
    ]
    with collecting(command, port, DATAGRAMS):
        scrape = daemon.shows("target_flows", 150, dst=VICTIM, window="1m")
    assert scrape.value("target_sources", window="1m") == 60
    assert scrape.value("scanner_ports_overall", window="1m") == 150
    assert (scrape.value("router_bytes", router="127.0.0.1", window="1m"), scrape.problems) == (
        7500,
        {},
    )


def test_the_key_the_topic_and_headers_are_fields(kafka, sketchd):
    topic, fields = kafka.create(), {"router": {"from": "$key", "type": "ip"}}
    rules = [rule(by=["router", "$topic", "$header.site"])]
    daemon = sketchd(live(kafka, topic, rules, fields=fields))
    for key in (b"\xc0\0\2\1", b"::ffff:192.0.2.1", None):
        kafka.send(
            topic, [b"[%s,%s]" % ((b'{"src":1,"bytes":1}',) * 2)], key=key, headers={"site": "ams"}
        )
    kafka.send(topic, [flow()], key="192.0.2.1")
    daemon.shows("problems_total", 3, reason="missing_key")
    daemon.shows("t_flows", 4, router="192.0.2.1", topic=topic, header_site="ams")


def test_a_wrong_field_name_is_explained_once_and_scrapes_repeat(kafka, sketchd):
    """Also I10."""
    topic = kafka.create(1)
    daemon = sketchd(live(kafka, topic, [rule(), rule(name="u", by=["dest"])]))
    for source in "abc":
        kafka.send(topic, [flow(source)])
    daemon.shows("t_sources", 3)
    assert daemon.scrape().value("t_sources") == daemon.scrape().value("t_sources") == 3
    (line,) = (line for line in daemon.log.splitlines() if "missing_key" in line)
    assert f"topic {topic} partition 0 offset 0: field 'dest' is not there" in line
    assert "found: src, dst, bytes" in line


def test_topics_that_share_a_batch_keep_their_own_counts_and_problems(kafka, sketchd):
    topics = [kafka.create(1) for _ in range(3)]
    for count, topic in enumerate(topics, 1):
        kafka.send(topic, [flow(), b"{", {"src": "x"}] * count)
    daemon = sketchd(live(kafka, topics[0], [rule(by=["$topic", "dst"])], topics=topics))
    scrape, expected = daemon.shows("t_flows", 6), dict(zip(topics, (1, 2, 3), strict=True))
    assert scrape.by("topic", "t_flows") == expected
    for reason in ("malformed", "missing_key"):
        assert scrape.by("topic", "problems_total", reason=reason) == expected
        assert all(f"{reason}: topic {topic} partition 0" in daemon.log for topic in topics)
