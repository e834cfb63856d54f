"""The status page in Chromium."""

import os
import re

from playwright.sync_api import expect

from sketchd.commands.demo_traffic import CARPETED, FLOODED, REFLECTED
from tests.support.configs import flow, live, rule
from tests.support.demo import demo

OVERFLOWING = "[...document.querySelectorAll('html, section')].filter(e => e.scrollWidth > e.clientWidth).length"  # noqa: E501
MARKUP = '<img src=x onerror="document.title=1">&amp;'


def keys(page):
    return page.locator("tbody bdi")


def test_the_demos_attacks_come_first_and_fit_any_width_in_light_and_dark(open_page, tmp_path):
    """With $SKETCHD_SCREENSHOTS set to a folder, the pictures are kept there."""
    folder, backgrounds = os.environ.get("SKETCHD_SCREENSHOTS", tmp_path), set()
    with demo(tmp_path / "output") as url:
        for width, height, scheme in ((1100, 720, "light"), (800, 720, "dark"), (375, 740, "dark")):
            page = open_page(url, viewport={"width": width, "height": height}, color_scheme=scheme)
            unusual = page.locator("#unusual")
            for victim in (REFLECTED, FLOODED, CARPETED):
                expect(unusual.get_by_role("link", name=victim, exact=True)).to_be_in_viewport()
            reflected = unusual.get_by_role("listitem").filter(has_text=f"{REFLECTED} target")
            expect(reflected).to_contain_text(re.compile(r"9\.0\d Gb/s"))
            expect(reflected).to_contain_text(re.compile(r"times its usual, since \d\d:\d\d"))
            for name in ("front", "key"):
                assert page.evaluate(OVERFLOWING) == 0
                page.screenshot(path=f"{folder}/{name}-{width}.png", full_page=name == "key")
                if name == "front":
                    unusual.get_by_role("link", name=REFLECTED, exact=True).click()
                    expect(page.get_by_label("bps over time")).to_be_visible()
                    expect(page.locator("#key")).to_contain_text("mostly proto UDP, src_port 123")
            backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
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
