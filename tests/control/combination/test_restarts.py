"""A restart changes nothing that frames see."""

import pytest

from tests.control.combination.cases import standing
from tests.control.detours.test_life import FAST
from tests.control.networks import BLUE, BRIDGE, LSR, on_vlan, three_ways
from tests.control.upkeep.test_policy import carrying_throughout, set_links
from tests.control.world import World


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("more", [{}, {"protect": "link"}, {"fast_reroute": True}], ids=str)
@pytest.mark.parametrize("is_silent", [False, True])
def test_a_repair_that_was_never_stored_goes_on_carrying_through_a_restart(seed, more, is_silent):
    world = World(three_ways(capacity_mbps=100), seed, durations=True)
    world.put("blue", **BLUE, bandwidth_mbps=10, **more)
    world.settle()
    world.disk_is_full = True
    if is_silent:
        world.lossy.update(world.network.links["lsr2"].ends)
    else:
        world.set_link("lsr2", False)
    world.run(6)
    carrying_throughout(world, "blue")

    world.crash()
    world.disk_is_full = False
    for name in world.rng.sample(list(world.boxes), len(world.boxes)):
        world.connect(name)
        world.run(0.4)
    world.run(15)

    assert (world.via("blue"), world.status("blue").state) == (BRIDGE, "up")
    world.after_each_step = lambda: None
    world.call(world.core.requests.delete("blue"))
    assert not any(pool.taken for pool in world.core.holdings._numbers._pools.values())


def test_new_settings_are_not_put_on_the_stored_path_of_a_service_that_is_astray(world):
    world.put("blue", **on_vlan(5, protocol="ip"))
    world.disk_is_full = True
    set_links(world, False, "lsr2")
    world.crash()
    world.disk_is_full = False
    world.set_link("lsr2", True)
    for name in LSR:
        world.connect(name)
    world.run(0.1)
    assert world.core.services["blue"].is_astray

    world.put("blue", **on_vlan(5, avoid=["lsr"]))
    assert world.status("blue").state == "pending"

    for name in world.boxes:
        world.connect(name)
    world.run(10)
    assert (world.via("blue"), standing(world, "blue")) == (BRIDGE, [("up", True)])


@pytest.mark.parametrize("early", [LSR, ["lsr"]])
def test_switching_off_cuts_the_rules_that_were_never_stored(world, early):
    world.put("blue", **BLUE)
    world.disk_is_full = True
    set_links(world, False, "lsr2")
    world.crash()
    world.disk_is_full = False
    for name in early:
        world.connect(name)
    world.run(0.1)
    assert world.works("blue")

    world.put("blue", **BLUE, enabled=False)
    for name in world.boxes:
        world.connect(name)
    world.run(10)

    assert standing(world, "blue") == [("disabled", False)]
    assert not any(pool.taken for pool in world.core.holdings._numbers._pools.values())


def test_a_link_that_was_closed_stays_closed_through_a_restart(world):
    world.put("blue", **FAST, pinned=True)
    world.lossy.update(world.network.links["lsr2"].ends)
    world.run(10)
    carrying_throughout(world, "blue")

    world.restart()
    world.run(10)
    world.after_each_step = lambda: None
    world.lossy.clear()
    world.run(5)

    assert world.status("blue").state == "up"
