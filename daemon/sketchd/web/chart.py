"""The shapes of the charts, as SVG paths in a box of 100 by 100."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sketchbank import Reading
from sketchd.report.times import clock_time
from sketchd.report.window import Window
from sketchd.state.layout import Span
from sketchd.state.surge import Surge

_BAR_FILL = 0.85  # of a step's width, which leaves a gap between the bars
# For a window up to each length in seconds: the distance between marks, and how to spell them.
_AXES = [
    *((10, 2, "%H:%M:%S"), (90, 20, "%H:%M:%S"), (360, 60, "%H:%M"), (1500, 300, "%H:%M")),
    *((4500, 900, "%H:%M"), (18_000, 3600, "%H:%M"), (100_000, 21_600, "%H:%M")),
    *((450_000, 86_400, "%b %d"), (3_000_000, 604_800, "%b %d"), (math.inf, 7_776_000, "%b %d")),
]


class Chart(NamedTuple):
    """One key's course in one measure."""

    bars: str
    bounds: str
    top: float
    """The value at the upper edge."""
    usual_height: float | None


def chart_of(window: Window, trend: Reading, row: int, usual: float | None = None) -> Chart:
    """`usual` is for one step. A negative figure is drawn by its size."""
    estimates, lowers, uppers = (np.abs(column[row]).tolist() for column in trend)
    top = max(filter(math.isfinite, [*estimates, *uppers, usual or 0])) or 1
    bars, bounds = [], []
    places = _places(window.steps)
    for (left, width), estimate, lower, upper in zip(
        places, estimates, lowers, uppers, strict=True
    ):
        bar = _BAR_FILL * width
        bars.append(f"M{left:.1f} 100h{bar:.1f}v-{100 * estimate / top:.1f}h-{bar:.1f}z")
        if lower != upper:
            low, high = (100 - 100 * min(value / top, 1) for value in (lower, upper))
            bounds.append(f"M{left + bar / 2:.1f} {low:.1f}V{high:.1f}")
    return Chart("".join(bars), "".join(bounds), top, None if usual is None else 100 * usual / top)


def time_marks(window: Window) -> list[tuple[float, str]]:
    """Where on the axis, in percent, each round time lies."""
    assert window.span
    start, stop = window.span
    every, layout = next((1000 * s, f) for up_to, s, f in _AXES if stop - start <= 1000 * up_to)
    times = range(start - start % every + every, stop, every)
    marks = ((100 * (time - start) / (stop - start), time) for time in times)
    return [
        (x, clock_time(time, window.plan.stream.zone, layout)) for x, time in marks if 7 < x < 93
    ]


def surge_bands(window: Window, surges: Iterable[Surge]) -> str:
    """A path that covers the times of these surges."""
    assert window.span
    start, stop = window.span
    times = [(surge.start, surge.end or stop) for surge in surges]
    edges = np.clip(100 * (np.array(times) - start) / (stop - start), 0, 100)
    return "".join(f"M{left:.1f} 0H{right:.1f}V100H{left:.1f}z" for left, right in edges)


def _places(steps: Sequence[Span]) -> list[tuple[float, float]]:
    start, scale = steps[0].start, 100 / (steps[-1].stop - steps[0].start)
    return [(scale * (step.start - start), scale * (step.stop - step.start)) for step in steps]
