"""Tokens, and who is served without them."""

import re

import pytest

from pwe3app.api.tokens import BadTokenFile, read_tokens
from tests.api.conftest import NETWORK
from tests.api.harness import FULL, READ_ONLY, Server, on_vlan


def bearer(token):
    return {"Authorization": token and f"Bearer {token}"}


def operations(api):
    for path, by_method in api.get("/openapi.json")["paths"].items():
        yield from ((method.upper(), path.replace("{name}", "none")) for method in by_method)


def test_all_but_health_and_the_page_needs_the_token(guarded):
    others = [("GET", "/"), ("GET", "/static/index.html"), ("GET", "/nothing"), ("PUT", "/metrics")]
    served = {
        path
        for method, path in [*operations(guarded), *others]
        if guarded.send(method, path, headers=bearer(None)).status != 401
    }
    assert served == {"/healthz", "/", "/static/index.html"}


@pytest.mark.parametrize(
    "authorization",
    [
        "",
        "Bearer",
        "Bearer ",
        f"Bearer {FULL[:-1]}",
        f"Bearer {FULL}x",
        f"Basic {FULL}",
        FULL,
        "Bearer \xe9",
        "Bearer read-only",
        f"Bearer {READ_ONLY} read-only",
    ],
)
def test_wrong_tokens(guarded, authorization):
    answer = guarded.send("GET", "access", headers={"Authorization": authorization})
    assert "token" in answer.refusal(401)
    assert answer.headers["WWW-Authenticate"].startswith("Bearer ")


def test_a_token_is_enough_from_anywhere(guarded):
    headers = {"Authorization": f"bearer  {FULL}", "Host": "pwe3.example", "Origin": "https://x"}
    assert guarded.send("GET", "access", headers=headers).body == {"role": "full"}


def test_a_read_only_token_writes_nothing_to_the_switches(guarded):
    assert guarded.send("GET", "access", headers=bearer(READ_ONLY)).body == {"role": "read-only"}
    refused = {
        f"{method} {path.removeprefix('/pwe3/v1/')}"
        for method, path in operations(guarded)
        if guarded.send(method, path, on_vlan(1), bearer(READ_ONLY)).status == 403
    }
    assert refused == {
        "POST services",
        "DELETE services",
        "DELETE services/none/addresses",
        "POST services:reroute",
        "PUT services/none",
        "PATCH services/none",
        "DELETE services/none",
        "POST services/none/reroute",
        "GET services/none/trace",
        "PUT drains/none",
        "DELETE drains/none",
        "POST reload",
        "POST discover",
        "POST cluster/step-down",
        "DELETE peers/none/strays",
        *("GET peering/summary", "GET peering/news", "POST peering/segments", "POST peering/trace"),
    }
    assert "none" not in guarded.names()


def test_no_token_reaches_even_the_verbose_log(guarded):
    for token in (FULL, READ_ONLY):
        for route in (f"topology?access_token={token}", f"/healthz?{token}", f"services/{token}"):
            guarded.send("GET", route, headers=bearer(token))
            guarded.send("DELETE", route, headers=bearer(None))
        guarded.send(token, f"/{token}", headers=bearer(f"{token}x"))
        guarded.raw(f"GET /?token={token} and more HTTP/1.1\r\n\r\n".encode())
        guarded.raw(f"Authorization: Bearer {token}\r\n\r\n".encode())
    written = guarded.log() + guarded.get("/metrics").decode()
    assert "DELETE /pwe3/v1/topology from 127.0.0.1: 401" in written
    assert FULL not in written
    assert READ_ONLY not in written


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "LocalHost:1234"},
        {"Host": "[::1]:8080", "Origin": "http://[::1]:8080", "Sec-Fetch-Site": "same-origin"},
        {"Host": "127.0.0.1", "Sec-Fetch-Site": "none"},
        {"Host": "localhost", "Origin": "https://localhost:8443", "Sec-Fetch-Site": "same-origin"},
        {"X-Forwarded-For": "192.0.2.1"},
    ],
)
def test_without_tokens_local_clients_and_our_own_page_are_served(api, headers):
    assert api.send("GET", "access", headers=headers).body == {"role": "full"}


@pytest.mark.parametrize(
    ("headers", "cause"),
    [
        ({"Host": "rebound.example:8080"}, "Host header"),
        ({"Host": "127.0.0.1.example", "Origin": "http://127.0.0.1.example"}, "Host header"),
        ({"Host": "localhost.example"}, "Host header"),
        ({"Host": ""}, "Host header"),
        ({"Origin": "https://site.example"}, "other web pages"),
        ({"Origin": "null"}, "other web pages"),
        ({"Origin": "http://rebound.example", "Sec-Fetch-Site": "same-origin"}, "other web pages"),
        ({"Host": "localhost:8080", "Origin": "http://localhost:3000"}, "other web pages"),
        ({"Sec-Fetch-Site": "cross-site"}, "other web pages"),
        ({"Sec-Fetch-Site": "same-site"}, "other web pages"),
    ],
)
def test_without_tokens_other_pages_can_neither_read_nor_change(api, headers, cause):
    for request in ("GET topology", "GET /metrics", "POST reload", "PUT drains/lsr", "OPTIONS x"):
        answer = api.send(*request.split(), headers=headers)
        assert cause in answer.refusal(403)
        assert not [name for name in answer.headers if name.lower().startswith("access-control")]
    assert api.get("drains") == {"drains": []}


def test_a_link_from_another_site_leads_to_the_page(api):
    assert api.send("GET", "/", headers={"Sec-Fetch-Site": "cross-site"}).status == 200


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_as_people_save_it(tmp_path, encoding):
    text = "# operators\r\n\r\n  a#1=  # Monday's\r\nb\tRead-Only\r\nc readonly\r\nd full"
    (tmp_path / "tokens").write_bytes(text.encode(encoding))
    roles = {"a#1=": "full", "b": "read-only", "c": "read-only", "d": "full"}
    assert read_tokens(str(tmp_path / "tokens")) == roles


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", ": the file is empty"),
        ("# s3cret\n", ": the file holds no token"),
        ("ok\ns3cret admin\n", ":2: expected a token, alone or followed by 'read-only'"),
        ("read-only s3cret\n", ":1: expected a token"),
        ("read-only\n", ":1: expected a token"),
        ("s3cret\ns3cret read-only\n", ":2: this token is on an earlier line"),
        ("s3creté\n", ":1: a token can have only ASCII"),
    ],
)
def test_bad_token_files(tmp_path, text, cause):
    (tmp_path / "tokens").write_text(text, encoding="utf-8")
    with pytest.raises(BadTokenFile, match=re.escape(f"tokens{cause}")) as refusal:
        read_tokens(str(tmp_path / "tokens"))
    assert "s3cret" not in str(refusal.value).replace(str(tmp_path), "")


def test_the_controller_does_not_start_on_a_bad_token_file(tmp_path):
    server = Server(tmp_path, NETWORK, tokens="# none yet\n")
    try:
        assert server.process.wait(60) == 2
    finally:
        server.process.kill()
    assert "cannot start: token file" in server.log()
    assert "Traceback" not in server.log()
