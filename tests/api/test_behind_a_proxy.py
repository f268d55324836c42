"""The API, the command and a standby's relay, through a real nginx."""

import gzip
import json
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from pwe3app.lab.errors import wait_for
from tests.api.conftest import NETWORK
from tests.api.harness import FULL, Client, Server, on_vlan
from tests.api.nginx import nginx
from tests.storage.etcds import an_etcd
from tests.support import free_ports


def as_a_browser(url, method, body=None, **headers):
    usual = {"Authorization": f"Bearer {FULL}", "Content-Type": "application/json"}
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=30)) as connection:
        content = body and json.dumps(body)
        headers = usual | {"Accept-Encoding": "gzip"} | headers
        connection.request(method, urlsplit(url).path, content, headers)
        response = connection.getresponse()
        return response, response.read()


@pytest.mark.parametrize("prefix", ["", "/tools/circuits"])
def test_a_service_is_read_and_changed_through_a_proxy_that_compresses(guarded, tmp_path, prefix):
    with nginx(tmp_path, *free_ports(1), guarded.url, prefix) as url:
        service = f"{url}/pwe3/v1/services/by%20proxy"
        assert as_a_browser(service, "PUT", on_vlan(77), **{"If-None-Match": "*"})[0].status == 202
        read, content = as_a_browser(service, "GET")
        assert json.loads(gzip.decompress(content))["name"] == "by proxy"
        guard = {"If-Match": read.getheader("ETag")}
        assert guard["If-Match"].startswith("W/")

        statuses = [as_a_browser(service, "PATCH", {"mtu": x}, **guard)[0].status for x in (99, 98)]

        assert statuses == [202, 412]
        assert Client(url, FULL).pwe3("service", "delete", "by proxy").exit_code == 0


def test_the_command_tells_a_proxy_from_the_controller(guarded, tmp_path):
    nobody, *ports = free_ports(3)
    with nginx(tmp_path, ports[0], f"http://127.0.0.1:{nobody}") as url:
        assert "got no answer from the controller" in Client(url, FULL).pwe3("status").stderr
    rows = (f"s{n},pe1:9,pe2:9,{n},{'x' * 1000}" for n in range(1, 1100))
    (sheet := tmp_path / "s.csv").write_text("\n".join(["name,a,z,vlan,description", *rows]))
    with nginx(tmp_path, ports[1], guarded.url) as url:
        assert "client_max_body_size" in Client(url, FULL).pwe3("service", "import", sheet).stderr


@pytest.mark.parametrize("method", ["GET", "PUT"])
def test_a_request_waits_out_a_takeover_with_a_proxy_before_each_controller(tmp_path, method):
    with ExitStack() as stack:
        etcd = stack.enter_context(an_etcd(tmp_path))

        def member(port):
            (folder := tmp_path / str(port)).mkdir()
            settings = [f"PWE3_STATE={etcd.url()}", f"PWE3_ADVERTISE=http://127.0.0.1:{port}"]
            server = Server(folder, NETWORK, tokens=FULL, wrapper=["env", *settings])
            stack.enter_context(server.running())
            url = stack.enter_context(nginx(folder, port, server.url))
            wait_for(lambda: server.get("cluster")["leader"], "a leader")
            return server, Client(url, FULL)

        (leader, _), (_, standby) = map(member, free_ports(2))
        assert standby.send("PUT", "services/blue", on_vlan(1)).status == 202

        leader.process.kill()
        leader.process.wait()

        answer = standby.send(method, "services/blue", on_vlan(2) if method == "PUT" else None)
        assert (answer.status < 300, answer.body["name"]) == (True, "blue")
