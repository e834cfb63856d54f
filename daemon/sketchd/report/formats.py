"""A snapshot as JSON, and as tables for a terminal."""

import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
from rich import box
from rich.table import Table
from rich.text import Text

from sketchd.logs import printable
from sketchd.report.snapshot import Figure, Row, Snapshot, Summary
from sketchd.report.window import Window


def window_json(window: Window, summary: Summary) -> dict[str, Any]:
    """Each row's measures have a `trend`: their estimate in each of the `steps`."""
    return {
        "rule": window.plan.name,
        "window": window.name,
        "start": window.span and window.span.start / 1000,
        "end": window.span and window.span.stop / 1000,
        "complete": window.span and window.complete,
        "baseline_complete": {name: each.complete for name, each in window.baselines.items()},
        "steps": [[start / 1000, stop / 1000] for start, stop in window.steps],
        "keys": summary.keys,
        "overall": _figures_json(summary.overall),
        "heavy_keys": summary.heavy_keys,
        "top": rows_json(window, summary.rows),
    }


def rows_json(window: Window, rows: list[Row]) -> list[dict[str, Any]]:
    rule = window.plan.rule
    measures = [_figures_json(row.figures) for row in rows]
    ids = np.array([row.id for row in rows], np.uint64) if rule.by else None
    for name in window.measures if rows and window.span else ():
        if not rule.measures[name].compares:
            for each, trend in zip(measures, window.trend(name, ids).tolist(), strict=True):
                each[name]["trend"] = trend
    keys = (dict(zip(rule.labels, row.key, strict=True)) for row in rows)
    return [{"key": key, "measures": each} for key, each in zip(keys, measures, strict=True)]


def _figures_json(figures: Mapping[str, Figure]) -> dict[str, Any]:
    return {name: figure._asdict() for name, figure in figures.items()}


def tables(snapshot: Snapshot) -> Iterator[Text | Table]:
    """A heading and a table for each window. All text is literal, never markup."""
    for window, summary in snapshot.windows:
        rule = window.plan.rule
        span = f", {moment(window.span.start)} to {moment(window.span.stop)}" if window.span else ""
        keys = f": {summary.keys:,} keys" if rule.by else ""
        keys += "".join(f", {n} heavy in {name}" for name, n in summary.heavy_keys.items())
        yield Text(f"{rule.name}, window {window.name}{span}{keys}", "bold")
        table = Table(box=box.SIMPLE_HEAD)
        for label in rule.labels:
            table.add_column(label, overflow="fold")
        for measure in rule.measures:
            table.add_column(measure, justify="right", no_wrap=True)
        overall = [Row(("(overall)", *[""] * (len(rule.by) - 1)), summary.overall)]
        for key, figures, _ in summary.rows + (overall if summary.overall else []):
            cells = [*map(printable, key), *(spell(figures.get(name)) for name in rule.measures)]
            table.add_row(*map(Text, cells))
        yield table


def moment(millis: int) -> str:
    return f"{datetime.fromtimestamp(millis // 1000, UTC):%Y-%m-%dT%H:%M:%SZ}"


def spell(figure: Figure | None) -> str:
    """The estimate, with the farther bound as its margin unless it is exact."""
    if figure is None:
        return ""
    margin = max(figure.upper - figure.estimate, figure.estimate - figure.lower)
    return number(figure.estimate) + (f" ±{number(margin)}" if margin else "")


def number(value: float) -> str:
    return f"{round(value):,}" if math.isfinite(value) and abs(value) >= 10 else f"{value:.3g}"
