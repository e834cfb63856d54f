import json
import subprocess

from tests.support.configs import flow, live, rule
from tests.support.prometheus import prometheus

AWKWARD = 'say "hi"\\\n<b>é'


def test_from_kcat_through_kafka_into_prometheus(real_kafka, sketchd, tool, tmp_path):
    topic = real_kafka.create()
    daemon = sketchd(live(real_kafka, topic, [rule(windows=["10m", "total"], bounds=True)]))
    flows = [flow(f"10.0.0.{n % 130}", AWKWARD if n % 5 else "plain") for n in range(500)]
    lines = "\n".join([*map(json.dumps, flows), "not json"])
    kcat = [tool("kcat"), "-P", "-b", real_kafka.address, "-t", topic]
    subprocess.run(kcat, input=lines, text=True, check=True)
    text = daemon.shows("t_flows_overall", 500, window="10m").text

    lint = [tool("promtool"), "check", "metrics"]
    linted = subprocess.run(lint, input=text, text=True, capture_output=True)
    assert (linted.returncode, linted.stdout + linted.stderr) == (0, "")
    with prometheus(tool("prometheus"), tmp_path, daemon.url) as query:
        found = query('sketchd_t_sources{window="10m"}')
        assert {labels["dst"]: value for labels, value in found} == {"plain": 26, AWKWARD: 104}
        assert [value for _, value in query("sketchd_t_sources_overall")] == [130, 130]
