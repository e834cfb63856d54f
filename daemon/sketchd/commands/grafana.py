"""Grafana's JSON for dashboards, panels and variables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

JOB = 'job="$job"'
_SOURCE = {"type": "prometheus", "uid": "${datasource}"}
# In the units of Grafana's grid.
_GRID_WIDTH = 24
_PANELS_ACROSS = 2
_PANEL_WIDTH = _GRID_WIDTH // _PANELS_ACROSS
_PANEL_HEIGHT = 8
_HEADING_HEIGHT = 1


class Panel(NamedTuple):
    title: str
    queries: dict[str, str]
    """By their legend."""
    unit: str = "short"
    description: str = ""


class Table(NamedTuple):
    """The present values of some queries, side by side for each key."""

    title: str
    queries: dict[str, str]
    """By their column's heading."""
    units: dict[str, str]


def legend(labels: Iterable[str]) -> str:
    return " ".join("{{" + label + "}}" for label in labels)


def choice(name: str, label: str, values: list[str]) -> dict[str, Any]:
    """A variable that has one of these values."""
    current = {"text": values[0], "value": values[0]}
    return {
        "name": name,
        "label": label,
        "type": "custom",
        "query": ",".join(values),
        "current": current,
    }


def label_choice(name: str, label: str, series: str, of_label: str) -> dict[str, Any]:
    """A variable that has one of a label's values."""
    query = f"label_values({series}, {of_label})"
    on_each_range = 2
    return {
        "name": name,
        "label": label,
        "type": "query",
        "datasource": _SOURCE,
        "refresh": on_each_range,
        "query": query,
    }


def mark(name: str, query: str, text: str) -> dict[str, Any]:
    """An annotation, which shades all panels while the query has a value."""
    return {
        "name": name,
        "datasource": _SOURCE,
        "enable": True,
        "iconColor": "red",
        "expr": query,
        "titleFormat": text,
    }


def dashboard(
    title: str,
    uid: str,
    rows: Mapping[str, Iterable[Panel | Table]],
    variables: list[Any],
    marks: Sequence[Any] = (),
) -> dict[str, Any]:
    source = {"name": "datasource", "type": "datasource", "query": "prometheus"}
    job = label_choice("job", "job", "sketchd_build_info", "job")
    return {
        "title": title,
        "uid": uid,
        "tags": ["sketchd"],
        "schemaVersion": 39,
        "refresh": "10s",
        "time": {"from": "now-30m", "to": "now"},
        "templating": {"list": [source, job, *variables]},
        **({"annotations": {"list": list(marks)}} if marks else {}),
        "panels": [panel | {"id": number} for number, panel in enumerate(_laid_out(rows), 1)],
    }


def _laid_out(rows: Mapping[str, Iterable[Panel | Table]]) -> list[dict[str, Any]]:
    """Each heading across the whole grid, with its panels below it."""
    panels: list[dict[str, Any]] = []
    top = 0
    for heading, row in rows.items():
        place = _place(0, top, _GRID_WIDTH, _HEADING_HEIGHT)
        panels.append(
            {"type": "row", "title": heading, "gridPos": place, "collapsed": False, "panels": []}
        )
        for index, panel in enumerate(row):
            down, across = divmod(index, _PANELS_ACROSS)
            y = top + _HEADING_HEIGHT + down * _PANEL_HEIGHT
            place = _place(across * _PANEL_WIDTH, y, _PANEL_WIDTH, _PANEL_HEIGHT)
            drawn = _table(panel) if isinstance(panel, Table) else _timeseries(panel)
            panels.append(drawn | {"gridPos": place})
        top = place["y"] + _PANEL_HEIGHT
    return panels


def _timeseries(panel: Panel) -> dict[str, Any]:
    targets = [
        {"refId": letter, "expr": query, "legendFormat": legend}
        for letter, (legend, query) in zip("ABCD", panel.queries.items(), strict=False)
    ]
    return {
        "type": "timeseries",
        "title": panel.title,
        "description": panel.description,
        "datasource": _SOURCE,
        "fieldConfig": {"defaults": {"unit": panel.unit}, "overrides": []},
        "targets": targets,
    }


def _table(table: Table) -> dict[str, Any]:
    targets = [
        {"refId": heading, "expr": query, "instant": True, "format": "table"}
        for heading, query in table.queries.items()
    ]
    # Grafana names a query's column after its refId, unless it is the only query.
    columns = {f"Value #{each}" if len(targets) > 1 else "Value": each for each in table.queries}
    overrides = [
        {
            "matcher": {"id": "byName", "options": heading},
            "properties": [{"id": "unit", "value": unit}],
        }
        for heading, unit in table.units.items()
    ]
    return {
        "type": "table",
        "title": table.title,
        "datasource": _SOURCE,
        "fieldConfig": {"defaults": {}, "overrides": overrides},
        "options": {"sortBy": [{"displayName": next(iter(table.queries)), "desc": True}]},
        "transformations": [
            {"id": "merge", "options": {}},
            {
                "id": "organize",
                "options": {"excludeByName": {"Time": True}, "renameByName": columns},
            },
        ],
        "targets": targets,
    }


def _place(x: int, y: int, width: int, height: int) -> dict[str, int]:
    return {"x": x, "y": y, "w": width, "h": height}
