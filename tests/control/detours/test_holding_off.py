"""The controller stands back just after a cut, but only if the switches repair it by themselves."""

import pytest

from pwe3app.control.services import turns
from pwe3app.control.stepping import times
from tests.control.detours.test_doubts import block
from tests.control.detours.test_life import FAST
from tests.control.networks import BRIDGE, FAR, LSR, three_ways
from tests.control.world import World

SOON = times.HOLD_OFF / 2


@pytest.mark.parametrize("protect", ["none", "link"])
def test_it_neither_writes_nor_follows_detours_and_yet_answers_truly(world, monkeypatch, protect):
    world.put("blue", **FAST, protect=protect)
    world.settle()
    world.set_link("lsr1", False)
    world.writes.clear()
    followed, go_round = [], turns.go_round
    monkeypatch.setattr(turns, "go_round", lambda *a, **k: followed.append(a) or go_round(*a, **k))

    world.run(SOON)

    assert (followed, world.writes) == ([], [])
    assert world.status("blue").reason.endswith("so its frames take a detour")


def test_whoever_waits_for_the_service_waits_for_its_move(world):
    world.put("blue", **FAST)
    world.settle()
    world.set_link("lsr1", False)
    world.run(SOON)

    world.call(world.core.upkeep.until_quiet(world.core.services))

    assert world.via("blue") == BRIDGE


def test_a_cut_of_the_detour_too_is_repaired_at_once(world):
    world.put("blue", **FAST)
    world.settle()
    world.set_link("lsr1", False)
    world.run(SOON)

    world.set_link("bridge1", False)
    assert not world.works("blue")
    world.run(0)

    assert (world.via("blue"), world.works("blue")) == (FAR, True)


def test_a_link_without_a_detour_is_repaired_at_once():
    world = World(three_ways(), connect=False)
    world.boxes["lsr"].has_groups = False
    world.restart()
    world.put("blue", **FAST)
    world.settle()
    assert world.via("blue") == LSR

    world.set_link("lsr1", False)
    assert not world.works("blue")
    world.run(0)

    assert (world.via("blue"), world.works("blue")) == (BRIDGE, True)


def test_a_link_whose_ports_are_blocked_but_live_is_left_at_once(world):
    world.put("blue", **FAST)
    world.settle()
    block(world, "lsr1")

    world.run(0)

    assert world.via("blue") == BRIDGE


def one_end_comes_back(world, first):
    """Returns the states that the journal gets from then on."""
    world.put("blue", **FAST, pinned=True)
    world.set_link("lsr1", False)
    world.settle()
    seen, end = world.core.journal.newest, world.network.links["lsr1"].ends[first]
    world.core.port_changed(world.core.topology.port_at(end), True, world.now)
    world.run(1)  # As under BFD.
    return lambda: [event.kind for event in world.core.journal.after(seen, "blue")]


@pytest.mark.parametrize("first", [0, 1])
def test_a_link_that_comes_back_one_end_at_a_time_raises_no_alarm(world, first):
    states = one_end_comes_back(world, first)

    world.set_link("lsr1", True)
    world.run(0)

    assert states() == ["up"]


@pytest.mark.parametrize("first", [0, 1])
def test_a_link_that_comes_back_at_one_end_only_does(world, first):
    states = one_end_comes_back(world, first)

    world.run(times.FAR_END - 0.99)

    assert states() == ["down"]


def test_a_port_that_comes_back_alone_does_not_delay_the_move(world):
    world.put("blue", **FAST)
    world.settle()
    world.set_link("lsr1", False)
    world.run(SOON)
    end = world.network.links["lsr1"].ends[0]

    world.core.port_changed(world.core.topology.port_at(end), True, world.now)
    world.run(SOON + 0.01)

    assert world.via("blue") == BRIDGE


def test_the_cut_of_a_detour_alone_is_not_put_off(world):
    world.put("blue", **FAST)
    world.settle()
    seen = world.core.journal.newest

    world.set_link("bridge1", False)
    world.run(0)

    assert [event.kind for event in world.core.journal.after(seen, "blue")] == ["degraded"]
