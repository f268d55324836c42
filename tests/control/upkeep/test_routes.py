"""Waypoints, shared risks and diversity, as the controller keeps to them."""

import pytest

from pwe3app.control.errors import Infeasible, Invalid
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from tests.control.networks import BLUE, BRIDGE, FAR, LSR, on_vlan, three_ways
from tests.control.upkeep.test_policy import set_links
from tests.control.world import World


def in_one_duct(*links, **options):
    network = three_ways(**options)
    for link in network["links"]:
        if link["name"] in links:
            link["risks"] = ["duct"]
    return network


def states(world, *names):
    return [world.status(name).state for name in names]


def test_waypoints_are_crossed_in_order_there_and_in_reverse_order_back(world):
    world.put("blue", **BLUE, via=["far-a", "far2"])
    assert (world.via("blue"), world.works("blue")) == (FAR, True)
    assert world.core.services["blue"].active.circuit.route.reverse.hops == 5

    set_links(world, False, "far-b")
    route = world.core.services["blue"].active.circuit.route
    names = [link.name for link in route.forward.links]
    assert (names.count("far-a"), names.count("far-c"), world.works("blue")) == (2, 2, True)


def test_a_waypoint_that_blocks_or_is_unknown_is_named(world):
    with pytest.raises(Infeasible, match="lifting via"):
        world.put("blue", **BLUE, via=["far1"], avoid=["far-a", "far-b"])
    with pytest.raises(Invalid, match="via: no switch or link is named 'lsrr'"):
        world.put("blue", **BLUE, via=["lsrr"])


def test_a_backup_shares_no_risk_even_if_a_reload_brings_the_risk(world):
    world.put("blue", **BLUE, protect="link")
    assert world.via("blue", "backup") == BRIDGE

    world.call(world.core.reload(load_network(in_one_duct("lsr1", "bridge2"))))

    assert (world.via("blue"), world.via("blue", "backup")) == (LSR, FAR)


def test_a_diverse_service_shares_no_risk():
    world = World(in_one_duct("lsr1", "bridge2"))
    world.put("blue", **on_vlan(1))
    world.put("red", **on_vlan(2, diverse_from=["blue"]))
    assert (world.via("red"), states(world, "blue", "red")) == (FAR, ["up", "up"])

    set_links(world, False, "far-b")
    assert world.status("red").reason.startswith("it shares link 'lsr1' with service 'blue'")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("first", "second"), [("blue", "red"), ("red", "blue")])
def test_diversity_holds_whichever_side_is_repaired(first, second, seed):
    world = World(three_ways(), seed)
    world.put("blue", **on_vlan(1))
    world.put("red", **on_vlan(2, diverse_from=["blue"]))
    cuts, stays_on = {"blue": "lsr1", "red": "bridge1"}, world.via(second)

    set_links(world, False, cuts[first])
    assert (world.via(first), world.via(second)) == (FAR, stays_on)

    set_links(world, False, "far-b")
    assert (world.via(first), world.works(first)) == (stays_on, True)
    assert states(world, first, second) == ["degraded", "degraded"]
    assert f"with service '{second}'" in world.status(first).reason

    set_links(world, True, "far-b")
    assert (world.via(first), world.via(second)) == (FAR, stays_on)
    assert states(world, first, second) == ["up", "up"]


@pytest.mark.parametrize("seed", range(3))
def test_partners_that_fail_together_do_not_choose_the_same_way(seed):
    network = three_ways()
    network["links"].append({"ends": ["pe1:5", "pe2:5"], "name": "spare", "cost": 9})
    world = World(network, seed)
    world.put("blue", **on_vlan(1))
    world.put("red", **on_vlan(2, diverse_from=["blue"]))

    set_links(world, False, "lsr1", "bridge1")

    assert sorted([world.via("blue"), world.via("red")]) == [FAR, ["pe1", "pe2"]]
    assert states(world, "blue", "red") == ["up", "up"]


def test_a_backup_keeps_off_the_partners_working_path(world):
    world.put("blue", **on_vlan(1))
    world.put("red", **on_vlan(2, diverse_from=["blue"], protect="link"))
    assert (world.via("red"), world.via("red", "backup")) == (BRIDGE, FAR)


def test_a_batch_and_a_file_keep_their_own_services_apart(world):
    services = {
        "a": on_vlan(1, diverse_from=["b", "c"]),
        "b": on_vlan(2, diverse_from=["c"]),
        "c": on_vlan(3),
    }
    specs = {name: ServiceSpec(**fields) for name, fields in services.items()}
    world.call(world.core.requests.create_all(specs))

    for each in world, World(three_ways(services=services)):
        assert sorted(map(each.via, services)) == sorted([LSR, BRIDGE, FAR])


def test_a_partner_must_exist_when_it_is_named_and_may_go_later():
    world = World(three_ways(without=["bridge1", "far-b"]))
    world.put("blue", **on_vlan(1))
    with pytest.raises(Invalid, match=r"diverse_from: no service is named 'bleu'.*'blue'"):
        world.put("red", **on_vlan(2, diverse_from=["bleu"]))
    with pytest.raises(Invalid, match="cannot be diverse from itself"):
        world.put("blue", **on_vlan(1, diverse_from=["blue"]))
    world.put("red", **on_vlan(2, diverse_from=["blue"]))
    world.settle()
    assert states(world, "blue", "red") == ["degraded", "degraded"]

    world.call(world.core.requests.delete("blue"))
    world.settle()

    assert states(world, "red") == ["up"]
    world.put("red", **on_vlan(2, diverse_from=["blue"], mtu=1400))
