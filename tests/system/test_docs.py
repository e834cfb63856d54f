"""The manual against the product."""

import re

import pytest
import yaml
from msgspec import NODEFAULT, inspect

from sketchd.config import fields, measures, rule, schema, stream
from sketchd.config.avro import Avro
from sketchd.config.conditions import Condition
from sketchd.config.duration import RecordDuration
from sketchd.config.loader import parse
from sketchd.config.protobuf import Protobuf, WireField
from sketchd.config.surge import SurgeSetting
from sketchd.metrics import DECLARED, SUFFIXES, Reason, estimate_name
from tests.support.broker import ROOT

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_readmes_config_runs_and_exports_only_declared_metrics(kafka, sketchd):
    (text,) = blocks("README.md", "yaml")
    assert len(text.splitlines()) <= 10
    config, topic = yaml.safe_load(text), kafka.create()
    config["kafka"]["brokers"], config["streams"][0]["topics"] = kafka.address, [topic]
    kafka.send(
        topic, [{"src_addr": f"10.0.0.{n % 9}", "dst_addr": "x"} for n in range(20)] + [b"{"]
    )
    scrape = sketchd(config).shows("target_sources", 9, dst_addr="x", window="1m")
    estimates = {estimate_name("target", m, s) for m in ("flows", "sources") for s in SUFFIXES}
    for sample in scrape.samples:
        if sample.name not in estimates and not sample.name.startswith("process_"):
            assert sorted(sample.labels) == sorted(DECLARED[sample.name].labels)


def test_the_metrics_page_lists_just_the_declared_metrics_and_reasons():
    page = (ROOT / "docs" / "metrics.md").read_text()
    listed = re.findall(r"^\| `(sketchd_\w+)` \| ([\w, ]*)\|", page, re.MULTILINE)
    expected = {name: ", ".join(declared.labels) for name, declared in DECLARED.items()}
    assert {name: labels.strip() for name, labels in listed} == expected
    first_cells = re.findall(r"^\| (`.*?) \|", page.partition("## Problems")[2], re.MULTILINE)
    assert set(re.findall(r"\w+", " ".join(first_cells))) == set(Reason)


def tables_under(heading):
    """The rows of each table in that section of the reference, as lists of cells."""
    page = (ROOT / "docs" / "configuration.md").read_text()
    section = page.partition(f"\n## {heading}\n")[2].partition("\n#")[0]
    tables = re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE)
    return [[re.split(r" ?\| ?", row)[1:-1] for row in each.splitlines()[2:]] for each in tables]


def settings_of(kind, prefix=""):
    """Each key's default. In the top level, the keys of a section have its name before them."""
    for field in kind.fields:
        inner = getattr(field.type, "types", [field.type])[0]
        if isinstance(inner, inspect.StructType) and inner.cls.__module__ == schema.__name__:
            yield from settings_of(inner, f"{prefix}{field.encode_name}.")
        else:
            factory = field.default_factory
            yield prefix + field.encode_name, field.default if factory is NODEFAULT else factory()


@pytest.mark.parametrize(
    ("heading", "section"),
    [
        ("Top level", schema.Config),
        ("Streams", stream.Stream),
        ("Fields", fields.Field),
        ("Rules", rule.Rule),
        ("Measures", measures.Measure),
    ],
)
def test_the_reference_has_just_the_keys_and_defaults_of_the_schema(heading, section):
    defaults = dict(settings_of(inspect.type_info(section)))
    listed = {}
    for keys, default, _ in tables_under(heading)[-1]:
        names = re.findall(r"`(.*?)`", keys)
        listed |= dict.fromkeys(names)
        if len(names) == 1 and (default.startswith("`") or defaults[names[0]]):
            assert yaml.safe_load(default.strip("`") or "null") in (defaults[names[0]], None)
            assert default or defaults[names[0]] is NODEFAULT, names
    assert listed.keys() == defaults.keys()


def test_the_reference_has_each_type_of_measure_with_its_keys():
    listed = {
        kind.strip("`"): [set(re.findall(r"\w+", cell)) for cell in cells]
        for kind, _, *cells in tables_under("Measures")[0]
    }
    assert listed == {n: [set(k.required), set(k.optional)] for n, k in measures.KINDS.items()}


@pytest.mark.parametrize(
    ("page", "section"),
    [
        ("configuration", Condition),
        ("configuration", RecordDuration),
        ("configuration", SurgeSetting),
        ("formats", Avro),
        ("formats", Protobuf),
        ("formats", WireField),
    ],
)
def test_the_other_sections_keys_are_explained(page, section):
    text = (ROOT / "docs" / f"{page}.md").read_text()
    for key in section.__struct_encode_fields__:
        assert re.search(rf"`{key}`|\b{key}:|#.*\b{key}\b", text), key


def test_the_references_examples_are_valid(tmp_path):
    """Each is put in its place in a small config."""
    (tmp_path / "customers.csv").write_text("network,name\n10.0.0.0/8,a\n")
    for text in blocks("docs/configuration.md", "yaml"):
        example = yaml.safe_load(re.sub(r".*mmdb.*\n", "", text))
        its_rule = {"name": "a", "measures": {"n": "count"}}
        config = {"streams": [{"rules": [its_rule]}]}
        for place, section in [(its_rule, rule.Rule), (config["streams"][0], stream.Stream)]:
            place |= {k: example.pop(k) for k in section.__struct_encode_fields__ if k in example}
        parse(
            yaml.safe_dump(config | example), environment={"KAFKA_PASSWORD": "x"}, folder=tmp_path
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_librarys_examples_give_what_they_say():
    names, checked = {}, 0
    for line in "".join(blocks("docs/sketches.md", "python")).splitlines():
        code, _, result = line.partition("  # gives ")
        if result:
            assert repr(eval(code, names)) == result
            checked += 1
        else:
            exec(code, names)
    assert checked >= 8
