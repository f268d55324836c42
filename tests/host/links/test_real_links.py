"""Links that are not a bare cable, or not the right one, on real Open vSwitch."""

import re

import pytest

from pwe3app.lab.errors import wait_for
from pwe3app.lab.frames import ethernet_frame
from tests.control.networks import sixty_paths
from tests.host.links.plant import (
    BLUE,
    KINDS,
    ONE_ON_EACH,
    PSEUDOWIRES,
    SMALL,
    insert_carrier,
    insert_linux_bridge,
    let_through,
    link,
    lost,
    replace_port,
    shell,
    swap_cables,
    twins,
    wait_for_link,
    wait_for_service,
)
from tests.host.support import EXPERIMENT, call, put, start


def strays(lab):
    """The hosts that get a frame which was sent into the other service."""
    with lab.tap("h1") as h1, lab.tap("h2") as h2, lab.tap("h3") as h3, lab.tap("h4") as h4:
        taps = {"h1": h1, "h2": h2, "h3": h3, "h4": h4}
        colours = {"h1": b"blue", "h2": b"blue", "h3": b"red", "h4": b"red"}
        for name, tap in taps.items():
            tap.send(ethernet_frame(EXPERIMENT, colours[name].ljust(46)))
        heard = ((name, frame) for name, tap in taps.items() for frame in tap.frames(0.05))
        return sorted({name for name, frame in heard if colours[name] not in frame})


def wait_for_rounds(lab, count, switch="pe1"):
    def echoes():
        dump = lab.ofctl("dump-flows", switch, "in_port=1,dl_dst=03:50:33:00:00:02")
        return sum(map(int, re.findall(r"n_packets=(\d+)", dump)))

    before = echoes()
    wait_for(lambda: echoes() >= before + 2 * count, "more rounds of probes")


def test_swapped_cables_leak_nothing_even_before_anyone_notices(open_lab):
    lab = start(open_lab, twins(services=ONE_ON_EACH))
    lab.wait_for_state("up")
    lab.controller.stop()

    swap_cables(lab)

    assert strays(lab) == []
    assert lost(lab, [SMALL]) == [SMALL]


@pytest.mark.parametrize("is_far_end_away", [False, True], ids=["both", "one switch"])
def test_swapped_links_that_must_share_a_number_are_closed(open_lab, is_far_end_away):
    leased = PSEUDOWIRES | {"labels": 777}
    lab = start(open_lab, twins(leased, leased, ONE_ON_EACH))
    lab.wait_for_state("up")
    if is_far_end_away:
        lab.vsctl("set-controller", "pe2", "tcp:127.0.0.1:1")
        lab.wait_for_state("degraded")

    swap_cables(lab)

    lab.wait_for_state("down")
    wait_for(lambda: " is cabled to " in (link(lab, "upper")["reason"] or ""), "the swap to show")
    assert re.search(r"pe1:(1 .* pe2:2|2 .* pe2:1)$", link(lab, "upper")["reason"])
    wait_for(lambda: not strays(lab), "the links to be closed", 2)
    assert strays(lab) == []

    swap_cables(lab, back=True)
    lab.wait_for_state("degraded" if is_far_end_away else "up")
    assert lost(lab, KINDS) == []


def test_a_learning_bridge_carries_probes_and_frames_from_any_address(open_lab):
    lab = start(open_lab, twins(PSEUDOWIRES))
    insert_linux_bridge(lab)
    wait_for_rounds(lab, 4)
    put(lab, "blue", BLUE | {"avoid": ["lower"]})
    wait_for_service(lab, "blue", "up", "upper")

    ours = ["025033000001", "025033000005", "035033000001", "035033000002"]
    sources = ["000000000000", "01005e000001", "02aa00000001", *ours]
    destinations = ["0180c200000e", "02aa00000001"]
    odd = [bytes.fromhex(to + source) + SMALL[12:] for source in sources for to in destinations]
    assert lost(lab, odd) == lost(lab, KINDS) == []
    assert link(lab, "upper")["state"] == "up"
    assert "02:aa:" not in lab.sandbox.run("bridge", "fdb", "show", "br", "middle")


def test_lldp_agents_neither_take_a_link_down_nor_hide_a_silent_cut(open_lab):
    lab = start(open_lab, twins(services={"blue": BLUE}))
    insert_carrier(lab, "priority=1")
    for interface in "pe1-eth1", "far":
        shell(lab, f"ovs-vsctl set interface {interface} lldp:enable=true")
        wait_for_rounds(lab, 4)
        assert link(lab, "upper")["state"] == "up"
    call(lab, "POST", "services/blue/reroute", expect=200)
    wait_for_service(lab, "blue", "up", "upper")

    let_through(lab)

    wait_for_service(lab, "blue", "up", "lower")
    assert link(lab, "upper")["reason"] == "link upper is down: it carries no probes"


def test_links_stay_beside_ryus_discovery_when_a_switch_loses_its_channel(open_lab):
    options = ["--observe-links", "ryu.topology.switches"]
    lab = start(open_lab, twins(services={"blue": BLUE}), options=options)
    lab.wait_for_state("up")

    lab.vsctl("set-controller", "pe2", "tcp:127.0.0.1:1")
    lab.wait_for_state("degraded")
    wait_for_rounds(lab, 5)

    assert [link(lab, name)["state"] for name in ("upper", "lower")] == ["up", "up"]
    assert lost(lab, KINDS) == []
    assert "Traceback" not in lab.controller.log()


@pytest.mark.parametrize(
    ("lease", "passed"),
    [
        ({"vlans": "100-101", "protocols": ["vlan"]}, ["dl_vlan=100", "dl_vlan=101"]),
        ({"labels": "777,901"} | PSEUDOWIRES, ["mpls,mpls_label=777", "mpls,mpls_label=901"]),
    ],
    ids=["vlans", "labels"],
)
def test_a_leased_link_carries_as_many_services_as_it_has_numbers(open_lab, lease, passed):
    lab = start(open_lab, twins(lease))
    insert_carrier(lab, *passed)
    wait_for_rounds(lab, 4)

    def on_vlan(vlan):
        return {
            "a": {"at": "h3", "vlan": vlan},
            "z": {"at": "h4", "vlan": vlan},
            "avoid": ["lower"],
        }

    assert put(lab, "blue", BLUE | {"avoid": ["lower"]})["state"] == "up"
    assert put(lab, "red", on_vlan(77))["state"] == "up"
    assert "link upper has run out of" in put(lab, "green", on_vlan(78), expect=422)["detail"]
    assert lost(lab, KINDS) == lost(lab, KINDS[1:2], ("h3", "h4")) == []
    assert lease.items() <= link(lab, "upper").items()


def test_a_link_that_passes_no_probe_can_be_judged_by_its_ports(open_lab):
    lab = start(open_lab, twins(PSEUDOWIRES | {"probe": False}))
    insert_carrier(lab, "mpls")
    with lab.tap_link("upper", "pe2") as wire:
        wait_for_rounds(lab, 3)
        assert list(wire.frames()) == []

    assert put(lab, "blue", BLUE)["state"] == "up"
    assert lost(lab, KINDS) == []
    lab.cut("upper")
    wait_for_service(lab, "blue", "up", "lower")


def test_an_end_on_a_tunnel_port_is_warned_of(open_lab):
    lab = start(open_lab, twins(services={"blue": BLUE}))
    replace_port(lab, "pe1", 13, "vx", "type=vxlan options:remote_ip=192.0.2.2")
    ends = {"a": "h3", "z": "h4"}

    def warnings():
        return call(lab, "POST", "preview", ends, expect=200)["warnings"]

    (warning,) = wait_for(warnings, "the new port to be seen for what it is")
    assert warning.startswith("Port pe1:13 is a tunnel")
    assert "an MTU of 1,550 for VXLAN" in warning
    lab.controller.restart()
    wait_for(lab.all_connected, "the switches")
    assert put(lab, "red", ends)["warnings"] == [warning]
    assert lab.services()["blue"]["warnings"] == []


def test_bfd_leaves_a_leased_link_working(open_lab):
    lab = start(open_lab, twins({"vlans": "100-103", "protocols": ["vlan"]}), bfd_interval_ms=300)
    insert_carrier(lab, "dl_vlan=100", "dl_vlan=101")
    wait_for_link(lab, "upper", state="up")

    assert "upper" in put(lab, "blue", BLUE)["forward"]["links"]
    assert lost(lab, KINDS) == []
    assert lab.sandbox.run("ovs-appctl", "bfd/show").count("Forwarding") == 2


def test_a_rate_limit_on_frames_to_the_controller_makes_nothing_look_broken(open_lab):
    network, services = sixty_paths()
    lab = start(open_lab, network)
    shell(lab, *(f"ovs-vsctl set controller pe{n} controller_rate_limit=100" for n in (1, 2)))
    batch = {"services": [{"name": name, **fields} for name, fields in services.items()]}

    made = call(lab, "POST", "services", batch, expect=201)["services"]

    def drops():
        return re.search('dropped="[1-9]', lab.sandbox.run("ovs-vsctl", "list", "controller"))

    assert {(each["state"], each["reason"]) for each in made} == {("up", None)}
    wait_for(drops, "the switches to tell of frames that they dropped")
    assert not re.search("lost|down|degraded|cannot|MTU of", lab.controller.log())


def test_a_vxlan_port_is_a_link_whose_mtu_is_measured(open_lab):
    """From Open vSwitch's own tunnel port to Linux's, over an underlay with an MTU of 1,500."""
    lab = start(open_lab, twins(PSEUDOWIRES))
    peer = lab.node("h4")
    shell(
        lab,
        "ovs-vsctl add-br underlay -- set bridge underlay datapath_type=netdev",
        f"ip link add near up type veth peer name far netns {peer.pid}",
        "ovs-vsctl add-port underlay near",
        "ip address add 192.0.2.1/24 dev underlay",
        "ip link set underlay up",
    )
    peer.cmd(
        "ip address add 192.0.2.2/24 dev far; ip link set far up; ethtool -K far tx off;"
        "ip link add tunnel type vxlan id 7 remote 192.0.2.1 dstport 4789 dev far;"
        f"ip link set tunnel netns {lab.node('pe2').pid}"
    )
    shell(lab, "ip link set tunnel up")
    replace_port(lab, "pe2", 1, "tunnel")
    replace_port(lab, "pe1", 1, "vx", "type=vxlan options:remote_ip=192.0.2.2 options:key=7")
    wait_for_link(lab, "upper", state="up", measured_mtu=1450)

    assert "upper" in put(lab, "blue", BLUE | {"mtu": 1432})["forward"]["links"]
    assert lost(lab, [*KINDS[:2], ethernet_frame(EXPERIMENT, bytes(1432))]) == []
    assert "lower" in put(lab, "blue", BLUE | {"mtu": 1433}, expect=200)["forward"]["links"]
