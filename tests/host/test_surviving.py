"""Cuts, crashes and tampering, with real frames on real Open vSwitch."""

import random
import re
import signal
import subprocess

from pwe3app.lab.errors import wait_for
from pwe3app.launch import listen_options, manager_command, manager_environment
from tests.control.networks import BLUE, BRIDGE, FAR, LSR, on_vlan, three_ways
from tests.host.support import (
    call,
    carries,
    put,
    start,
    streaming,
    tables,
    via,
    wait_until_on,
)

CORE_LINKS = [link["name"] for link in three_ways()["links"][2:]]


def youngest_rule_seconds(lab):
    dumps = (lab.ofctl("dump-flows", switch) for switch in lab.network.switches)
    return min(float(age) for dump in dumps for age in re.findall(r"duration=([\d.]+)s", dump))


def test_cuts_move_a_service_until_no_path_is_left_and_it_returns_by_itself(open_lab):
    lab = start(open_lab, three_ways())
    put(lab, "safe", on_vlan(1, protect="link"))
    put(lab, "plain", on_vlan(2))

    lab.cut("lsr2")
    for name, vlan in ("safe", 1), ("plain", 2):
        wait_until_on(lab, name, BRIDGE)
        assert carries(lab, vlan)
    assert via(lab.services()["safe"]["backup"]["forward"]) == FAR

    lab.cut("bridge1")
    lab.cut("far-b")
    lab.wait_for_state("down", "safe", "plain")
    assert " is down: port " in lab.services()["plain"]["reason"]

    lab.restore("lsr2")
    wait_until_on(lab, "plain", LSR)
    lab.wait_for_state("degraded", "safe")
    assert carries(lab, 1)
    assert carries(lab, 2)


def test_a_switch_without_its_controller_keeps_the_traffic_and_a_dead_one_loses_it(open_lab):
    lab = start(open_lab, three_ways())
    put(lab, "blue", BLUE)

    def probes_sent_back():
        dump = lab.ofctl("dump-flows", "lsr", "in_port=1,dl_dst=03:50:33:00:00:01")
        return int(re.search(r"n_packets=(\d+)", dump)[1])

    with streaming(lab, [None]) as streams:
        lab.vsctl("set-controller", "lsr", "tcp:127.0.0.1:1")
        lab.wait_for_state("degraded", "blue")
        rounds = probes_sent_back()
        wait_for(lambda: probes_sent_back() > rounds + 4, "more rounds than a link may miss")
    assert not streams.lost
    service = lab.services()["blue"]
    assert (service["reason"], via(service["forward"])) == (
        "switch lsr has lost its control channel",
        LSR,
    )

    lab.vsctl("del-br", "lsr")
    wait_until_on(lab, "blue", BRIDGE)
    assert carries(lab)
    links = {each["name"]: each for each in call(lab, "GET", "topology", expect=200)["links"]}
    assert links["lsr1"]["reason"] == "link lsr1 is down: it carries no probes"


def test_restarts_lose_no_frame_and_rewrite_no_rule(open_lab, tmp_path):
    lab = start(open_lab, three_ways(), state=tmp_path / "state.db")
    put(lab, "blue", on_vlan(1, protect="node", bandwidth_mbps=50))
    put(lab, "red", on_vlan(2, protocol="ip"))
    before = tables(lab)

    with streaming(lab, [1]) as streams:
        for how, status in (signal.SIGKILL, -signal.SIGKILL), (signal.SIGTERM, 0):
            age = youngest_rule_seconds(lab)
            assert lab.controller.stop(how) == status
            lab.controller.start()
            lab.wait_for_state("up", "blue", "red")
            assert youngest_rule_seconds(lab) > age

    assert (len(streams.lost), tables(lab)) == (0, before)

    second = subprocess.run(
        manager_command(listen_options(openflow_port=0, api_port=0)),
        env=manager_environment(lab.controller.network_file, tmp_path / "state.db", None),
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert second.returncode == 2
    assert second.stderr.endswith("state.db is in use by another controller\n")


def test_tampering_is_undone(open_lab):
    lab = start(open_lab, three_ways())
    put(lab, "blue", BLUE | {"bandwidth_mbps": 50})
    lab.ofctl("add-flow", "bridge", "cookie=9,priority=1,tcp,tp_dst=80,actions=drop")
    wanted = tables(lab)
    cookie = call(lab, "GET", "services/blue/flows", expect=200)["flows"][0]["cookie"]

    lab.ofctl("del-meters", "pe1")
    lab.ofctl("del-flows", "pe2")
    lab.ofctl("mod-flows", "lsr", "mpls,actions=dec_mpls_ttl,output:1")
    lab.ofctl("add-flow", "bridge", f"cookie={cookie},table=3,udp,nw_dst=10.0.0.0/8,actions=drop")
    lab.ofctl("add-flow", "far1", f"cookie={cookie},vlan_tci=0x1000/0x1000,actions=drop")

    wait_for(lambda: tables(lab) == wanted, "the rules to be repaired")
    wait_for(lambda: carries(lab), "frames to cross again")


def test_chaos_mixes_no_services_and_ends_with_the_wanted_rules(open_lab, tmp_path):
    lab = start(open_lab, three_ways(capacity_mbps=100), state=tmp_path / "state.db")
    empty, rng, wanted = tables(lab), random.Random(4), {}

    def request(method, route, body=None):
        return lab.controller.request(method, route, body).status

    def change(vlan):
        protect, mbps = rng.choice(["none", "link"]), rng.choice([None, 40])
        fields = on_vlan(vlan, protect=protect, bandwidth_mbps=mbps)
        if request("PUT", f"services/s{vlan}", fields) < 300:
            wanted[f"s{vlan}"] = vlan

    def delete(vlan):
        if request("DELETE", f"services/s{vlan}") == 204:
            del wanted[f"s{vlan}"]

    def switch():
        return rng.choice(list(lab.network.switches))

    actions = [change] * 5 + [
        delete,
        lambda vlan: request("POST", f"services/s{vlan}/reroute"),
        lambda _: lab.cut(rng.choice(CORE_LINKS)),
        lambda _: [lab.restore(link) for link in CORE_LINKS],
        lambda _: lab.ofctl("del-flows", switch()),
        lambda _: lab.sandbox.run("ovs-appctl", "bridge/reconnect", lab.cabling.labels[switch()]),
    ]
    with streaming(lab, range(2, 6), pause=0.01) as streams:
        for turn in range(45):
            rng.choice(actions)(rng.randrange(2, 6))
            if turn % 20 == 15:
                lab.controller.restart(signal.SIGKILL)
                wait_for(lab.all_connected, "the switches to connect")
        for link in CORE_LINKS:
            lab.restore(link)
        wait_for(lambda: all(carries(lab, vlan) for vlan in wanted.values()), "traffic", 40)

    assert streams.received
    assert streams.strays == []
    assert lab.services().keys() == wanted.keys()
    for vlan in list(wanted.values()):
        delete(vlan)
    wait_for(lambda: tables(lab) == empty, "nothing to be left but the rules for probes")
