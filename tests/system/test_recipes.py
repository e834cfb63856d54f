"""Each recipe as it is printed, on traffic with known answers, through a real Prometheus."""

import json
import re
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from datetime import datetime, timedelta
from http.client import HTTPConnection
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from tests.support.broker import ROOT, free_port
from tests.support.process import SKETCHD
from tests.support.prometheus import prometheus, recording
from tests.support.routers import Flow, Hop, Router, goflow2, reports
from tests.support.waiting import eventually

_, *SECTIONS = (ROOT / "docs" / "recipes.md").read_text().split("\n## ")
RECIPES = {section.partition("\n")[0]: section for section in SECTIONS}
END = int(time.time()) // 3600 * 3600 - 1
"""The last second of a whole hour, so that the windows have their nominal lengths."""
VICTIM, BUSY = "198.51.100.7", "198.51.100.200"


def flow(ago, src="10.0.0.1", dst=VICTIM, size=1000, **others):
    fields = {"src_addr": src, "dst_addr": dst, "bytes": size, "sampling_rate": 1000}
    return {"time_received_ns": (END - ago) * 10**9 + 999_000_000} | fields | others


def attack():
    for ago in reversed(range(4000)):
        yield flow(ago, src_port=443)
        yield flow(ago, dst=BUSY, size=400_000, src_port=443)
        if ago < 60:
            yield flow(ago, f"100.0.0.{ago}", size=999_000, src_port=123)


def customers():
    for ago in reversed(range(300)):
        for dst, index in [
            (VICTIM, 1),
            (VICTIM, 2),
            (BUSY, 1),
            ("2001:db8::1", 9),
            ("10.0.0.1", 1),
        ]:
            yield flow(ago, dst=dst, sampler_address="192.0.2.254", in_if=index)


def visits():
    midnight = datetime.fromtimestamp(END - 86_400, ZoneInfo("Europe/Berlin")).replace(
        hour=0, minute=0, second=0
    )
    for minutes, clients in [(-1600, range(50)), (-600, range(9)), (-1, range(30)), (0, range(70))]:
        when = f"{midnight + timedelta(minutes=minutes):%d/%b/%Y:%H:%M:%S %z}"
        for client in clients:
            agent = "SomeBot/2" if client == 3 else "curl/8"
            yield f'10.0.0.{client} - - [{when}] "GET / HTTP/1.1" 200 5 "-" "{agent}"'


def requests():
    yield from ({"path": f"/users/{n}?tab=2", "duration_ms": n} for n in range(1, 401))
    for path in ("/2fa", "/o/3f2b8c1e-77aa-4c1d-9e0f-0123456789ab/items"):
        yield from [{"path": path, "duration_ms": 5}] * 100
    yield {"path": "/rare", "duration_ms": 9000}


def logins():
    for n in range(60):
        user = f"User{n // 2}" if n % 2 else f"user{n // 2}"
        yield {"ip": f"203.0.113.{n}", "user": user, "result": "failure"}
        yield {"ip": "198.51.100.1", "user": "root", "result": "failure"}
        yield {"ip": "192.0.2.1", "user": user, "result": "success"}


def flaps():
    for port, state in [(1, "down"), (1, "up")] * 4 + [(2, "down")]:
        text = f"Interface GigabitEthernet0/{port}, changed state to {state}"
        yield f"<187>41: r1: *Mar  3 10:00:00.306: %LINK-3-UPDOWN: {text}"


def two_days():
    """Today one host has the same clients and ports, and the others have changed."""
    for ago in (86_400 + 1800, 0):
        is_today = ago == 0
        for n in range(1000):
            regular = f"10.0.{n // 250}.{n % 250}"
            stranger = f"10.9.{n // 250}.{n % 250}" if is_today else regular
            dominated = "10.0.0.0" if is_today and n % 2 else regular
            yield flow(ago, regular, "192.0.2.1", dst_port=443)
            yield flow(ago, stranger, "192.0.2.2", dst_port=80 if is_today else 443)
            yield flow(ago, dominated, "192.0.2.3", dst_port=80 if is_today and n % 2 else 443)
            yield flow(ago, regular, "192.0.2.4", dst_port=80 if is_today and n < 100 else 443)


def through_two_routers():
    edge, core = Router("192.0.2.1", sampling=1000, announces_until=0), Router("192.0.2.3")
    download = Flow("203.0.113.9", VICTIM, 4e8, 0, 900, (Hop(edge, 3), Hop(core)))
    return (goflow2(each, END - 900) for each in reports([download, download.answer(1e7)]))


def school_and_backup():
    start, router = END - 2700, (Hop(Router(timeout=10)),)
    flows = [Flow("203.0.113.9", VICTIM, 1e6, 0, 2700, router)]
    flows += [
        Flow("203.0.113.9", dst, bps, 2400, 2700, router)
        for dst, bps in {VICTIM: 3e8, BUSY: 4e9}.items()
    ]
    return (goflow2(each, start) for each in reports(flows))


def by_host(*values):
    return {f"192.0.2.{number}": value for number, value in enumerate(values, 1)}


# For each recipe its traffic, and for each of its queries a label and the values by that label.
EXPECTED = {
    "Set up flows for your network": (
        through_two_routers,
        [("router", {"192.0.2.1": approx(4e8, rel=0.03)})],
    ),
    "Page on surges": (school_and_backup, [("dst", {VICTIM: 1})]),
    "Find a DDoS victim and its vector": (
        attack,
        [
            ("dst", {VICTIM: approx(8e9, rel=0.03)}),
            ("port", {"123": approx(0.999, rel=0.02), "443": approx(0.001, rel=0.02)}),
        ],
    ),
    "Bits a second by customer and interface": (
        customers,
        [("customer", approx({"Harbour Hosting": 16e6, "Valley School": 16e6, "other": 8e6}))],
    ),
    "Visitors a day": (visits, [("window", {"yesterday": 29})]),
    "The 95th percentile by route": (
        requests,
        [("route", approx({"/users/:id": 0.38, "/2fa": 0.005, "/o/:id/items": 0.005}, rel=0.01))],
    ),
    "Password spraying": (logins, [("net", {"203.0.113.0/24": 30})]),
    "Flapping links": (flaps, [("interface", {"GigabitEthernet0/1": 4})]),
    "What changed since yesterday": (
        two_days,
        [
            ("dst", by_host(0, 1, 0, 0)),
            ("dst", approx(by_host(1000, 1000, 4, 1000), rel=0.05)),
            ("dst", approx(by_host(0, 1.41, 0.71, 0.14), abs=0.005)),
        ],
    ),
}


def blocks(recipe, language):
    return re.findall(rf"```{language}\n(.*?)```", RECIPES[recipe], re.DOTALL)


def estimates_of(recipe, folder):
    folder.mkdir()
    config, ready = blocks(recipe, "yaml")[0], (ROOT / "config" / "goflow2-json.yaml").read_text()
    if config.startswith("x-network"):
        config += ready[ready.index("streams:") :]
    elif config.startswith("surge"):
        config = ready.replace("surge: 1e9\n", config, 1)
    (folder / "sketchd.yaml").write_text(config)
    names = re.findall(r"`(\w+\.csv)`", RECIPES[recipe])
    for name, text in zip(names, blocks(recipe, "csv"), strict=True):
        (folder / name).write_text(text)
    traffic, _ = EXPECTED[recipe]
    lines = (each if isinstance(each, str) else json.dumps(each) for each in traffic())
    command = [*SKETCHD, "replay", "-c", folder / "sketchd.yaml", "--output", "prometheus", "-"]
    done = subprocess.run(command, input="\n".join(lines), capture_output=True, text=True)
    assert done.stderr.endswith(" 0 problems\n"), done.stderr
    return [line for line in done.stdout.splitlines(True) if 'window="' in line]


@pytest.mark.outside
def test_every_query_gives_the_answer_that_its_recipe_describes(tool, tmp_path):
    assert list(RECIPES) == list(EXPECTED)
    by_series = {  # the first two share their names, and the first counts
        line.rpartition(" ")[0]: line
        for n, each in reversed(list(enumerate(RECIPES)))
        for line in estimates_of(each, tmp_path / str(n))
    }
    lines = by_series.values()
    with (
        recording("".join(lines).encode()) as url,
        prometheus(tool("prometheus"), tmp_path / "prometheus", url) as query,
    ):
        for recipe, (_, answers) in EXPECTED.items():
            for text, (label, expected) in zip(blocks(recipe, "promql"), answers, strict=True):
                assert {labels[label]: value for labels, value in query(text)} == expected, text


def test_alertmanager_runs_the_script(tool, tmp_path):
    hook_port, listen = str(free_port()), f"127.0.0.1:{free_port()}"
    for name, text in [
        ("a.yml", blocks("Page on surges", "yaml")[1]),
        ("hook.py", *blocks("Page on surges", "python")),
    ]:
        (tmp_path / name).write_text(text.replace("9095", hook_port))
    (script := tmp_path / "on-surge").write_text('#!/bin/sh\necho "$@" >> calls\n')
    script.chmod(0o700)
    manager = [tool("prometheus-alertmanager"), "--config.file=a.yml", "--storage.path=data"]
    manager += [f"--web.listen-address={listen}", "--cluster.listen-address="]
    alerts = [
        {"labels": {"alertname": "BandwidthSurge", "severity": severity, "dst": dst}}
        for severity, dst in [("warning", BUSY), ("critical", VICTIM)]
    ]

    def post():
        with closing(HTTPConnection(listen)) as client:
            client.request(
                "POST", "/api/v2/alerts", json.dumps(alerts), {"Content-Type": "application/json"}
            )
            return client.getresponse().status == 200

    with ExitStack() as stack:
        for command in ([sys.executable, "hook.py"], manager):
            stack.callback(stack.enter_context(subprocess.Popen(command, cwd=tmp_path)).kill)
        eventually(post)
        assert eventually((tmp_path / "calls").read_text) == f"firing {VICTIM}\n"
