"""A service counts on a detour only while there is reason to, and says so when there is not."""

import pytest

from pwe3app.control.stepping.commands import PortFacts
from pwe3app.forwarding.rules import Group
from tests.control.detours.test_life import FAST, groups, unprotected
from tests.control.networks import LSR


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

    for end in world.network.links["lsr1"].ends:
        port = world.core.topology.port_at(end)
        world.core.topology.port_described(port, PortFacts("eth0", is_blocked=True))
        world.core.port_changed(port, False, world.now)
    world.run(1)

    state, reason = world.status("blue")
    assert (state, reason.startswith("link lsr1 is down")) == ("down", True)
