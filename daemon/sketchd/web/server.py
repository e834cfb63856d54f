"""The HTTP server: where it listens, and how it keeps clients from crowding each other out."""

import asyncio
import errno
import logging
import socket
import ssl
import threading
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPConnection, HTTPMessageDelegate
from tornado.iostream import IOStream
from tornado.netutil import bind_sockets

from sketchd.config.schema import Http, Tls
from sketchd.errors import ConfigError, RunError
from sketchd.logs import log
from sketchd.web.board import Board
from sketchd.web.routes import application

_MAX_HEADER_BYTES = 32 << 10
_MAX_BODY_BYTES = 1024  # no route takes a body
MAX_CONNECTIONS = 128
PATIENCE_SECONDS = 50
"""For a request, its answer and the idle time before them. No usual scrape interval is near it."""


class Server:
    """Serves from a thread of its own until the process ends.

    With `any_port`, it listens on a free port if the configured one is taken. Workers need that,
    as they share a view's config.
    """

    def __init__(self, http: Http, board: Board, any_port: bool = False) -> None:
        self._http = http
        self._board = board
        self._tls = _tls_context(http.tls) if http.tls else None
        sockets = _bind(http, any_port)
        logging.getLogger("tornado.general").setLevel(logging.ERROR)  # a line for each bad client
        threading.Thread(target=asyncio.run, args=(self._run(sockets),), daemon=True).start()
        scheme = "https" if http.tls else "http"
        host = http.listen.rpartition(":")[0] or "0.0.0.0"
        port = sockets[0].getsockname()[1]
        self.url = f"{scheme}://{host}:{port}"
        log.info("serving %s/metrics", self.url)

    def reload_certificate(self) -> None:
        if self._http.tls and self._tls:
            _tls_context(self._http.tls)  # a trial, as a failed load would spoil the live context
            self._tls.load_cert_chain(self._http.tls.cert, self._http.tls.key)

    async def _run(self, sockets: list[socket.socket]) -> None:
        server = _FairServer(
            application(self._board, self._http.token),
            ssl_options=self._tls,
            max_header_size=_MAX_HEADER_BYTES,
            max_body_size=_MAX_BODY_BYTES,
        )
        server.add_sockets(sockets)
        await asyncio.Event().wait()  # forever


class _FairServer(HTTPServer):
    """At the cap, the connection that has waited longest makes room: a scrape always gets in."""

    def initialize(self, *arguments: Any, **options: Any) -> None:
        super().initialize(*arguments, **options)
        self._deadlines: dict[IOStream, asyncio.TimerHandle] = {}

    def start_request(self, server_conn: Any, request_conn: HTTPConnection) -> HTTPMessageDelegate:
        stream = server_conn.stream
        self._cancel_deadline(stream)  # which also moves it to the end of the order
        loop = asyncio.get_running_loop()
        self._deadlines[stream] = loop.call_later(PATIENCE_SECONDS, stream.close)
        if len(self._deadlines) > MAX_CONNECTIONS:
            oldest = next(iter(self._deadlines))
            self._cancel_deadline(oldest)
            oldest.close()
        return super().start_request(server_conn, request_conn)

    def on_close(self, server_conn: Any) -> None:
        self._cancel_deadline(server_conn.stream)
        super().on_close(server_conn)

    def _cancel_deadline(self, stream: IOStream) -> None:
        if deadline := self._deadlines.pop(stream, None):
            deadline.cancel()


def _tls_context(tls: Tls) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(tls.cert, tls.key, password="")  # or OpenSSL would prompt
    except OSError as error:
        problem = error.strerror
        if isinstance(error, ssl.SSLError):
            problem = "expected a certificate and its unencrypted key, in PEM"
        raise ConfigError(f"http.tls: cannot use {tls.cert} and {tls.key}: {problem}") from None
    return context


def _bind(http: Http, any_port: bool) -> list[socket.socket]:
    host, port = http.address
    try:
        return bind_sockets(port, host)
    except OSError as error:
        if any_port and error.errno == errno.EADDRINUSE:
            log.warning("%s is taken; choose this process's address with --listen", http.listen)
            return bind_sockets(0, host)
        fix = "see http.listen or --listen"
        raise RunError(f"cannot listen on {http.listen}: {error.strerror}; {fix}") from None
