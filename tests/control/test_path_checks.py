"""Links and paths that lose frames, in the simulated world."""

import pytest

from pwe3app.control.rehearsal.twin import Twin, snapshot
from pwe3app.forwarding.probing.links import across
from pwe3app.forwarding.rules import Port
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from tests.control.networks import BLUE, BRIDGE, FAR, LSR, on_vlan, three_ways
from tests.control.world import World

CUSTOMER_TAG = b"\x81\x00\x09\x29"
FAULTS = {
    "full-size frames are lost": lambda frame: frame if len(frame) <= 1514 else None,
    "802.1Q frames are lost": lambda frame: None if CUSTOMER_TAG in frame else frame,
    "802.1Q frames are altered": lambda frame: frame.replace(CUSTOMER_TAG, b""),
    "all frames are lost": lambda frame: frame if frame[0] == 3 else None,
}


class FaultyWorld(World):
    def __init__(self, source, faults, connect=True):
        super().__init__(source, connect=False)
        self.filters = faults
        if connect:
            self.restart()


def checks_in(world):
    """Each has an address of its own for each direction."""
    return len({new.match.eth_src for _, (_, new) in world.writes if new} - {None}) // 2


@pytest.mark.parametrize("fault", FAULTS)
def test_a_new_service_goes_round_a_loss(fault):
    world = FaultyWorld(three_ways(), {("lsr", 2): FAULTS[fault]})

    world.put("blue", **BLUE, protect="link")

    assert (world.via("blue"), world.via("blue", "backup")) == (BRIDGE, FAR)
    assert (world.status("blue").state, world.delivered) == ("up", [])


@pytest.mark.parametrize("fault", FAULTS)
def test_with_no_way_round_it_is_never_up_until_the_fault_is_mended(fault):
    network = three_ways(without=["bridge1", "far-a"], services={"blue": BLUE})
    world = FaultyWorld(network, {("lsr", 2): FAULTS[fault]}, connect=False)
    states = set()
    world.after_each_step = lambda: states.add(world.status("blue").state)

    for _ in range(2):
        world.restart()
        world.run(12)
        state, reason = world.status("blue")
        assert reason.startswith(fault)
        assert "link lsr2" in reason
        assert state == ("down" if fault.startswith("all") else "degraded")
    assert "up" not in states

    world.filters.clear()
    world.run(10)
    assert (world.status("blue").state, world.delivered) == ("up", [])


def test_a_path_that_one_service_finds_mended_is_tried_by_those_that_kept_off_it():
    world = FaultyWorld(three_ways(without=["far-a"]), {("lsr", 2): FAULTS["all frames are lost"]})
    world.put("blue", **on_vlan(10))
    world.put("green", **on_vlan(20, diverse_from=["blue"]))
    world.put("red", **on_vlan(30, via=["lsr"]))
    world.run(10)
    assert (world.via("green"), world.status("green").state) == (BRIDGE, "degraded")

    world.filters = {}
    world.run(10)

    assert sorted(map(world.via, ("blue", "green"))) == sorted([LSR, BRIDGE])
    assert world.status("green").state == "up"


def test_a_path_that_was_shunned_is_checked_again_once_a_service_is_forced_onto_it():
    world = FaultyWorld(three_ways(without=["far-a"]), {("lsr", 2): FAULTS["all frames are lost"]})
    world.put("blue", **BLUE)
    world.run(10)
    assert world.via("blue") == BRIDGE
    world.filters = {}

    world.set_link("bridge1", False)
    world.run(2)

    assert (world.via("blue"), world.status("blue").state) == (LSR, "up")


def test_a_loss_that_ends_while_its_place_is_sought_is_not_blamed_on_a_switch():
    def lose_the_first(count):
        checks = iter(range(count))
        return lambda frame: frame if frame[0] == 3 or next(checks, None) is None else None

    for count in range(1, 40):
        world = FaultyWorld(three_ways(without=["bridge1", "far-a"]), {})
        world.filters = {("lsr", 2): lose_the_first(count)}
        world.put("blue", **BLUE)
        assert "parse afresh" not in (world.status("blue").reason or ""), count


def test_a_repair_moves_traffic_first_and_checks_afterwards():
    world = FaultyWorld(three_ways(), {("bridge", 2): FAULTS["802.1Q frames are lost"]})
    world.put("blue", **BLUE)
    world.writes.clear()

    world.set_link("lsr1", False)
    world.run(1, until=lambda: world.works("blue"))
    assert (world.via("blue"), checks_in(world)) == (BRIDGE, 0)

    world.run(5, until=lambda: world.status("blue").state == "up")
    assert (world.via("blue"), world.delivered) == (FAR, [])


def test_a_working_service_is_not_drained_onto_a_lossy_path():
    faults = {("bridge", 2): FAULTS["802.1Q frames are lost"]}
    world = FaultyWorld(three_ways(without=["far-a"]), faults)
    world.put("blue", **BLUE)

    assert [each.name for each in world.call(world.core.requests.drain("lsr"))] == ["blue"]

    assert world.via("blue") == LSR
    assert "(802.1Q frames are lost on link bridge2" in world.status("blue").reason


def test_a_dry_run_knows_of_the_losses_that_were_found():
    world = FaultyWorld(three_ways(), {("lsr", 2): FAULTS["802.1Q frames are lost"]})
    world.put("blue", **BLUE)

    with Twin(
        world.call(snapshot(world.core)), lambda: None, lambda job: job(lambda: None)
    ) as twin:
        twin.run(twin.core.requests.reroute("blue"))
        assert [x.switch for x in twin.core.services["blue"].active.circuit.lanes[0].hops] == BRIDGE


def test_a_batch_checks_each_hop_once_and_a_single_service_its_own_path(world):
    def create(specs):
        world.writes.clear()
        world.call(world.core.requests.create_all({k: ServiceSpec(**v) for k, v in specs.items()}))
        assert {world.status(name).state for name in specs} == {"up"}

    create({f"alike{vlan}": on_vlan(vlan) for vlan in range(1, 31)})
    assert checks_in(world) == 1
    world.run(10)

    create({f"own{vlan}": on_vlan(vlan, mtu=1000 + vlan) for vlan in range(31, 61)})
    world.run(10)
    assert checks_in(world) == 1

    world.writes.clear()
    for vlan in range(61, 91):
        world.put(f"single{vlan}", **on_vlan(vlan, mtu=1000 + vlan))
    assert checks_in(world) == 30
    assert all(service.record().passed for service in world.core.services)


def test_a_reload_renumbers_only_services_whose_labels_were_taken_away():
    def labels():
        return {
            rule.match.label
            for rule in world.boxes["lsr"].table.values()
            if rule.match.priority == 40000
        }

    network = three_ways(without=["bridge1", "far-a"], labels="1001-1016")
    world = World(network)
    world.put("blue", **on_vlan(1))
    world.put("red", **on_vlan(2, protocol="ip"))
    assert labels() <= set(range(1001, 1017))
    blue, red = (world.core.services[name].active for name in ("blue", "red"))

    wider = three_ways(without=["bridge1", "far-a"], labels="1001-1020")
    world.call(world.core.reload(load_network(wider)))
    assert [world.core.services[name].active for name in ("blue", "red")] == [blue, red]

    world.after_each_step = lambda: world.works("blue") or pytest.fail("a frame was lost")
    higher = three_ways(without=["bridge1", "far-a"], labels="1021-1040")
    world.call(world.core.reload(load_network(higher)))
    assert labels() <= set(range(1021, 1041))
    assert world.works("red")


def test_a_forged_probe_closes_no_link(world):
    world.core.frame_received(Port(1, 2), across(Port(4, 1)), world.now)

    assert not world.core.topology.unusable_links


def test_a_link_whose_cable_is_moved_to_a_customers_port_is_closed():
    world = World(three_ways(without=["bridge1", "far-a"]))
    world.put("blue", **BLUE)
    world.put("other", a="pe2:20", z="pe2:21")
    cables = dict(world.cables)

    world.cables["lsr", 2] = ("pe2", 20)
    del world.cables["pe2", 2]
    assert world.reached_from(("pe1", 1, None)) == [("pe2", 21, None)]
    world.run(8)
    assert (world.reached_from(("pe1", 1, None)), world.status("blue").state) == ([], "down")

    world.cables = cables
    world.settle()
    assert (world.works("blue"), world.status("blue").state) == (True, "up")
