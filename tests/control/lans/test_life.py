"""A LAN as its ends, its network and its controller change."""

import pytest

from pwe3app.control.errors import Conflict, Infeasible, Invalid, RulesRefused
from pwe3app.control.rehearsal.effects import with_effects
from pwe3app.control.stepping.commands import Counters
from pwe3app.control.whatif.failures import named_failure
from pwe3app.control.whatif.trial import Trial
from pwe3app.forwarding.bridge import tallies_of
from pwe3app.forwarding.rules import COOKIE_PREFIX, LEARNING_TABLE, Meter, Rule
from pwe3app.model.reader import load_network
from pwe3app.model.service import ServiceSpec
from tests.control.lans.sites import address, campus, learnt, reached, star
from tests.control.underlays.test_life import sites, world_of
from tests.control.world import World

HOSTS = ["h1", "h2", "h3"]


def throughout(world, source, hosts):
    """After each step, a broadcast from there reaches these hosts, and none twice."""

    def check():
        got = reached(world, source)
        assert set(hosts) <= set(got)
        assert len(got) == len(set(got))

    world.after_each_step = check


def kinds(world):
    return [event.kind for event in world.core.journal.history("lan")]


def is_bare(world):
    entries = (x for box in world.boxes.values() for x in (*box.table.values(), *box.learnt))
    return all(getattr(x, "cookie", None) == COOKIE_PREFIX for x in entries)


def test_an_end_comes_and_goes_and_no_other_rule_is_touched():
    world = campus(HOSTS[:2], star(4))
    world.settle()
    before = world.tables()
    throughout(world, "h1", ["h2"])

    world.put("lan", ends=["h3", "h1", "h2", "h4"], objective="cost")
    assert reached(world, "h3", 3) == ["h1", "h2", "h4"]
    world.settle()
    assert all(before[x].items() <= table.items() for x, table in world.tables().items())

    world.put("lan", ends=HOSTS[:2], objective="cost")
    assert not any(address(3) == mac for box in world.boxes.values() for _, mac in box.learnt)
    assert {mac for mac, _ in learnt(world)} == {address(1).hex(":")}
    world.settle()
    assert world.tables() == before


@pytest.mark.parametrize("transport", ["dedicated", "shared"])
def test_changes_and_reroutes_lose_and_double_nothing(transport):
    world = campus(transport=transport)
    throughout(world, "h1", ["h2", "h3"])

    for change in {"avoid": ["lsr"]}, {"mac_limit": 5, "bandwidth_mbps": 9}, {"protect": "link"}:
        world.put("lan", ends=HOSTS, objective="cost", transport=transport, **change)
        world.call(world.core.requests.reroute("lan"))
    world.call(world.core.requests.drain("lsr"))
    world.restart()

    assert reached(world, "h2", 2, to=address(1)) == ["h1"]
    assert "moved" in kinds(world) or "failed_over" in kinds(world)


def test_a_site_that_is_cut_off_is_named_and_the_rest_go_on():
    world = campus()
    throughout(world, "h1", ["h2"])
    for link in "lsr3", "metro3":
        world.set_link(link, False)
    world.settle()

    state, reason = world.status("lan")
    assert (state, reason.partition(":")[0]) == ("degraded", "site pe3 (h3) is cut off")
    assert kinds(world).count("degraded") == 1
    world.put("lan", ends=[*HOSTS, "pe1:20"], objective="cost")

    world.set_link("metro3", True)
    world.settle()
    assert (world.status("lan").state, reached(world, "h3")) == ("up", ["h1", "h2"])


def test_it_is_down_once_no_two_ends_are_joined_and_an_end_may_come_late():
    world = World(star())
    world.set_link("access3", False)
    world.put("lan", ends=HOSTS)
    assert world.status("lan") == (
        "degraded",
        "end h3 at pe3: port pe3:1 is down",
    )

    world.set_link("access2", False)
    world.settle()
    assert world.status("lan").state == "down"
    for link in "access2", "access3":
        world.set_link(link, True)
    world.settle()
    assert world.status("lan").state == "up"


def test_it_becomes_a_pseudowire_and_back_and_leaves_nothing():
    world = campus()
    world.put("lan", a="h1", z="h3")
    assert reached(world, "h1") == ["h3"]
    world.put("lan", ends=HOSTS, enabled=False)
    assert (world.status("lan").state, reached(world, "h1")) == ("disabled", [])
    world.put("lan", ends=HOSTS)
    assert reached(world, "h1") == ["h2", "h3"]

    world.call(world.core.requests.delete("lan"))
    assert is_bare(world)
    assert world.store.load(world.network).services == {}


def test_a_restart_writes_nothing_even_without_a_store():
    world = World(star() | {"services": {"lan": {"ends": HOSTS}}})
    reached(world, "h1")
    world.run(3)
    throughout(world, "h2", ["h1", "h3"])
    writes = len(world.writes)
    world.restart()
    assert [x for _, x in world.writes[writes:] if (x.new or x.old).cookie != COOKIE_PREFIX] == []

    world.store = type(world.store)(None)
    world.restart()
    assert (world.status("lan").state, len(learnt(world))) == ("up", 1)


def test_it_follows_the_file():
    source = star(4) | {"services": {"lan": {"ends": HOSTS}}}
    world = World(source)
    throughout(world, "h1", ["h2"])
    source["links"][6]["ends"][1] = "pe4:20"
    world.network = load_network(source)
    world.call(world.core.reload(world.network))
    assert (world.status("lan").state, reached(world, "h3")) == ("up", ["h1", "h2"])
    assert len(world.core.services.parts_of("lan")) == 6

    source["services"]["lan"]["ends"] = ["h1", "h2", "h4"]
    world.network = load_network(source)
    world.restart()
    assert reached(world, "h1") == ["h2", "h4"]

    world.after_each_step = lambda: None
    world.call(world.core.reload(load_network(source | {"services": {}})))
    world.settle()
    assert is_bare(world)


def test_bandwidth_is_metered_at_each_end_and_reserved_for_each_pair():
    ends = ["h1", "pe1:20", "h2", "pe2:20", "h3"]
    world = campus(ends, star(capacity_mbps=100), bandwidth_mbps=10, flood_mbps=1)

    reserved = world.core.holdings.bandwidth.reserved_mbps()
    assert [reserved[f"lsr{n}", f"pe{n}"] for n in (1, 2, 3)] == [30, 30, 20]
    rates = [x.kbps for x in world.boxes["pe1"].table.values() if isinstance(x, Meter)]
    assert sorted(rates) == [1000, 1000, 10_000, 10_000, 10_000, 20_000]
    with pytest.raises(Infeasible, match=r"between pe1 and pe2: .*needs 102 Mbps"):
        world.put("lan", ends=ends, bandwidth_mbps=51)
    assert world.core.holdings.bandwidth.reserved_mbps() == reserved


def counting(world, end, kind, packets):
    (spec,) = (x for _, x in world.core.services.ends_of("lan") if x.a == end)
    match = getattr(tallies_of(spec.z.bridge), kind)
    world.boxes[spec.z.at].counters[match] = Counters(packets)
    world.run(2)


def test_a_full_table_is_told_and_a_lower_limit_trims_it():
    world = campus(mac_limit=3)
    for host in range(5):
        reached(world, "h1", host)
    counting(world, "h1", "new", 5)
    assert (world.core.services["lan"].full_at, kinds(world)[-1]) == (("pe1",), "mac_limit_reached")
    assert reached(world, "h2", 9, to=address(4)) == ["h1", "h3"]

    world.put("lan", ends=HOSTS, objective="cost", mac_limit=2)
    assert len(learnt(world)) == 2
    assert world.call(world.core.bridges.forget(world.core.services["lan"])) == []
    assert (world.core.services["lan"].full_at, learnt(world)) == ((), set())


def test_one_move_is_no_loop_and_steady_moves_are():
    world = campus()
    for packets in 0, 5000, 5000, 5000, 6000, 7000:
        counting(world, "h2", "moved", packets)
        assert world.status("lan").state == "up"
    counting(world, "h2", "moved", 8000)
    assert world.status("lan").reason.endswith("has a loop: addresses keep moving to h2")
    world.run(3)
    assert kinds(world)[-2:] == ["degraded", "up"]


def test_it_crosses_an_underlay_and_takes_a_vxlan_end():
    world = world_of(sites())
    cloud = {"at": "pe2:20", "vxlan": {"remote": "203.0.113.9", "vni": 42}}
    world.put("lan", ends=["pe1:1", "pe2:1", "pe3:1", cloud])
    assert (world.status("lan").state, world.works("lan")) == ("up", True)


def test_a_dry_run_and_whatif_see_its_pairs():
    world = campus()
    draining = world.core.requests.drain("lsr2")
    assert world.call(with_effects(world.core, draining, ["lan"]))[1].moved == ["lan"]

    network = load_network(star() | {"services": {"lan": {"ends": HOSTS, "objective": "cost"}}})
    moved, cut, gone = (
        Trial(network).suffer(named_failure(network, names))
        for names in (["lsr1"], ["lsr1", "metro1"], ["pe3"])
    )
    assert (moved.lost, moved.moved) == ([], {"lan": ["metro1", "metro2", "metro3"]})
    assert cut.lost[0].why.reason.startswith("between pe1 and pe2: no chain of links is left")
    assert gone.lost[0].why[:2] == (
        "end",
        "its end h3 is cut off; 2 more of its ends and pairs are lost",
    )


@pytest.mark.parametrize(
    ("fields", "kind", "cause"),
    [
        ({"protocol": "ip"}, Invalid, "protocol: a LAN bridges Ethernet"),
        ({"via": ["lsr"]}, Invalid, "via: a LAN has a path for each pair"),
        ({"diverse_from": ["wire"]}, Invalid, "diverse_from: a LAN has many paths"),
        ({"avoid": ["pe2"]}, Invalid, "cannot avoid 'pe2', for its end h2"),
        ({"avoid": ["lsr3", "metro3"]}, Infeasible, "between pe1 and pe3: "),
        ({"ends": ["h1", "pe1:1"]}, Invalid, "h1 and pe1:1 take the same frames"),
        ({"ends": ["h1", {"at": "h2", "vlan": "5-9"}]}, Invalid, "cannot join a LAN"),
        ({"ends": ["h1", {"at": "h2", "domain": "far"}]}, Invalid, "an end at a peer"),
        ({"ends": ["h1", "h2", "pe1:20"]}, Conflict, "port pe1:20 is taken by service 'wire'"),
        ({"ends": ["h1", "metro:20"]}, Invalid, "profile openflow13, and so no learn action"),
        ({"ends": ["h1", "lsr:20"]}, Infeasible, "switch lsr has no learn action"),
    ],
)
def test_a_refusal_has_its_cause_and_leaves_nothing(fields, kind, cause):
    source = star()
    source["switches"]["metro"]["profile"] = "openflow13"
    world = World(source, connect=False)
    world.boxes["lsr"].description = "Another make"
    world.restart()
    world.put("wire", a="pe1:20", z="pe2:20", avoid=["lsr"])

    with pytest.raises(kind, match=cause):
        world.put("lan", **{"ends": HOSTS} | fields)
    assert [x.name for x in world.core.services.with_transports] == ["wire"]
    world.put("lan", ends=HOSTS, avoid=["lsr"])


def test_a_switch_that_refuses_to_learn_is_named():
    world = World(star())
    world.boxes["pe2"].refuses = lambda x: isinstance(x, Rule) and x.match.table == LEARNING_TABLE
    with pytest.raises(RulesRefused, match=r"end h2 at pe2: switch pe2 refused a rule.*learn"):
        world.put("lan", ends=HOSTS)
    world.settle()
    assert is_bare(world)


def test_what_only_a_lan_has_is_refused_elsewhere():
    with pytest.raises(ValueError, match="only a LAN learns and floods"):
        ServiceSpec(a="h1", z="h2", mac_limit=5)
    with pytest.raises(Invalid, match="service 'lan' is a LAN"):
        campus().put("wire", a="pe1:20", z="pe2:20", diverse_from=["lan"])


def test_a_file_that_would_cut_a_site_off_is_refused():
    source = star(4) | {"services": {"lan": {"ends": HOSTS}}}
    source["switches"]["pe4"]["functions"] = ["pass ethernet"]
    world = World(source)
    source["links"][6]["ends"][1] = "pe4:20"

    with pytest.raises(Infeasible, match="service 'lan': between pe1 and pe4: no"):
        world.call(world.core.reload(load_network(source)))
    assert reached(world, "h3") == ["h1", "h2"]


def test_an_end_does_not_inherit_the_addresses_of_one_that_went_unheard():
    world = campus(["pe1:20", "h1", "h2"])
    reached(world, "pe1:20", 7)
    world.disconnect("pe1")
    world.put("lan", ends=["h1", "h2"], objective="cost")
    world.put("lan", ends=["h1", "h2", "pe1:21"], objective="cost")
    world.connect("pe1")
    world.run(6)

    assert (world.status("lan").state, learnt(world)) == ("up", set())
