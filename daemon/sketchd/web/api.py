"""What /api/v1 answers. The status page shows the same."""

from typing import Any

from sketchbank import BottomK
from sketchd.config.types import suggest
from sketchd.metrics import VERSION, values_of
from sketchd.report.formats import rows_json, window_json
from sketchd.report.search import exact, search
from sketchd.report.snapshot import Summary, rows_of
from sketchd.report.window import Window
from sketchd.web.board import Board


class ApiError(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


def answer(board: Board, path: str, arguments: dict[str, list[str]]) -> bytes | dict[str, Any]:
    match path.strip("/").split("/"):
        case [""]:
            windows = board.snapshot.windows if board.snapshot else []
            return status(board) | {"windows": [window_json(*entry) for entry in windows]}
        case ["status"]:
            return status(board)
        case ["rules", rule, window]:
            return window_json(*_find(board, rule, window))
        case ["rules", rule, window, "search"]:
            found, _ = _find(board, rule, window)
            return {"found": rows_json(found, rows_of(found, search(found, _one(arguments, "q"))))}
        case ["rules", rule, window, "sketch"]:
            measure, key = _one(arguments, "measure"), arguments.get("key", [])
            return _sketch(_find(board, rule, window)[0], measure, key)
    raise ApiError(404, "expected status, or rules/RULE/WINDOW and perhaps /search or /sketch")


def status(board: Board) -> dict[str, Any]:
    metrics, lag = board.metrics, dict[str, int]()
    for (topic, _), messages in values_of(metrics.lag).items():
        lag[topic] = lag.get(topic, 0) + int(messages)
    return {
        "version": VERSION,
        "role": board.role,
        "ready": board.ready,
        "kafka_up": bool(values_of(metrics.kafka_up)[()]),
        "topics_missing": int(values_of(metrics.missing_topics)[()]),
        "lag": lag,
        "checkpoint_at": values_of(metrics.checkpoint_time)[()] or None,
        "checkpoint": board.checkpoint,
        "problems": sorted(board.problems.recent.copy().values(), key=lambda p: -p.seen_at),
    }


def _find(board: Board, rule: str, name: str) -> tuple[Window, Summary]:
    if board.snapshot is None:
        raise ApiError(503, "the state is still being loaded")
    windows = {(w.plan.name, w.name): (w, summary) for w, summary in board.snapshot.windows}
    if (rule, name) not in windows:
        known = ", ".join(map("/".join, windows)) or "none yet"
        raise ApiError(404, f"no such rule and window; there are: {known}")
    return windows[rule, name]


def _one(arguments: dict[str, list[str]], name: str) -> str:
    if len(arguments.get(name, ())) != 1:
        raise ApiError(400, f"expected the parameter `{name}`, once")
    return arguments[name][0]


def _sketch(window: Window, measure: str, key: list[str]) -> bytes:
    rule, banks = window.plan.rule, window.plan.banks
    if measure not in banks:
        raise ApiError(404, f"no such measure; {suggest(measure, banks)}")
    if key and len(key) != len(rule.by):
        raise ApiError(400, f"expected one `key` for each of: {', '.join(rule.labels) or 'none'}")
    ids = exact(window, key) if key else None
    if ids is not None and not len(ids):
        raise ApiError(404, "this key is not in the window")
    if type(sketch := window.sketch(measure, ids)) is not BottomK:
        raise ApiError(400, f"only bottom-k has a DataSketches form, and this is {sketch.name}")
    return sketch.to_theta()
