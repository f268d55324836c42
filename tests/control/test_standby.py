"""A core that follows the store, and takes over, in the simulated world."""

import pytest

from pwe3app.model.reader import load_network
from tests.control.networks import BRIDGE, on_vlan, three_ways
from tests.control.world import WorldWithStandby


@pytest.fixture
def world():
    world = WorldWithStandby(three_ways(services={"filed": on_vlan(9)}))
    world.put("safe", **on_vlan(1, protect="link", bandwidth_mbps=5))
    world.put("quick", **on_vlan(2, fast_reroute=True))
    world.settle()
    return world


def test_a_takeover_writes_nothing_and_notes_nothing_however_long_it_has_stood_by(world):
    world.call(world.core.requests.drain("lsr1"))
    world.run(60)
    events = world.core.journal.after(0)
    world.writes.clear()

    world.restart()
    world.run(20)

    assert (world.writes, world.core.journal.after(0)) == ([], events)
    assert (world.status("safe").state, world.core.topology.drains) == ("up", {"lsr1"})


def test_a_cut_while_nobody_leads_is_repaired(world):
    world.crash()
    world.set_link("lsr2", False)
    for name in reversed(world.boxes):  # A repair takes the best path that is there at the time.
        world.connect(name)
        world.run()
    world.settle()

    assert (world.via("safe"), world.via("filed")) == (BRIDGE, BRIDGE)
    assert world.works("filed")


def test_a_standby_with_the_old_file_keeps_the_reloaded_one(world):
    edited = three_ways(without=["lsr1"], services={"other": on_vlan(9)})
    world.call(world.core.reload(load_network(edited)))
    world.settle()
    world.writes.clear()

    world.restart()

    assert world.writes == []
    assert {each.name for each in world.core.services} == {"safe", "quick", "other"}
    assert "lsr1" not in world.core.topology.network.links


def test_a_standby_keeps_nothing_of_what_was_deleted(world):
    def held():
        world.catch_up()
        tables = world.standby.reconciler._tables.values()
        waiting = world.standby.upkeep._charts, world.standby.saver._changed
        return [*map(len, tables)], [*map(len, waiting)]

    before, tasks = held(), sum(map(len, world.standby.scheduler._ready))
    for _ in range(3):
        world.put("passing", **on_vlan(3, protect="link", fast_reroute=True, bandwidth_mbps=1))
        world.catch_up()
        world.call(world.core.requests.delete("passing"))

    assert held() == before
    assert sum(map(len, world.standby.scheduler._ready)) == tasks


def test_a_deposed_core_gives_no_command(world):
    world.set_link("lsr2", False)
    world.core.step_down()

    assert (world.core.step(world.now + 60), world.core.scheduler.next_due) == ([], None)
