"""Creating, changing and deleting services."""

from pathlib import Path

import pytest
import yaml

from pwe3app.control.errors import Conflict, Infeasible, Invalid, NotFound, RulesRefused, StoreError
from pwe3app.control.planning import ledger
from pwe3app.control.stepping.commands import Counters
from pwe3app.forwarding.rules import COOKIE_PREFIX, Match, Meter, Rule
from pwe3app.model.service import ServiceSpec
from tests.control.networks import BLUE, BRIDGE, FAR, LSR, on_vlan, three_ways
from tests.control.world import World


def is_ingress(entry):
    return isinstance(entry, Rule) and entry.match.in_port == 1 and entry.match.ethertype is None


def never_stops_carrying(world, fields):
    spec = ServiceSpec(**fields)

    def check():
        assert world.carries(spec)

    world.after_each_step = check


def test_the_ingress_goes_in_last_and_a_delete_leaves_nothing(world):
    foreign = Rule(Match(0, 5, in_port=1), (), cookie=7)
    world.boxes["lsr"].table[foreign.match] = foreign
    before, world.writes = world.tables(), []

    assert world.put("blue", **BLUE) is True
    assert (world.status("blue").state, world.via("blue"), world.works("blue")) == ("up", LSR, True)
    own = [(name, new) for name, (_, new) in world.writes if new and new.cookie != COOKIE_PREFIX]
    order = [name != "lsr" and is_ingress(rule) for name, rule in own]
    assert order == [False] * (len(order) - 2) + [True] * 2

    world.call(world.core.requests.delete("blue"))
    assert world.tables() == before
    with pytest.raises(NotFound, match="no service is named 'blue'"):
        world.call(world.core.requests.delete("blue"))


def test_the_same_request_again_writes_nothing(world):
    world.put("blue", **BLUE)
    world.writes.clear()

    assert world.put("blue", **BLUE) is False
    world.call(world.core.requests.reroute("blue"))
    assert world.writes == []


@pytest.mark.parametrize(
    ("fields", "error", "cause"),
    [
        (BLUE, Conflict, "VLAN 7 on port pe1:1 is taken by service 'red'"),
        (on_vlan(7, a="pe1:20"), Conflict, "VLAN 7 on port pe2:1 is taken by service 'red'"),
        (on_vlan(8, z="h3"), Invalid, "z: no host is named 'h3'"),
        (on_vlan(8, z="pe2:2"), Invalid, "joins two switches"),
        (
            on_vlan(8, avoid=["lsr", "bridge", "far1"]),
            Infeasible,
            "no path from 'h1' to 'h2': .*avoid",
        ),
    ],
)
def test_a_refused_request_says_why_and_changes_nothing(world, fields, error, cause):
    world.put("red", **on_vlan(7))
    before = world.tables()

    with pytest.raises(error, match=cause):
        world.put("blue", **fields)

    assert "blue" not in world.core.services
    assert world.tables() == before
    assert world.put("blue", **on_vlan(8))


def test_a_switch_without_a_dpid_is_named():
    network = three_ways(without=["bridge1", "far-a"])
    del network["switches"]["lsr"]["dpid"]
    world = World(network, connect=False)

    with pytest.raises(Infeasible, match="switch lsr has no dpid"):
        world.put("blue", **BLUE)


def test_a_refusing_switch_is_routed_around(world):
    world.boxes["lsr"].refuses = lambda entry: True

    world.put("blue", **BLUE)

    assert (world.via("blue"), world.works("blue")) == (BRIDGE, True)


@pytest.mark.parametrize("refuses", [is_ingress, lambda entry: True], ids=["ingress", "all"])
def test_a_refusal_with_no_way_round_rolls_back(world, refuses):
    world.boxes["pe2"].refuses = refuses
    before = world.tables()

    with pytest.raises(RulesRefused, match="switch pe2 refused a rule: OFPFMFC_TABLE_FULL"):
        world.put("blue", **BLUE)

    assert world.tables() == before
    assert not world.store.load(world.network).services


def test_a_failed_edit_leaves_the_service_carrying_frames(world):
    world.put("blue", **BLUE)
    before = world.tables()
    never_stops_carrying(world, BLUE)

    world.disk_is_full = True
    with pytest.raises(StoreError, match="disk is full"):
        world.put("blue", **BLUE, avoid=["lsr"])
    world.disk_is_full = False
    world.boxes["pe2"].refuses = is_ingress
    with pytest.raises(RulesRefused, match="pe2"):
        world.put("blue", **BLUE, avoid=["lsr"])

    assert world.tables() == before
    assert world.status("blue").state == "up"
    assert world.store.load(world.network).services["blue"].spec.avoid == ()


@pytest.mark.parametrize("seed", range(5))
def test_replace_reroute_and_drain_make_before_they_break(seed):
    world = World(three_ways(), seed)
    requests = world.core.requests
    world.put("blue", **BLUE)
    never_stops_carrying(world, BLUE)

    world.put("blue", **BLUE, avoid=["lsr"], protect="node", bandwidth_mbps=5)
    assert (world.via("blue"), world.via("blue", "backup")) == (BRIDGE, FAR)
    world.put("blue", **BLUE, protect="node", protocol="ip")
    assert world.call(requests.drain("bridge")) == []
    assert (world.via("blue"), world.via("blue", "backup")) == (LSR, FAR)
    assert world.call(requests.drain("lsr1")) == []
    assert (world.via("blue"), world.status("blue").state) == (FAR, "degraded")
    assert [each.name for each in world.call(requests.drain("far1"))] == ["blue"]
    assert "switch far1 is drained" in world.status("blue").reason
    for name in "far1", "lsr1", "bridge":
        world.call(requests.undrain(name))
    world.call(requests.reroute("blue"))
    assert (world.via("blue"), world.status("blue").state) == (LSR, "up")


def test_bulk_creation_is_all_or_nothing(world):
    specs = {f"s{vlan}": ServiceSpec(**on_vlan(vlan)) for vlan in range(1, 80)}
    world.writes.clear()

    with pytest.raises(Infeasible, match="service 'last': no path"):
        world.call(
            world.core.requests.create_all(
                specs | {"last": ServiceSpec(**on_vlan(99, max_depth=1, avoid=["far1"]))}
            )
        )
    assert (list(world.core.services), world.writes) == ([], [])

    world.call(world.core.requests.create_all(specs))
    assert all(map(world.works, specs))
    with pytest.raises(Conflict, match="already is a service named 's1'"):
        world.call(world.core.requests.create_all(specs))


def test_the_rules_of_a_large_request_reach_a_switch_together(world):
    specs = {f"s{vlan}": ServiceSpec(**on_vlan(vlan)) for vlan in range(1, 41)}
    lsr, before, batches = world.boxes["lsr"], len(world.boxes["lsr"].table), []
    write = lsr.write
    lsr.write = lambda changes: batches.append(len(changes)) or write(changes)

    world.call(world.core.requests.create_all(specs))

    assert batches[0] == len(lsr.table) - before >= 80


def test_a_small_request_waits_for_no_burst_of_rules(world):
    start = world.now
    with world.bulk_work():
        world.put("blue", **BLUE)

    assert (world.now, world.works("blue")) == (start, True)


def test_bandwidth_is_admitted_metered_and_given_back():
    world = World(three_ways(capacity_mbps=100))
    for vlan, route in enumerate([LSR, BRIDGE, FAR], 1):
        world.put(f"s{vlan}", **on_vlan(vlan, bandwidth_mbps=60))
        assert world.via(f"s{vlan}") == route
    meters = [each for each in world.boxes["pe1"].table.values() if isinstance(each, Meter)]
    assert [meter.kbps for meter in meters] == [60_000] * 3

    with pytest.raises(Infeasible, match=r"bandwidth|Mbit"):
        world.put("s4", **on_vlan(4, bandwidth_mbps=60))
    world.put("s1", **on_vlan(1, bandwidth_mbps=100))  # It does not compete with itself.
    world.call(world.core.requests.delete("s2"))
    world.put("s4", **on_vlan(4, bandwidth_mbps=60))
    assert (world.via("s1"), world.via("s4")) == (LSR, BRIDGE)


def test_an_end_named_by_its_port_still_counts_against_the_access_link():
    network = three_ways()
    network["links"][0]["capacity_mbps"] = 10
    world = World(network)

    with pytest.raises(Infeasible, match="not enough bandwidth on link access1: 11 Mbit/s"):
        world.put("blue", a="pe1:1", z="h2", bandwidth_mbps=11)


def test_a_tag_is_reused_only_once_an_absent_switch_has_confirmed_its_removal(monkeypatch):
    monkeypatch.setattr(ledger, "TAG_MARKS", range(2, 4))
    world = World(three_ways(without=["lsr1", "far-a"]))
    world.put("s1", **on_vlan(1))
    world.put("s2", **on_vlan(2))
    with pytest.raises(Infeasible, match="link bridge1 has run out of VLAN tags"):
        world.put("s3", **on_vlan(3))

    world.disconnect("bridge")
    world.call(world.core.requests.delete("s1"))
    assert set(world.core.holdings._numbers._pools["out", (1, 3), True].taken) == {2, 3}
    world.connect("bridge")
    world.settle()
    world.put("s3", **on_vlan(3))
    assert world.works("s2")
    assert world.works("s3")


def test_a_service_that_must_wait_says_for_what_and_comes_up_by_itself():
    world = World(three_ways(without=["bridge1", "far-a"]))
    world.set_link("lsr2", False)

    world.put("blue", **BLUE)
    assert world.status("blue") == ("pending", "link lsr2 is down: port lsr:2 is down")

    world.set_link("lsr2", True)
    world.settle()
    assert (world.status("blue").state, world.works("blue")) == ("up", True)


def test_traffic_totals_never_fall(world):
    world.put("blue", **BLUE)
    service, box = world.core.services["blue"], world.boxes["pe1"]
    ingress = next(key for key, entry in box.table.items() if is_ingress(entry))

    totals = []
    for packets in 10, 15, 3:  # The last is after somebody removed the rule.
        box.counters[ingress] = Counters(packets, packets * 100)
        assert world.call(world.core.traffic.count(service))
        totals.append(world.core.traffic.totals(service)[0])

    assert totals == [(10, 1000), (15, 1500), (18, 1800)]


def test_traffic_that_came_in_at_another_switch_still_counts():
    network = three_ways()
    network["links"].append({"ends": ["h1", "far1:3"], "cost": 9})
    world = World(network)
    world.put("blue", **BLUE)
    service, box = world.core.services["blue"], world.boxes["pe1"]
    box.counters[next(key for key, entry in box.table.items() if is_ingress(entry))] = Counters(
        7, 70
    )

    world.call(world.core.requests.drain("pe1"))
    world.call(world.core.traffic.count(service))

    assert (world.via("blue")[0], world.core.traffic.totals(service)[0]) == ("far1", (7, 70))


def test_one_batch_can_swap_the_vlans_of_two_services_but_not_give_them_the_same(world):
    world.put("x", **on_vlan(5))
    world.put("y", **on_vlan(6))

    def put_all(x, y):
        specs = {"x": ServiceSpec(**on_vlan(x)), "y": ServiceSpec(**on_vlan(y))}
        world.call(world.core.requests.put_all(specs))

    with pytest.raises(Conflict, match=r"service 'y': VLAN 7 .* is taken by service 'x'"):
        put_all(7, 7)
    put_all(6, 5)
    world.settle()

    assert [(world.works(name), world.status(name).state) for name in "xy"] == [(True, "up")] * 2
    with pytest.raises(Conflict, match="taken by service 'y'"):
        world.put("z", **on_vlan(5))


def test_a_link_that_both_directions_cross_twice_is_named_when_it_is_too_thin():
    network = yaml.safe_load(Path("topologies/loop.yaml").read_text()) | {"services": {}}
    for link in network["links"]:
        link["capacity_mbps"] = 100
    world = World(network)

    with pytest.raises(Infeasible, match=r"bandwidth.*edge--gateway"):
        world.put("blue", a="h1", z="h2", bandwidth_mbps=60)


def test_former_ends_are_served_until_the_new_ones_work_or_another_service_takes_them(world):
    world.put("blue", **BLUE)

    world.put("blue", a="h1", z="pe2:99")
    world.settle()
    assert world.carries(ServiceSpec(**BLUE))
    reason = "port pe2:99 does not exist; meanwhile it still joins its former ends"
    assert world.status("blue") == ("pending", reason)

    world.put("red", a="pe1:20", z="h2")
    world.settle()
    assert (world.works("red"), world.reached_from(("pe1", 1, None))) == (True, [])
