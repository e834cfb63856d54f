"""What the Grafana dashboards show. No query adds up replicas, nor distinct counts."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any

from sketchd.commands.grafana import (
    JOB,
    Panel,
    Table,
    choice,
    dashboard,
    label_choice,
    legend,
    mark,
)
from sketchd.config.measures import Measure
from sketchd.config.rule import Rule
from sketchd.config.schema import Config
from sketchd.config.types import millis
from sketchd.metrics import SURGE_SUFFIX, WINDOW_END, estimate_name

_MAX_SECONDS_BEHIND = 30  # a replica whose window is further behind the newest is left out
_LINES = 10
# Grafana's names, for an amount and for a rate a second.
_UNITS = {
    "bits": ("decbits", "bps"),
    "bytes": ("decbytes", "Bps"),
    "packets": ("short", "pps"),
    "seconds": ("s", "short"),
    None: ("short", "cps"),
}


def for_rules(config: Config) -> dict[str, Any]:
    rules = [rule for stream in config.streams for rule in stream.rules]
    names = ", ".join(rule.name for rule in rules)
    uid = f"sketchd-{hashlib.sha256(names.encode()).hexdigest()[:8]}"
    rows: dict[str, Iterable[Panel | Table]] = {}
    variables: list[dict[str, Any]] = []
    for each in map(_RulePanels, rules):
        variables += each.variables()
        rows[each.rule.name] = each.of_all_keys()
        if each.picked:
            rows[f"{each.rule.name}: {' '.join(each.picked.values())}"] = each.of_the_picked_key()
    marks = [_surge_mark(rule, measure) for rule in rules for measure in rule.surging]
    return dashboard(f"sketchd: {names}", uid, rows, variables, marks)


def _surge_mark(rule: Rule, measure: str) -> dict[str, Any]:
    series = f"{estimate_name(rule.name, measure, SURGE_SUFFIX)}{{{JOB}}}"
    title = f"{rule.name} {measure} surge"
    return mark(
        title, f"max by ({','.join(rule.labels)}) ({series})", f"{title} {legend(rule.labels)}"
    )


def _unit(name: str, measure: Measure) -> str:
    is_bytes = measure.type == "sum" and "bytes" in f"{name} {measure.field}"
    amount, rate = _UNITS[measure.unit or ("bytes" if is_bytes else None)]
    return rate if millis(measure.per or "0") == 1000 else amount


class _RulePanels:
    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self._measures = {name: each for name, each in rule.measures.items() if each.is_exported}
        self._scalars = {
            name: each for name, each in self._measures.items() if not each.is_itemized
        }
        self._window = f'{JOB},window="${{window_{rule.name}}}"'
        self._ends = f'{WINDOW_END.name}{{{self._window},rule="{rule.name}"}}'
        labels = rule.labels if self._measures else []
        self.picked = {label: f"${{{rule.name}_{label}}}" for label in labels}
        """For each label, the variable that picks its value."""

    def variables(self) -> Iterator[dict[str, Any]]:
        name = self.rule.name
        yield choice(f"window_{name}", f"{name} window", self.rule.windows)
        earlier = JOB
        for label, variable in self.picked.items():
            series = (
                f"{estimate_name(name, next(iter(self._scalars or self._measures)))}{{{earlier}}}"
            )
            yield label_choice(f"{name}_{label}", f"{name} {label}", series, label)
            earlier += f',{label}="{variable}"'

    def of_all_keys(self) -> Iterator[Panel | Table]:
        labels = self.rule.labels
        if labels and self._scalars:
            columns = {name: self._current(name, by=labels) for name in self._scalars}
            yield Table("Top keys now", columns, {n: _unit(n, m) for n, m in self._scalars.items()})
        for name, measure in self._measures.items():
            if labels and not measure.is_itemized:
                lines = {legend(labels): self._steady_top(name)}
                yield Panel(f"{name}: top keys", lines, _unit(name, measure), measure.description)
            yield self._in_detail(f"{name}: overall", name, "_overall" if labels else "")
            if measure.share:
                yield Panel(f"{name}: heavy keys", {"keys": self._current(name, "_heavy_keys")})
        if set(self.rule.windows) - {"total", "yesterday"}:
            why = "While this rises, the other panels show old numbers."
            yield Panel("Age of the window", {"age": f"time() - max({self._ends})"}, "s", why)

    def of_the_picked_key(self) -> Iterator[Panel]:
        key = "".join(f',{label}="{variable}"' for label, variable in self.picked.items())
        return (self._in_detail(name, name, key=key) for name in self._measures)

    def _in_detail(self, title: str, name: str, scope: str = "", key: str = "") -> Panel:
        measure = self._measures[name]
        if measure.is_itemized:
            by = [measure.item_label]
            queries = {legend(by): self._current(name, scope, by, key)}
        else:
            suffixes = {"estimate": ""}
            if self.rule.has_bounds(name):
                suffixes |= {"lower bound": "_lower", "upper bound": "_upper"}
            if self.rule.usual and measure.has_usual:
                suffixes["usual"] = "_usual"
            queries = {
                what: self._current(name, scope + end, key=key) for what, end in suffixes.items()
            }
        return Panel(title, queries, _unit(name, measure), measure.description)

    def _steady_top(self, name: str) -> str:
        """The keys are chosen once for the whole range. At each step, their lines would break."""
        labels = ",".join(self.rule.labels)
        series = f"{estimate_name(self.rule.name, name)}{{{self._window}}}"
        peaks = f"max by ({labels}) (max_over_time({series}[$__range] @ end()))"
        return (
            f"{self._current(name, by=self.rule.labels)} and on ({labels}) topk({_LINES}, {peaks})"
        )

    def _current(self, name: str, suffix: str = "", by: Iterable[str] = (), key: str = "") -> str:
        """Replicas agree, so any one will do, unless its window has fallen behind."""
        series = f"{estimate_name(self.rule.name, name, suffix)}{{{self._window}{key}}}"
        behind = f"{self._ends} < scalar(max({self._ends})) - {_MAX_SECONDS_BEHIND}"
        return f"max by ({','.join(by)}) ({series} unless on (instance) {behind})"


def for_health() -> dict[str, Any]:
    def series(name: str) -> str:
        return f"sketchd_{name}{{{JOB}}}"

    def rate(name: str) -> str:
        return f"rate({series(name)}[$__rate_interval])"

    def or_zero(name: str) -> str:
        """For a counter that is absent until it first counts."""
        return f"{series(name)} or 0 * {series('build_info')}"

    def panel(title: str, query: str, *labels: str, unit: str = "short", how: str = "sum") -> Panel:
        """A line for each instance, and for each value of the labels."""
        by = ("instance", *labels)
        return Panel(title, {legend(by): f"{how} by ({','.join(by)}) ({query})"}, unit)

    age = f'time() - {WINDOW_END.name}{{{JOB},window!="yesterday"}}'
    saved = f"time() - ({series('checkpoint_timestamp_seconds')} > 0)"
    cpu = f"rate(process_cpu_seconds_total{{{JOB}}}[$__rate_interval])"
    state = f"{series('state_bytes')} / on (instance) group_left {series('state_limit_bytes')}"
    rows = {
        "Can the numbers be trusted?": [
            panel("Age of the windows", age, "rule", unit="s", how="max"),
            panel("Windows complete", series("window_complete"), "rule", unit="bool", how="min"),
            panel("Problems a second", rate("problems_total"), "reason"),
            panel("Late arrivals a second", rate("late_arrivals_total"), "rule"),
            panel("Clock skew", or_zero("clock_skew_seconds"), "topic", unit="s", how="max"),
            panel("Messages missed", or_zero("missed_messages_total")),
            panel("Keys evicted a second", rate("keys_evicted_total"), "rule"),
        ],
        "Kafka": [
            panel("Messages a second", rate("messages_total"), "topic"),
            panel("Lag", series("consumer_lag_messages"), "topic"),
            panel("Connected", series("kafka_up"), unit="bool"),
            panel("Deltas", rate("delta_bytes_total"), unit="Bps"),
            panel("Deltas aborted", series("delta_aborts_total")),
            panel("Deltas that did not fit", or_zero("delta_faults_total")),
        ],
        "Process": [
            panel("CPU", cpu, unit="percentunit"),
            panel("Time on tasks", rate("busy_seconds_total"), "task", unit="percentunit"),
            panel("Memory", f"process_resident_memory_bytes{{{JOB}}}", unit="bytes"),
            panel("State, of its limit", state, unit="percentunit"),
            panel("State", series("state_bytes"), "rule", unit="bytes"),
            panel("Age of the checkpoint", saved, unit="s"),
            panel("Checkpoints failed", series("checkpoint_failures_total")),
        ],
    }
    return dashboard("sketchd health", "sketchd-health", rows, variables=[])
