"""The status page. The template escapes all that it is given."""

import time
from pathlib import Path

from tornado.template import Template

from sketchd.report.formats import estimate_and_margin, moment, number
from sketchd.report.search import MOST_FOUND
from sketchd.report.snapshot import Snapshot, Summary
from sketchd.report.window import Window
from sketchd.state.budget import resident_bytes
from sketchd.state.limits import size
from sketchd.web import api
from sketchd.web.board import Board
from sketchd.web.table import Query, Table

_STALE_SECONDS = 120
_SKEW_SECONDS = 10
_TIME_UNITS = ((86_400, "days"), (3600, "h"), (60, "min"))
_TEMPLATE = Template(Path(__file__).with_name("page.html").read_text("utf-8"), "page.html")


def render(board: Board, query: Query) -> bytes:
    snapshot = board.snapshot
    windows = _chosen_windows(snapshot, query.window) if snapshot else []
    rules = snapshot.rules if snapshot else {}
    tables = [Table(window, summary, query) for window, summary in windows]
    html = _TEMPLATE.generate(
        status=api.status(board),
        tables=tables,
        rules=rules,
        longest_delay=max((rule.delay for rule in rules.values()), default=0),
        skew_allowed=_SKEW_SECONDS,
        query=query,
        now=time.time(),
        stale_after=_STALE_SECONDS,
        most_found=MOST_FOUND,
        ago=ago,
        size=size,
        resident=resident_bytes(),
        estimate_and_margin=estimate_and_margin,
        moment=moment,
        number=number,
    )
    # Tornado leaves a template's arguments in a cycle, which would keep every pane alive.
    tables.clear()
    return html


def _chosen_windows(snapshot: Snapshot, name: str) -> list[tuple[Window, Summary]]:
    """For each rule the window of this name, or else its first. Those with no measure are out."""
    by_rule: dict[str, tuple[Window, Summary]] = {}
    for window, summary in snapshot.windows:
        if not window.measures:
            continue
        if window.name == name or window.plan.name not in by_rule:
            by_rule[window.plan.name] = window, summary
    return list(by_rule.values())


def ago(seconds: float) -> str:
    """In the largest unit of which there are at least two."""
    for unit_seconds, unit in _TIME_UNITS:
        if seconds >= 2 * unit_seconds:
            return f"{seconds / unit_seconds:.0f} {unit} ago"
    return f"{max(seconds, 0):.0f} s ago"
