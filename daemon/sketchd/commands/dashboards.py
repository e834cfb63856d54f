"""Grafana dashboards. No query adds up replicas, nor distinct counts."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from sketchd.config.schema import Config, Rule
from sketchd.metrics import WINDOW_END, estimate_name

_SOURCE = {"type": "prometheus", "uid": "${datasource}"}
_JOB = 'job="$job"'


class Panel(NamedTuple):
    title: str
    queries: dict[str, str]
    """By their legend."""
    unit: str = "short"
    description: str = ""


def for_rules(config: Config) -> dict[str, Any]:
    rules = [rule for stream in config.streams for rule in stream.rules]
    windows = [
        {"name": f"window_{rule.name}", "label": rule.name, "type": "custom"}
        | {"query": ",".join(rule.windows), "current": {"value": rule.windows[0]}}
        for rule in rules
    ]
    names = ", ".join(rule.name for rule in rules)
    uid = f"sketchd-{hashlib.sha256(names.encode()).hexdigest()[:8]}"
    return _dashboard(f"sketchd: {names}", uid, {r.name: _panels(r) for r in rules}, windows)


def _panels(rule: Rule) -> Iterator[Panel]:
    window = f'{_JOB},window="${{window_{rule.name}}}"'
    ends = f'{WINDOW_END.name}{{{window},rule="{rule.name}"}}'

    def current(metric: str, labels: Iterable[str] = ()) -> str:
        """Replicas agree, so any one will do, unless its window has fallen behind."""
        behind = f"{ends} < scalar(max({ends})) - 30"
        return f"max by ({','.join(labels)}) ({metric}{{{window}}} unless on (instance) {behind})"

    for name, measure in rule.measures.items():
        metric, scope = estimate_name(rule.name, name), "_overall" * bool(rule.by)
        is_bytes = measure.type == "sum" and "bytes" in f"{name} {measure.field}"
        unit, what = "decbytes" if is_bytes else "short", measure.description
        if rule.by:
            legend = " ".join(f"{{{{{label}}}}}" for label in rule.labels)
            top = {legend: f"topk(10, {current(metric, rule.labels)})"}
            yield Panel(f"{name}: top keys", top, unit, what)
        parts = {"estimate": ""}
        if rule.has_bounds(name):
            parts |= {"lower bound": "_lower", "upper bound": "_upper"}
        overall = {legend: current(metric + scope + suffix) for legend, suffix in parts.items()}
        yield Panel(f"{name}: overall", overall, unit, what)
        if measure.share:
            yield Panel(f"{name}: heavy keys", {"keys": current(f"{metric}_heavy_keys")})
    if rule.windows != ["total"]:
        why = "While this rises, the other panels show old numbers."
        yield Panel("Age of the window", {"age": f"time() - max({ends})"}, "s", why)


def for_health() -> dict[str, Any]:
    def of(name: str) -> str:
        return f"sketchd_{name}{{{_JOB}}}"

    def rate(name: str) -> str:
        return f"rate({of(name)}[$__rate_interval])"

    def each(title: str, query: str, *labels: str, unit: str = "short", how: str = "sum") -> Panel:
        legend = " ".join(f"{{{{{label}}}}}" for label in ("instance", *labels))
        return Panel(
            title, {legend: f"{how} by ({','.join(('instance', *labels))}) ({query})"}, unit
        )

    def rare(name: str) -> str:
        return f"{of(name)} or 0 * {of('build_info')}"  # absent until it first happens

    age = f"time() - {of('window_end_timestamp_seconds')}"
    saved = f"time() - ({of('checkpoint_timestamp_seconds')} > 0)"
    cpu = f"rate(process_cpu_seconds_total{{{_JOB}}}[$__rate_interval])"
    rows = {
        "Can the numbers be trusted?": [
            each("Age of the windows", age, "rule", unit="s", how="max"),
            each("Windows complete", of("window_complete"), "rule", unit="bool", how="min"),
            each("Problems a second", rate("problems_total"), "reason"),
            each("Late records a second", rate("late_records_total"), "rule"),
            each("Messages missed", rare("missed_messages_total")),
            each("Keys evicted a second", rate("keys_evicted_total"), "rule"),
        ],
        "Kafka": [
            each("Messages a second", rate("messages_total"), "topic"),
            each("Lag", of("consumer_lag_messages"), "topic"),
            each("Connected", of("kafka_up"), unit="bool"),
            each("Deltas", rate("delta_bytes_total"), unit="Bps"),
            each("Deltas aborted", of("delta_aborts_total")),
            each("Deltas that did not fit", rare("delta_faults_total")),
        ],
        "Process": [
            each("CPU", cpu, unit="percentunit"),
            each("Time on tasks", rate("busy_seconds_total"), "task", unit="percentunit"),
            each("Memory", f"process_resident_memory_bytes{{{_JOB}}}", unit="bytes"),
            each("State", of("state_bytes"), "rule", unit="bytes"),
            each("Age of the checkpoint", saved, unit="s"),
            each("Checkpoints failed", of("checkpoint_failures_total")),
        ],
    }
    return _dashboard("sketchd health", "sketchd-health", dict(rows), [])


def _dashboard(
    title: str, uid: str, rows: dict[str, Iterable[Panel]], variables: list[Any]
) -> dict[str, Any]:
    panels: list[dict[str, Any]] = []
    top = 0
    for heading, row in rows.items():
        panels.append({"type": "row", "title": heading, "gridPos": _place(0, top, 24, 1)})
        for index, panel in enumerate(row):
            place = _place(index % 2 * 12, top + 1 + index // 2 * 8, 12, 8)
            panels.append(_timeseries(panel) | {"gridPos": place})
        top = panels[-1]["gridPos"]["y"] + 8
    source = {"name": "datasource", "type": "datasource", "query": "prometheus"}
    job = {"name": "job", "type": "query", "datasource": _SOURCE, "refresh": 1}
    job["query"] = "label_values(sketchd_build_info, job)"
    return {
        "title": title,
        "uid": uid,
        "tags": ["sketchd"],
        "schemaVersion": 39,
        "refresh": "10s",
        "time": {"from": "now-30m", "to": "now"},
        "templating": {"list": [source, job, *variables]},
        "panels": [panel | {"id": number} for number, panel in enumerate(panels, 1)],
    }


def _timeseries(panel: Panel) -> dict[str, Any]:
    queries = zip("ABC", panel.queries.items(), strict=False)
    return {
        "type": "timeseries",
        "title": panel.title,
        "description": panel.description,
        "datasource": _SOURCE,
        "fieldConfig": {"defaults": {"unit": panel.unit}},
        "targets": [{"refId": n, "expr": q, "legendFormat": legend} for n, (legend, q) in queries],
    }


def _place(x: int, y: int, width: int, height: int) -> dict[str, int]:
    return {"x": x, "y": y, "w": width, "h": height}
