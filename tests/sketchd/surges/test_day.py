"""A day of a network through `replay`, with every attack and false alarm that we know of."""

import json
import math
import subprocess

import pytest

from tests.sketchd.config.test_flows import CONFIG, SPELLINGS, edited
from tests.support.process import SKETCHD
from tests.support.routers import START, SYN, Flow, Hop, Router, reports

HOUR, DAY = 3600, 86_400
EDGE, CORE = Router(sampling=1000), Router("192.0.2.9", sampling=1000)
SLOW, SLOWEST = (Router(f"192.0.2.{n}", t, sampling=1000) for n, t in ((2, 300), (3, 1800)))
UNRATED = Router("192.0.2.4", sampling=1000, announces_until=0)
BURSTY = Router("192.0.2.5", sampling=1000, expires_together=True)
DYING = Router("192.0.2.6", sampling=1000, silent_from=20 * HOUR)
EDITS = {
    "# dst: {within: [198.51.100.0/24,": "dst: {within: [198.51.0.0/16,",
    "# link: ['192.0.2.1 3', '192.0.2.2 7']": f"link: {[f'192.0.2.{n} 3' for n in range(1, 7)]}",
    "&rates {}": "&rates {of: router, lookup: rates.csv}",
    "\n            surge: 1e9": "\n            surge: {over: 1e9, lookup: floors.csv}",
}
FILES = {"rates.csv": "router,rate\n192.0.2.4,1000", "floors.csv": "host,bps\n198.51.100.16,5e9"}


def host(number):
    return f"198.51.100.{number}"


def flood(dst, bps, hour, seconds, router=EDGE, sources=12, **more):
    """Through the edge, and then through the core."""
    start, path = hour * HOUR, (Hop(router, 3), Hop(CORE))
    shape = {"proto": "UDP", "src_port": 123} | more
    for n in range(sources):
        src = f"100.{64 + n // 62_500}.{n // 250 % 250}.{n % 250}"
        yield Flow(src, dst, bps / sources, start, start + seconds, path, **shape)


def ordinary():
    for hour in range(24):
        curve = 1 - 0.5 * math.cos(2 * math.pi * hour / 24)
        for n in range(40):
            path = (Hop([EDGE, DYING][n == 0], 3),)
            yield Flow(
                "203.0.113.1", host(100 + n), 5e9 * curve, hour * HOUR, (hour + 1) * HOUR, path
            )
    yield Flow("203.0.113.1", host(10), 20e6, 0, DAY, (Hop(EDGE, 3),))


def false_alarms():
    yield from flood(host(1), 400e6, 2, 2 * HOUR, SLOW, 1)  # F1
    yield from flood(host(21), 50e6, 2, 4 * HOUR, SLOWEST, 1)
    yield from flood(host(3), 500e6, 3, HOUR, BURSTY)  # F3
    yield from flood(host(4), 600e6, 4, HOUR)  # F4
    yield Flow(host(6), "203.0.113.6", 1.5e9, 6 * HOUR, 7 * HOUR, (Hop(EDGE, 1),))  # F6
    yield from flood(host(16), 1.5e9, 16, HOUR, sources=1)  # F15, with a floor of its own


def attacks():
    yield from flood(host(2), 3e9, 2, 1800, SLOW)  # F2
    yield from flood(host(5), 4.5e9, 5, 600, UNRATED)  # F5
    yield from flood(host(10), 2e9, 10, 600)  # F10
    yield from flood(host(11), 4e9, 11, 2 * HOUR)  # F11
    yield from flood(host(12), 3e9, 12, 2400)  # F12
    yield from flood(host(12), 3e9, 12 + 55 / 60, 600)
    for n in range(5):
        yield from flood(host(13), 20e9, 13 + n / 20, 20)  # F13
    yield from clients(host(14), 240, 13, 70)  # F14
    yield from clients(host(14), 2160, 14, 3, first=10**5)
    yield from flood(host(15), 1.5e9, 15, 600, sources=1)  # F15
    yield from clients(host(25), 1500, 15, 3)
    yield from flood(host(18), 100e6, 18, 300, proto="TCP", flags=SYN, packet_bytes=60)
    for n in range(50):
        yield from flood(f"198.51.7.{n}", 90e6, 19, 300, sources=1)
    yield from flood(host(23), 3e9, 23.8, HOUR)


def clients(dst, each_minute, hour, minutes, first=0):
    """Each comes once, and is sampled."""
    path = (Hop(Router(), 3),)
    for n in range(each_minute * minutes):
        start, number = hour * HOUR + n * 60 / each_minute, first + n
        src = f"10.{number >> 16}.{number >> 8 & 255}.{number & 255}"
        yield Flow(src, dst, 1e5, start, start + 0.1, path)


# The measure, the key, and the start and end in minutes of the day. A flow shows late by its length.
EXPECTED = [
    ("bps", host(2), 125, 155),
    ("bps", host(5), 301, 311),
    ("bps", host(10), 601, 611),
    ("bps", host(11), 661, 781),
    ("bps", host(12), 721, 761),
    ("bps", host(12), 776, 786),
    ("bps", host(13), 780, 793),
    ("pps", host(13), 780, 793),
    ("sources", host(14), 840, 843),
    ("bps", host(15), 901, 911),
    ("sources", host(25), 900, 903),
    ("syns", host(18), 1081, 1086),
    ("bps", host(23), 1429, None),
    ("bps", "198.51.7.0/24", 1141, 1146),
]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["goflow2-json", "pmacct"])
def test_exactly_the_attacks_are_listed(name, tmp_path):
    (config := tmp_path / "c.yaml").write_text(edited(CONFIG / f"{name}.yaml", EDITS))
    for file, text in FILES.items():
        (tmp_path / file).write_text(text)
    sent = reports([*ordinary(), *false_alarms(), *attacks()], DAY)
    lines = "\n".join(json.dumps(SPELLINGS[name](each)) for each in sent)
    command = [*SKETCHD, "replay", "-c", config, "--output", "json", "-"]
    done = subprocess.run(command, input=lines, capture_output=True, text=True, check=True)
    assert done.stderr.endswith(" 0 problems\n"), done.stderr
    found = sorted(
        (
            s["measure"],
            *s["key"].values(),
            *((t - START) / 60 if t else None for t in (s["start"], s["end"])),
        )
        for s in json.loads(done.stdout)["surges"]
    )
    assert found == [pytest.approx(each, abs=1.5) for each in sorted(EXPECTED)]
