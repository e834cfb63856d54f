"""The routes, and who may use them."""

import asyncio
import base64
import hmac
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from prometheus_client import generate_latest
from tornado.web import Application, HTTPError, RequestHandler

from sketchd.web import api, page
from sketchd.web.board import Board

T = TypeVar("T")
_POLICY = (
    "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; "
    "img-src data:; form-action 'self'; frame-ancestors 'none'"
)
_READER = ThreadPoolExecutor(1, "reader")
_ASSETS = {"css": "text/css", "js": "text/javascript"}


class _Handler(RequestHandler):
    is_open = False

    @property
    def board(self) -> Board:
        board: Board = self.settings["board"]
        return board

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        self.set_header("Cache-Control", "no-store")
        self.set_header("Content-Security-Policy", _POLICY)
        self.set_header("X-Content-Type-Options", "nosniff")

    def compute_etag(self) -> None:
        """Hashing each answer would be wasted: no two are alike."""

    def prepare(self) -> None:
        token = self.settings["token"]
        if token and not self.is_open and not hmac.compare_digest(self._given(), token.encode()):
            self.add_header("WWW-Authenticate", 'Bearer realm="sketchd"')
            self.add_header("WWW-Authenticate", 'Basic realm="sketchd"')
            self.answer(401, "send the token as a bearer token, or as the password")

    def answer(self, status: int, text: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(f"{text}\n")

    async def aside(self, work: Callable[..., T], *arguments: Any) -> T:
        """Reading panes takes a while, and must not hold up scrapes."""

        def unless_abandoned() -> T:
            if self.request.connection.stream.closed():  # type: ignore[union-attr]
                raise HTTPError(408)
            return work(*arguments)

        return await asyncio.get_running_loop().run_in_executor(_READER, unless_abandoned)

    def _given(self) -> bytes:
        scheme, _, value = self.request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "basic":  # all that a browser can send by itself
            with suppress(ValueError):
                return base64.b64decode(value).partition(b":")[2]
        return value.strip().encode() if scheme.lower() == "bearer" else b""


class _Metrics(_Handler):
    def get(self) -> None:
        self.set_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.write(self.board.exposition)
        self.write(generate_latest(self.board.metrics.registry))


class _Health(_Handler):
    is_open = True

    def get(self) -> None:
        self.answer(*(200, "ok") if self.board.healthy else (503, "the main loop is stuck"))


class _Ready(_Handler):
    is_open = True

    def get(self) -> None:
        self.answer(*(200, "ready") if self.board.ready else (503, "loading state"))


class _Page(_Handler):
    async def get(self) -> None:
        query = page.Query(*(self.get_argument(name, "") for name in page.Query._fields))
        self.write(await self.aside(page.render, self.board, query))


class _Asset(_Handler):
    def get(self, kind: str) -> None:
        self.set_header("Content-Type", f"{_ASSETS[kind]}; charset=utf-8")
        self.write(Path(__file__).with_name(f"page.{kind}").read_bytes())


class _Api(_Handler):
    async def get(self, path: str) -> None:
        arguments = {name: self.get_arguments(name, False) for name in self.request.arguments}
        try:
            answer = await self.aside(api.answer, self.board, path, arguments)
        except api.ApiError as error:
            self.set_status(error.status)
            answer = {"error": str(error)}
        is_binary = isinstance(answer, bytes)
        self.set_header("Content-Type", f"application/{'octet-stream' if is_binary else 'json'}")
        self.write(answer if isinstance(answer, bytes) else msgspec.json.encode(answer))


def application(board: Board, token: str | None) -> Application:
    routes: list[Any] = [
        ("/", _Page),
        ("/metrics", _Metrics),
        ("/healthz", _Health),
        ("/readyz", _Ready),
        (r"/page\.(css|js)", _Asset),
        (r"/api/v1((?:/.*)?)", _Api),
    ]
    return Application(routes, board=board, token=token, log_function=lambda _: None)
