import gzip
import json
import re
import subprocess

import pytest
from click.testing import CliRunner

from sketchd.cli import main
from tests.support.configs import flow, rule, stream
from tests.support.process import SKETCHD, Scrape

LINES = "".join(json.dumps(flow(f"s{n}", "[red]x")) + "\n" for n in range(3))


@pytest.fixture
def sketchd(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    streams = [stream(), stream([rule(name="second", by=[])])]
    (tmp_path / "c.yaml").write_text(json.dumps({"streams": streams}))
    (tmp_path / "in.json").write_text(LINES)
    (tmp_path / "in.gz").write_bytes(gzip.compress(LINES.encode()))
    return lambda line, **options: CliRunner().invoke(main, line, catch_exceptions=False, **options)


def test_replay_reads_files_gzip_and_standard_input(sketchd):
    result = sketchd("replay -c c.yaml --output prometheus in.json in.gz -", input=LINES)
    scrape = Scrape(result.stdout)
    assert (scrape.value("t_flows"), scrape.value("t_sources"), result.exit_code) == (9, 3, 0)


def test_replay_prints_keys_literally(sketchd):
    rows = [line.split() for line in sketchd("replay -c c.yaml in.json").stdout.splitlines()]
    assert ["[red]x", "3", "30", "3"] in rows


def test_replay_gives_json_for_a_chosen_stream(sketchd):
    result = sketchd("replay -c c.yaml --stream 1 --output json in.json")
    (window,) = json.loads(result.stdout)["windows"]
    assert window["rule"] == "second"
    assert window["top"][0]["measures"]["bytes"] == {"estimate": 30, "lower": 30, "upper": 30}


def test_check_states_series_and_memory(sketchd):
    result = sketchd("check -c c.yaml")
    assert "rule t: up to 903 series; room for all of its 100,000 keys" in result.stdout
    assert "memory: each process stays under " in result.stdout
    assert result.stdout.endswith("c.yaml is valid\n")


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("check -c absent.yaml", 2, "cannot read the config absent.yaml"),
        ("run -c c.yaml", 2, "kafka.brokers: required"),
        ("replay -c c.yaml absent", 2, "does not exist"),
        ("replay -c c.yaml --stream 2 in.json", 2, "expected 0 to 1"),
        ("replay -c c.yaml cut.gz", 1, "cannot read cut.gz"),
    ],
)
def test_failures_have_an_exit_code_and_a_message(sketchd, tmp_path, line, code, message):
    (tmp_path / "cut.gz").write_bytes((tmp_path / "in.gz").read_bytes()[:-9])
    result = sketchd(line)
    assert (result.exit_code, result.stdout) == (code, "")
    assert message in result.stderr


def check_measure(sketchd, folder, measure):
    rules = [rule(windows=["1m", "1h"], measures={"m": measure})]
    (folder / "c.yaml").write_text(json.dumps({"streams": [stream(rules)]}))
    return sketchd("check -c c.yaml --memory 1")


def test_check_refuses_what_cannot_fit_and_names_a_cheaper_sketch(sketchd, tmp_path):
    result = check_measure(
        sketchd, tmp_path, {"type": "count", "sketch": "morris++", "epsilon": 0.003}
    )
    assert result.exit_code == 2
    assert (
        "would not fit in 1.0 GiB" in result.stderr and "give m `sketch: morris`" in result.stderr
    )


@pytest.mark.parametrize(
    ("choice", "warns"),
    [({}, False), ({"sketch": "hll"}, False), ({"sketch": "tidemark"}, True), ({"k": 16}, True)],
)
def test_check_warns_of_a_coarse_sketch(sketchd, tmp_path, choice, warns):
    result = check_measure(sketchd, tmp_path, {"type": "distinct", "field": "src"} | choice)
    assert (result.exit_code, "too coarse to alert on" in result.stdout) == (0, warns)


@pytest.mark.parametrize(
    ("properties", "sections", "code", "message"),
    [
        ({"message.max.bytes": 10**7, "socket.timeout.ms": 60_000}, {"cluster": {}}, 0, "is valid"),
        ({"ssl.ca.location": "/only/on/the/server", "security.protocol": "SSL"}, {}, 0, "is valid"),
        ({"no.such": 1}, {}, 2, 'No such configuration property: "no.such"'),
        ({"fetch.max.bytes": 2000}, {}, 2, "fetch.max.bytes"),
        ({"acks": 1}, {"cluster": {}}, 2, "`acks` must be set to `all`"),
        ({"acks": 1}, {}, 0, "warning: a worker could not run"),
    ],
)
def test_check_tries_the_clients_properties(sketchd, tmp_path, properties, sections, code, message):
    """T15"""
    config = {"kafka": {"properties": properties}, "streams": [stream()], **sections}
    (tmp_path / "c.yaml").write_text(json.dumps(config))
    result = sketchd("check -c c.yaml")
    assert (result.exit_code, message in result.output) == (code, True), result.output


@pytest.mark.parametrize(
    "changes",
    [{"windows": ["1d"]}, {"measures": {"m": {"type": "new", "field": "src", "since": "1d"}}}],
)
def test_check_accepts_a_day_in_little_memory(sketchd, tmp_path, changes):
    """C2"""
    config = {"memory": "256MiB", "streams": [stream([rule(**{"windows": ["1m"]} | changes)])]}
    (tmp_path / "c.yaml").write_text(json.dumps(config))
    result = sketchd("check -c c.yaml")
    assert "memory: each process stays under 256 MiB\n" in result.stdout
    assert re.search(r"room for about [\d,]+000 keys", result.stdout)


@pytest.mark.parametrize("command", ["check", "run", "replay in.json"])
def test_all_commands_refuse_too_little_memory_and_name_enough(tmp_path, sketchd, command):
    config = {"kafka": {"brokers": "127.0.0.1:1"}, "http": {"listen": "127.0.0.1:0"}}
    config["streams"] = [stream(topics=["in"])]
    (tmp_path / "c.yaml").write_text(json.dumps(config | {"memory": "64MiB"}))
    refused = subprocess.run([*SKETCHD, *command.split(), "-c", "c.yaml"], capture_output=True)
    assert refused.returncode == 2
    (enough,) = re.findall(r"allow `memory: (\w+)`", refused.stderr.decode())
    (tmp_path / "c.yaml").write_text(json.dumps(config | {"memory": enough}))
    assert sketchd("check -c c.yaml").exit_code == 0


@pytest.mark.parametrize("repeat", ["{{<<: [{}]}}", "[{}]"])
def test_a_config_that_multiplies_itself_is_refused(sketchd, tmp_path, repeat):
    """C9"""
    levels = (f"a{n + 1}: &a{n + 1} {repeat.format(', '.join([f'*a{n}'] * 9))}" for n in range(20))
    (tmp_path / "c.yaml").write_text("\n".join(["a0: &a0 {x: 1}", *levels, "<<: *a20"]))
    assert "over 200,000 values" in sketchd("check -c c.yaml").stderr
    (tmp_path / "c.yaml").write_text("#" * 3_000_000)
    assert "up to 2 MiB" in sketchd("check -c c.yaml").stderr
