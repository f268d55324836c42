"""Requests against the real controller, with real frames on real Open vSwitch."""

import json
import re

from pwe3app.lab.errors import wait_for
from pwe3app.lab.frames import ethernet_frame
from tests.control.networks import BLUE, BRIDGE, FAR, LSR, on_vlan, three_ways
from tests.host.support import (
    EXPERIMENT,
    call,
    carries,
    put,
    start,
    streaming,
    tables,
    via,
    wait_until_on,
)


def limit_table(lab, switch, rules):
    lab.sandbox.run(
        *("ovs-vsctl", "--", "--id=@t", "create", "Flow_Table", f"flow_limit={rules}"),
        *("overflow_policy=refuse", "--", "set", "Bridge", lab.cabling.labels[switch]),
        "flow_tables=0=@t",
    )


def test_a_delete_or_a_refusal_leaves_nothing_and_other_apps_rules_stay(open_lab):
    lab = start(open_lab, three_ways())
    lab.ofctl("add-flow", "pe1", "cookie=7,priority=5,in_port=1,actions=drop")
    lab.ofctl("add-meter", "pe1", "meter=1,kbps,band=type=drop,rate=5")
    before = tables(lab)

    assert put(lab, "blue", BLUE | {"protect": "node", "bandwidth_mbps": 5})["state"] == "up"
    assert carries(lab)
    call(lab, "DELETE", "services/blue", expect=204)
    assert tables(lab) == before
    wait_for(lambda: not carries(lab), "frames to stop")

    limit_table(lab, "lsr", 1)
    assert via(put(lab, "blue", BLUE)["forward"]) == BRIDGE
    call(lab, "DELETE", "services/blue", expect=204)

    limit_table(lab, "pe2", 1)
    refusal = put(lab, "blue", BLUE, expect=502)
    assert "switch pe2 refused a rule: OFPFMFC_TABLE_FULL" in refusal["detail"]
    assert (tables(lab), lab.services()) == (before, {})


def test_changes_lose_no_frame_and_the_counters_go_on(open_lab):
    lab = start(open_lab, three_ways())
    put(lab, "blue", on_vlan(5))
    changed = three_ways()
    changed["switches"]["lsr"]["functions"] = []

    def packets():
        return call(lab, "GET", "services/blue/stats", expect=200)["forward"]["packets"]

    with streaming(lab, [5]) as streams:
        replaced = put(lab, "blue", on_vlan(5, avoid=["lsr"], bandwidth_mbps=50), expect=200)
        assert via(replaced["forward"]) == BRIDGE
        put(lab, "blue", on_vlan(5), expect=200)
        call(lab, "PUT", "drains/lsr1", expect=200)
        call(lab, "PUT", "drains/bridge", expect=200)
        assert via(lab.services()["blue"]["forward"]) == FAR
        call(lab, "DELETE", "drains/lsr1", expect=204)
        call(lab, "DELETE", "drains/bridge", expect=204)
        assert via(call(lab, "POST", "services/blue/reroute", expect=200)["forward"]) == LSR
        lab.controller.network_file.write_text(json.dumps(changed))
        call(lab, "POST", "reload", expect=200)
        wait_until_on(lab, "blue", BRIDGE)

    assert (len(streams.lost), streams.strays) == (0, [])
    wait_for(lambda: packets() == len(streams.sent) // 2, "the counters to show every frame")


def test_the_meter_holds_a_service_to_its_bandwidth(open_lab):
    lab = start(open_lab, three_ways())
    put(lab, "blue", BLUE | {"bandwidth_mbps": 0.01})
    frame = ethernet_frame(EXPERIMENT, bytes(1500))

    with lab.tap("h1") as sender, lab.tap("h2") as receiver:
        arrived = 0
        for _ in range(20):
            for _ in range(10):
                sender.send(frame)
            arrived += list(receiver.frames(0.02)).count(frame)

    assert 40 <= arrived <= 60  # The burst of 600 kbit is 49 of these 200 frames.


def test_a_trace_follows_real_probes_and_names_where_they_stop(open_lab):
    lab = start(open_lab, "topologies/three-domains.yaml")
    lab.wait_for_state("up")
    before = tables(lab)

    def trace():
        return call(lab, "GET", "services/west-east/trace", expect=200)["forward"]

    with lab.tap("h1") as one, lab.tap("h2") as other:
        sound = trace()
        assert sound["ok"]
        assert [len(hop["seen"]) for hop in sound["hops"]] == [0, 1, 2, 3, 3, 2, 1]
        assert tables(lab) == before

        lab.sandbox.run("ip", "link", "set", "e1-eth2", "mtu", "68")  # No probe fits, unannounced.
        assert trace()["reason"] == "a probe from switch e1 did not reach switch e2"
        lab.sandbox.run("ip", "link", "set", "e1-eth2", "mtu", "9216")

        lab.ofctl("add-flow", "w1", "priority=65535,in_port=1,actions=in_port")
        assert trace()["stopped_at"] == "w1"
        assert not [each for tap in (one, other) for each in tap.frames() if each[6] == 6]


def test_no_cached_flow_of_a_customer_could_carry_a_probe_past_its_catcher(open_lab):
    lab = start(open_lab, three_ways())
    for vlan, avoid in enumerate([[], ["lsr"], ["lsr", "bridge"]], 5):
        put(lab, f"s{vlan}", on_vlan(vlan, avoid=avoid))
        assert carries(lab, vlan)

    cached = lab.sandbox.run("ovs-appctl", "dpctl/dump-flows", "--names").splitlines()

    cables = [lab.cabling.cables[link["name"]] for link in three_ways()["links"][2:]]
    for plug in (plug for cable in cables for plug in cable.plugs):
        arriving = f"recirc_id(0),in_port({plug.interface})"
        flows = [each for each in cached if arriving in each and "dst=03:50:33" not in each]
        assert flows
        assert all(re.search(r"eth\(src=[0-9a-f:]{17}[,)]", each) for each in flows), flows
