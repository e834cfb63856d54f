"""What /api/v1 answers. The status page shows the same."""

from typing import Any

import msgspec

from sketchbank import BottomK
from sketchd.config.types import suggest
from sketchd.metrics import VERSION, values_of
from sketchd.report.formats import rows_json, window_json
from sketchd.report.search import exact, search
from sketchd.report.snapshot import Summary, rows_of
from sketchd.report.window import Window
from sketchd.web.board import Board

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
    raise ApiError(404, "expected status, or rules/RULE/WINDOW and perhaps /search or /sketch")


def status(board: Board) -> dict[str, Any]:
    metrics = board.metrics
    lag: dict[str, int] = {}
    for (topic, _partition), messages in values_of(metrics.lag).items():
        lag[topic] = lag.get(topic, 0) + int(messages)
    problems = board.problems.recent.copy().values()  # a copy, as the main loop adds to it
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
    if board.snapshot is None:
        raise ApiError(503, "the state is still being loaded")
    windows = {
        (window.plan.name, window.name): (window, summary)
        for window, summary in board.snapshot.windows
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
    rule = window.plan.rule
    banks = window.plan.banks
    if measure not in banks:
        raise ApiError(404, f"no such measure; {suggest(measure, banks)}")
    if key and len(key) != len(rule.by):
        raise ApiError(400, f"expected one `key` for each of: {', '.join(rule.labels) or 'none'}")
    ids = exact(window, key) if key else None
    if ids is not None and not len(ids):
        raise ApiError(404, "this key is not in the window")
    sketch = window.sketch(measure, ids)
    if type(sketch) is not BottomK:
        raise ApiError(400, f"only bottom-k has a DataSketches form, and this is {sketch.name}")
    return sketch.to_theta()
