"""TLS, the token, and clients that only take up room."""

import socket
import ssl
import urllib.request
from contextlib import ExitStack
from urllib.error import HTTPError
from urllib.parse import urlsplit

import pytest

from sketchd.config.loader import parse
from sketchd.config.schema import Http, Tls
from sketchd.errors import ConfigError
from sketchd.web import server
from sketchd.web.board import Board
from tests.support.certificates import self_signed
from tests.support.process import fetch

TIMEOUT = server.PATIENCE_SECONDS - 10
"""Any longer, and idle clients would be dropped for their age alone."""


def serve(**http):
    (board := Board("standalone")).ready = True
    return server.Server(Http(listen="127.0.0.1:0", **http), board)


def fetch_tls(url, certificate):
    handler = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=certificate))
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), handler)
    with opener.open(url, timeout=TIMEOUT) as response:
        return response.read()


def connect(url):
    return socket.create_connection(("127.0.0.1", urlsplit(url).port), TIMEOUT)


@pytest.mark.parametrize("path", ["/", "/metrics", "/api/v1", "/api/v1/status"])
def test_all_but_the_health_routes_need_the_token(path):
    url = serve(token="sesame").url
    for given in ("", "Bearer", "Bearer sesam", "sesame", "Basic ???", "Bearer s\xe9same"):
        with pytest.raises(HTTPError, match="401"):
            fetch(url + path, {"Authorization": given})
    assert b"sesame" not in fetch(url + path, {"Authorization": "Bearer sesame"})
    assert (fetch(f"{url}/healthz"), fetch(f"{url}/readyz")) == (b"ok\n", b"ready\n")


@pytest.mark.outside
def test_idle_clients_cannot_block_a_scrape_over_tls(tmp_path):
    certificate, key = self_signed(tmp_path)
    url = serve(tls=Tls(cert=str(certificate), key=str(key))).url
    with ExitStack() as stack:
        idle = [stack.enter_context(connect(url)) for _ in range(server.MAX_CONNECTIONS + 50)]
        assert b"sketchd_build_info" in fetch_tls(f"{url}/metrics", certificate)
        assert idle[0].recv(1) == b""


def test_a_client_that_never_finishes_is_dropped(monkeypatch):
    monkeypatch.setattr(server, "PATIENCE_SECONDS", 0.2)
    with connect(serve().url) as slow:
        slow.sendall(b"GET /metrics HTTP/1.1\r\n")
        assert slow.recv(1) == b""


@pytest.mark.outside
def test_a_renewed_certificate_is_taken_and_a_broken_one_is_not(tmp_path):
    certificate, key = self_signed(tmp_path)
    running = serve(tls=Tls(cert=str(certificate), key=str(key)))
    self_signed(tmp_path)
    running.reload_certificate()
    key.write_text("spoilt")
    with pytest.raises(ConfigError, match="unencrypted key"):
        running.reload_certificate()
    assert fetch_tls(f"{running.url}/healthz", certificate) == b"ok\n"


@pytest.mark.parametrize(
    ("http", "message"),
    [
        ("{tls: {cert: a.pem}}", "the key `key` is missing"),
        ("{tls: {key: a.pem}}", "the key `cert` is missing"),
        ("{token: '${EMPTY}'}", "http.token: expected printable"),
    ],
)
def test_half_a_protection_is_an_error(http, message):
    text = f"http: {http}\nstreams: [{{rules: [{{name: r, measures: {{n: count}}}}]}}]"
    with pytest.raises(ConfigError, match=message):
        parse(text, environment={"EMPTY": ""})
