"""No frame leaves at an end that is not its service's."""

import pytest

from tests.control.networks import BLUE, LSR, three_ways
from tests.control.world import World


@pytest.mark.parametrize("away", [["pe1"], ["pe1", "pe2"]])
@pytest.mark.parametrize("elsewhere", [("far1:20", "far2:20"), ("far1:20", "far2:99")])
def test_an_end_that_is_given_away_gets_no_more_frames_of_its_former_service(
    world, away, elsewhere
):
    world.put("one", **BLUE)
    for name in away:
        world.disconnect(name)
    world.put("one", a=elsewhere[0], z=elsewhere[1])

    world.put("two", a="pe1:20", z="h2")

    assert world.status("two").state == "pending"
    assert world.reached_from(("pe1", 1, None)) == world.reached_from(("pe2", 1, None)) == []


def test_with_no_switch_of_the_old_path_in_reach_the_new_service_waits_and_says_why():
    network = three_ways()
    network["links"].append({"ends": ["h2", "far2:3"], "cost": 9})
    world = World(network)
    world.put("one", **BLUE)
    for name in LSR:
        world.disconnect(name)
    world.call(world.core.requests.delete("one"))

    world.put("two", a="far1:20", z="h2")
    state, reason = world.status("two")
    assert (state, "still gets the frames of service 'one'" in reason) == ("pending", True)

    world.connect("lsr")
    world.settle()
    assert (world.status("two").state, world.reached_from(("pe1", 1, None))) == ("up", [])
