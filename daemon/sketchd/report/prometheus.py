"""A snapshot in the Prometheus text format."""

from collections.abc import Iterable

from prometheus_client import Metric, generate_latest
from prometheus_client.registry import Collector

from sketchd import metrics
from sketchd.metrics import Declared, estimate_name
from sketchd.report.snapshot import Figure, Snapshot, Summary
from sketchd.report.window import Window

_PARTS = (("", "Estimate"), ("_lower", "Lower bound"), ("_upper", "Upper bound"))


def render(snapshot: Snapshot) -> bytes:
    families = _Families()
    for window, summary in snapshot.windows:
        families.add_window(window, summary)
    for rule, state in snapshot.rules.items():
        families.add_declared(metrics.EVICTED, state.evicted, rule)
        families.add_declared(metrics.STATE_BYTES, state.nbytes, rule)
        families.add_declared(metrics.DELAY, state.delay, rule)
    return generate_latest(families)


class _Families(Collector):
    def __init__(self) -> None:
        self._families: dict[str, Metric] = {}

    def collect(self) -> Iterable[Metric]:
        return self._families.values()

    def add_declared(self, declared: Declared, value: float, *labels: str) -> None:
        name, help, names = declared
        kind = "counter" if name.endswith("_total") else "gauge"
        family = self._families.setdefault(name, Metric(name.removesuffix("_total"), help, kind))
        family.add_sample(name, dict(zip(names, labels, strict=True)), value)

    def add_window(self, window: Window, summary: Summary) -> None:
        rule = window.plan.rule
        self.add_declared(metrics.KEYS, summary.keys, rule.name, window.name)
        if window.span:
            self.add_declared(
                metrics.WINDOW_START, window.span.start / 1000, rule.name, window.name
            )
            self.add_declared(metrics.WINDOW_END, window.span.stop / 1000, rule.name, window.name)
            self.add_declared(metrics.WINDOW_COMPLETE, window.complete, rule.name, window.name)
        for measure, (span, _, complete) in window.baselines.items():
            labels = (rule.name, measure, window.name)
            self.add_declared(metrics.BASELINE_START, span.start / 1000, *labels)
            self.add_declared(metrics.BASELINE_END, span.stop / 1000, *labels)
            self.add_declared(metrics.BASELINE_COMPLETE, complete, *labels)
        for measure, count in summary.heavy_keys.items():
            help = f"Keys with at least {rule.measures[measure].share} of the overall figure."
            heavy = Declared(estimate_name(rule.name, measure, "_heavy_keys"), help, ("window",))
            self.add_declared(heavy, count, window.name)
        names = [*rule.labels, "window"]
        rows = [
            (dict(zip(names, (*row.key, window.name), strict=True)), row.figures)
            for row in summary.rows
        ]
        self._add_figures(window, "", rows)
        self._add_figures(window, "_overall", [({"window": window.name}, summary.overall)])

    def _add_figures(
        self, window: Window, scope: str, rows: list[tuple[dict[str, str], dict[str, Figure]]]
    ) -> None:
        rule = window.plan.rule
        for measure, spec in rule.measures.items():
            having = [(labels, figures[measure]) for labels, figures in rows if measure in figures]
            for index, (suffix, what) in enumerate(
                _PARTS if rule.has_bounds(measure) else _PARTS[:1]
            ):
                name = estimate_name(rule.name, measure, scope + suffix)
                if having and name not in self._families:
                    help = f"{what}: {spec.description}{' over all keys' if scope else ''}."
                    self._families[name] = Metric(name, help, "gauge")
                for labels, figure in having:
                    self._families[name].add_sample(name, labels, figure[index])
