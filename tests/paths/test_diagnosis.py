import re
from dataclasses import replace
from itertools import combinations, pairwise, product

import pytest

from pwe3app import NoFeasiblePath
from pwe3app.model.functions import Function, Kind
from pwe3app.paths.causes import diagnosis
from pwe3app.paths.causes.diagnosis import why_no_path
from pwe3app.paths.engine import find_path
from pwe3app.paths.query import Query
from tests.paths.networks import line, network, random_case

EDGE = "adapt ethernet in mpls"
STACKER = "adapt mpls in mpls"
PASS = "pass ethernet"
IP_HOSTS = {"h1": {}, "h2": {"protocols": ["ip"]}}


def has_path(drawn, query):
    try:
        find_path(drawn, query)
    except NoFeasiblePath:
        return False
    return True


def cause(drawn, **constraints):
    query = Query("h1", "h2", **constraints)
    assert not has_path(drawn, query)
    return why_no_path(drawn, query).removeprefix("no path from 'h1' to 'h2': ")


def test_disconnected():
    assert cause(network({"s": PASS}, ["h1 s"])) == "they are disconnected, as 'h2' has no link"
    assert "no chain of links" in cause(network({"a": PASS, "z": PASS}, ["h1 a", "z h2"]))
    assert "one-way links" in cause(network({"s": PASS}, ["h1 s", ("h2 s", {"oneway": True})]))


def test_hosts_do_not_forward():
    hosts = {"h1": {}, "h2": {}, "h3": {}}
    assert "disconnected" in cause(network({}, ["h1 h3", "h3 h2"], hosts))


def test_hosts_that_speak_something_else():
    assert cause(line(PASS), protocol="ip") == "host 'h1' does not speak ip; it speaks ethernet"
    assert cause(line(PASS, hosts=IP_HOSTS)).endswith("add `convert ethernet to ip` at s1")
    assert "share no protocol" in cause(line(hosts=IP_HOSTS))


def test_missing_functions():
    assert cause(line(EDGE, "pass mpls", "adapt ethernet in vlan")) == (
        "a function is missing; add `decap ethernet from mpls` at s3"
    )
    assert cause(line("pass mpls", "pass mpls", "pass mpls", "pass mpls")) == (
        "functions are missing; "
        "add `encap ethernet in mpls` at s1 and `decap ethernet from mpls` at s4"
    )


def test_additions_keep_to_the_constraints():
    assert cause(line("encap ethernet in mpls", PASS), max_depth=1).endswith(f"`{PASS}` at s1")


def test_one_addition_that_is_used_twice_beats_two_on_a_shorter_path():
    switches = {"a": "encap ethernet in mpls", "gap": "", "z": "decap ethernet from mpls"}
    switches |= dict.fromkeys(["up1", "up2"], "encap mpls in mpls")
    switches |= dict.fromkeys(["down1", "down2"], "decap mpls from mpls")
    walk = ["h1", "a", "gap", "up1", "up2", "gap", "down1", "down2", "z", "h2"]
    drawn = network(switches, [(f"{a} {b}", {"oneway": True}) for a, b in pairwise(walk)])
    assert cause(drawn) == "a function is missing; add `pass mpls` at gap"


@pytest.mark.parametrize(
    ("drawn", "constraints", "expected"),
    [
        (
            line(EDGE, STACKER, {"functions": "pass mpls", "max_labels": 1}, STACKER, EDGE),
            {"installable": True, "max_depth": 3},
            "a label limit (the best path needs 2 labels at switch 's3', whose label limit is 1)",
        ),
        (
            line(EDGE, {"functions": EDGE, "profile": "openflow13"}),
            {"installable": True},
            "a switch's profile (switch 's2' would have to open or close an Ethernet pseudowire, "
            "and its profile openflow13 has no action for that)",
        ),
        (
            line(EDGE, EDGE, l1={"mtu": 1521}),
            {"installable": True, "customer_tag_bytes": 4},
            "the MTU (packets need 1522 bytes on link 'l1', whose MTU is 1521)",
        ),
        (
            line(PASS, l0={"mtu": 1500}),
            {"mtu": 9000},
            "the MTU (packets need 9000 bytes on link 'l0', whose MTU is 1500)",
        ),
        (
            line(PASS, PASS, l1={"capacity_mbps": 100}),
            {"bandwidth_mbps": 40, "reserved_mbps": {("l1", "s1"): 70.5}, "installable": True},
            "bandwidth_mbps (link 'l1' has 29.5 Mbps free from 's1', and the path needs 40 Mbps)",
        ),
        (
            line(PASS, PASS, l1={"delay_ms": 7.5}),
            {"max_delay_ms": 5},
            "max_delay_ms (the fastest path takes 7.5 ms, and the limit is 5 ms)",
        ),
        (
            line(EDGE, STACKER, STACKER, EDGE),
            {"max_depth": 1},
            "max_depth (every path needs a depth of 3, and the limit is 1)",
        ),
        (
            line(EDGE, EDGE, l1={"protocols": ["vlan"]}),
            {},
            "a link's protocols (link 'l1' does not carry mpls)",
        ),
        (
            line("encap ethernet in mpls", EDGE),
            {"co_routed": True},
            "co_routed (the way back needs `decap ethernet from mpls` at s1)",
        ),
        (
            line(PASS, l1={"oneway": True}),
            {"co_routed": True},
            "co_routed (link 'l1' runs one way only)",
        ),
        (
            line({"functions": EDGE, "domain": "west"}, EDGE),
            {"confine_tunnels": True},
            "confine_tunnels (a tunnel of ethernet in mpls opens at 's1' in domain 'west' "
            "and closes at 's2' in no domain)",
        ),
        (
            line(PASS, {"functions": PASS, "domain": "core"}),
            {"avoid": frozenset(["core"]), "max_delay_ms": 1},
            "avoid (the best path uses domain 'core')",
        ),
        (
            line(EDGE, EDGE),
            {"avoid": frozenset(["l1"]), "max_depth": 1, "installable": True},
            "max_depth (every path needs a depth of 2, and the limit is 1) "
            "and by avoid (the best path uses link 'l1')",
        ),
    ],
)
def test_the_constraint_that_blocks(drawn, constraints, expected):
    assert cause(drawn, **constraints) == f"blocked by {expected}"


def test_either_of_two_constraints():
    links = ["h1 a", "z h2", ("a z", {"name": "down"}), ("a z", {"name": "thin", "mtu": 1500})]
    drawn = network({"a": EDGE, "z": EDGE}, links)
    assert cause(drawn, installable=True, avoid=frozenset(["down"])) == (
        "blocked by the MTU (packets need 1518 bytes on link 'thin', whose MTU is 1500); "
        "lifting avoid instead would also open one"
    )


def test_the_work_is_bounded(monkeypatch):
    monkeypatch.setattr(diagnosis, "DIAGNOSIS_STEPS", 1)
    assert "gave up" in cause(line(*[""] * 300))


def with_functions(drawn, additions):
    switches = dict(drawn.switches)
    for name, function in additions:
        functions = tuple(dict.fromkeys((*switches[name].functions, function)))
        switches[name] = replace(switches[name], functions=functions)
    return replace(drawn, switches=switches)


def possible_additions(drawn):
    protocols = {p for host in drawn.hosts.values() for p in host.protocols}
    for switch in drawn.switches.values():
        protocols.update(p for each in switch.functions for p in (each.takes, each.gives))
    for name, x, y in product(drawn.switches, sorted(protocols), sorted(protocols)):
        for kind in (Kind.ENCAP, Kind.DECAP, Kind.PASS if x == y else Kind.CONVERT):
            yield name, Function(kind, x, y)


def test_on_random_networks_the_additions_open_a_path_and_no_fewer_do():
    sizes = set()
    for seed in range(500):
        drawn, query = random_case(seed)
        query = Query(query.source, query.destination)
        reason = "" if has_path(drawn, query) else why_no_path(drawn, query)
        advised = re.findall(r"`(.+?)` at (\w+)", reason)
        if not advised or len(advised) > 3 or "constraints" in reason:
            continue
        possible = {(str(each), name): (name, each) for name, each in possible_additions(drawn)}
        if not possible.keys() >= set(advised):
            continue
        assert has_path(with_functions(drawn, map(possible.get, advised)), query), seed
        if len(advised) == 2 or len(possible) < 40:
            for fewer in combinations(possible.values(), len(advised) - 1):
                assert not has_path(with_functions(drawn, fewer), query), seed
            sizes.add(len(advised))
    assert sizes >= {1, 2}


def test_on_random_networks_lifting_what_is_blamed_opens_a_path():
    lifts = {
        "bandwidth_mbps": {"bandwidth_mbps": None},
        "max_delay_ms": {"max_delay_ms": None},
        "max_depth": {"max_depth": None},
        "co_routed": {"co_routed": False},
        "confine_tunnels": {"confine_tunnels": False},
        "avoid": {"avoid": frozenset()},
        "a label limit": {"installable": False, "mtu": None},
        "a switch's profile": {"installable": False, "mtu": None},
        "the MTU": {"installable": False, "mtu": None},
        "a link's protocols": {},
    }
    ever_blamed = set()
    for seed in range(500):
        drawn, query = random_case(seed)
        reason = why_no_path(drawn, query)
        assert reason.startswith("there is a path") == has_path(drawn, query), seed
        blamed = [name for name in lifts if f"by {name} (" in reason]
        for name in blamed:
            query = replace(query, **lifts[name])
        if "a link's protocols" in blamed:
            links = {name: replace(link, protocols=None) for name, link in drawn.links.items()}
            drawn = replace(drawn, links=links)
        assert not blamed or has_path(drawn, query), seed
        ever_blamed.update(blamed)
    assert ever_blamed == lifts.keys()
