"""Events that come in the middle of an operation."""

import pytest

from pwe3app.control.errors import GaveUp
from pwe3app.control.planning import planner
from pwe3app.control.stepping import times
from pwe3app.forwarding.rules import Port
from pwe3app.model.service import ServiceSpec
from pwe3app.paths.errors import SearchGaveUp
from tests.control.networks import BLUE, BRIDGE, LSR, three_ways
from tests.control.world import World


def interrupt(world, request, steps):
    answer = world.core.submit(request)
    for _ in range(steps):
        world.step()
    return answer


@pytest.mark.parametrize("steps", range(0, 70, 5))
def test_a_failover_during_a_trace_lets_no_probe_out(steps):
    world = World(three_ways(), seed=steps)
    world.put("blue", **BLUE, protect="link")

    answer = interrupt(world, world.core.tracer.trace(world.core.services["blue"]), steps)
    world.set_link("lsr2", False)
    world.run(6)

    assert world.delivered == []
    assert [trace.reason for trace in answer.result()] == [None, None]


@pytest.mark.parametrize("steps", range(0, 40, 3))
def test_a_drain_also_covers_a_request_under_way(steps):
    world = World(three_ways(), seed=steps)
    answer = interrupt(world, world.core.requests.put("blue", ServiceSpec(**BLUE)), steps)

    assert world.call(world.core.requests.drain("lsr")) == []

    world.run(5, until=lambda: answer.done)
    assert world.via("blue") == BRIDGE


def test_an_edit_does_not_move_onto_a_path_that_was_cut_while_it_was_stored(world):
    world.put("blue", **BLUE)
    world.core.submit(world.core.requests.put("blue", ServiceSpec(**BLUE, avoid=["lsr", "far1"])))
    world.run(5, until=lambda: world.core.saver._promised)

    world.set_link("bridge2", False)
    world.settle()

    assert (world.via("blue"), world.works("blue")) == (LSR, True)
    assert "link bridge2 is down" in world.status("blue").reason


def test_a_failover_is_stored_at_once(world):
    world.put("blue", **BLUE, protect="link")
    world.settle()
    world.set_link("lsr2", False)
    world.run()

    world.crash()
    world.connect("pe1")
    world.run(0.5)

    assert world.works("blue")


def test_a_search_that_gave_up_says_so_and_is_tried_again(world, monkeypatch):
    def give_up(*_, **__):
        raise SearchGaveUp("the search gave up")

    world.put("blue", **BLUE)
    with monkeypatch.context() as patch:
        patch.setattr(planner, "find_path", give_up)
        world.set_link("lsr1", False)
        world.run(1)
        assert "(the search gave up)" in world.status("blue").reason
        with pytest.raises(GaveUp, match="the search gave up"):
            world.put("red", a="pe1:20", z="pe2:20")

    world.settle()
    assert world.works("blue")


def test_events_do_not_multiply_the_retries_of_a_service_that_is_down():
    world = World(three_ways(capacity_mbps=100))
    world.put("blue", **BLUE, bandwidth_mbps=10)
    for link in "lsr1", "bridge1", "far-b":
        world.set_link(link, False)
    for turn in range(20):
        world.core.port_changed(Port(1, 21), bool(turn % 2), world.now)
        world.run(0.13)
    before = world.searches

    world.run(12 + times.LONGEST_RETRY)

    # Each try asks for a path as things are, and then with everything up.
    assert world.searches - before in (2, 4)


def test_a_port_that_was_down_stays_so_when_its_switch_is_lost(world):
    world.put("blue", **BLUE)
    world.set_link("access1", False)

    world.disconnect("pe1")
    world.settle()

    state, reason = world.status("blue")
    assert (state, reason.partition(",")[0]) == ("down", "port pe1:1 was down when last seen")
