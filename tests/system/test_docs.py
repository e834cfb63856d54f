"""The manual against the product."""

import re

import pytest
import yaml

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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_librarys_example_runs():
    (code,) = blocks("docs/sketches.md", "python")
    exec(code, names := {})
    assert names["today"].difference(names["before"]).estimate().tolist() == [1]
