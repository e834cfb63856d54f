"""The status page in Chromium."""

import os

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.configs import flow, live, rule
from tests.support.demo import demo
from tests.support.waiting import PATIENCE

MARKUP = '<img src=x onerror="document.title=1">&amp;'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture
def open_page(tool):
    """Opens pages, and fails the test if one logs an error or asks another server for anything."""
    faults, timeout = [], PATIENCE * 1000
    expect.set_options(timeout=timeout)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=tool("chromium"), args=QUIET, chromium_sandbox=False, timeout=timeout
        )

        def open_page(url, **options):
            page = browser.new_page(**options)
            page.set_default_timeout(timeout)
            page.on("pageerror", faults.append)
            page.on("console", lambda m: "Security Policy" in m.text and faults.append(m.text))
            page.on("request", lambda r: r.url.startswith(url) or faults.append(r.url))
            page.goto(url)
            return page

        yield open_page
        browser.close()
    assert not faults


def keys(page):
    return page.locator("tbody bdi")


def test_the_demos_attack_stands_out_at_any_width_in_light_and_dark(open_page, tmp_path):
    """With $SKETCHD_SCREENSHOTS set to a folder, the pictures are kept there."""
    folder, backgrounds = os.environ.get("SKETCHD_SCREENSHOTS", tmp_path), set()
    with demo(tmp_path / "output") as url:
        for width, height in ((1100, 640), (375, 740)):
            for scheme in ("light", "dark"):
                size = {"width": width, "height": height}
                page = open_page(url, viewport=size, color_scheme=scheme)
                expect(page.locator("tr.standout")).to_contain_text("198.51.100.7")
                expect(page.locator("tr.standout .trend").first).to_be_in_viewport(ratio=1)
                assert page.evaluate("document.documentElement.scrollWidth") == width
                backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
                page.screenshot(path=f"{folder}/{width}-{scheme}.png")
                page.close()
    assert len(backgrounds) == 2


def test_sorting_searching_and_renewing_behind_a_token(kafka, sketchd, open_page):
    topic = kafka.create(1)
    config = live(kafka, topic, [rule(windows=["total", "10m"], top=2)], start="earliest")
    daemon = sketchd(config | {"http": {"token": "open-sesame"}})
    heavy = [flow(dst="heavy", size=999)] * 3
    kafka.send(topic, [*heavy, flow("a", MARKUP), flow("b", MARKUP), flow(dst="unlisted"), b"{no"])
    daemon.shows("t_flows_overall", 6, window="10m")
    page = open_page(daemon.url, http_credentials={"username": "any", "password": "open-sesame"})
    expect(keys(page)).to_have_text([MARKUP, "heavy"])
    expect(page.locator("#problems")).to_contain_text("malformed 1 in")
    expect(page.locator(".status")).to_contain_text("Lag 0 messages")
    assert (page.title(), page.locator("img").count()) == ("sketchd", 0)
    for order in (["heavy", MARKUP], [MARKUP, "heavy"]):
        page.get_by_role("link", name="bytes").click()
        expect(keys(page)).to_have_text(order)
    page.get_by_role("link", name="10m").click()
    page.get_by_label("Find any key").fill("unlist")
    page.get_by_role("button", name="Search").click()
    expect(keys(page)).to_have_text(["unlisted"])
    expect(page.get_by_label("Trend of flows")).to_be_visible()
    kafka.send(topic, [flow(dst="unlisted too")])
    expect(keys(page)).to_have_count(2)
    page.get_by_role("link", name="bytes").focus()
    expect(page.get_by_text("Paused")).to_be_visible()
    daemon.stop()
    expect(page.get_by_role("alert")).to_be_visible()
