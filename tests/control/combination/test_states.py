"""A state says what frames do."""

import pytest

from pwe3app.control.services import protection
from pwe3app.control.stepping import times
from tests.control.combination.cases import across, create, plain, standing, without_labels
from tests.control.detours.test_at_random import cut_unheard
from tests.control.detours.test_life import FAST, crossed
from tests.control.networks import BLUE, BRIDGE, on_vlan, three_ways
from tests.control.upkeep.test_policy import set_links
from tests.control.world import World


@pytest.mark.parametrize("has_another_way", [False, True])
def test_no_service_of_a_batch_is_up_on_a_link_that_drops_its_frames(has_another_way):
    world = World(three_ways(without=["far-a"] + ["bridge1"] * (not has_another_way)))
    world.filters["lsr", 2] = without_labels
    specs = {f"s{vlan}": on_vlan(vlan, mtu=1000 + vlan) for vlan in range(1, 31)}

    create(world, specs)

    assert set(standing(world, *specs)) == {("up", True) if has_another_way else ("down", False)}


def test_a_link_that_begins_to_drop_labels_is_noticed_and_left(world):
    world.put("blue", **BLUE)
    world.settle()

    world.filters["lsr", 2] = without_labels
    world.run(10)

    assert (world.via("blue"), standing(world, "blue")) == (BRIDGE, [("up", True)])


@pytest.mark.parametrize("has_another_way", [False, True])
def test_a_detour_that_loses_frames_is_no_protection(has_another_way):
    world = World(three_ways(without=["far-b"] * (not has_another_way)))
    world.filters["lsr", 2] = world.filters["pe2", 2] = without_labels

    world.put("blue", **FAST)

    unprotected = protection.unprotected(world.core.topology, world.core.services["blue"])
    assert (world.via("blue"), "lsr" in crossed(world)) == (BRIDGE, False)
    assert unprotected == ([] if has_another_way else ["bridge1", "bridge2"])
    with cut_unheard(world, ["bridge1"]):
        assert world.works("blue") == has_another_way == (world.status("blue").state == "up")


def test_a_service_on_a_detour_is_down_while_the_rest_of_its_path_drops_its_frames():
    world = World(plain("s m", "s m", "m t", functions=["adapt ethernet in mpls", "pass ethernet"]))
    world.put("blue", **across(1, fast_reroute=True, pinned=True))
    (cut,) = world.core.services["blue"].active.circuit.route.link_names - {"l3"}
    set_links(world, False, cut)
    assert standing(world, "blue") == [("degraded", True)]

    world.filters["m", 3] = lambda frame: None if frame[12:14] == b"\x81\x00" else frame
    world.run(10)
    assert standing(world, "blue") == [("down", False)]

    world.filters.clear()
    world.run(10)
    assert standing(world, "blue") == [("degraded", True)]


def test_a_pinned_service_on_a_link_that_flaps_is_not_down_while_frames_flow(world):
    world.put("blue", **BLUE, pinned=True)
    for _ in range(6):
        world.set_link("lsr1", False)
        world.set_link("lsr1", True)
    world.settle()

    assert world.works("blue")
    assert world.status("blue") == ("degraded", "link lsr1 flaps, and the service is pinned")
    world.run(times.LONGEST_HOLD)
    assert world.status("blue").state == "up"


@pytest.mark.parametrize("from_the_start", [False, True])
def test_an_open_vswitch_that_returns_no_frame_is_not_taken_on_trust(from_the_start):
    world = World(three_ways(services={"blue": BLUE}), connect=False)
    box = world.boxes["pe1"]
    box.description, box.answers_trials = "Open vSwitch 3.1.0", not from_the_start
    world.restart()
    box.answers_trials = False
    world.run(3 if from_the_start else 3 * times.EXAMINE)

    state, reason = world.status("blue")
    assert (state, reason.startswith("switch pe1 returns no test frame")) == ("degraded", True)
    box.answers_trials = True
    world.run(times.EXAMINE + 3)
    assert world.status("blue").state == "up"


def test_a_service_whose_failover_is_refused_carries_once_its_former_path_is_back(world):
    world.put("blue", **BLUE, protect="link", pinned=True)
    world.settle()
    world.boxes["pe1"].refuses = lambda entry: True
    world.set_link("lsr2", False)
    world.run(1)
    assert standing(world, "blue") == [("down", False)]

    world.set_link("lsr2", True)
    world.run(3)

    assert standing(world, "blue") == [("degraded", True)]
    assert "some frames keep to its former path" in world.status("blue").reason
