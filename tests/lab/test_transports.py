"""Services on shared transports, with real frames on real Open vSwitch."""

import re
import signal
from contextlib import ExitStack

import pytest

from pwe3app.lab.errors import wait_for
from pwe3app.lab.frames import ethernet_frame, tagged
from tests.control.networks import BRIDGE, label_ways, on_vlan, rider
from tests.host.support import call, carries, put, start, streaming, tables, via, wait_until_on
from tests.lab.customer_frames import faults_in_delivery
from tests.lab.test_fast_reroute import set_link
from tests.support import ROOT

EXAMPLE = ROOT / "topologies/shared.yaml"


def labels_of(lab, name):
    flows = call(lab, "GET", f"services/{name}/flows", expect=200)["flows"]
    return set(map(int, re.findall(r"mpls_label=(\d+)", str(flows))))


def under_labels(*labels):
    """A customer's frame that looks like a pseudowire's."""
    stack = [x << 12 | (at == len(labels)) << 8 | 64 for at, x in enumerate(labels, start=1)]
    inner = ethernet_frame(0x1234, b"forged".ljust(46))
    return ethernet_frame(0x8847, b"".join(x.to_bytes(4) for x in stack) + inner)


@pytest.mark.kernel
@pytest.mark.quick
def test_a_customers_labels_choose_no_rider_on_the_path_or_on_a_detour(open_lab):
    lab = open_lab(EXAMPLE)
    lab.wait_for_state("up", seconds=60)
    rides = {name: each["transport_id"] for name, each in lab.services().items()}
    assert rides["red"] == rides["green"] == rides["offices"] != rides["routers"]
    labels = set().union(*(labels_of(lab, name) for name in rides))
    assert len(labels) > 1
    lab.controller.stop(signal.SIGKILL)

    with ExitStack() as stack:
        taps = {x: stack.enter_context(lab.tap(x)) for x in lab.network.hosts}
        for is_up in True, False:
            set_link(lab, "p1--p2", is_up)
            for frame in map(under_labels, labels):
                taps["router1"].send(frame)
                taps["h2"].send(tagged(frame, 21))
                taps["office1"].send(frame)
                assert (taps["h1"].receive(5), taps["office2"].receive(5)) == (
                    tagged(frame, 20),
                    frame,
                )
        assert [x for tap in taps.values() for x in tap.frames(0.05) if b"forged" in x] == []


@pytest.mark.kernel
def test_every_kind_of_frame_survives_every_cut_with_the_controller_killed(open_lab):
    lab = open_lab(EXAMPLE)
    lab.wait_for_state("up", seconds=60)
    services = lab.services()
    for name in services:
        assert call(lab, "GET", f"services/{name}/trace", expect=200)["reason"] is None
    lab.controller.stop(signal.SIGKILL)

    for link in "pe1--p1", "p1--p2", "p2--pe2":
        set_link(lab, link, False)
        assert faults_in_delivery(lab, services) == [], link
        set_link(lab, link, True)


@pytest.mark.kernel
def test_joining_leaving_moving_and_a_restart_lose_no_frame(open_lab, tmp_path):
    lab = start(open_lab, label_ways(), state=tmp_path / "state.db")
    empty = tables(lab)
    put(lab, "stays", rider(5))
    put(lab, "moves", on_vlan(6))

    with streaming(lab, [5, 6], pause=0.02) as streams:
        for transport, mtu in ("shared", 1500), ("shared", 1400), ("dedicated", 1400):
            changed = put(lab, "moves", on_vlan(6, transport=transport, mtu=mtu), expect=200)
            assert (changed["state"], bool(changed["transport_id"])) == (
                "up",
                transport == "shared",
            )
        put(lab, "moves", rider(6, bandwidth_mbps=50), expect=200)
        put(lab, "comes", rider(7))
        call(lab, "DELETE", "services/comes", expect=204)
        call(lab, "PUT", "drains/lsr", expect=200)
        assert via(lab.services()["stays"]["forward"]) == BRIDGE
        lab.controller.restart(signal.SIGKILL)
        wait_until_on(lab, "moves", BRIDGE)
    assert (len(streams.lost), streams.strays) == (0, [])

    def packets():
        return call(lab, "GET", "services/stays/stats", expect=200)["forward"]["packets"]

    wait_for(lambda: packets() == len(streams.sent) // 4, "its counters to show its own frames")
    for name in "stays", "moves":
        call(lab, "DELETE", f"services/{name}", expect=204)
    wait_for(lambda: tables(lab) == empty, "the transport to go with its last rider")


@pytest.mark.kernel
def test_a_label_that_a_transport_has_just_left_serves_a_service_of_its_own(open_lab):
    """The switch in between has cached what it did with that label while another lay beneath."""
    lab = start(open_lab, label_ways())
    lab.sandbox.run("ovs-vsctl", "set", "Open_vSwitch", ".", "other_config:max-idle=600000")
    rules = []

    for fields in rider(5), on_vlan(5):
        lab.controller.restart()  # It hands out the same labels again.
        wait_for(lab.all_connected, "the switches to connect")
        put(lab, "blue", fields)
        wait_for(lambda: carries(lab, 5), "frames to cross intact", 5)
        rules.append(re.findall(r"mpls_label=\d+ actions=set", lab.ofctl("dump-flows", "lsr")))
        call(lab, "DELETE", "services/blue", expect=204)

    assert sorted(rules[0]) == sorted(rules[1]) != []


def test_audits_of_a_large_table_find_what_is_missing_added_or_altered(open_lab):
    lab = start(open_lab, label_ways())
    riders = [{"name": f"v{vlan}", **rider(vlan)} for vlan in range(2, 422)]
    call(lab, "POST", "services?brief=true", {"services": riders}, expect=201)
    lab.wait_for_state("up")
    rules = tables(lab)["pe1"]
    assert len(rules) > 2000  # Fewer are listed whole.
    *_, rule = (x for x in rules if "dl_vlan=421" in x and "actions=drop" not in x)
    match = re.match(r" ?cookie=\w+, (.*) actions", rule)[1]
    lab.ofctl("add-flow", "pe1", "cookie=7,priority=5,actions=drop")  # Another app's.
    before = tables(lab)

    for command, text in (
        ("add-flow", "cookie=0x5033000100000000,priority=7,actions=drop"),
        ("del-flows", match),
        ("mod-flows", f"{match},actions=drop"),
    ):
        lab.ofctl(command, "pe1", "--strict", text)
        assert tables(lab) != before
        wait_for(lambda: tables(lab) == before, f"an audit to undo {command}", 60)
    assert carries(lab, 421)
