"""What becomes of a service with fast reroute as things fail, run out and change."""

import pytest

from pwe3app.control.errors import Infeasible
from pwe3app.control.services import protection
from pwe3app.forwarding.rules import Group, Port
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from tests.control.detours.test_at_random import cut_unheard
from tests.control.networks import BLUE, BRIDGE, FAR, LSR, on_vlan, three_ways
from tests.control.world import World

FAST = BLUE | {"fast_reroute": True}


def unprotected(world, name="blue"):
    return protection.unprotected(world.core.topology, world.core.services[name])


def crossed(world, name="blue"):
    """The switches and links on the service's detours."""
    ways = world.core.services[name].active.circuit.detours
    steps = [step for way in ways for each in way for step in each.steps[:-1]]
    return {name for step in steps for name in (step.node, step.link.name)}


def groups(world):
    return [x for box in world.boxes.values() for x in box.table.values() if isinstance(x, Group)]


def never_losing(world, name="blue"):
    def check():
        assert world.works(name)

    world.after_each_step = check


def with_links(changes, **options):
    network = three_ways(**options)
    for link in network["links"]:
        link.update(changes.get(link["name"], {}))
    return network


@pytest.mark.parametrize("protect", ["none", "link", "node"])
@pytest.mark.parametrize("link", ["lsr1", "lsr2"])
def test_no_frame_is_lost_from_the_cut_to_the_new_path_and_its_detours(world, link, protect):
    world.put("blue", **FAST, protect=protect)
    never_losing(world)

    world.set_link(link, False)
    assert world.status("blue").state == "degraded"
    assert world.status("blue").reason.endswith("so its frames take a detour")
    world.settle()

    assert (world.via("blue"), world.status("blue").state, unprotected(world)) == (BRIDGE, "up", [])
    assert not [each for each in world.log if "blue: down" in getattr(each, "text", "")]
    with cut_unheard(world, ["bridge2"]):
        assert world.works("blue")


def test_a_pinned_service_stays_on_its_detour_until_the_link_is_back(world):
    world.put("blue", **FAST, pinned=True)
    never_losing(world)

    world.set_link("lsr2", False)
    world.settle()
    assert world.status("blue").reason.endswith("take a detour, and the service is pinned")
    world.after_each_step = lambda: None
    world.set_link("bridge1", False)
    assert (world.status("blue").state, world.works("blue")) == ("down", False)

    for link in "bridge1", "lsr2":
        world.set_link(link, True)
    world.run(20)
    assert (world.status("blue").state, world.via("blue")) == ("up", LSR)


def test_it_is_down_until_both_ends_of_the_link_have_noticed_the_cut(world):
    world.put("blue", **FAST, pinned=True)

    for switch, state in ("lsr", "down"), ("pe2", "degraded"):
        box = world.boxes[switch]
        box.ports[2] = False
        world.core.port_changed(Port(box.dpid, 2), False, world.now)
        world.run(0.3)
        assert world.status("blue").state == state


@pytest.mark.parametrize("has_its_channel", [True, False])
def test_a_silent_cut_is_detoured_only_where_the_controller_can_close_the_link(
    world, has_its_channel
):
    world.put("blue", **FAST, pinned=True)
    world.settle()
    if not has_its_channel:
        world.disconnect("lsr")

    world.lossy.update(world.network.links["lsr2"].ends)
    world.run(10)

    outcome = world.status("blue").state, world.works("blue")
    assert outcome == (("degraded", True) if has_its_channel else ("down", False))


@pytest.mark.parametrize("pinned", [False, True])
@pytest.mark.parametrize("how", ["cut", "drain", "reload"])
def test_a_detour_that_cannot_stay_is_replaced_and_the_path_is_kept(world, how, pinned):
    world.put("blue", **FAST, pinned=pinned)
    assert "bridge" in crossed(world)
    never_losing(world)

    if how == "cut":
        world.set_link("bridge2", False)
    elif how == "drain":
        world.call(world.core.requests.drain("bridge"))
    else:
        world.call(world.core.reload(load_network(with_links({"bridge1": {"mtu": 1500}}))))
    world.settle()

    assert (world.via("blue"), world.status("blue").state) == (LSR, "up")
    assert crossed(world) & {"far1", "bridge"} == {"far1"}
    assert any("blue: got new detours" in getattr(each, "text", "") for each in world.log)


@pytest.mark.parametrize("mtu", [1500, 9000, 9200])
def test_a_detour_is_replaced_once_its_link_is_measured_to_be_too_narrow(world, mtu):
    world.put("blue", **FAST, mtu=mtu)
    world.settle()
    assert (world.status("blue").state, "bridge" in crossed(world)) == ("up", True)
    topology = world.core.topology
    port = topology.port_at(world.network.links["bridge1"].ends[0])

    topology.measured(topology.watches[port], mtu)
    assert unprotected(world) == ["lsr1", "lsr2"]
    world.settle()

    assert (world.status("blue").state, crossed(world) & {"far1", "bridge"}) == ("up", {"far1"})


def test_the_last_detour_is_kept_while_it_is_down_and_works_again_by_itself():
    world = World(three_ways(without=["far-b"]))
    world.put("blue", **FAST)
    circuit = world.core.services["blue"].active

    world.set_link("bridge1", False)
    world.settle()
    assert world.status("blue") == ("degraded", "it has no detour round link lsr1, link lsr2")
    world.set_link("bridge1", True)
    world.run(10)

    assert (world.status("blue").state, world.core.services["blue"].active) == ("up", circuit)


def test_a_switch_without_groups_leaves_its_links_unprotected():
    world = World(three_ways(), connect=False)
    world.boxes["pe2"].has_groups = False
    for name in world.boxes:
        world.connect(name)
    world.settle()

    world.put("blue", **FAST)

    reason = "it has no detour round link lsr2, and switch pe2 has no fast-failover groups"
    assert (world.status("blue"), unprotected(world)) == (("degraded", reason), ["lsr2"])
    with cut_unheard(world, ["lsr1"]):
        assert world.works("blue")


def test_a_switch_that_refuses_groups_costs_the_detours_and_not_the_service(world):
    world.boxes["pe1"].refuses = lambda entry: isinstance(entry, Group)

    world.put("blue", **FAST)
    world.settle()
    assert (world.via("blue"), unprotected(world), world.works("blue")) == (LSR, ["lsr1"], True)
    assert "switch pe1 refused a rule" in world.status("blue").reason

    world.boxes["pe1"].refuses = lambda entry: False
    world.run(10)
    assert world.status("blue").state == "up"


@pytest.mark.parametrize(
    ("changes", "fields"),
    [
        ({}, {"avoid": ["bridge"]}),
        ({"bridge1": {"delay_ms": 9}}, {"max_delay_ms": 5}),
        ({"bridge1": {"capacity_mbps": 5}}, {"bandwidth_mbps": 10}),
    ],
    ids=["avoid", "delay", "bandwidth"],
)
def test_detours_keep_to_the_constraints(changes, fields):
    world = World(with_links(changes))

    world.put("blue", **FAST | fields)

    assert (world.status("blue").state, "bridge" in crossed(world)) == ("up", False)


def test_a_detour_shares_no_risk_with_the_link_that_it_protects():
    duct = {"risks": ["duct"]}
    world = World(with_links({"lsr1": duct, "bridge2": duct}))

    world.put("blue", **FAST)

    assert world.status("blue").state == "up"
    with cut_unheard(world, ["lsr1", "bridge2"]):
        assert world.works("blue")


def test_a_slow_detour_is_better_than_none():
    world = World(with_links({"bridge1": {"delay_ms": 9}}, without=["far-b"]))

    world.put("blue", **FAST, max_delay_ms=5)

    assert (world.status("blue").state, "bridge" in crossed(world)) == ("up", True)


def test_a_detour_passes_the_waypoints_that_the_frame_has_not_passed_yet():
    network = three_ways()
    network["links"].append({"ends": ["pe1:5", "lsr:3"], "name": "lsr3", "cost": 9})
    world = World(network)

    world.put("blue", **FAST, via=["lsr"], avoid=["far1"])

    assert unprotected(world) == ["lsr2"]  # On the way back, nothing else leads to lsr.
    assert "lsr3" in crossed(world)


def test_a_detour_may_reach_a_host_by_its_other_link():
    network = three_ways(without=["bridge2", "far-b"])
    network["switches"]["bridge"]["functions"] = ["adapt ethernet in vlan"]
    network["links"].append({"ends": ["bridge:2", "h2"], "name": "access3", "cost": 9})
    world = World(network)
    world.put("blue", **FAST)

    with cut_unheard(world, ["lsr1"]):
        assert world.reached_from(("pe1", 1, None)) == [("bridge", 2, None)]


def test_spare_bandwidth_is_shared_only_by_failures_that_cannot_happen_together():
    world = World(with_links({"bridge1": {"capacity_mbps": 100}}))
    fast = {"fast_reroute": True, "bandwidth_mbps": 60}

    world.put("blue", **on_vlan(1, avoid=["far1"], **fast))
    world.put("red", **on_vlan(2, avoid=["lsr"], via=["far1"], **fast))
    world.put("green", **on_vlan(3, avoid=["far1"], **fast))

    assert (world.via("blue"), world.via("red")) == (LSR, FAR)
    assert "bridge1" in crossed(world, "blue") & crossed(world, "red")
    assert world.core.holdings.bandwidth.reserved_mbps()["bridge1", "pe1"] == 60
    assert "bridge1" not in crossed(world, "green")
    with pytest.raises(Infeasible, match="'bridge1' has 40 Mbps free"):
        world.put("grey", **on_vlan(4, via=["bridge1"], bandwidth_mbps=50))

    world.call(world.core.requests.delete("blue"))
    world.run(10)
    assert "bridge1" in crossed(world, "green")


def test_turning_it_on_and_off_loses_nothing_and_leaves_nothing(world):
    world.put("blue", **BLUE)
    never_losing(world)

    world.put("blue", **FAST)
    assert len(groups(world)) == 4
    world.put("blue", **BLUE)
    world.settle()

    assert groups(world) == []


def test_groups_that_were_changed_from_outside_are_repaired_with_their_rules(world):
    world.put("blue", **FAST)
    world.settle()
    tables = world.tables()

    for box in world.boxes.values():
        for group in groups(world):
            box.remove(group.id)
    world.run(8)

    assert world.tables() == tables
    assert not [each for each in world.log if "refused" in getattr(each, "text", "")]


def test_a_miscabled_link_gets_no_frame_from_a_group(world):
    world.put("blue", **FAST, pinned=True)

    world.cables |= {("pe1", 2): ("far1", 1), ("far1", 1): ("pe1", 2)}
    world.cables |= {("pe1", 4): ("lsr", 1), ("lsr", 1): ("pe1", 4)}
    world.run(5)

    at_pe1 = (x for x in world.boxes["pe1"].table.values() if isinstance(x, Group))
    assert [[bucket.watch_port for bucket in group.buckets] for group in at_pe1] == [[3]]


def test_a_preview_tells_what_would_be_unprotected(world):
    spec = ServiceSpec(**FAST, avoid=["bridge", "far1"])

    preview = world.call(world.core.previewer.preview("blue", spec))

    assert preview.unprotected == ("lsr1", "lsr2")
    assert preview.reason == "it would have no detour round link lsr1, link lsr2"
