"""The HTTP server and its routes."""

import asyncio
import errno
import threading

from msgspec.structs import replace
from prometheus_client import generate_latest
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, RequestHandler

from sketchd.config.schema import Http
from sketchd.errors import RunError
from sketchd.logs import log
from sketchd.web.board import Board


class _Handler(RequestHandler):
    @property
    def board(self) -> Board:
        board: Board = self.settings["board"]
        return board

    def compute_etag(self) -> None:
        """Hashing each scrape would be wasted: no two are alike."""

    def answer(self, good: bool, yes: str, no: str) -> None:
        self.set_status(200 if good else 503)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.write(f"{yes if good else no}\n")


class _Metrics(_Handler):
    def get(self) -> None:
        self.set_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.write(self.board.exposition)
        self.write(generate_latest(self.board.metrics.registry))


class _Health(_Handler):
    def get(self) -> None:
        self.answer(self.board.healthy, "ok", "the main loop is stuck")


class _Ready(_Handler):
    def get(self) -> None:
        self.answer(self.board.ready, "ready", "loading state")


def serve(http: Http, board: Board, optional: bool = False) -> str:
    """Serve until the process ends. Returns the base URL.

    With `optional`, a port that is taken gives way to any free one: workers share a view's config.
    """
    host, port = http.address
    try:
        sockets = bind_sockets(port, host)
    except OSError as error:
        if optional and error.errno == errno.EADDRINUSE:
            log.warning("%s is taken; choose this process's address with --listen", http.listen)
            return serve(replace(http, listen=f"{http.listen.rpartition(':')[0]}:0"), board)
        raise RunError(
            f"cannot listen on {http.listen}: {error.strerror}; see http.listen"
        ) from None
    application = Application(
        [("/metrics", _Metrics), ("/healthz", _Health), ("/readyz", _Ready)],
        board=board,
        log_function=lambda handler: None,
    )

    async def run() -> None:
        HTTPServer(application).add_sockets(sockets)
        await asyncio.Event().wait()

    threading.Thread(target=asyncio.run, args=(run(),), name="http", daemon=True).start()
    url = f"http://{http.listen.rpartition(':')[0] or '0.0.0.0'}:{sockets[0].getsockname()[1]}"
    log.info("serving %s/metrics", url)
    return url
