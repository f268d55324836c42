"""HTTP as clients really speak it, well or badly."""

import json
import socket
from contextlib import ExitStack

import pytest

from pwe3app.lab.errors import wait_for
from tests.api.conftest import NETWORK
from tests.api.harness import Server, answer_on, on_vlan
from tests.support import ROOT

BLUE = b'{"a": "h1", "z": "h2"}'
PUT = b"PUT /pwe3/v1/services/blue HTTP/1.1\r\nContent-Type: application/json\r\n"
CHUNKED = PUT + b"Transfer-Encoding: chunked\r\n\r\n"
HEALTH = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"


@pytest.mark.parametrize("path", ["/pwe3/v1/nothing", "/pwe3/v2/services", "/nothing", "/%FF"])
def test_an_unknown_route(api, path):
    assert "no such route" in api.send("GET", path).refusal(404)


@pytest.mark.parametrize(
    ("method", "route", "allowed"),
    [
        ("POST", "services/blue", "DELETE, GET, HEAD, PATCH, PUT"),
        ("GET", "reload", "POST"),
        ("OPTIONS", "services", "DELETE, GET, HEAD, POST"),
        ("PUT", "/", "GET, HEAD"),
    ],
)
def test_a_wrong_method(api, method, route, allowed):
    answer = api.send(method, route)
    assert allowed in answer.refusal(405)
    assert answer.headers["Allow"] == allowed


@pytest.mark.parametrize(
    "headers",
    [{"Content-Type": "text/plain"}, {"Content-Type": None}, {"Content-Encoding": "gzip"}],
)
def test_a_body_of_another_kind(api, headers):
    assert "the body must" in api.send("PUT", "services/blue", BLUE, headers).refusal(415)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_as_windows_saves_it(api, encoding):
    headers = {"Content-Type": "Application/JSON; charset=utf-8"}
    assert api.send("PUT", "services/blue", BLUE.decode().encode(encoding), headers).status == 202


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "has no body"),
        (b'{"a": "h1",\n "z"}', "line 2, column 5"),
        (b"[]", "must be a JSON object"),
        (b'{"a": "h1", "z": "h2", "a": "h3"}', "the key 'a' is given twice"),
        (b'{"a": "h1", "z": "h2", "max_delay_ms": NaN}', "NaN is not a number"),
        (b'{"a": "h1", "z": "h2", "max_delay_ms": 1e999}', "must be a finite number"),
        (b'{"a": "h1", "z": "\\ud800"}', "must be valid Unicode"),
        (b'{"a": "h1", "z": "h2", "\\udfff": 1}', "valid Unicode"),
        (b'{"a": "h1", "z": "\xe9"}', "not UTF-8"),
        pytest.param(b"[" * 100_000, "nested too deeply", id="deep"),
        pytest.param(b'{"a":%s}' % (b"[" * 500 + b"]" * 500), "a must be a host", id="nested"),
        pytest.param(b'{"mtu": %s}' % (b"9" * 5000), "more than 100 digits", id="digits"),
    ],
)
def test_bodies_that_are_no_service(api, body, cause):
    assert cause in api.send("PUT", "services/blue", body).refusal(400)


@pytest.mark.parametrize("connection", ["keep-alive", "close"])
@pytest.mark.parametrize("as_sent", [bytes, lambda body: iter([body])], ids=["whole", "chunked"])
def test_a_client_that_sends_too_much_still_hears_why(api, as_sent, connection):
    answer = api.send("POST", "services", as_sent(b" " * 20_000_000), {"Connection": connection})
    assert "limit of 8 MiB" in answer.refusal(413)


def test_a_body_of_countless_tiny_values(api):
    answer = api.send("POST", "preview", {"avoid": [0] * 70_000})
    assert "limit of 65,536 values" in answer.refusal(413)


def test_a_client_that_asks_first_is_told_whether_to_go_on(api):
    ask_first = PUT + b"Expect: 100-continue\r\nContent-Length: %d\r\n\r\n"
    assert "limit of 1 MiB" in api.raw(ask_first % 10**12).refusal(413)
    with api.connect() as connection:
        connection.sendall(ask_first % len(BLUE))
        assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(BLUE)
        assert answer_on(connection).status == 202


def test_one_connection_carries_many_requests(api):
    chunks = b"".join(b"1\r\n%c\r\n" % byte for byte in BLUE) + b"0\r\n\r\n"
    whole = PUT + b"Content-Length: %d\r\n\r\n%s" % (len(BLUE), BLUE)
    delete = b"DELETE /pwe3/v1/services/blue HTTP/1.1\r\n\r\n"
    with api.connect() as connection:
        for request, status in (
            (CHUNKED + chunks, 202),
            (whole, 202),
            (delete, 204),
            (HEALTH, 200),
        ):
            connection.sendall(request)
            assert answer_on(connection).status == status


def test_a_body_that_was_not_read_is_not_taken_for_a_request(api):
    with api.connect() as connection:
        head = b"POST /healthz HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % len(HEALTH)
        connection.sendall(head + HEALTH)
        everything = connection.makefile("rb").read()
    assert everything.count(b"HTTP/1.1 ") == 1
    assert b"Connection: close" in everything


@pytest.mark.parametrize(
    ("request_bytes", "status", "cause"),
    [
        (CHUNKED + b"zz\r\n", 400, "chunks are malformed"),
        (CHUNKED + b"-1\r\n", 400, "chunks are malformed"),
        (CHUNKED + b"1" * 10_000, 400, "chunks are malformed"),
        (PUT + b"Content-Length: -1\r\n\r\n", 400, "one Content-Length"),
        (PUT + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\n", 400, "one Content-Length"),
        (PUT + b"Transfer-Encoding: gzip\r\n\r\n", 400, "only Transfer-Encoding"),
        (PUT + b"X: " + b"x" * 10_000 + b"\r\n\r\n", 431, "headers are too large"),
        (b"GET /" + b"x" * 9000 + b" HTTP/1.1\r\n\r\n", 414, "8,192 bytes"),
        (b"GET /" + b"x" * 100_000 + b" HTTP/1.1\r\n\r\n", 414, "8,192 bytes"),
        (b"GET ?x HTTP/1.1\r\n\r\n", 404, "no such route"),
        (b"OPTIONS * HTTP/1.1\r\n\r\n", 404, "no such route"),
        (b"\x16\x03\x01 hello there\r\n\r\n", 400, "not HTTP/1.1"),
    ],
    ids=lambda value: None if isinstance(value, int | str) else len(value),
)
def test_requests_that_are_not_http(api, request_bytes, status, cause):
    assert cause in api.raw(request_bytes).refusal(status)


def test_a_body_that_breaks_off_is_not_acted_on(api):
    with api.connect() as connection:
        connection.sendall(PUT + b"Content-Length: 100\r\n\r\n" + BLUE)
        connection.shutdown(socket.SHUT_WR)
        assert "ends after 22 of its 100 bytes" in answer_on(connection).refusal(400)
    assert api.names() == []


def test_head_is_get_without_the_body(api):
    length = api.send("GET", "topology").headers["Content-Length"]
    everything = b"HEAD /pwe3/v1/topology HTTP/1.1\r\nConnection: close\r\n\r\n"
    with api.connect() as connection:
        connection.sendall(everything)
        head, _, body = connection.makefile("rb").read().partition(b"\r\n\r\n")
    assert f"Content-Length: {length}".encode() in head
    assert body == b""


def test_slow_and_idle_clients_are_let_go_and_long_answers_stream(tmp_path):
    limits = {"CLIENT_SECONDS": 1, "MAX_CONNECTIONS": 20, "MAX_IDLE_CONNECTIONS": 10}
    with Server(tmp_path, NETWORK, limits=limits).running() as api, ExitStack() as stack:
        api.send("DELETE", "drains/lsr")  # The first save opens sockets of its own.
        open_files = api.metric("process_open_fds")
        crowd = [stack.enter_context(api.connect()) for _ in range(40)]
        half_a_head, half_a_body = crowd[-2:]
        half_a_head.sendall(b"PUT /pwe3/v1/drains/lsr HTTP/1.1\r\n")
        half_a_body.sendall(PUT + b"Content-Length: 100\r\n\r\n{")
        assert api.get("/healthz") == {"status": "ok"}
        assert "within 1 s" in answer_on(half_a_body).refusal(408)
        assert [each.recv(1) for each in crowd[:-1]] == [b""] * 39
        assert api.get("drains") == {"drains": []}

        services = [on_vlan(vlan, name=f"v{vlan:03}") for vlan in range(1, 500)]
        created = api.send("POST", "services", {"services": services})
        assert created.headers["Transfer-Encoding"] == "chunked"
        assert [each["a"] for each in created.body["services"]] == [each["a"] for each in services]
        with api.connect() as impatient:
            impatient.sendall(b"GET /pwe3/v1/services HTTP/1.1\r\n\r\n" * 3)
            impatient.recv(1)
        old = api.raw(b"GET /pwe3/v1/services HTTP/1.0\r\n\r\n")
        assert json.dumps(old.body["services"]) == json.dumps(created.body["services"])
        stack.close()
        wait_for(lambda: api.metric("process_open_fds") <= open_files, "sockets to be closed")


def test_the_page_is_served_under_a_strict_policy(api):
    folder = ROOT / "pwe3app" / "page"
    page = api.send("GET", "/")
    assert page.body == (folder / "index.html").read_bytes()
    assert page.headers["Content-Type"] == "text/html; charset=utf-8"
    policy = page.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
    for file in filter(lambda each: each.is_file(), folder.rglob("*")):
        assert api.send("GET", f"/static/{file.relative_to(folder)}").status == 200, file


@pytest.mark.parametrize("name", ["../app.py", "..%2F..%2Fdocs%2Fnetwork.schema.json", "%00"])
def test_no_other_file_is_served(api, name):
    assert api.send("GET", f"/static/{name}").refusal(404) == "the page has no such file"


def test_another_apps_routes_keep_working(api):
    assert api.send("POST", "/other/ping", b"-pong")[:2] == (200, b"ping-pong")
