"""A snapshot in the Prometheus text format."""

from collections.abc import Iterable

from prometheus_client import Metric, generate_latest
from prometheus_client.registry import Collector

from sketchd import metrics
from sketchd.metrics import Declared, estimate_name
from sketchd.report.snapshot import Figure, Snapshot, Summary
from sketchd.report.window import Window

# The metrics of a measure: the field of its `Figure`, the name's suffix, and how the help begins.
_ESTIMATE = [("estimate", "", "Estimate")]
_BOUNDS = [("lower", "_lower", "Lower bound"), ("upper", "_upper", "Upper bound")]

_Labelled = tuple[dict[str, str], dict[str, Figure]]
"""The labels of a series, and its figure for each measure that has one."""


def render(snapshot: Snapshot) -> bytes:
    families = _Families()
    for window, summary in snapshot.windows:
        families.add_window(window, summary)
    for rule, state in snapshot.rules.items():
        families.add_declared(metrics.EVICTED, state.evicted, rule)
        families.add_declared(metrics.EVICTED_FOR_MEMORY, state.evicted_for_memory, rule)
        families.add_declared(metrics.STATE_BYTES, state.nbytes, rule)
        families.add_declared(metrics.DELAY, state.delay, rule)
    return generate_latest(families)


class _Families(Collector):
    """Gathers samples by metric name, since the format wants those of one name together."""

    def __init__(self) -> None:
        self._families: dict[str, Metric] = {}

    def collect(self) -> Iterable[Metric]:
        return self._families.values()

    def add_declared(self, declared: Declared, value: float, *labels: str) -> None:
        name, help, label_names = declared
        kind = "counter" if name.endswith("_total") else "gauge"
        family = self._families.setdefault(name, Metric(name.removesuffix("_total"), help, kind))
        family.add_sample(name, dict(zip(label_names, labels, strict=True)), value)

    def add_window(self, window: Window, summary: Summary) -> None:
        rule = window.plan.rule
        self.add_declared(metrics.KEYS, summary.keys, rule.name, window.name)
        if rule.by:
            self.add_declared(metrics.EXPORTED_TOP, summary.top, rule.name, window.name)
        self._add_spans(window)
        self._add_heavy_keys(window, summary)
        label_names = [*rule.labels, "window"]
        rows = []
        for row in summary.rows:
            labels = dict(zip(label_names, (*row.key, window.name), strict=True))
            rows.append((labels, row.figures))
        self._add_figures(window, rows, overall=False)
        self._add_figures(window, [({"window": window.name}, summary.overall)], overall=True)

    def _add_spans(self, window: Window) -> None:
        """When the window and its baselines start and end, and whether they are complete."""
        rule = window.plan.rule
        if window.span:
            labels = [rule.name, window.name]
            self.add_declared(metrics.WINDOW_START, window.span.start / 1000, *labels)
            self.add_declared(metrics.WINDOW_END, window.span.stop / 1000, *labels)
            self.add_declared(metrics.WINDOW_COMPLETE, window.complete, *labels)
        for measure, baseline in window.baselines.items():
            labels = [rule.name, measure, window.name]
            self.add_declared(metrics.BASELINE_START, baseline.span.start / 1000, *labels)
            self.add_declared(metrics.BASELINE_END, baseline.span.stop / 1000, *labels)
            self.add_declared(metrics.BASELINE_COMPLETE, baseline.complete, *labels)

    def _add_heavy_keys(self, window: Window, summary: Summary) -> None:
        rule = window.plan.rule
        for measure, count in summary.heavy_keys.items():
            name = estimate_name(rule.name, measure, "_heavy_keys")
            help = f"Keys with at least {rule.measures[measure].share} of the overall figure."
            self.add_declared(Declared(name, help, ("window",)), count, window.name)

    def _add_figures(self, window: Window, rows: list[_Labelled], overall: bool) -> None:
        rule = window.plan.rule
        scope_suffix = "_overall" if overall else ""
        scope_help = " over all keys" if overall else ""
        for measure, spec in rule.measures.items():
            series = [(labels, figures[measure]) for labels, figures in rows if measure in figures]
            if not series:
                continue
            exported = _ESTIMATE + _BOUNDS if rule.has_bounds(measure) else _ESTIMATE
            for field, suffix, title in exported:
                name = estimate_name(rule.name, measure, scope_suffix + suffix)
                if name not in self._families:
                    help = f"{title}: {spec.description}{scope_help}."
                    self._families[name] = Metric(name, help, "gauge")
                for labels, figure in series:
                    self._families[name].add_sample(name, labels, getattr(figure, field))
