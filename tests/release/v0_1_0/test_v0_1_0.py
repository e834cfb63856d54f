"""What release 0.1.0 (commit a5b4393) offered. Later releases may add to it, and nothing else.

The files beside this one are that release's own output, on made-up input. The tests use only what
is public, and no shared helper, so that they run unchanged against every release.
"""

import inspect
import json
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path
from urllib.error import HTTPError

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

import sketchbank

HERE = Path(__file__).parent
ROOT = HERE.parents[2]
CONFIGS = sorted(path.stem for path in HERE.glob("configs/*.yaml"))
READY = [name for name in CONFIGS if name != "everything"]
SKETCHD = [sys.executable, "-m", "sketchd"]
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def frozen(name):
    return json.loads((HERE / name).read_text())


def sketchd(*arguments):
    done = subprocess.run([*SKETCHD, *arguments], capture_output=True, text=True, cwd=HERE)
    assert done.returncode == 0, done.stderr
    return done


def replay(config, name, output):
    return sketchd("replay", "-c", config, "--output", output, f"samples/{name}")


def series(text):
    """The value of each series, by its name and labels."""
    return {
        f"{sample.name}{json.dumps(sample.labels, sort_keys=True)}": sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def estimates(found):
    """The series that have a window, but for those that only say when it is."""
    return {name: v for name, v in found.items() if '"window"' in name and "_seconds" not in name}


def problems(found):
    return {name: v for name, v in found.items() if name.startswith("sketchd_problems_total")}


def tolerance(place, expected):
    """Past 1,024, a Morris sum rounds at random, and its bounds depend on how often it did."""
    if expected > 950 and re.search("target_bytes|all_size|/size/", place):
        return 0.06 if re.search("lower|upper", place) else 0.01
    return 1e-12


def assert_includes(found, expected, place=""):
    """A mapping may have gained keys. All else is as it was."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert key in found, f"{place}: {key} is gone"
            assert_includes(found[key], value, f"{place}/{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for index, value in enumerate(expected):
            assert_includes(found[index], value, f"{place}/{index}")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=tolerance(place, expected)), place
    else:
        assert found == expected, place


@contextmanager
def daemon(name, folder):
    """Yields a function that gets a route. No broker answers, so the windows stand still."""
    with socket.socket() as closed, socket.socket() as free:
        closed.bind(("127.0.0.1", 0))
        free.bind(("127.0.0.1", 0))
        listen = f"127.0.0.1:{free.getsockname()[1]}"
        free.close()
        config = yaml.safe_load((HERE / "configs" / f"{name}.yaml").read_text())
        config["kafka"] = {"brokers": f"127.0.0.1:{closed.getsockname()[1]}"}
        config["checkpoint"] = {"dir": str(folder), "every": "1h"}
        (path := folder / "sketchd.yaml").write_text(yaml.safe_dump(config, sort_keys=False))

        def get(route):
            try:
                with _direct.open(f"http://{listen}{route}", timeout=30) as answer:
                    return answer.status, answer.headers["Content-Type"], answer.read()
            except HTTPError as error:
                return error.code, error.headers["Content-Type"], error.read()
            except OSError:
                return None, None, None

        with subprocess.Popen([*SKETCHD, "run", "-c", path, "--listen", listen]) as process:
            try:
                deadline = time.monotonic() + 120
                while get("/readyz")[0] != 200:
                    assert process.poll() is None and time.monotonic() < deadline
                    time.sleep(0.05)
                yield get
            finally:
                process.terminate()
        assert process.returncode == 0


@pytest.fixture(scope="module")
def restored(tmp_path_factory):
    """A daemon on the release's checkpoint of every measure type, field type and condition."""
    folder = tmp_path_factory.mktemp("state")
    shutil.copy(HERE / "checkpoint.sqlite", folder)
    with daemon("everything", folder) as get:
        yield get
    assert not (folder / "set-aside").exists()


@pytest.mark.parametrize("name", CONFIGS)
def test_a_released_config_replays_as_it_did(name):
    found = series(replay(f"configs/{name}.yaml", name, "prometheus").stdout)
    expected = series((HERE / "replay" / f"{name}.prom").read_text())
    assert_includes(found, estimates(expected), name)
    assert problems(found) == problems(expected)
    released = {each.partition("{")[0] for each in estimates(expected)}
    added = estimates(found).keys() - expected.keys()
    assert not [each for each in added if each.partition("{")[0] in released]


def test_replay_gives_the_same_json():
    found = json.loads(replay("configs/access-log.yaml", "access-log", "json").stdout)
    assert_includes(found, frozen("replay/access-log.json"))


@pytest.mark.parametrize("name", READY)
def test_a_ready_config_still_exports_its_metrics(name):
    def names(text):
        return {each.partition("{")[0] for each in estimates(series(text))}

    found = replay(ROOT / "config" / f"{name}.yaml", name, "prometheus").stdout
    assert names(found) >= names((HERE / "replay" / f"{name}.prom").read_text())


def fingerprints(name, folder):
    with daemon(name, folder):
        pass
    return dict(re.findall(r"^rule (\w+) \((\w+)\)", sketchd("inspect", folder).stdout, re.M))


@pytest.mark.parametrize("name", CONFIGS)
def test_rule_fingerprints_have_not_moved(name, tmp_path):
    assert fingerprints(name, tmp_path) == frozen("fingerprints.json")[name]


def test_the_checkpoint_opens_whole(restored):
    found = series(restored("/metrics")[2].decode())
    expected = series((HERE / "checkpoint.prom").read_text())
    assert_includes(found, {name: v for name, v in expected.items() if '"window"' in name})
    assert found.keys() >= {name for name in expected if not name.startswith("sketchd_build")}


def answer(get, route):
    status, kind, body = get(route)
    if kind == "application/json":
        return {"status": status, "type": kind, "body": json.loads(body)}
    return {"status": status, "type": kind, "body": body.hex()}


def test_the_routes_answer_as_they_did(restored):
    for route, expected in frozen("routes.json").items():
        assert_includes(answer(restored, route), expected, route)


def flags(command):
    """The options in a command's help, and the words that they take."""
    text = sketchd(*command.split(), "--help").stdout.partition("Options:")[2]
    choices = "|".join(re.findall(r"\[([a-z]+(?:\|[a-z]+)+)\]", text)).split("|")
    return sorted({*re.findall(r"(?<![\w-])--?[a-z][a-z-]*", text), *filter(None, choices)})


def test_the_commands_keep_their_flags():
    for command, expected in frozen("flags.json").items():
        assert set(flags(command)) >= set(expected), command


def test_metrics_keep_their_names_types_and_labels(restored):
    """Another test holds the manual's labels to those that are exported."""
    page = (ROOT / "docs" / "metrics.md").read_text()
    rows = re.findall(r"^\| `(sketchd_\w+)` \| ([\w, ]*)\|", page, re.M)
    listed = {name: re.findall(r"\w+", labels) for name, labels in rows}
    expected = frozen("metrics.json")
    assert_includes(listed, expected["labels"])
    assert [reason for reason in expected["problems"] if f"`{reason}`" not in page] == []
    types = dict(re.findall(r"^# TYPE (\w+) (\w+)", restored("/metrics")[2].decode(), re.M))
    assert_includes(types, expected["types"])


def alerts():
    files = [yaml.safe_load(path.read_text()) for path in ROOT.glob("deploy/prometheus/*-alerts.*")]
    rules = [rule for file in files for group in file["groups"] for rule in group["rules"]]
    return sorted(rule.get("alert") or rule["record"] for rule in rules)


def test_alerts_keep_their_names():
    assert set(alerts()) >= set(frozen("alerts.json"))


def config_keys():
    """The keys of each section of the config, and the words that they take."""
    sections = json.loads(sketchd("schema").stdout)["$defs"]
    mappings = {name: each.get("anyOf", [each])[0] for name, each in sections.items()}
    return sorted(
        f"{name}.{key}{word}"
        for name, mapping in mappings.items()
        for key, kind in mapping.get("properties", {}).items()
        for word in ["", *(f"={w}" for w in kind.get("anyOf", [{}])[0].get("enum", []))]
    )


def test_the_config_keeps_its_keys():
    assert set(config_keys()) >= set(frozen("config-keys.json"))


def parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def library_member(path):
    module, _, names = path.partition(":")
    found = __import__(module, fromlist=["_"])
    for name in names.split("."):
        found = getattr(found, name)
    return found


def test_the_library_keeps_its_names_and_arguments():
    expected = frozen("sketchbank.json")
    assert set(sketchbank.__all__) >= set(expected["exported"])
    assert set(sketchbank.SKETCHES) >= set(expected["sketches"])
    for path, released in expected["members"].items():
        member = library_member(path)
        if released is not None:
            found = parameters(member)
            assert [each for each in released if each not in found] == [], path
            by_place = [each for each in released if each[1].startswith("POSITIONAL")]
            assert found[: len(by_place)] == by_place, path
            added = (each for each in found if each not in released)
            assert all(default or kind.startswith("VAR") for _, kind, default in added), path
