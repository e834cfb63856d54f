"""What release 0.2.0 added to 0.1.0. Later releases may add to it, and nothing else.

The files beside this one are that release's own output, on made-up input. The only helpers are
those of 0.1.0, which are frozen too.
"""

import json
import re
import shutil
from pathlib import Path

import pytest
import yaml

import sketchbank
from tests.release.v0_1_0 import test_v0_1_0 as first

HERE = Path(__file__).parent
CONFIG = HERE / "configs" / "everything.yaml"


def frozen(name):
    return json.loads((HERE / name).read_text())


def replay():
    sample = HERE / "samples" / "everything"
    return first.sketchd("replay", "-c", CONFIG, "--output", "prometheus", sample).stdout


def daemon(folder):
    shutil.copy(HERE / "checkpoint.sqlite", folder)
    shutil.copy(HERE / "configs" / "customers.csv", folder)
    return first.daemon(CONFIG.with_suffix(""), folder)


@pytest.fixture(scope="module")
def restored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("state")
    with daemon(folder) as get:
        yield get
    assert not (folder / "set-aside").exists()


def test_the_config_replays_as_it_did():
    found, expected = first.series(replay()), first.series((HERE / "replay.prom").read_text())
    first.assert_includes(found, first.estimates(expected))
    assert first.problems(found) == first.problems(expected)


def test_the_checkpoint_opens_whole(restored):
    found = first.series(restored("/metrics")[2].decode())
    expected = first.series((HERE / "checkpoint.prom").read_text())
    first.assert_includes(found, {name: v for name, v in expected.items() if '"window"' in name})
    assert found.keys() >= {name for name in expected if not name.startswith("sketchd_build")}


def test_the_routes_answer_as_they_did(restored):
    for route, expected in frozen("routes.json").items():
        first.assert_includes(first.answer(restored, route), expected, route)


def ready_series():
    """The rules and measures of the ready configs, which name their metrics."""
    return sorted(
        f"{path.stem}: {rule['name']}_{measure}"
        for path in first.ROOT.glob("config/*.yaml")
        for stream in yaml.safe_load(path.read_text())["streams"]
        for rule in stream["rules"]
        for measure in rule["measures"]
    )


def metrics():
    """Another test holds the manual's labels to those that are exported."""
    page = (first.ROOT / "docs" / "metrics.md").read_text()
    rows = re.findall(r"^\| `(sketchd_\w+)` \| ([\w, ]*)\|", page, re.M)
    return [f"{name}{{{labels.strip()}}}" for name, labels in rows]


def flags():
    commands = ("run", "replay", "check", "init", "demo")
    return [f"{command} {flag}" for command in commands for flag in first.flags(command)]


NAMES = {
    "alerts": first.alerts,
    "config keys": first.config_keys,
    "flags": flags,
    "metrics": metrics,
    "ready configs": ready_series,
    "sketchbank": lambda: [*sketchbank.__all__, *sketchbank.SKETCHES],
}


@pytest.mark.parametrize("kind", NAMES)
def test_no_name_is_gone(kind):
    assert set(NAMES[kind]()) >= set(frozen("names.json")[kind])


def test_the_library_keeps_its_arguments():
    for path, released in frozen("sketchbank.json").items():
        member = first.library_member(path)
        if released is not None:
            found = first.parameters(member)
            assert [each for each in released if each not in found] == [], path
            by_place = [each for each in released if each[1].startswith("POSITIONAL")]
            assert found[: len(by_place)] == by_place, path
            added = (each for each in found if each not in released)
            assert all(default or kind.startswith("VAR") for _, kind, default in added), path
