"""Pinned services, priorities, reverting, switching off, and drains as a last resort."""

import pytest

from pwe3app.control.errors import Conflict
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from tests.control.networks import BLUE, BRIDGE, FAR, LSR, on_vlan, three_ways
from tests.control.world import World


def set_links(world, is_up, *links):
    for link in links:
        world.set_link(link, is_up)
    world.settle()


def drain(world, name):
    return [each.name for each in world.call(world.core.requests.drain(name))]


def carrying_throughout(world, name):
    def check():
        assert world.works(name)

    world.after_each_step = check


def test_a_pinned_service_waits_for_its_link_and_moves_when_asked(world):
    world.put("blue", **BLUE, pinned=True)

    set_links(world, False, "lsr2")
    state, reason = world.status("blue")
    assert (state, world.via("blue")) == ("down", LSR)
    assert reason == "link lsr2 is down: port lsr:2 is down, and the service is pinned"
    set_links(world, True, "lsr2")
    assert (world.status("blue").state, world.works("blue")) == ("up", True)

    set_links(world, False, "lsr2")
    world.call(world.core.requests.reroute("blue"))
    assert (world.via("blue"), world.works("blue")) == (BRIDGE, True)


def test_a_pinned_service_uses_its_backup_and_no_third_path(world):
    world.put("blue", **BLUE, pinned=True, protect="link")

    set_links(world, False, "lsr2")
    assert (world.via("blue"), world.via("blue", "backup")) == (BRIDGE, LSR)
    assert (world.status("blue").state, world.works("blue")) == ("degraded", True)
    set_links(world, False, "bridge1")
    assert (world.status("blue").state, world.works("blue")) == ("down", False)
    set_links(world, True, "lsr2")
    assert (world.via("blue"), world.works("blue")) == (LSR, True)


def test_a_pinned_service_stays_through_a_drain_an_edit_a_reload_and_a_restart(world):
    set_links(world, False, "lsr2")
    world.put("blue", **BLUE, pinned=True)
    set_links(world, True, "lsr2")
    carrying_throughout(world, "blue")

    assert drain(world, "bridge") == ["blue"]
    assert world.status("blue").reason == "switch bridge is drained, and the service is pinned"
    world.put("blue", **BLUE, pinned=True, bandwidth_mbps=5)
    world.call(world.core.requests.undrain("bridge"))
    world.network = load_network(three_ways(capacity_mbps=10))
    world.call(world.core.reload(world.network))
    world.restart()

    assert (world.via("blue"), world.status("blue").state) == (BRIDGE, "up")
    assert world.core.holdings.bandwidth.reserved_mbps()["bridge1", "pe1"] == 5


def test_a_pinned_service_moves_when_its_own_settings_rule_its_path_out(world):
    world.put("blue", **BLUE, pinned=True)
    world.put("blue", **BLUE, pinned=True, avoid=["lsr"])
    assert world.via("blue") == BRIDGE


@pytest.mark.parametrize("seed", range(5))
def test_scarce_capacity_goes_to_the_highest_priorities(seed):
    network = three_ways(without=["far-b"], capacity_mbps=100)
    network["links"][2]["capacity_mbps"] = network["links"][3]["capacity_mbps"] = 1000
    world, priorities = World(network, seed), [0, 3, 1, 7, 0, 5]
    for index, priority in enumerate(priorities):
        world.put(f"s{index}", **on_vlan(index + 1, bandwidth_mbps=50, priority=priority))

    def running():
        return {each.spec.priority for each in world.core.services if world.works(each.name)}

    set_links(world, False, "lsr1")
    assert running() == {7, 5}
    world.call(world.core.requests.delete("s3"))
    world.run(7)
    assert running() == {5, 3}


def test_backups_take_over_in_order_of_priority(world):
    for vlan, priority in enumerate([1, 6, 0, 4], 1):
        world.put(f"p{priority}", **on_vlan(vlan, protect="link", priority=priority))
    world.writes.clear()

    set_links(world, False, "lsr1")

    rules = [change.new for switch, change in world.writes if switch == "pe1" and change.new]
    assert [rule.match.vlan for rule in rules if rule.match.in_port == 1][:4] == [2, 4, 1, 3]


def test_a_batch_gives_the_best_path_to_the_highest_priority():
    world = World(three_ways(capacity_mbps=100))
    specs = {
        f"p{each}": ServiceSpec(**on_vlan(each + 1, bandwidth_mbps=80, priority=each))
        for each in (0, 2, 1)
    }
    world.call(world.core.requests.create_all(specs))
    assert [world.via(name) for name in ("p2", "p1", "p0")] == [LSR, BRIDGE, FAR]


@pytest.mark.parametrize(
    "more", [{}, {"protect": "link"}, {"protect": "link", "pinned": True}], ids=str
)
def test_it_returns_without_loss_once_the_best_path_has_been_well_for_long_enough(world, more):
    world.put("blue", **on_vlan(1, revert_after_s=20, **more))
    world.put("red", **on_vlan(2))
    set_links(world, False, "lsr2")
    carrying_throughout(world, "blue")

    world.set_link("lsr2", True)
    world.run(15)
    set_links(world, False, "lsr2")
    world.set_link("lsr2", True)
    world.run(19.5)
    assert world.via("blue") == BRIDGE
    world.run(2)

    assert (world.via("blue"), world.status("blue").state) == (LSR, "up")
    assert world.via("red") == BRIDGE
    assert bool(world.via("blue", "backup")) == bool(more)


def test_it_returns_after_a_restart_and_after_a_drain(world):
    world.put("blue", **BLUE, revert_after_s=10)
    drain(world, "lsr")
    world.call(world.core.requests.undrain("lsr"))
    world.run(11)
    assert world.via("blue") == LSR

    set_links(world, False, "lsr2")
    set_links(world, True, "lsr2")
    world.restart()
    assert world.via("blue") == BRIDGE
    world.run(9)
    assert world.via("blue") == LSR


def test_a_service_that_is_switched_off_keeps_its_ends_and_nothing_else():
    world = World(three_ways(capacity_mbps=100))
    empty, settings = world.tables(), BLUE | {"protect": "link", "bandwidth_mbps": 60}
    world.put("blue", **settings)

    world.put("blue", **settings, enabled=False)
    world.restart()

    assert world.status("blue") == ("disabled", "it is switched off")
    assert (world.tables(), world.core.holdings.bandwidth.reserved_mbps()) == (empty, {})
    with pytest.raises(Conflict, match="port pe1:1 is taken by service 'blue'"):
        world.put("red", **on_vlan(1))
    world.put("blue", **settings)
    assert (world.status("blue").state, world.works("blue")) == ("up", True)


def test_the_file_switches_a_service_off():
    world = World(three_ways(services={"blue": BLUE}))
    world.call(
        world.core.reload(load_network(three_ways(services={"blue": BLUE | {"enabled": False}})))
    )
    assert (world.status("blue").state, world.works("blue")) == ("disabled", False)


@pytest.mark.parametrize("drained", ["bridge", "bridge2", "pe1"])
def test_a_broken_service_takes_a_drained_way_and_leaves_it_when_it_can(drained):
    world = World(three_ways(without=["far-b"]))
    world.put("blue", **on_vlan(1, protect="link"))
    world.put("pinned", **on_vlan(2, pinned=True))
    drain(world, drained)

    set_links(world, False, "lsr1")
    world.put("new", **on_vlan(3))

    state, reason = world.status("blue")
    assert (state, world.via("blue"), world.works("blue")) == ("degraded", BRIDGE, True)
    assert f"{drained} is drained" in reason
    assert [world.status(name).state for name in ("pinned", "new")] == ["down", "pending"]
    carrying_throughout(world, "blue")
    set_links(world, True, "lsr1")
    # Every path crosses an end's own switch, so there is nothing to gain by leaving.
    assert world.via("blue") == (BRIDGE if drained == "pe1" else LSR)
