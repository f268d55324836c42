"""pwe3 service, drain and reload, as far as they need no switches."""

import json
import re
import socket
import ssl
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.api.harness import FULL, READ_ONLY, on_vlan
from tests.support import free_ports

AWKWARD = {
    "007": on_vlan(1, max_delay_ms=1e-05 + 30, bandwidth_mbps=1e-05, avoid=["Zürich, Hbf"]),
    "no": on_vlan(2, protect="node", objective="delay", mtu=1400, max_depth=3, co_routed=True),
    "青 #1: [b]\"'\\ 🐟": on_vlan(3, protocol="ethernet", avoid=["ge-0/0/1", "core"]),
    "<<": {"a": "h1", "z": {"at": "h2"}},
    "~": {"a": "pe1:8", "z": "pe2:8"},
}


def done(result):
    assert result.exit_code == 0, result.output
    return result.stdout


def failed(result, status):
    assert (result.exit_code, result.stdout) == (status, ""), result.output
    return result.stderr


def create(api, services):
    batch = [{"name": name, **service} for name, service in services.items()]
    return api.send("POST", "services", {"services": batch}).body["services"]


def test_every_option_of_add_reaches_the_service(api):
    options = (
        "--vlan 5 --z-vlan 6 --protocol ethernet --objective COST --protect link --mtu 1400 "
        "--bandwidth-mbps 2.5 --max-delay-ms 40 --max-depth 3 --avoid lsr --avoid far-east "
        "--co-routed --json"
    )
    added = json.loads(done(api.pwe3("service", "add", "a?b", "pe1:9", "h2", *options.split())))
    assert added == api.get("services/a%3Fb")
    assert done(api.pwe3("service", "show", "a?b")).splitlines()[1:] == [
        "Between pe1:9 vlan 5 and h2 vlan 6",
        "protocol ethernet; objective cost; protect link; bandwidth_mbps 2.5; max_delay_ms 40; "
        "mtu 1400; max_depth 3; avoid lsr, far-east; co_routed",
    ]


def test_add_replaces_only_when_told(api):
    add = ("service", "add", "blue", "h1", "h2")
    assert "would be stored, and wait" in done(api.pwe3(*add, "--dry-run"))
    assert done(api.pwe3(*add)).startswith("blue: pending (switch")
    assert "already is a service named 'blue'" in failed(api.pwe3(*add, "--mtu", 1400), 1)
    assert api.pwe3(*add, "--dry-run").exit_code == 1
    done(api.pwe3(*add, "--mtu", 1400, "--replace"))
    assert api.get("services/blue")["mtu"] == 1400


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("service add x h1 h3", 1, "no path"),
        ("service add x h1 h3 --dry-run", 1, "no path"),
        ("service add x h1 h2 --confine-tunnels", 1, "confine_tunnels"),
        ("service add x h1 pe2:9", 1, "taken by service 'held'"),
        ("service add x h1 h22", 2, "did you mean 'h2'?"),
        ("service add x/y h1 h2", 2, "no '/'"),
        ("service add \udce9 h1 h2", 2, "UTF-8"),
        ("service add x h1 h2 --max-delay-ms nan", 2, "NaN is not a number"),
        ("service show helt", 2, "did you mean 'held'?"),
        ("service trace held", 1, "it has no path to trace"),
        ("drain lsrr", 2, "did you mean 'lsr'?"),
        ("drain --undo", 2, "needs the name"),
        ("service export -o /nowhere/services.yaml", 2, "cannot write"),
    ],
)
def test_refusals(api, line, status, cause):
    create(api, {"held": on_vlan(5)})
    assert cause in failed(api.pwe3(*line.split()), status)


def test_an_empty_name(api):
    assert "must not be empty" in failed(api.pwe3("drain", ""), 2)


def test_the_list_is_a_table_whatever_the_names(api):
    assert api.pwe3("service", "list").stderr == "There are no services.\n"
    create(api, {"青い": on_vlan(1, protect="link"), "[bold]x": {"a": "h1", "z": "h2"}})
    listed = api.pwe3("service", "list")
    assert [line[:63] for line in done(listed).replace("青い", "####").splitlines()] == [
        "NAME     STATE    A             Z             PROTECT  REASON",
        "[bold]x  pending  h1            h2                     switch p",
        "####     pending  pe1:9 vlan 1  pe2:9 vlan 1  link     switch p",
    ]
    assert listed.stderr == "2 services: 2 pending\n"
    assert "1 listed of 2" in api.pwe3("service", "list", "--match", "BOLD").stderr
    assert json.loads(done(api.pwe3("service", "list", "--json"))) == api.get("services")


@pytest.mark.parametrize("file", ["services.yaml", "services.json"])
def test_an_export_imports_as_the_same_services(api, tmp_path, file):
    done(api.pwe3("service", "export", "-o", tmp_path / file))
    assert done(api.pwe3("service", "import", tmp_path / file)).startswith("0 created")
    create(api, AWKWARD)
    before = api.get("services")
    done(api.pwe3("service", "export", "-o", tmp_path / file))
    assert "5 unchanged" in done(api.pwe3("service", "import", tmp_path / file))
    for name in AWKWARD:
        done(api.pwe3("service", "delete", name))
    assert done(api.pwe3("service", "import", tmp_path / file)).startswith("5 created")
    assert api.get("services") == before
    assert [each.name for each in tmp_path.iterdir()] == [file]


def test_an_edited_export_changes_services_only_when_told(api, tmp_path):
    create(api, {"one": on_vlan(1), "two": on_vlan(2)})
    edited = done(api.pwe3("service", "export")).replace("vlan: 2}}", "vlan: 2}, protect: Link}")
    edited += "  three:  # new\n    a: h1\n    z: h2\n"
    file = tmp_path / "services.yaml"
    file.write_bytes(edited.replace("\n", "\r\n").encode("utf-16"))
    assert "1 existing service would change (two)" in failed(api.pwe3("service", "import", file), 1)
    assert api.names() == ["one", "two"]
    imported = api.pwe3("service", "import", file, "--replace")
    assert done(imported).startswith("1 created, 1 replaced, 1 unchanged\nCreated (1): three\n")
    assert api.get("services/two")["protect"] == "link"


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("bad: {a: 'pe1:8', z: 'pe2:8', mtu: big}", 2, "services.yaml:3: service 'bad': mtu must"),
        ("good: {a: 'pe1:8', z: 'pe2:8'}", 2, "services.yaml:3: "),
        ("bad: {a: 'pe1:8', z: h9}", 2, "service 'bad': z: no host is named 'h9'"),
        ("bad: {a: 'pe1:8', z: h3}", 1, "service 'bad': no path"),
        ("bad: {a: 'pe1:8', z: h2}", 1, "taken by service 'good'"),
    ],
)
def test_an_import_is_all_or_nothing(api, tmp_path, line, status, cause):
    file = tmp_path / "services.yaml"
    file.write_text(f"services:\n  good: {{a: h1, z: h2}}\n  {line}\n")
    message = failed(api.pwe3("service", "import", file), status)
    assert message.startswith("Error: nothing was imported")
    assert cause in message
    assert api.names() == []


def test_a_bad_reload_lists_every_error_on_a_line(api):
    api.file.write_text("switches:\n" + "".join(f"  s{n}: {{dpid: x}}\n" for n in range(8)))
    lines = failed(api.pwe3("reload"), 2).splitlines()[1:]
    assert [re.search(r"network.yaml:(\d+): ", line)[1] for line in lines] == list("23456789")


@pytest.mark.parametrize("line", ["service list", "service export", "drain lsr", "reload"])
def test_a_plain_message_when_the_controller_is_not_there(api, line):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    message = failed(api.pwe3(*line.split(), "--url", address), 2)
    assert f"cannot reach the controller at http://{address}: Connection refused" in message


@pytest.mark.parametrize("url", ["ftp://localhost", "http://", "localhost:port", "http://[::1"])
def test_a_bad_url(api, url):
    assert "is not a URL" in failed(api.pwe3("service", "list", PWE3_URL=url), 2)


def test_where_the_address_and_the_token_come_from(guarded, tmp_path):
    pwe3, file = guarded.pwe3, guarded.token_file
    dead_proxy = f"http://127.0.0.1:{free_ports(1)[0]}"
    done(pwe3("service", "--url", f"{guarded.url}/pwe3/v1/", "list", PWE3_URL=dead_proxy))
    done(pwe3("service", "list", http_proxy=dead_proxy, PWE3_TOKEN=f"{READ_ONLY}\n"))
    done(pwe3("reload", "--token-file", file, PWE3_TOKEN="stale"))
    done(pwe3("reload", PWE3_TOKEN=None, PWE3_TOKEN_FILE=str(file)))
    assert "read-only" in failed(pwe3("reload", PWE3_TOKEN=READ_ONLY), 2)
    assert "PWE3_TOKEN" in failed(pwe3("reload", PWE3_TOKEN=None), 2)
    assert "No such file" in failed(pwe3("reload", "--token-file", tmp_path / "none"), 2)
    for mistake in ({"PWE3_TOKEN": f"{FULL}\nx"}, {"PWE3_URL": f"http://me:{FULL}@localhost:1"}):
        assert FULL not in failed(pwe3("reload", **mistake), 2)


@contextmanager
def another_server(respond, tls=None):
    handler = type("Handler", (BaseHTTPRequestHandler,), {"do_GET": respond, "do_POST": respond})
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        if tls is not None:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_the_token_follows_no_redirect(guarded):
    def redirect(request):
        request.send_response(302)
        request.send_header("Location", f"{guarded.url}/pwe3/v1/drains")
        request.end_headers()

    with another_server(redirect) as address:
        assert "is not a pwe3 controller" in failed(guarded.pwe3("drain", "--url", address), 2)


def test_a_change_without_an_answer_is_in_doubt(api):
    with another_server(lambda request: request.connection.shutdown(socket.SHUT_RDWR)) as address:
        assert "may or may not" in failed(api.pwe3("reload", "--url", address), 2)


def test_https_needs_a_trusted_certificate(api, tmp_path):
    def answer(request):
        request.wfile.write(b'HTTP/1.0 200 OK\r\n\r\n{"drains": ["lsr"]}')

    pem = tmp_path / "server.pem"
    make = "openssl req -x509 -nodes -newkey ed25519 -subj /CN=api -addext"
    files = ["-keyout", pem.with_suffix(".key"), "-out", pem]
    subprocess.run([*make.split(), "subjectAltName=IP:127.0.0.1", *files], check=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem, pem.with_suffix(".key"))
    with another_server(answer, tls) as address:
        url = f"https://{address}"
        assert "certificate verify failed" in failed(api.pwe3("drain", "--url", url), 2)
        assert done(api.pwe3("drain", "--url", url, SSL_CERT_FILE=str(pem))) == "lsr\n"
