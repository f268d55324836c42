"""What is stored, and new versions of the network file."""

import pytest

from pwe3app.control.errors import Conflict, Infeasible, Invalid, StoreError
from pwe3app.control.planning import ledger
from pwe3app.model.reader import load_network
from tests.control.changes.test_requests import never_stops_carrying
from tests.control.networks import BLUE, BRIDGE, FAR, LSR, on_vlan, three_ways
from tests.control.world import World


def reload(world, source):
    network = load_network(source)
    world.call(world.core.reload(network))
    world.network = network


def restart_with(world, source):
    world.network = load_network(source)
    world.restart()


def names(world):
    return [each.name for each in world.core.services]


def test_a_restart_rewrites_no_rule(world):
    world.put("blue", **on_vlan(1, protect="node", bandwidth_mbps=5))
    world.put("red", **on_vlan(2, protocol="ip"))
    world.call(world.core.requests.drain("far1"))
    world.settle()
    world.writes.clear()

    world.restart()
    world.run(10)

    assert world.writes == []
    assert [world.status(name).state for name in names(world)] == ["up", "up"]
    assert world.core.topology.drains == {"far1"}


@pytest.mark.parametrize("steps", range(0, 45, 2))
def test_a_crash_in_the_middle_of_an_edit_loses_no_frame(steps):
    world = World(three_ways(), seed=steps)
    world.put("blue", **BLUE)
    never_stops_carrying(world, BLUE)
    edit = world.core.services["blue"].spec.model_copy(update={"avoid": ("lsr",)})

    world.core.submit(world.core.requests.put("blue", edit))
    for _ in range(steps):
        world.step()
    world.restart()

    service = world.core.services["blue"]
    assert world.via("blue") == (BRIDGE if service.spec == edit else LSR)
    assert (world.status("blue").state, service.retiring) == ("up", [])


def test_a_service_placed_before_all_switches_had_come_moves_to_its_best_path():
    world = World(three_ways(services={"blue": BLUE}), connect=False)
    for name in world.boxes.keys() - {"lsr"}:
        world.connect(name)
    world.settle()
    assert world.via("blue") == BRIDGE

    never_stops_carrying(world, BLUE)
    world.connect("lsr")
    world.settle()
    assert world.via("blue") == LSR


def test_a_restart_applies_only_what_changed_in_the_file():
    services = {name: on_vlan(vlan) for vlan, name in enumerate(["kept", "deleted", "gone"], 1)}
    world = World(three_ways(services=services))
    world.call(world.core.requests.delete("deleted"))
    world.put("kept", **on_vlan(1, avoid=["lsr"]))
    del services["gone"]

    restart_with(world, three_ways(services=services | {"new": on_vlan(3)}))

    assert names(world) == ["kept", "new"]
    assert (world.via("kept"), world.works("new")) == (BRIDGE, True)


def test_a_file_that_lost_a_host_does_not_take_its_service_off_the_switches(world):
    world.put("blue", **BLUE)
    before, network = world.tables(), three_ways(without=["access2"])
    del network["hosts"]["h2"]

    restart_with(world, network)

    assert world.tables() == before
    assert "no host is named 'h2'" in world.status("blue").reason
    reload(world, network)
    with pytest.raises(Conflict, match="port pe2:1 is taken by service 'blue'"):
        world.put("red", a="pe1:20", z="pe2:1")
    reload(world, three_ways())
    assert world.status("blue").state == "up"


def test_a_file_service_without_a_path_is_down_and_says_why():
    world = World(three_ways(without=["lsr1", "bridge1", "far-a"], services={"blue": BLUE}))

    state, reason = world.status("blue")

    assert state == "down"
    assert reason.startswith("no path from 'h1' to 'h2'")


def test_a_reload_moves_what_no_longer_fits_without_loss_and_leaves_the_rest():
    world = World(three_ways(services={"old": on_vlan(3)}))
    world.put("blue", **on_vlan(1))
    world.put("red", **on_vlan(2, avoid=["lsr", "bridge"]))
    red = world.core.services["red"].active
    never_stops_carrying(world, on_vlan(1))
    network = three_ways(services={"new": on_vlan(3)})
    network["switches"]["lsr"]["functions"] = []

    reload(world, network)

    assert names(world) == ["blue", "red", "new"]
    assert [world.via(name) for name in names(world)] == [BRIDGE, FAR, BRIDGE]
    assert world.core.services["red"].active is red
    assert all(map(world.works, names(world)))


def test_two_services_of_the_file_can_swap_their_ports():
    one, other = {"a": "pe1:20", "z": "pe2:20"}, {"a": "pe1:21", "z": "pe2:21"}
    world = World(three_ways(services={"one": one, "other": other}))

    swapped = {"one": one | {"z": "pe2:21"}, "other": other | {"z": "pe2:20"}}
    reload(world, three_ways(services=swapped))

    assert world.reached_from(("pe1", 20, None)) == [("pe2", 21, None)]
    assert all(map(world.works, swapped))


def without_h2():
    return three_ways(without=["access2"]) | {"hosts": {"h1": {}}}


@pytest.mark.parametrize(
    ("network", "error", "cause"),
    [
        (without_h2(), Invalid, "service 'blue': z: no host is named 'h2'"),
        (three_ways(without=["lsr1", "bridge1", "far-a"]), Infeasible, "service 'blue': no path"),
        (three_ways(services={"red": on_vlan(5)}), Conflict, "taken by service 'blue'"),
        (three_ways(services={"blue": on_vlan(5)}), Conflict, "created over the API"),
        (three_ways(), StoreError, "disk is full"),
    ],
)
def test_a_refused_reload_leaves_all_as_it_was(world, network, error, cause):
    world.put("blue", **BLUE)
    tables, before = world.tables(), world.network
    world.disk_is_full = error is StoreError

    with pytest.raises(error, match=cause):
        reload(world, network)
    world.settle()

    assert (world.tables(), world.core.topology.network) == (tables, before)
    assert world.status("blue").state == "up"


def test_a_reload_cannot_oversubscribe_a_link():
    world = World(three_ways(capacity_mbps=100))
    for vlan in 1, 2:
        world.put(f"s{vlan}", **on_vlan(vlan, bandwidth_mbps=50))

    with pytest.raises(Infeasible, match="services hold 100 Mbit/s on link lsr1"):
        reload(world, three_ways(capacity_mbps=60))


def test_an_unknown_switch_gets_no_rules_until_the_file_has_it():
    network = three_ways(without=["lsr1", "lsr2"])
    del network["switches"]["lsr"]
    world = World(network, connect=False)
    world.build(load_network(three_ways()))
    for name in world.boxes:
        world.connect(name)
    world.settle()
    assert world.boxes["lsr"].table == {}

    reload(world, three_ways())
    world.settle()
    world.put("blue", **BLUE)

    assert (world.via("blue"), world.works("blue")) == (LSR, True)


def test_a_number_is_not_reused_while_the_store_still_gives_it_to_another(monkeypatch):
    monkeypatch.setattr(ledger, "LABEL_MARKS", range(1, 2))
    world = World(three_ways())
    world.put("blue", **on_vlan(1))
    world.put("red", **on_vlan(2))
    world.disk_is_full = True

    for cut, restored in ("lsr1", "access1"), ("bridge1", "lsr1"):
        world.set_link(restored, True)
        world.set_link(cut, False)
        world.settle()

    # The store has blue on lsr with the only label. Were red there now, a crash would mix them.
    assert (world.via("blue"), world.via("red")) == (FAR, FAR)
