"""A service counts on a detour only while there is reason to, and says so when there is not."""

import pytest

from pwe3app.api.shapes.detours import of_service
from pwe3app.control.stepping import times
from pwe3app.control.stepping.commands import PortFacts
from pwe3app.forwarding.rules import Group
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from tests.control.detours.test_at_random import cut_unheard
from tests.control.detours.test_life import FAST, crossed, groups, unprotected, with_links
from tests.control.networks import BRIDGE, LSR, on_vlan, three_ways
from tests.control.world import World


class Filtering(World):
    """Its link lsr1 answers probes and drops labelled frames, until it is mended."""

    is_mended = False

    def _transmit(self, switch, port, frame, hops_left=64):
        is_on_lsr1 = (switch, port) in self.network.links["lsr1"].ends
        if is_on_lsr1 and frame[12:14] == b"\x88\x47" and not self.is_mended:
            return []
        return super()._transmit(switch, port, frame, hops_left)


def block(world, link):
    """Its ports drop frames, and stay live."""
    for end in world.network.links[link].ends:
        port = world.core.topology.port_at(end)
        world.core.topology.port_described(port, PortFacts("eth0", is_blocked=True))
        world.core.port_changed(port, False, world.now)


def reasons(world):
    return {each["reason"] for each in of_service(world.core.topology, world.core.services["blue"])}


@pytest.mark.parametrize("pinned", [False, True])
@pytest.mark.parametrize("admits_it", [True, False])
def test_a_switch_that_comes_back_without_groups_gets_plain_rules(world, pinned, admits_it):
    world.put("blue", **FAST, pinned=pinned)
    world.kill("pe1")
    box = world.boxes["pe1"]
    box.has_groups, box.refuses = not admits_it, lambda entry: isinstance(entry, Group)

    world.revive("pe1")
    world.run(20)

    assert (world.status("blue").state, world.via("blue")) == ("degraded", LSR)
    assert (unprotected(world), world.works("blue")) == (["lsr1"], True)


def test_groups_come_and_go_with_what_a_switch_shows_of_its_ports(world):
    world.put("blue", **FAST)

    world.core.groups_work(1, False)
    assert world.status("blue") == ("down", "switch pe1 has no fast-failover groups")
    world.run(5)
    assert (world.status("blue").state, unprotected(world)) == ("degraded", ["lsr1"])
    assert len(groups(world)) == 3

    world.core.groups_work(1, True)
    world.run(5)
    assert (world.status("blue").state, len(groups(world))) == ("up", 4)


def test_no_frame_is_said_to_take_a_detour_round_a_port_that_is_blocked_and_live(world):
    world.put("blue", **FAST, pinned=True)

    block(world, "lsr1")
    world.run(1)

    state, reason = world.status("blue")
    assert (state, reason.startswith("link lsr1 is down")) == ("down", True)


def test_later_detours_avoid_where_frames_were_lost_until_it_is_mended():
    world = Filtering(three_ways())
    world.put("blue", **FAST)
    world.put("blue", **FAST, max_depth=3)

    world.set_link("far-b", False)
    world.run(100)
    assert (world.via("blue"), "lsr" in crossed(world)) == (BRIDGE, False)
    assert world.status("blue").reason.startswith(
        "it has no detour round link bridge1, link bridge2: all frames are lost on link lsr1"
    )

    world.is_mended = True
    world.run(times.SHUN + 10)
    assert (world.status("blue").state, "lsr" in crossed(world)) == ("up", True)


def test_a_detour_needs_one_switch_that_can_test_each_of_its_links():
    world = World(three_ways(without=["bridge2"]))
    world.put("blue", **FAST)

    world.disconnect("far1")
    world.run(10)
    assert world.status("blue").state == "up"

    world.disconnect("far2")
    world.run(10)
    assert (world.status("blue").state, unprotected(world)) == ("degraded", ["lsr1", "lsr2"])
    assert reasons(world) == {"link far-b cannot be tested: switch far1 is not connected"}

    world.connect("far2")
    world.run(10)
    assert world.status("blue").state == "up"


def test_a_detour_without_probes_is_replaced_when_its_switch_goes_away():
    world = World(three_ways(probe=False))
    world.put("blue", **FAST)

    world.kill("bridge")
    world.run(10)

    assert (world.status("blue").state, "bridge" in crossed(world)) == ("up", False)
    with cut_unheard(world, ["lsr1"]):
        assert world.works("blue")


def test_outdated_detours_that_cannot_be_replaced_are_not_ready():
    world = World(three_ways())
    world.put("blue", **FAST, pinned=True)
    world.boxes["lsr"].refuses = lambda entry: True

    world.call(world.core.reload(load_network(with_links({"bridge1": {"mtu": 1500}}))))

    assert "were chosen: switch lsr refused a rule" in world.status("blue").reason
    assert unprotected(world) == ["lsr1", "lsr2"]
    assert reasons(world) == {"the network has changed since it was chosen"}


@pytest.mark.parametrize("protect", ["none", "node"])
def test_a_detour_that_shares_a_risk_serves_until_there_is_a_better_one(protect):
    duct = {"risks": ["duct"]}
    world = World(with_links({"lsr1": duct, "bridge1": duct}))
    world.set_link("far-b", False)
    fields = FAST | {"protect": protect}
    world.put("blue", **fields)

    assert (world.status("blue").state, unprotected(world)) == ("degraded", [])
    if protect == "none":  # Otherwise the lack of a backup comes first.
        preview = world.call(world.core.previewer.preview("blue", ServiceSpec(**fields)))
        reason = "its detour round link 'lsr1' shares its risk 'duct'"
        assert (world.status("blue").reason, preview.reason) == (reason, reason)
    with cut_unheard(world, ["lsr1"]):
        assert world.works("blue")

    world.set_link("far-b", True)
    world.run(10)
    assert world.status("blue").state == "up"
    with cut_unheard(world, ["lsr1", "bridge1"]):
        assert world.works("blue")


def test_a_service_stays_on_its_detour_rather_than_take_the_spare_bandwidth_of_another():
    world = World(with_links({"bridge1": {"capacity_mbps": 100}}))
    fast = {"fast_reroute": True, "bandwidth_mbps": 60}
    world.put("blue", **on_vlan(1, avoid=["far1"], **fast))
    world.put("red", **on_vlan(2, avoid=["lsr"], via=["far1"], **fast))

    world.set_link("lsr1", False)
    world.run(10)
    assert world.status("blue").reason.endswith("take a detour, and no other path was found")
    assert world.works("blue")

    world.call(world.core.requests.delete("red"))
    world.run(10)
    assert world.via("blue") == BRIDGE
