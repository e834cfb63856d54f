"""Flows that last, through real programs."""

import html
import json
import signal
import socket
import subprocess
import time

import pytest
import yaml

from tests.sketchd.config.test_examples import CONFIG
from tests.sketchd.state.test_lasting import MEASURES, assert_spread, assert_totals, records
from tests.support.broker import ROOT, free_port
from tests.support.configs import NOW, clustered, rule
from tests.support.process import SKETCHD
from tests.support.routers import Flow, Hop, Router, goflow2, reports
from tests.support.waiting import eventually, unavailable
from tests.system.test_producers import collecting

STREAMED_TO, BPS, PAYLOAD = "127.0.0.77", 1_000_000, 1222
"""With the headers of UDP and IP, a packet has 1,250 bytes."""


def shipped_for(kafka, topic):
    config = yaml.safe_load((CONFIG / "goflow2-json.yaml").read_text())
    config["kafka"]["brokers"], config["streams"][0]["topics"] = kafka.address, [topic]
    return config


def test_softflowd_and_goflow2_show_a_known_rate(real_kafka, sketchd, tool, tmp_path):
    """F20. Reports come every 45 s, so unspread, a minute would read 25% low or 50% high."""
    try:
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW).close()
    except (AttributeError, PermissionError):
        unavailable("needs the right to capture packets")
    topic, port, stream_port = real_kafka.create(), free_port(), free_port()
    daemon = sketchd(shipped_for(real_kafka, topic))
    collector = [
        tool("goflow2", ROOT / ".cache"),
        *(f"-listen=netflow://127.0.0.1:{port}", "-addr=", "-format=json", "-transport=kafka"),
        *(f"-transport.kafka.brokers={real_kafka.address}", f"-transport.kafka.topic={topic}"),
    ]
    exporter = [tool("softflowd"), "-d", "-i", "lo", "-v", "9", "-n", f"127.0.0.1:{port}"]
    exporter += ["-t", "maxlife=44", "-t", "expint=1", "-c", "none", "-p", tmp_path / "pid"]
    exporter.append(f"udp and dst host {STREAMED_TO} and dst port {stream_port}")
    readings = {}
    with (
        collecting(collector, port, []),
        subprocess.Popen(exporter) as router,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        try:
            began, sent = time.time(), 0
            while len(readings) < 4 and time.time() < began + 240:
                while sent < (time.time() - began) * BPS / 8 / 1250:
                    sender.sendto(bytes(PAYLOAD), (STREAMED_TO, stream_port))
                    sent += 1
                scrape = daemon.scrape()
                start = scrape.value("window_start_timestamp_seconds", rule="target", window="1m")
                if start and start > began + 50:  # a flow shows late by its own length
                    readings[start] = scrape.value("target_bps", dst=STREAMED_TO, window="1m")
                time.sleep(0.1)
        finally:
            router.kill()
    print(readings)
    assert list(readings.values()) == pytest.approx([BPS] * 4, rel=0.1)
    assert (scrape.by("reason", "router_notice"), scrape.problems) == ({}, {})


def test_every_role_spreads_them_through_a_crash(real_kafka, sketchd):
    topic, shift = real_kafka.create(), round(time.time() * 1000) - NOW
    sent = [each | {"t": each["t"] + shift} for each in records(3000, seconds=200)]
    rules = [rule(windows=["1m", "5m", "total"], measures=MEASURES)]
    config = clustered(real_kafka, topic, rules, time="t", duration="d")
    real_kafka.send(topic, sent[:2000])
    worker = sketchd(config, "--role", "worker")
    daemons = [sketchd(config), sketchd(config, "--role", "view")]
    for daemon in daemons:
        assert_totals(daemon.shows("t_flows_overall", 2000, window="total"), sent[:2000])
        daemon.checkpointed()
    real_kafka.send(topic, sent[2000:])
    for daemon in [worker, *daemons]:
        daemon.stop(signal.SIGKILL)
        daemon.start().ready()
    for daemon in daemons:
        daemon.shows("t_flows_overall", 3000, window="total")
        scrape = daemon.caught_up()
        assert_totals(scrape, sent)
        assert_spread(scrape, sent, "5m")
        inspected = subprocess.check_output([*SKETCHD, "inspect", daemon.state], text=True)
        assert "records that last are still being spread" in inspected


def test_check_the_page_and_a_gauge_name_each_router(real_kafka, sketchd):
    """F5, F7 and F20. The silent one has no flow among the newest thousands."""
    faults = {
        "silent": Router("192.0.2.2", 5, silent_from=600),
        "no_rate": Router("192.0.2.3", 5, announces_until=0),
        "rate_stopped": Router("192.0.2.4", 5, announces_until=700),
        "no_duration": Router("192.0.2.5", 5, has_times=False),
    }
    flows = [
        Flow("203.0.113.9", f"198.51.100.{n}", 1e7, n, 1200, (Hop(router),))
        for router in [Router(timeout=5), *faults.values()]
        for n in range(5)
    ]
    topic, start = real_kafka.create(), time.time() - 1200
    for report in reports(flows, 1200):
        stamp = round((start + report.received) * 1000)
        real_kafka.producer.produce(topic, json.dumps(goflow2(report, start)), timestamp=stamp)
    real_kafka.producer.flush()
    daemon = sketchd(shipped_for(real_kafka, topic))
    checked = subprocess.check_output(
        [*SKETCHD, "check", "--connect", "-c", daemon.path], text=True
    )
    eventually(lambda: daemon.get("/currentz"))
    notices = daemon.refreshed().matching("router_notice")
    assert {each.labels["reason"]: each.labels["router"] for each in notices} == {
        reason: router.address for reason, router in faults.items()
    }
    page = daemon.get("/").decode()
    for said in json.loads(daemon.get("/api/v1/status"))["routers"]:
        assert said["text"] in checked and html.escape(said["text"][1:]) in page
    assert "192.0.2.1 " not in checked
