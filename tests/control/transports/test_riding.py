"""Services on shared transports, in the simulated world."""

import pytest

from pwe3app.control.errors import Refused
from pwe3app.control.rehearsal.twin import Twin, snapshot
from pwe3app.forwarding.rules import COOKIE_PREFIX, Group
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from tests.control.networks import BRIDGE, FAR, LSR, label_ways, on_vlan, rider, three_ways
from tests.control.world import World, WorldWithStandby
from tests.forwarding.pipeline import KERNEL, USERSPACE


def put_riders(world, vlans, **fields):
    specs = {f"v{vlan}": ServiceSpec(**rider(vlan, **fields)) for vlan in vlans}
    world.call(world.core.requests.create_all(specs))
    return list(specs)


def rides(world, *names):
    return [world.core.services[name].rides for name in names]


def entries(world, switch):
    table = world.boxes[switch].table.values()
    return {x for x in table if isinstance(x, Group) or getattr(x, "cookie", 0) != COOKIE_PREFIX}


def watch(world, *names):
    """From now on, every write must leave these services whole."""
    specs, writes = [world.core.services[name].spec for name in names], len(world.writes)

    def check():
        nonlocal writes
        if writes != (writes := len(world.writes)):
            assert all(map(world.carries, specs))

    world.after_each_step = check


def history(world, name):
    return [event.kind for event in world.core.journal.history(name)]


@pytest.mark.parametrize("fields", [{}, {"protect": "link"}, {"fast_reroute": True}])
def test_transit_switches_have_the_same_entries_for_one_rider_and_for_many(fields):
    world = World(label_ways())
    world.put("first", **rider(2, **fields))
    before = {name: entries(world, name) for name in ("lsr", "bridge", "far1")}

    names = put_riders(world, range(10, 40), **fields)

    assert before["lsr"]
    assert {name: entries(world, name) for name in before} == before
    assert set(rides(world, "first", *names)) == {1}
    assert all(world.works(name) and world.status(name).state == "up" for name in names)
    assert history(world, "first") == ["created", "up"]


def test_either_way_round_and_any_kind_of_end_is_one_transport_and_other_terms_are_not():
    world = World(label_ways())
    world.put("there", **rider(2))
    world.put(
        "back", a="pe2:20", z={"at": "pe1:20", "vlan": 7}, objective="cost", transport="shared"
    )
    others = {"mtu": 1400, "protocol": "ip", "priority": 3, "avoid": ["far1"], "protect": "link"}
    for vlan, (key, value) in enumerate(others.items(), start=10):
        world.put(key, **rider(vlan, **{key: value}))

    assert rides(world, "there", "back", *others) == [1, 1, 2, 3, 4, 5, 6]
    assert (world.via("there"), world.via("back")) == (LSR, LSR[::-1])
    assert all(map(world.works, ["there", "back", "mtu", "priority"]))


@pytest.mark.parametrize("make", [USERSPACE, KERNEL])
def test_joining_leaving_and_changing_sides_lose_no_frame(make):
    world = World(label_ways(capacity_mbps=100), connect=False, durations=True)
    world.boxes["pe1"].make = world.boxes["pe2"].make = make
    world.restart()
    fields = {"protect": "link", "avoid": ["far1"]}
    world.put("stays", **rider(2, **fields))
    world.put("moves", **on_vlan(3, bandwidth_mbps=60, **fields))
    watch(world, "stays", "moves")

    for transport, mtu in ("shared", 1500), ("shared", 1400), ("dedicated", 1400), ("shared", 1500):
        world.put("moves", **on_vlan(3, transport=transport, mtu=mtu, bandwidth_mbps=60, **fields))
        assert bool(*rides(world, "moves")) == (transport == "shared")
        assert (world.via("moves"), world.status("moves").state) == (LSR, "up")
    world.put("comes", **rider(4, **fields))
    world.call(world.core.requests.delete("comes"))

    assert rides(world, "stays", "moves") == [1, 1]
    assert list(world.core.services.transports) == [1]


def test_the_last_to_leave_takes_the_transport_along():
    world = World(label_ways())
    for name in put_riders(world, [2, 3], fast_reroute=True, bandwidth_mbps=10):
        assert entries(world, "lsr")
        world.call(world.core.requests.delete(name))

    assert not any(entries(world, name) for name in world.boxes)
    world.settle()
    assert world.store.load(world.network).services == {}


@pytest.mark.parametrize(
    ("fields", "events"),
    [({}, ["down", "moved", "up"]), ({"protect": "link"}, ["failed_over", "degraded"])],
)
def test_a_cut_is_one_repair_that_touches_no_rider_and_each_hears_of_it(fields, events):
    world = World(label_ways())
    names = put_riders(world, range(10, 40), **fields)
    world.settle()
    world.writes.clear()

    world.set_link("lsr1", False)
    world.settle()

    cookies = {(new or old).cookie for _, (old, new) in world.writes} - {COOKIE_PREFIX}
    assert cookies == {world.core.services.transports[1].cookie}
    for name in names:
        assert (world.works(name), world.via(name)) == (True, BRIDGE)
        assert history(world, name)[2:][: len(events)] == events
    move = next(x for x in world.core.journal.history("v10") if "path" in (x.after or ()))
    assert move.after == {"path": ["access1", "bridge1", "bridge2", "access2"]}


def test_a_backup_that_only_a_dedicated_transport_could_have_is_not_denied():
    world = World(three_ways())

    world.put("blue", **rider(2, protect="link"))
    world.settle()

    assert "every path that a shared transport can take uses" in world.status("blue").reason


def test_a_riders_own_port_is_its_own_affair():
    world = World(label_ways())
    world.put("blue", **rider(2))
    world.put("green", a="pe1:20", z="pe2:20", objective="cost", transport="shared")

    world.set_link("access1", False)
    world.settle()

    assert world.status("blue").reason.startswith("port pe1:1 is down")
    assert world.status("green").state == "up"
    assert world.core.upkeep.reports.counts() == ({"up": 1, "down": 1}, [])


@pytest.mark.parametrize(
    ("change", "fields", "cause"),
    [
        ({}, {"pinned": True}, "it is pinned"),
        ({}, {"diverse_from": ["other"]}, "it has a diverse partner"),
        ({}, {"z": "pe1:21"}, "both its ends are on switch pe1"),
        ({}, {"avoid": ["lsr"]}, "no usable path opens MPLS at pe1 and closes it at pe2"),
        ({"max_labels": 1}, {}, "with room for one more label"),
    ],
)
def test_one_that_cannot_share_gets_a_path_of_its_own_and_is_told_why(change, fields, cause):
    network = three_ways()
    network["switches"]["lsr"] |= change
    world = World(network)
    world.put("other", a="pe1:20", z="pe2:20", via=["bridge"])

    world.put("blue", **rider(2, **fields))
    world.settle()

    service = world.core.services["blue"]
    ends = service.attach(world.network, service.spec)
    assert (service.rides, world.status("blue").state, world.works("blue")) == (0, "up", True)
    assert cause in world.core.boarding.warnings(service, service.spec, ends)[0]
    assert world.core.services.transports == {}


@pytest.mark.parametrize(
    ("mtu", "sharing"), [(1521, []), (1522, ["port"]), (1526, ["port", "vlan"])]
)
def test_the_links_need_room_for_one_more_label_and_for_a_tag_that_travels_along(mtu, sharing):
    world = World(three_ways(mtu=mtu))
    world.put("port", a="pe1:20", z="pe2:20", objective="cost", transport="shared")
    world.put("vlan", **rider(2))

    assert [name for name in ("port", "vlan") if rides(world, name) == [1]] == sharing


def test_a_rider_that_gets_a_partner_leaves_and_comes_back_once_that_has_gone():
    world = World(label_ways())
    world.put("blue", **rider(2))
    watch(world, "blue")

    world.put("green", **on_vlan(3, diverse_from=["blue"]))
    world.settle()
    assert (rides(world, "blue"), world.via("blue"), world.via("green")) == ([0], LSR, BRIDGE)

    world.call(world.core.requests.delete("green"))
    world.settle()
    assert rides(world, "blue") == [2]


def test_riders_leave_a_transport_that_has_no_way_left_and_return():
    world = World(three_ways())
    names = put_riders(world, [2, 3, 4])

    world.set_link("lsr1", False)
    world.settle()
    assert rides(world, *names) == [0, 0, 0]
    assert all(world.works(name) and world.status(name).state == "up" for name in names)

    watch(world, *names)
    world.set_link("lsr1", True)
    world.settle()
    assert rides(world, *names) == [2, 2, 2]


def test_where_nothing_would_carry_them_riders_cost_no_search():
    world = World(three_ways(without=["bridge1", "far-a"]))
    names = put_riders(world, range(10, 60))
    world.set_link("lsr1", False)
    searches = world.searches

    world.run(100)

    assert world.searches - searches < 10
    assert {world.status(name).state for name in names} == {"down"}
    assert world.status("v10").reason.startswith("link lsr1 is down")


def with_capacities(**mbps):
    network = label_ways()
    for link in network["links"][2:]:
        link["capacity_mbps"] = mbps[link["name"].rstrip("12").partition("-")[0]]
    return network


def reserved(world, link):
    return world.core.holdings.bandwidth.reserved_mbps().get((link, "pe1"), 0)


def test_a_transport_holds_the_sum_moves_for_it_and_is_split_where_it_fits_nowhere():
    world = World(with_capacities(lsr=100, bridge=130, far=10))
    names = put_riders(world, [2, 3], bandwidth_mbps=40)
    assert (reserved(world, "lsr1"), world.via("v2")) == (80, LSR)
    watch(world, *names)

    world.put("third", **rider(4, bandwidth_mbps=40))
    world.settle()
    assert (rides(world, "third"), world.via("v2")) == ([1], BRIDGE)
    assert (reserved(world, "lsr1"), reserved(world, "bridge1")) == (0, 120)

    world.put("fourth", **rider(5, bandwidth_mbps=40))
    assert (rides(world, "fourth"), world.via("fourth"), reserved(world, "lsr1")) == ([2], LSR, 40)
    with pytest.raises(Refused, match="bandwidth"):
        world.put("fifth", **rider(6, bandwidth_mbps=70))
    assert list(world.core.services.transports) == [1, 2]
    assert {world.status(name).state for name in (*names, "third", "fourth")} == {"up"}


def test_a_transport_gives_up_no_backup_to_take_one_more():
    world = World(with_capacities(lsr=200, bridge=50, far=50))
    world.put("first", **rider(2, bandwidth_mbps=40, protect="link"))

    world.put("second", **rider(3, bandwidth_mbps=40, protect="link"))

    assert rides(world, "first", "second") == [1, 2]
    assert [world.via(name, "backup") for name in ("first", "second")] == [BRIDGE, FAR]


def test_a_batch_and_a_cut_both_split_what_does_not_fit():
    world = World(with_capacities(lsr=100, bridge=60, far=90))
    names = put_riders(world, range(2, 7), bandwidth_mbps=30)
    assert sorted(
        map(len, map(world.core.transports.riders_of, world.core.services.transports.values()))
    ) == [2, 3]

    world.call(world.core.requests.delete("v6"))
    world.call(world.core.requests.delete("v5"))
    world.put("v5", **rider(5, bandwidth_mbps=10))
    world.set_link("lsr1", False)
    world.settle()

    assert all(world.works(name) and rides(world, name) != [0] for name in names[:4])
    assert reserved(world, "bridge1") + reserved(world, "far-a") == 100


def test_rerouting_or_draining_moves_the_transport():
    world = World(label_ways())
    names = put_riders(world, range(10, 30))
    watch(world, *names[:2])

    assert world.call(world.core.requests.drain("lsr")) == []
    assert (world.via("v11"), entries(world, "lsr")) == (BRIDGE, set())
    world.call(world.core.requests.undrain("lsr"))
    world.call(world.core.requests.reroute("v10", "ann"))

    assert (world.via("v11"), entries(world, "bridge"), rides(world, "v11")) == (LSR, set(), [1])
    last = world.core.journal.history("v11")[-1]
    assert (last.kind, last.actor) == ("rerouted", "ann")


@pytest.mark.parametrize("kind", [World, WorldWithStandby])
def test_a_restart_writes_nothing_and_knows_the_sum(kind):
    world = kind(label_ways(capacity_mbps=100))
    names = put_riders(world, [2, 3], fast_reroute=True, bandwidth_mbps=30)
    world.put("ip", **rider(4, protocol="ip"))
    world.settle()
    tables = world.tables()

    world.restart()
    world.put("v2", **rider(2, fast_reroute=True, bandwidth_mbps=30))
    world.run(20)

    assert (world.tables(), reserved(world, "lsr1")) == (tables, 60)
    assert {world.status(name).state for name in (*names, "ip")} == {"up"}


def test_a_reload_that_takes_the_room_for_a_label_leaves_each_a_path_of_its_own():
    world = World(network := three_ways(without=["bridge1", "far-a"]))
    names = put_riders(world, [2, 3])
    watch(world, *names)

    network["switches"]["lsr"]["max_labels"] = 1
    world.call(world.core.reload(load_network(network)))
    assert rides(world, *names) == [0, 0]

    network["switches"]["lsr"]["max_labels"] = 2
    world.call(world.core.reload(load_network(network)))
    assert rides(world, *names) == [2, 2]

    network["switches"]["lsr"]["functions"] = []
    with pytest.raises(Refused, match="service 'v2': no path"):
        world.call(world.core.reload(load_network(network)))


def test_a_trace_follows_the_transport_under_the_riders_own_label():
    world = World(label_ways())
    put_riders(world, [2, 3])
    service = world.core.services["v3"]

    there, back = world.call(world.core.tracer.trace(service))

    assert [x.hop.switch for x in back.hops] == LSR[::-1]
    assert [x.seen for x in there.hops] == [x.expected for x in there.hops]
    assert there.hops[1].seen[1:] == ["mpls 24"]
    assert (there.reason, all(there.frames.values()), world.delivered) == (None, True, [])

    world.boxes["pe2"].table = {k: x for k, x in world.boxes["pe2"].table.items() if k.table != 60}
    there, _ = world.call(world.core.tracer.trace(service))
    assert there.stopped_at == "pe2"
    assert "lacks the rule" in there.reason


def test_a_preview_and_a_dry_run_give_the_transports_path_and_hold_nothing():
    world = World(label_ways())
    world.set_link("lsr1", False)
    world.put("blue", **rider(2, fast_reroute=True))
    world.set_link("lsr1", True)
    world.settle()
    tables = world.tables()

    def nodes(**fields):
        preview = world.call(world.core.previewer.preview("", ServiceSpec(**rider(3, **fields))))
        return [step.node for step in preview.routes[0].forward.steps]

    assert nodes(fast_reroute=True) == ["h1", *BRIDGE, "h2"]
    assert nodes() == ["h1", *LSR, "h2"]
    with Twin(
        world.call(snapshot(world.core)), lambda: None, lambda job: job(lambda: None)
    ) as twin:
        twin.run(twin.core.requests.drain("bridge"))
        transport = twin.core.transports.way_of(twin.core.services["blue"])
        assert [hop.switch for hop in transport.active.circuit.lanes[0].hops] == LSR
    assert (world.tables(), world.via("blue")) == (tables, BRIDGE)


def test_it_is_refused_while_a_standby_could_not_read_it():
    world = World(label_ways())
    world.core.services.format_obstacle = "a standby is too old"

    with pytest.raises(Refused, match="transport: a standby is too old"):
        world.put("blue", **rider(2))
