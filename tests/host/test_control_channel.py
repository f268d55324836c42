"""The real ryu-manager against switches that misbehave, and against floods of connections."""

import resource
import socket
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from pwe3app.lab.errors import wait_for
from pwe3app.launch import LOOPBACK, listen_options, manager_command, manager_environment
from tests.api.harness import METRO, Server
from tests.host.scripted_switch import KBPS, LINK_DOWN, LIVE, MATCH_ALL, ScriptedSwitch
from tests.lab.commands import run
from tests.support import free_ports

NETWORK = "version: 1\nswitches:\n" + "".join(
    f"  s{n}: {{dpid: {n}, profile: openflow13, functions: [pass ethernet]}}\n"
    for n in range(1, 15)
)


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    """Each test uses a switch of its own. With dpset loaded, Ryu has its own idea of duplicates."""
    folder = tmp_path_factory.mktemp("channel")
    with Server(folder, NETWORK, apps=["ryu.app.ofctl_rest"]).running() as server:
        yield server


@pytest.fixture
def connect(api):
    with ExitStack() as switches:

        def connect(dpid, **faults):
            switch = ScriptedSwitch(api.openflow_port, dpid, **faults)
            switches.callback(switch.close)
            return switch

        yield connect


def view_of(api, dpid):
    return next(each for each in api.get("topology")["switches"] if each["dpid"] == dpid)


def ready(api, switch):
    wait_for(lambda: switch.listings and view_of(api, switch.dpid)["connected"], "the switch")
    return switch


def across(dpid, vlan, **fields):
    a, z = ({"at": f"s{dpid}:{port}", "vlan": vlan} for port in (1, 2))
    return {"a": a, "z": z, **fields}


def create(api, dpid, vlan=7, **fields):
    answer = api.send("PUT", f"services/on-{dpid}", across(dpid, vlan, **fields))
    assert (answer.status, answer.body.get("state")) == (201, "up"), answer.body


def test_of_two_switches_with_one_dpid_the_one_that_answers_stays(api, connect):
    first = ready(api, connect(1))
    create(api, 1)
    second = connect(1)

    wait_for(lambda: view_of(api, 1)["mismatches"], "the rival to be reported")
    (mismatch,) = view_of(api, 1)["mismatches"]
    assert f"at {second.address}, has the same dpid as this one at {first.address}" in mismatch
    assert f"at {first.address} stays, and the one at {second.address}" in api.log()
    assert (first.is_connected, second.rules) == (True, {})

    first.close()
    wait_for(lambda: second.rules, "the rival to be taken in the first one's place")
    assert view_of(api, 1)["mismatches"] == []


def test_a_switch_that_reconnects_replaces_its_dead_connection(api, connect):
    dead = ready(api, connect(2))
    dead.is_mute = True

    ready(api, connect(2))

    wait_for(lambda: not dead.is_connected, "the dead connection to be closed")
    assert view_of(api, 2)["mismatches"] == []


def test_an_auxiliary_connection_leaves_the_main_one_alone(api, connect):
    main = ready(api, connect(3))
    auxiliary = connect(3, auxiliary_id=1)

    wait_for(lambda: not auxiliary.is_connected, "the auxiliary connection to be closed")
    create(api, 3)
    assert main.rules
    assert (auxiliary.rules, view_of(api, 3)["mismatches"]) == ({}, [])


def test_other_apps_rules_stay_on_a_switch_that_ignores_the_cookie_filter(api, connect):
    switch = connect(4, filters_cookies=False)
    foreign, stale = (0, 5, MATCH_ALL), (0, 6, MATCH_ALL)
    switch.rules |= {foreign: (9, b""), stale: (0x5033 << 48, b"")}

    wait_for(lambda: stale not in switch.rules, "a stale rule of ours to be removed")
    create(api, ready(api, switch).dpid)
    assert foreign in switch.rules


def test_a_counter_of_all_ones_counts_nothing(api, connect):
    switch = ready(api, connect(5, counters=(3, 2**64 - 1)))
    create(api, switch.dpid)

    assert api.get("services/on-5/stats")["forward"] == {"packets": 3, "bytes": 0}


def test_a_switch_without_bursts_is_metered_and_its_meters_are_not_rewritten(api, connect):
    switch = ready(api, connect(6, meter_flags=KBPS))
    create(api, 6, bandwidth_mbps=5)
    assert [int.from_bytes(meter[10:14]) for meter in switch.meters.values()] == [5000, 5000]

    switch.close()
    wait_for(lambda: not view_of(api, 6)["connected"], "the switch to be missed")
    again = connect(6, meter_flags=KBPS)
    again.rules, again.meters = switch.rules, switch.meters
    assert ready(api, again).writes == 0


def test_a_bandwidth_that_no_meter_enforces_is_warned_of(api, connect):
    ready(api, connect(9, meter_flags=0))
    asked = across(9, 7, bandwidth_mbps=10)

    (warning,) = api.send("POST", "preview", asked).body["warnings"]

    assert "s9 has no meters, so the bandwidth is reserved but not enforced" in warning
    assert api.send("PUT", "services/unmetered", asked).body["warnings"] == [warning]


def test_ports_are_read_again_when_a_switch_does_not_tell_of_them(api, connect):
    switch = ready(api, connect(10))
    create(api, 10)

    for ports, reason in ({1: LIVE, 2: LINK_DOWN}, "down"), ({1: LIVE}, "not exist"):
        switch.ports = ports
        wait_for(lambda: reason in (api.get("services/on-10")["reason"] or ""), reason)  # noqa: B023
    switch.ports = {1: LIVE, 2: LIVE}
    wait_for(lambda: api.get("services/on-10")["state"] == "up", "the port to be back")


def test_a_garbled_listing_is_one_mismatch_and_rewrites_nothing(api, connect):
    garblings = {
        11: lambda flow: flow[:-3],
        12: lambda flow: bytes(2) + flow[2:],
        13: lambda flow: flow[:50] + b"\xff\xf0" + flow[52:],
        14: lambda flow: flow[:55] + b"\x09" + flow[56:],
    }
    switches = [ready(api, connect(dpid, garble=each)) for dpid, each in garblings.items()]
    for dpid in garblings:
        create(api, dpid)
    before = [(each.listings, each.writes) for each in switches]

    for switch, (listings, writes) in zip(switches, before, strict=True):
        wait_for(lambda: switch.listings >= listings + 2, "two audits")  # noqa: B023
        (mismatch,) = view_of(api, switch.dpid)["mismatches"]
        assert mismatch.startswith("it lists its table in a form that cannot be read")
        assert api.log().count(f"s{switch.dpid}: {mismatch}") == 1
        assert (switch.is_connected, switch.writes) == (True, writes)
        assert api.get(f"services/on-{switch.dpid}/stats")["forward"]["packets"] == 0
    assert "Traceback" not in api.log()


def test_a_switch_that_takes_60_ms_a_rule_is_kept(api, connect):
    switch = ready(api, connect(7))
    services = [{"name": f"slow-{vlan}", **across(7, vlan)} for vlan in range(1, 101)]
    assert api.send("POST", "services", {"services": services}).status == 201
    switch.close()
    wait_for(lambda: not view_of(api, 7)["connected"], "the switch to be missed")

    slow = connect(7, seconds_per_rule=0.06)

    wait_for(lambda: view_of(api, 7)["connected"] or not slow.is_connected, "the rules", 90)
    assert (slow.is_connected, slow.rules) == (True, switch.rules)
    assert len(slow.rules) >= 200


@contextmanager
def flood(port, count):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2 * count), hard))
    with ExitStack() as connections:
        for _ in range(count):
            connections.enter_context(socket.create_connection((LOOPBACK, port)))
        yield


def test_a_flood_of_connections_keeps_neither_switches_nor_clients_out(tmp_path):
    server = Server(tmp_path, NETWORK, wrapper=["prlimit", "--nofile=1024"])
    with server.running():
        early = ready(server, ScriptedSwitch(server.openflow_port, 1))
        with flood(server.openflow_port, 1030):
            wait_for(lambda: "limit of open files" in server.log(), "the port to be full")
            create(server, ready(server, ScriptedSwitch(server.openflow_port, 2)).dpid)
            with flood(server.address[1], 200):
                wait_for(lambda: "Too many open files" in server.log(), "the files to run out")
        create(server, ready(server, ScriptedSwitch(server.openflow_port, 3)).dpid)
        assert early.is_connected


def test_a_start_says_nothing_of_locks(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTEST_CURRENT_TEST")  # eventlet keeps quiet if it sees this.
    with Server(tmp_path, NETWORK).running() as server:
        assert "RLock" not in server.log()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--ctl-cert=c.pem --ca-certs=c.pem", "needs both --ctl-cert and --ctl-privkey"),
        ("--ca-certs=c.pem", "needs both --ctl-cert and --ctl-privkey"),
        ("--ctl-cert=gone.pem --ctl-privkey=k.pem", "cannot read gone.pem: No such file"),
        ("--ctl-cert=c.pem --ctl-privkey=k.pem --ca-certs=k.pem", "k.pem holds no PEM certificate"),
        ("--ctl-cert=c.pem --ctl-privkey=k.pem --ofp-ssl-listen-port=0", "--ofp-ssl-listen-port"),
    ],
)
def test_tls_that_cannot_work_ends_the_start(tmp_path, options, cause):
    request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=c -out c.pem -keyout k.pem"
    run(*request.split(), cwd=tmp_path, check=True)
    openflow, api = free_ports(2)
    listening = listen_options(openflow_port=openflow, api_port=api)

    manager = subprocess.run(
        manager_command([*listening, *options.split()]),
        env=manager_environment(METRO, None, None),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=60,
    )

    assert manager.returncode == 2
    assert cause in manager.stderr.splitlines()[-1]
