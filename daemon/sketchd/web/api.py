"""What /api/v1 answers. The status page shows the same."""

from typing import Any

import msgspec

from sketchbank import BottomK
from sketchd.errors import suggest
from sketchd.logs import recent_warnings
from sketchd.metrics import VERSION, values_of
from sketchd.report.formats import rows_json, span_json, window_json
from sketchd.report.search import exact, search
from sketchd.report.snapshot import Row, Snapshot, Summary, rows_of
from sketchd.report.window import Window
from sketchd.surges import words
from sketchd.web.board import Board
from sketchd.web.marks import Mark, marks_of

_NO_LABELS = ()


class ApiError(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def encoded(board: Board, path: str, arguments: dict[str, list[str]]) -> tuple[str, bytes]:
    """The answer's content type, and its body."""
    found = _answer(board, path, arguments)
    if isinstance(found, bytes):
        return "application/octet-stream", found
    return "application/json", msgspec.json.encode(found)


def _answer(board: Board, path: str, arguments: dict[str, list[str]]) -> bytes | dict[str, Any]:
    match path.strip("/").split("/"):
        case [""]:
            windows = board.snapshot.windows if board.snapshot else []
            return status(board) | {"windows": [window_json(*entry) for entry in windows]}
        case ["status"]:
            return status(board)
        case ["unusual"]:
            found = marks_of(board.snapshot) if board.snapshot else []
            return {"unusual": list(map(_unusual_json, found))}
        case ["surges"]:
            return {"surges": list(map(words.as_json, words.listed(_snapshot(board))))}
        case ["rules", rule, "key"]:
            rows = key_in_each_window(board, rule, arguments.get("key", []))
            return {"windows": [span_json(window) | _key_json(window, row) for window, row in rows]}
        case ["rules", rule, name]:
            window, summary = _find_window(board, rule, name)
            return window_json(window, summary)
        case ["rules", rule, name, "search"]:
            window, _ = _find_window(board, rule, name)
            ids = search(window, _required(arguments, "q"))
            return {"found": rows_json(window, rows_of(window, ids))}
        case ["rules", rule, name, "sketch"]:
            measure = _required(arguments, "measure")
            window, _ = _find_window(board, rule, name)
            return _sketch(window, measure, arguments.get("key", []))
    raise ApiError(
        404,
        "expected status, surges, unusual, rules/RULE/key, or rules/RULE/WINDOW[/search|/sketch]",
    )


def key_in_each_window(board: Board, rule: str, key: list[str]) -> list[tuple[Window, Row | None]]:
    """None stands where a window does not have the key."""
    windows = [window for window, _ in _snapshot(board).windows if window.plan.name == rule]
    if not windows:
        raise ApiError(404, "no such rule, or its windows have not begun")
    _check_parts(windows[0], key)
    rows = (
        rows_of(window, exact(window, key) if key else None) if window.panes else []
        for window in windows
    )
    return [
        (window, found[0] if found else None) for window, found in zip(windows, rows, strict=True)
    ]


def _key_json(window: Window, row: Row | None) -> dict[str, Any]:
    return rows_json(window, [row], with_bounds=True)[0] if row else {"key": None, "measures": {}}


def _unusual_json(mark: Mark) -> dict[str, Any]:
    surge = mark.words.surge
    details = {"measure": surge.measure, "ratio": mark.ratio, "since": surge.start / 1000}
    figures = rows_json(mark.window, [mark.row])[0] if mark.row else {"measures": {}}
    return span_json(mark.window) | details | figures | {"key": surge.key}


def _check_parts(window: Window, key: list[str]) -> None:
    labels = window.plan.rule.labels
    if len(key) != len(labels):
        raise ApiError(400, f"expected one `key` for each of: {', '.join(labels) or 'none'}")


def _snapshot(board: Board) -> Snapshot:
    if board.snapshot is None:
        raise ApiError(503, "the state is still being loaded")
    return board.snapshot


def status(board: Board) -> dict[str, Any]:
    metrics = board.metrics
    lag: dict[str, int] = {}
    for (topic, _partition), messages in values_of(metrics.lag).items():
        lag[topic] = lag.get(topic, 0) + int(messages)
    problems = board.problems.recent.copy().values()  # a copy, as the main loop adds to it
    notices = board.snapshot.notices if board.snapshot else ()
    return {
        "version": VERSION,
        "role": board.role,
        "ready": board.ready,
        "kafka_up": bool(values_of(metrics.kafka_up)[_NO_LABELS]),
        "topics_missing": int(values_of(metrics.missing_topics)[_NO_LABELS]),
        "memory": _memory(board),
        "lag": lag,
        "late_arrivals": {r: int(n) for (r,), n in values_of(metrics.late_arrivals).items() if n},
        "clock_skew": {topic: skew for (topic,), skew in values_of(metrics.clock_skew).items()},
        "checkpoint_at": values_of(metrics.checkpoint_time)[_NO_LABELS] or None,  # 0 until saved
        "checkpoint": board.checkpoint,
        "catch_up": board.catch_up,
        "reasons": {rule: each._asdict() for rule, each in board.reasons.items()},
        "routers": [each._asdict() | {"text": each.text} for each in notices],
        "advice": recent_warnings(),
        "problems": sorted(problems, key=lambda problem: problem.seen_at, reverse=True),
    }


def _memory(board: Board) -> dict[str, int]:
    rules = board.snapshot.rules.values() if board.snapshot else ()
    return {
        "limit_bytes": int(values_of(board.metrics.memory_limit)[_NO_LABELS]),
        "state_bytes": sum(rule.nbytes for rule in rules),
        "state_limit_bytes": int(values_of(board.metrics.state_limit)[_NO_LABELS]),
    }


def _find_window(board: Board, rule: str, name: str) -> tuple[Window, Summary]:
    windows = {
        (window.plan.name, window.name): (window, summary)
        for window, summary in _snapshot(board).windows
    }
    if (rule, name) not in windows:
        known = ", ".join(map("/".join, windows)) or "none yet"
        raise ApiError(404, f"no such rule and window; there are: {known}")
    return windows[rule, name]


def _required(arguments: dict[str, list[str]], name: str) -> str:
    if len(arguments.get(name, ())) != 1:
        raise ApiError(400, f"expected the parameter `{name}`, once")
    return arguments[name][0]


def _sketch(window: Window, measure: str, key: list[str]) -> bytes:
    """A key's sketch in the DataSketches format, or with no key the sketch over all of them."""
    banks = window.plan.banks
    if measure not in banks:
        raise ApiError(404, f"no such measure; {suggest(measure, banks)}")
    if key:
        _check_parts(window, key)
    ids = exact(window, key) if key else None
    if ids is not None and not len(ids):
        raise ApiError(404, "this key is not in the window")
    sketch = window.sketch(measure, ids)
    if type(sketch) is not BottomK:
        raise ApiError(400, f"only bottom-k has a DataSketches form, and this is {sketch.name}")
    return sketch.to_theta()
