"""Paths that lose frames, and traces of them, on real Open vSwitch."""

import pytest

from pwe3app.lab.errors import wait_for
from pwe3app.lab.frames import ethernet_frame
from tests.control.networks import three_ways
from tests.host.links.plant import (
    BLUE,
    KINDS,
    PSEUDOWIRES,
    insert_carrier,
    lost,
    replace_port,
    set_mtu,
    shell,
    twins,
    wait_for_link,
    wait_for_service,
)
from tests.host.support import EXPERIMENT, call, put, start


def trace(lab, name="blue"):
    return call(lab, "GET", f"services/{name}/trace", expect=200)


@pytest.mark.kernel
def test_a_route_with_room_is_preferred_and_with_none_the_size_is_named(open_lab):
    lab = start(open_lab, twins(PSEUDOWIRES, PSEUDOWIRES, {"blue": BLUE}))
    wait_for_service(lab, "blue", "up", "upper")
    with lab.tap("h1") as one, lab.tap("h2") as other:
        set_mtu(lab, 1, 1500)
        wait_for_service(lab, "blue", "up", "lower")
        wait_for_link(lab, "upper", measured_mtu=1500)

        set_mtu(lab, 2, 1500)
        lab.wait_for_state("degraded")
        traced = trace(lab)
        assert [*one.frames(), *other.frames()] == []

    service = lab.services()["blue"]
    narrow = service["forward"]["links"][1]
    cause = (
        f"full-size frames are lost on link {narrow}, which has an MTU of 1500 where they need "
        "1518: a payload of 1482 bytes fits"
    )
    assert service["reason"].startswith(cause)
    assert (traced["ok"], traced["reason"]) == (False, cause)
    assert traced["forward"]["frames"] == {"untagged": True, "802.1Q": True, "full-size": False}
    fitting, larger = (ethernet_frame(EXPERIMENT, bytes(size)) for size in (1482, 1483))
    assert (lost(lab, [fitting]), lost(lab, [larger])) == ([], [larger])

    set_mtu(lab, 1, 1518)
    set_mtu(lab, 2, 1518)
    lab.wait_for_state("up")
    assert lost(lab, KINDS) == []


def test_a_new_service_takes_the_encapsulation_that_a_link_really_passes(open_lab):
    lab = start(open_lab, twins())
    insert_carrier(lab, "dl_type=0x88b5", "vlan_tci=0x1000/0x1000")
    wait_for_link(lab, "upper", state="up")

    service = put(lab, "blue", BLUE | {"avoid": ["lower"]})

    assert (service["state"], service["forward"]["steps"][1]["stack"]) == (
        "up",
        ["ethernet", "vlan"],
    )
    assert lost(lab, KINDS) == []


@pytest.mark.parametrize("route", ["lsr", "bridge"])
def test_over_patch_ports_a_service_is_intact_or_names_the_link(open_lab, route):
    network = three_ways()
    lab = start(open_lab, network)
    patched = [link for link in network["links"] if link["name"].startswith(route)]
    for link in patched:
        ends = [end.split(":") for end in link["ends"]]
        names = [f"{link['name']}-{switch}" for switch, _ in ends]
        for (switch, port), name, peer in zip(ends, names, reversed(names), strict=True):
            replace_port(lab, switch, port, name, f"type=patch options:peer={peer}")
    for link in patched:
        wait_for_link(lab, link["name"], state="up")

    others = [name for name in ("lsr", "bridge", "far1") if name != route]
    service = lab.controller.request("PUT", "services/blue", BLUE | {"avoid": others}).body

    assert (service["state"] == "up") == (lost(lab, KINDS) == []) == trace(lab)["ok"]
    assert service["state"] == "up" or f"link {route}" in service["reason"]
    assert put(lab, "blue", BLUE, expect=200)["state"] == "up"
    assert lost(lab, KINDS) == []


def test_a_blocked_port_takes_a_service_down_and_a_trace_points_at_the_one_fault(open_lab):
    lab = start(open_lab, three_ways(services={"blue": BLUE | {"avoid": ["bridge", "far1"]}}))
    lab.wait_for_state("up")

    def verdicts():
        traced = trace(lab)
        return [
            (way["stopped_at"], way["reason"], [hop["seen"] is not None for hop in way["hops"]])
            for way in (traced["forward"], traced["reverse"])
        ]

    for setting in "forward", "receive":
        lab.ofctl("mod-port", "pe2", "1", f"no-{setting}")
        lab.wait_for_state("down")
        assert lab.services()["blue"]["reason"].startswith("port pe2:1 is down")
        lab.ofctl("mod-port", "pe2", "1", setting)
        lab.wait_for_state("up")

    lab.cut("access1")
    lab.wait_for_state("down")
    assert verdicts() == [("pe1", "port pe1:1 is down", [True] * 3)] * 2
    lab.restore("access1")

    lab.cut("lsr2")
    wait_for(lambda: "lsr2" in (lab.services()["blue"]["reason"] or ""), "the cut to show")
    cut = "link lsr2 is down: port lsr:2 is down"
    assert verdicts() == [("lsr", cut, [True, True, False]), ("pe2", cut, [True, False, False])]


def test_the_reason_names_the_full_table_that_blocks_the_other_route(open_lab):
    lab = start(open_lab, three_ways(services={"blue": BLUE | {"avoid": ["far1"]}}))
    lab.wait_for_state("up")
    rules = len(lab.ofctl("dump-flows", "bridge", "--no-stats").splitlines())
    shell(
        lab,
        f"ovs-vsctl -- --id=@full create Flow_Table flow_limit={rules} overflow_policy=refuse"
        " -- set Bridge bridge flow_tables:0=@full",
    )

    lab.cut("lsr2")

    refusal = "switch bridge refused a rule: OFPFMFC_TABLE_FULL"
    wait_for(lambda: refusal in (lab.services()["blue"]["reason"] or ""), "the refusal to show")
    assert lab.services()["blue"]["reason"].startswith("link lsr2 is down")


def test_a_narrow_link_that_takes_no_probes_is_sized_by_the_check(open_lab):
    network = three_ways(probe=False)
    lab = start(open_lab, network)
    shell(lab, "ip link set lsr-eth2 mtu 1510", "ip link set pe2-eth2 mtu 1510")

    service = put(lab, "blue", BLUE | {"avoid": ["bridge", "far1"]})

    assert (service["state"], service["reason"]) == (
        "degraded",
        "full-size frames are lost on link lsr2, which has an MTU of 1510 where they need 1518: "
        "a payload of 1492 bytes fits, and no other path was found",
    )
