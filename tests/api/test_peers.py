"""The routes for peers, and what a peer's server can do to a real controller."""

import json
import ssl
import subprocess
import time
from contextlib import suppress

import pytest

from pwe3app.lab.errors import wait_for
from tests.api.harness import FULL, Client, Server
from tests.api.test_access import operations
from tests.cli.test_remote import another_server

WEST, STRANGER = "west-7c1e09b3d4a8f2", "gone-19ab77c0e2d5f4"
NETWORK = """
domain: east
peers:
  west: {ends: [{at: "e2:1", vlan: 10-99}]}
  %s
switches:
  e1: {dpid: 1, functions: [pass mpls]}
  inner: {dpid: 2, functions: [pass mpls]}
  e2: {dpid: 3, functions: [adapt ethernet in mpls]}
  w9: {domain: west}
hosts: {customer: {}}
links:
  - {ends: ["w9:3", "e1:1"]}
  - {ends: ["e1:2", "inner:1"], name: secret-duct}
  - {ends: ["inner:2", "e2:2"]}
  - {ends: [customer, "e2:5"]}
"""


@pytest.fixture(scope="module")
def east(tmp_path_factory):
    tokens = f"{FULL}\n{WEST} peer=west\n{STRANGER}, peer = 'no more'\n"
    with Server(tmp_path_factory.mktemp("east"), NETWORK % "", tokens=tokens).running() as server:
        yield server


def as_a_peer(server, token=WEST):
    client = Client(server.url, token)
    client._description = server._description
    return client


def test_a_peers_token_opens_the_routes_for_peers_and_no_others(east):
    def opened(client):
        answers = ((path, client.send(method, path, {})) for method, path in operations(east))
        return {path.removeprefix("/pwe3/v1/") for path, x in answers if x.status != 403}

    for_peers = {f"peering/{each}" for each in ("summary", "news", "segments", "trace")}
    assert opened(as_a_peer(east)) - {"/healthz"} == for_peers
    assert "needs a peer's token" in east.send("GET", "peering/summary").refusal(403)
    assert "no peer" in as_a_peer(east, STRANGER).send("GET", "peering/summary").refusal(403)


def test_a_summary_has_the_borders_and_grants_and_nothing_inner(east):
    advert = as_a_peer(east).get("peering/summary")

    assert advert["ends"] == [{"switch": "e2", "port": 1, "vlan": "10-99"}]
    assert [(x["switch"], x["far_domain"]) for x in advert["links"]] == [("e1", "west")]
    assert advert["summary"]["offers"]
    assert not [x for x in ("inner", "secret-duct", "customer") if f'"{x}' in json.dumps(advert)]


def test_an_order_of_another_version_or_with_an_unknown_term_is_refused(east):
    west = as_a_peer(east)
    order = {"id": "x", "phase": "reserved", "terms": {"colour": "red"}}

    later = west.send("POST", "peering/segments", {"version": 2, "origin": 1})
    unknown = west.send("POST", "peering/segments", {"version": 1, "origin": 1, "orders": [order]})

    assert "version must be 1" in later.refusal(400)
    assert any("unknown key" in each["detail"] for each in unknown.body["errors"])


def test_a_peer_that_asks_too_often_is_told_to_wait_and_the_operator_is_not(east):
    west = as_a_peer(east, STRANGER)
    answers = (west._exchange("GET", "/pwe3/v1/peering/news", None, {}) for _ in range(5000))

    refused = next(each for each in answers if each.status != 200)

    assert ("100 requests a second" in refused.refusal(429), refused.headers["Retry-After"]) == (
        True,
        "1",
    )
    assert east.get("peers")["peers"][0]["answers"] is None


def head(status):
    return f"HTTP/1.0 {status} X\r\nLocation: /elsewhere\r\n\r\n".encode()


def without_end(request):
    request.wfile.write(head(200))
    while True:
        request.wfile.write(b" " * 2**20)


def dripping(request):
    for byte in head(200) + b" " * 100:
        request.wfile.write(bytes([byte]))
        time.sleep(0.1)


MISCHIEF = {
    "over 16 MiB long": without_end,
    "no answer came in time": dripping,
    "more than 600,000 values": lambda x: x.wfile.write(head(200) + b"[" * 10**6),
    "its answer is malformed: version": lambda x: x.wfile.write(head(200) + b'{"version": 2}'),
    "it answers 302": lambda x: x.wfile.write(head(302)),
    "it answers 500:  [2J<b>": lambda x: x.wfile.write(head(500) + b'{"detail": "\\u001b[2J<b>"}'),
    "it does not know our token": lambda x: x.wfile.write(head(401)),
    "not HTTP": lambda x: x.wfile.write(b"SSH-2.0\r\n"),
}


def test_whatever_a_peers_server_does_has_its_cause_in_the_status(tmp_path):
    pem = tmp_path / "core.pem"
    make = "openssl req -x509 -nodes -newkey ed25519 -subj /CN=core -addext"
    files = ["-keyout", pem.with_suffix(".key"), "-out", pem]
    subprocess.run([*make.split(), "subjectAltName=IP:127.0.0.1", *files], check=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem, pem.with_suffix(".key"))
    (tmp_path / "core.token").write_text("ours-5d0c8e1f6a2b93\n")
    doing, shown = [], set()

    def answer(request):
        shown.add(request.headers["Authorization"])
        with suppress(OSError):
            doing[-1](request)

    def has_cause(words):
        status = server.get("status")
        return not status["ok"] and any(words in each["reason"] for each in status["peers"])

    with another_server(answer, tls) as address:
        peer = f"core: {{url: 'https://{address}', token_file: core.token%s}}"
        with Server(tmp_path, NETWORK % peer % "").running() as server:
            wait_for(lambda: has_cause("its certificate fails: self"), "it to be distrusted")
            assert shown == set()

            server.file.write_text(NETWORK % peer % ", ca_file: core.pem")
            for words, mischief in MISCHIEF.items():
                doing.append(mischief)
                assert server.send("POST", "reload").status == 200
                wait_for(lambda words=words: has_cause(words), words)
            assert shown == {"Bearer ours-5d0c8e1f6a2b93"}
            assert "core  no" in server.pwe3("peers").stdout
