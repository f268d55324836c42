"""The API and its client on real switches, and the manual's examples."""

import json
import os
import re
import resource
import shlex
import socket
from contextlib import chdir, closing

import pytest

import pwe3app
from pwe3app.cli.main import main
from pwe3app.lab.errors import wait_for
from pwe3app.lab.frames import ethernet_frame
from pwe3app.lab.lab import Lab
from pwe3app.launch import API_PORT, LOOPBACK
from tests.api.harness import METRO, Client, answer_on, on_vlan
from tests.lab.commands import run
from tests.support import ROOT

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    state = tmp_path_factory.mktemp("state") / "services.db"
    with Lab(pwe3app.load_network(METRO), file=METRO, state=state) as lab:
        yield lab
        assert "Traceback" not in lab.controller.log()


@pytest.fixture
def api(lab):
    lab.wait_for_state("up")
    client = Client(lab.url)
    yield client
    for name in set(client.names()) - set(lab.network.services):
        client.send("DELETE", f"services/{name}")


def nodes(path):
    return [step["node"] for step in path["steps"]]


def test_a_path_that_is_diverse_from_a_running_service(api):
    taken = api.send("PUT", "services/first", on_vlan(77)).body["forward"]
    answer = api.get("paths", src="office1", dst="office2", diverse_from="first")
    assert len(answer["links"]) > 2
    assert not set(answer["links"][1:-1]) & set(taken["links"])


def examples(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))


def test_statuses_once_the_switches_have_confirmed(api):
    preview = api.send("POST", "preview", on_vlan(1, protect="link")).body
    created = api.send("PUT", "services/blue", on_vlan(1, protect="link"))
    assert (created.status, created.body["state"]) == (201, "up")
    assert preview == {"feasible": True, "reason": None, "conflict": None} | {
        key: created.body[key]
        for key in ("forward", "reverse", "backup", "warnings", "unprotected", "detours")
    }
    assert {flow["role"] for flow in api.get("services/blue/flows")["flows"]} == {
        "active",
        "backup",
    }
    drawn = api.get("services/blue", picture=True)
    assert "bridge" in drawn["backup"]["reverse"]["picture"]
    assert api.send("POST", "preview?picture=true", drawn).body["backup"] == drawn["backup"]
    assert api.send("PUT", "services/blue", created.body)[:2] == (200, created.body)

    lone = api.send("PUT", "services/blue", created.body | {"avoid": ["lsr"]})
    assert (lone.status, lone.body["state"]) == (200, "degraded")
    assert api.send("POST", "services/blue/reroute").status == 200
    batch = {"services": [on_vlan(2, name="near"), on_vlan(3, name="far", avoid=["lsr"])]}
    assert api.send("POST", "services", batch).status == 201
    assert {"blue", "far"} <= set(api.names(using="bridge")) - {"near"}

    # The switches have no port 8, so one of the two has to wait.
    batch = {"services": [on_vlan(4, name="ready"), on_vlan(4, port=8, name="waiting")]}
    answer = api.send("POST", "services", batch)
    assert answer.status == 202
    assert [each["state"] for each in answer.body["services"]] == ["up", "pending"]


def test_a_switch_that_refuses_a_rule_is_a_bad_gateway(lab, api):
    full_table = "-- --id=@full create Flow_Table flow_limit=1 overflow_policy=refuse"
    bridge = lab.cabling.labels["bridge"]
    lab.sandbox.run(
        "ovs-vsctl", *f"{full_table} -- set Bridge {bridge} flow_tables:0=@full".split()
    )
    try:
        answer = api.send("PUT", "services/blue", on_vlan(1, avoid=["lsr"]))
    finally:
        lab.sandbox.run("ovs-vsctl", "clear", "Bridge", bridge, "flow_tables")
    assert "switch bridge refused a rule" in answer.refusal(502)
    assert "blue" not in api.names()
    assert api.metric("pwe3_refused_rules_total") > 0


def test_a_state_file_that_cannot_grow_is_insufficient_storage(lab, api):
    pid = lab.controller.process.pid
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    room_for_the_log = lab.controller.log_file.stat().st_size + 4096
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (room_for_the_log, before[1]))
    try:
        answer = api.send("PUT", "services/blue", on_vlan(1))
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, before)
    assert "services.db" in answer.refusal(507)
    assert "blue" not in api.names()


def test_a_cut_shows_in_every_view_and_in_the_metrics(lab, api):
    assert api.metric("pwe3_switches_connected") == api.metric("pwe3_switches") == 4
    assert api.metric('pwe3_path_query_seconds_count{origin="controller"}') > 0
    lab.cut("mpls-west")
    try:
        lab.wait_for_state("down", "routers")
        lab.wait_for_state("up", "voice", "video")
        assert api.metric('pwe3_services{state="down"}') == 1
        assert api.metric('pwe3_links{state="down"}') == 1
        assert api.metric('pwe3_failover_seconds_count{to="backup"}') == 1
        wait_for(lambda: api.metric('pwe3_failover_seconds_count{to="new_path"}') == 2, "metrics")

        ends = {"a": "office1", "z": "office2", "name": "offices"}
        assert "bridge" in nodes(api.send("POST", "preview", ends).body["forward"])
        assert "lsr" in nodes(api.get("paths", src="office1", dst="office2", objective="cost"))
        assert "switched to its backup" in api.pwe3("service", "history", "offices").stdout
        assert "pe1:3 is down" in api.pwe3("service", "list", "--state", "down").stdout
        traced = api.pwe3("service", "trace", "routers")
        assert traced.exit_code == 1
        assert "Forward: stops at pe1" in traced.stdout
        assert api.get("services/routers/trace")["stopped_at"] == "pe1"
    finally:
        lab.restore("mpls-west")
    lab.wait_for_state("up")
    assert "[ethernet, mpls]" in api.pwe3("service", "reroute", "offices").stdout.split("Backup")[0]


def test_stats_flows_and_repairs(lab, api):
    before = api.get("services/offices/stats")["forward"]["bytes"]
    with lab.tap("office1") as tap:
        tap.send(ethernet_frame(0x88B5, bytes(1400)))
    wait_for(lambda: api.get("services/offices/stats")["forward"]["bytes"] > before + 1400, "stats")
    assert re.search(r"forward +\d+ +[\d,]{5}", api.pwe3("service", "stats", "offices").stdout)

    printed = api.pwe3("service", "flows", "routers").stdout.splitlines()
    cookie = api.get("services/routers/flows")["flows"][0]["cookie"]
    rules = lab.ofctl("dump-flows", "lsr").count(f"cookie={cookie}")
    assert sum(line.startswith("lsr ") for line in printed) == rules > 0
    lab.ofctl("del-flows", "lsr", f"cookie={cookie}/-1")
    wait_for(lambda: api.metric("pwe3_repaired_rules_total") >= rules, "the repair")


def test_a_drain_names_the_services_that_cannot_leave(api):
    drained = api.pwe3("drain", "lsr", "--json")
    assert json.loads(drained.stdout).items() >= {"name": "lsr", "remaining": ["routers"]}.items()
    assert (drained.exit_code, "no way round it: routers" in drained.stderr) == (1, True)
    assert api.pwe3("drain", "--undo", "lsr").exit_code == 0


def test_without_tokens_a_client_from_another_address_is_refused(lab):
    address = "192.0.2.7"
    lab.sandbox.run("ip", "address", "add", f"{address}/32", "dev", "lo")
    for path in ("/pwe3/v1/topology", "/", "/healthz"):
        with lab.sandbox.entered():
            connection = socket.create_connection((LOOPBACK, API_PORT), 20, (address, 0))
        with closing(connection):
            head = f"GET {path} HTTP/1.1\r\nHost: localhost\r\nX-Forwarded-For: 127.0.0.1\r\n\r\n"
            connection.sendall(head.encode())
            assert "loopback clients only" in answer_on(connection).refusal(403)


def test_the_examples_of_the_rest_page(api):
    script = examples("rest.md").replace(f"http://{LOOPBACK}:{API_PORT}", api.url)
    script = f'curl() {{ command curl -sS --fail-with-body "$@"; }}\n{script}'
    done = run("sh", "-ec", script, env=os.environ | {"no_proxy": "*"})
    assert done.returncode == 0, done.stdout + done.stderr
    assert len([*map(json.loads, done.stdout.splitlines())]) == script.count("\ncurl ")


@pytest.mark.parametrize("source", ["manual", "help"])
def test_the_examples_of_the_commands(api, tmp_path, source):
    text = examples("commands.md")
    if source == "help":
        service, *others = (main.get_command(None, each) for each in ("service", "drain", "reload"))
        text = "\n".join(each.help for each in (service, *service.commands.values(), *others))
    (tmp_path / "topologies").symlink_to(ROOT / "topologies")
    lines = re.findall(r"^ *pwe3 (.*)", text, re.MULTILINE)
    assert len(lines) > 10
    with chdir(tmp_path):
        for line in lines:
            result = api.pwe3(*shlex.split(line))
            assert result.exit_code == 0, f"{line}: {result.output}"
