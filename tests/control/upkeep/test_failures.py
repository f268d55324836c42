"""Cuts, dead switches, silent links and tampering."""

from collections import deque

import pytest

from pwe3app.control.journal.entries import in_words
from pwe3app.control.stepping.commands import Measure, SwitchFacts
from pwe3app.control.switches.mismatches import switch_mismatches
from pwe3app.forwarding.rules import COOKIE_PREFIX, Action, Match, Op, Port, Rule, cookie_of
from tests.control.networks import BLUE, BRIDGE, FAR, LSR, three_ways
from tests.control.world import World


def test_a_protected_service_fails_over_with_one_rule_at_each_end_and_finds_a_new_backup(world):
    world.put("blue", **BLUE, protect="link")
    world.run()
    world.writes.clear()

    world.set_link("lsr2", False)
    world.run()

    assert world.works("blue")
    assert sorted(name for name, _ in world.writes) == ["pe1", "pe2"]
    assert world.status("blue").state == "degraded"
    assert Measure("failover_seconds", 0) in world.log
    world.settle()
    assert (world.via("blue"), world.via("blue", "backup")) == (BRIDGE, FAR)
    assert world.status("blue").state == "up"
    events = map(in_words, world.core.journal.history("blue"))
    assert ("switched to its backup", "link lsr2 is down: port lsr:2 is down") in events


def test_a_pair_is_found_where_the_shortest_path_blocks_every_partner():
    ends = ["s a", "a b", "b t", "s c", "c d", "d b", "a e", "e f", "f t"]
    network = {
        "switches": {
            name: {"dpid": dpid, "functions": ["pass ethernet"]}
            for dpid, name in enumerate("sabtcdef", 1)
        },
        "links": [
            {"ends": [f"{name}:{port}" for name in pair.split()]}
            for port, pair in enumerate(ends, 1)
        ],
    }
    world = World(network | {"version": 1})

    world.put("blue", a="s:20", z="t:20", protect="link")

    routes = {"".join(world.via("blue", role)) for role in ("active", "backup")}
    assert routes == {"scdbt", "saeft"}


@pytest.mark.parametrize("steps", range(0, 40, 3))
def test_a_second_cut_during_a_reroute(steps):
    world = World(three_ways(), seed=steps)
    world.put("blue", **BLUE)

    world.set_link("lsr1", False)
    for _ in range(steps):
        world.step()
    world.set_link("bridge2", False)
    assert world.status("blue").state != "up" or world.works("blue")
    world.settle()

    assert (world.via("blue"), world.works("blue")) == (FAR, True)


def test_a_service_that_is_down_says_why_and_returns(world):
    world.put("blue", **BLUE)
    for link in "lsr1", "bridge1", "far-b":
        world.set_link(link, False)
    world.settle()

    state, reason = world.status("blue")
    assert state == "down"
    assert reason.startswith("link lsr1 is down: port pe1:2 is down, and no other path was found")

    world.set_link("far-b", True)
    world.settle()
    assert (world.status("blue").state, world.works("blue")) == ("up", True)


def test_a_switch_that_only_lost_its_control_channel_keeps_its_traffic(world):
    world.put("blue", **BLUE)
    world.writes.clear()

    world.disconnect("lsr")
    world.run(20)
    assert world.status("blue") == ("degraded", "switch lsr has lost its control channel")
    world.connect("lsr")
    world.settle()

    assert (world.status("blue").state, world.writes) == ("up", [])


def test_a_dead_switch_is_left_although_its_neighbours_ports_stay_up(world):
    world.put("blue", **BLUE)

    world.kill("lsr")
    world.run(5)

    assert (world.via("blue"), world.works("blue")) == (BRIDGE, True)


def test_a_link_that_stops_carrying_probes_one_way_is_down(world):
    world.put("blue", **BLUE)

    world.lossy.add(("pe2", 2))
    world.run(5)
    assert (world.via("blue"), world.works("blue")) == (BRIDGE, True)
    link = world.network.links["lsr2"]
    assert world.core.topology.link_fault(link) == "link lsr2 is down: it carries no probes"

    world.lossy.clear()
    world.settle()
    assert world.core.topology.link_fault(link) is None


def test_links_stay_up_beside_a_switch_that_cannot_take_the_rules_for_probes():
    world = World(three_ways(), connect=False)
    world.boxes["lsr"].refuses = lambda entry: entry.cookie == COOKIE_PREFIX
    for name in world.boxes:
        world.connect(name)
    world.run(10)

    world.put("blue", **BLUE)
    assert (world.via("blue"), world.works("blue")) == (LSR, True)


def test_swapped_cables_are_found_and_not_used(world):
    for one, other in [(("pe1", 2), ("bridge", 1)), (("pe1", 3), ("lsr", 1))]:
        world.cables |= {one: other, other: one}
    world.settle()

    world.put("blue", **BLUE)

    assert (world.via("blue"), world.works("blue")) == (FAR, True)
    assert " is cabled to " in world.core.topology.link_fault(world.network.links["lsr1"])


def test_a_flapping_link_is_held_down_for_ever_longer(world):
    link, holds = world.network.links["lsr1"], []
    for _ in range(5):
        world.set_link("lsr1", False)
        world.set_link("lsr1", True)
        since = world.now
        world.run(60, until=lambda: world.core.topology.link_fault(link) is None)
        holds.append(round(world.now - since))

    assert holds == [0, 0, 2, 4, 8]


def test_after_a_wipe_open_vswitch_gets_a_passing_rule_that_outdates_its_cached_flows(world):
    world.put("blue", **BLUE)
    world.settle()
    box, tables = world.boxes["lsr"], world.tables()
    world.writes.clear()

    box.table.clear()
    world.run(10)

    rules = [new for _, (_, new) in world.writes if isinstance(new, Rule)]
    assert len([each for each in rules if each.match.other_fields]) == 1
    assert (world.tables(), world.works("blue")) == (tables, True)


@pytest.mark.parametrize("seconds_since_start", range(7))
def test_tampering_is_undone_and_other_apps_rules_stay(world, seconds_since_start):
    world.put("blue", **BLUE, bandwidth_mbps=10)
    world.run(seconds_since_start)
    foreign = Rule(Match(0, 1), (), cookie=0)
    world.boxes["pe2"].table[foreign.match] = foreign
    wanted = world.tables()

    world.boxes["pe1"].table.clear()
    table = world.boxes["lsr"].table
    table |= {key: rule._replace(actions=()) for key, rule in table.items()}
    stale = Rule(Match(0, 9, in_port=9), (), cookie_of("gone"))
    world.boxes["bridge"].table[stale.match] = stale
    world.run(10)

    assert world.tables() == wanted
    assert (world.status("blue").state, world.via("blue")) == ("up", LSR)


def test_a_switch_that_will_not_take_a_lost_rule_back_is_left(world):
    world.put("blue", **BLUE)
    box = world.boxes["lsr"]

    box.refuses = lambda entry: entry.cookie == cookie_of("blue")
    box.table = {key: rule for key, rule in box.table.items() if not box.refuses(rule)}
    world.run(10)

    assert (world.via("blue"), world.works("blue")) == (BRIDGE, True)


def test_a_full_disk_does_not_keep_traffic_down(world):
    world.put("blue", **BLUE)
    world.disk_is_full = True

    world.set_link("lsr1", False)
    world.settle()
    assert world.works("blue")

    world.disk_is_full = False
    world.settle()
    assert world.store.load(world.network).services["blue"] == world.core.services["blue"].record()


def test_a_trace_names_the_switch_where_frames_stop_and_no_probe_leaves(world):
    world.put("blue", **BLUE)
    before = world.tables()

    def forward_trace():
        return world.call(world.core.tracer.trace(world.core.services["blue"]))[0]

    trace = forward_trace()
    assert trace.stopped_at is None
    assert [each.seen for each in trace.hops] == [[], ["mpls 20"], ["mpls 24"]]
    assert world.tables() == before

    world.lossy.add(("lsr", 2))
    assert forward_trace().reason == "a probe from switch lsr did not reach switch pe2"
    world.lossy.clear()

    thief = Rule(Match(0, 50000, in_port=1), (Action(Op.OUTPUT, 20),), cookie=9)
    world.boxes["lsr"].table[thief.match] = thief
    trace = forward_trace()
    assert trace.stopped_at == "lsr"
    assert "another application's rule" in trace.reason
    assert world.delivered == []


def test_what_a_switch_reports_is_held_against_the_file(world):
    facts = SwitchFacts(
        {1: True, 2: True, 3: True}, 0, "Box 9", frozenset(Op) - {Op.POP_MPLS, Op.ENCAP_MPLS}
    )

    world.core.switch_connected(1, facts, world.now)

    assert switch_mismatches(world.core.topology, world.network.switches["pe1"]) == [
        "profile ovs needs Open vSwitch 2.17 or later, and the switch is 'Box 9'",
        "'decap ethernet from mpls' needs pop_mpls, which the switch does not report",
        "'decap ip from mpls' needs pop_mpls, which the switch does not report",
        "the switch has no port 4, which link far-a names",
    ]


class Unread(deque):
    def __bool__(self):
        return False


def test_a_repair_does_not_wait_for_an_ingress_on_a_switch_that_hangs():
    network = three_ways()
    network["switches"]["pe3"] = network["switches"]["pe1"] | {"dpid": 7}
    network["links"] += [{"ends": ["h1", "pe3:1"]}, {"ends": ["pe3:2", "pe2:5"], "cost": 30}]
    world = World(network)
    world.put("blue", **BLUE, protect="link")
    world.settle()

    world.boxes["pe1"].inbox = Unread()
    for box in map(world.boxes.get, ("lsr", "bridge", "far1")):
        box.ports[1] = False
        world.core.port_changed(Port(box.dpid, 1), False, world.now)
    world.run(1)

    assert world.via("blue") == ["pe3", "pe2"]


def test_a_repair_waits_for_no_burst_of_rules(world):
    world.put("blue", **BLUE)
    world.settle()

    with world.bulk_work():
        world.set_link(world.network.links_at["lsr"][0].name, False)
        world.run(0.01)

        assert (world.via("blue"), world.works("blue")) == (BRIDGE, True)


def test_lost_rules_are_put_back_before_their_links_count_as_down_even_during_bulk_work(world):
    world.put("blue", **BLUE)
    world.settle()

    with world.bulk_work():
        world.boxes["lsr"].table.clear()
        world.run(9)

    assert (world.via("blue"), world.works("blue")) == (LSR, True)
    assert not [each for each in world.log if "down" in getattr(each, "text", "")]
