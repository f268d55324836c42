"""What ``import pwe3app`` promises."""

import doctest
import json
import os
import random
import subprocess
import sys

import networkx as nx
import pytest

import pwe3app
from pwe3app import InvalidQuery, NoFeasiblePath, disjoint_paths, shortest_path, shortest_paths
from pwe3app.paths import public as library
from pwe3app.paths.automaton import pushdown as automaton
from pwe3app.paths.path import Path, Step
from tests.paths.networks import PAPER, line, mapping, network, nodes
from tests.support import ROOT

EDGE = "adapt ethernet in mpls"


def test_the_papers_example_as_json():
    assert shortest_path(pwe3app.load_network(PAPER), "S", "D").to_dict() == {
        "feasible": True,
        "objective": "hops",
        "hops": 4,
        "adaptations": 2,
        "cost": 4,
        "delay_ms": 0,
        "proven_best": True,
        "steps": [
            {"node": "S", "function": None, "stack": ["a"]},
            {"node": "U", "function": "encap a in b", "stack": ["a", "b"]},
            {"node": "V", "function": "pass b", "stack": ["a", "b"]},
            {"node": "W", "function": "decap a from b", "stack": ["a"]},
            {"node": "D", "function": None, "stack": ["a"]},
        ],
        "links": ["S--U", "U--V", "V--W", "W--D"],
        "domains": [],
        "tunnels": [
            {
                "opens": 1,
                "closes": 3,
                "inner": "a",
                "outer": "b",
                "depth": 2,
                "domains": [],
                "spans_domains": False,
            }
        ],
        "emulated": {"b": "mpls"},
    }


def test_a_path_reports_its_domains_and_the_tunnels_that_span_them():
    functions = [EDGE, "adapt mpls in vlan", "adapt mpls in vlan", EDGE]
    domains = ["west", "core", "core", "east"]
    chain = line(*({"functions": f, "domain": d} for f, d in zip(functions, domains, strict=True)))
    path = shortest_path(chain, "h1", "h2")
    assert path.domains == ("west", "core", "east") == path.mirrored().domains[::-1]
    assert [(each.outer, each.domains, each.spans_domains) for each in path.tunnels] == [
        ("mpls", ("west", "core", "east"), True),
        ("vlan", ("core",), False),
    ]


def test_a_path_can_be_rebuilt_from_its_steps():
    path = shortest_path(line(EDGE, EDGE), "h1", "h2")
    steps = tuple(Step(step.node, step.function, step.stack, step.link) for step in path.steps)
    assert Path("hops", steps).to_dict() == path.to_dict()


def test_fractions_add_up_as_they_were_written():
    links = [("a m", {"delay_ms": 0.1}), ("m z", {"delay_ms": 0.2}), ("a z", {"delay_ms": 0.3})]
    triangle = network(dict.fromkeys("amz", "pass ethernet"), links)
    assert nodes(shortest_path(triangle, "a", "z", "delay")) == "a z"
    assert shortest_path(triangle, "a", "z", avoid="a--z", max_delay_ms=0.3).delay_ms == 0.3


def test_a_switch_at_both_ends_applies_a_function():
    assert shortest_path(line("pass ethernet"), "s1", "s1").hops == 0
    assert nodes(shortest_path(line(EDGE, "pass mpls"), "s1", "s1")) == "s1 s2 s1"


def test_a_path_that_crosses_a_link_twice_needs_twice_the_bandwidth():
    switches = {
        "a": "pass ethernet, pass mpls",
        "b": "pass ethernet, pass mpls",
        "wrap": "encap ethernet in mpls",
        "unwrap": "decap ethernet from mpls, pass ip",
    }
    arcs = [
        (arc, {"oneway": True}) for arc in ("h1 a", "b wrap", "wrap a", "b unwrap", "unwrap h2")
    ]
    loop = network(switches, [*arcs, ("a b", {"capacity_mbps": 100})])
    assert nodes(shortest_path(loop, "h1", "h2", bandwidth_mbps=50)) == "h1 a b wrap a b unwrap h2"
    with pytest.raises(NoFeasiblePath, match="51 Mbps for each of 2 crossings"):
        shortest_path(loop, "h1", "h2", bandwidth_mbps=51, diagnose=True)


@pytest.mark.parametrize("disjoint", ["link", "node"])
def test_a_pair_where_the_shortest_path_blocks_every_partner(disjoint):
    short = ["h1 a", "a p", "p q", "q z", "z h2"]
    long = ["a u", "u v", "v q", "p x", "x y", "y z"]
    trap = network(dict.fromkeys("pquvxy", "pass mpls") | {"a": EDGE, "z": EDGE}, short + long)
    assert nodes(shortest_path(trap, "h1", "h2")) == "h1 a p q z h2"
    pair = disjoint_paths(trap, "h1", "h2", disjoint)
    assert set(map(nodes, pair)) == {"h1 a u v q z h2", "h1 a p x y z h2"}


@pytest.mark.parametrize("disjoint", ["link", "node"])
def test_pairs_in_larger_networks_cost_what_a_flow_of_two_units_does(disjoint):
    for seed in range(15):
        graph, draw = nx.connected_watts_strogatz_graph(40, 4, 0.2, seed=seed), random.Random(seed)
        flow, links = nx.DiGraph(), []
        flow.add_edges_from(
            (((n, "in"), (n, "out")) for n in graph), capacity=1 + (disjoint == "link")
        )
        for a, b in graph.edges:
            cost = draw.choice([0, 1, 1, 5, 20])
            links.append((f"s{a} s{b}", {"cost": cost}))
            arcs = [((a, "out"), (b, "in")), ((b, "out"), (a, "in"))]
            flow.add_edges_from(arcs, capacity=1, weight=cost)
        nx.set_node_attributes(flow, {(0, "out"): -2, (20, "in"): 2}, "demand")
        core = network({f"s{n}": f"{EDGE}, pass mpls" for n in graph}, links)
        pair = disjoint_paths(core, "s0", "s20", disjoint, "cost", protocol="ethernet")
        assert sum(path.cost for path in pair) == nx.min_cost_flow_cost(flow)
        assert pair[0].proven_best


def test_a_network_too_large_to_search_is_refused(monkeypatch):
    monkeypatch.setattr(automaton, "MAX_TRANSITIONS", 7)
    chain = line(EDGE, EDGE)
    with pytest.raises(InvalidQuery, match="8 pairs of a function and a link, and the limit is 7"):
        shortest_path(chain, "h1", "h2")


def test_no_pair_is_told_from_no_path():
    with pytest.raises(
        NoFeasiblePath, match="no two that are link-disjoint: every path uses link 'l1'"
    ):
        disjoint_paths(line(EDGE, EDGE), "h1", "h2", diagnose=True)


def test_the_k_best_leave_out_pointless_detours():
    assert len(shortest_paths(line(EDGE, "pass mpls", "pass mpls", EDGE), "h1", "h2", 5)) == 1


def test_the_cause_is_worked_out_only_on_request():
    broken = line(EDGE, "pass mpls")
    with pytest.raises(NoFeasiblePath) as plain:
        shortest_path(broken, "h1", "h2")
    assert plain.value.reason == "no feasible path from 'h1' to 'h2'"
    with pytest.raises(NoFeasiblePath, match="add `"):
        shortest_path(broken, "h1", "h2", diagnose=True)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"source": "H1"}, "no host or switch is named 'H1'; did you mean 'h1'?"),
        ({"destination": 2}, "must be a string"),
        ({"objective": "hop"}, "did you mean 'hops'?"),
        ({"engine": "quick"}, "engine must be one of fast, paper"),
        ({"protocol": "ethrnet"}, "did you mean 'ethernet'?"),
        ({"avoid": ["S1"]}, "no switch, link or domain is named 'S1'; did you mean 's1'?"),
        ({"avoid": ["h2"]}, "'h2' is a host"),
        ({"max_depth": 0}, "max_depth must be a whole number, 1 or more"),
        ({"max_depth": 2.5}, "max_depth must be a whole number"),
        ({"mtu": True}, "mtu must be a whole number"),
        ({"max_delay_ms": -1}, "max_delay_ms must be a number, 0 or more"),
        ({"max_delay_ms": float("nan")}, "max_delay_ms must be a number"),
        ({"bandwidth_mbps": 0}, "bandwidth_mbps must be a number above 0"),
        ({"bandwidth_mbps": "10"}, "bandwidth_mbps must be a number"),
    ],
)
def test_a_bad_query_is_refused(asked, message):
    with pytest.raises(InvalidQuery) as refusal:
        shortest_path(line("pass ethernet"), **{"source": "h1", "destination": "h2", **asked})
    assert message in refusal.value.reason


def test_mistakes_in_the_call_itself():
    with pytest.raises(TypeError, match="did you mean 'co_routed'"):
        shortest_path(line(""), "h1", "h2", corouted=True)
    with pytest.raises(TypeError, match="expected a network from load_network, not str"):
        shortest_path("net.yaml", "h1", "h2")
    with pytest.raises(InvalidQuery, match="k must be a whole number, from 1 to 100"):
        shortest_paths(line(""), "h1", "h2", 101)


def test_the_public_names():
    assert all(getattr(pwe3app, name).__name__ == name for name in pwe3app.__all__)
    assert not hasattr(pwe3app, "find_path")


def test_every_run_gives_the_same_paths_and_imports_nothing_heavy():
    names = [f"s{index}" for index in range(6)]
    links = ["h1 s0", "s5 h2", *(f"{a} {b}" for a in names for b in names if a < b)]
    mesh = mapping(dict.fromkeys(names, f"{EDGE}, adapt ethernet in vlan, pass mpls"), links)
    script = f"""
import json, sys, pwe3app
network = pwe3app.load_network({mesh!r})
ends = network, "h1", "h2"
paths = *pwe3app.shortest_paths(*ends, 9), *pwe3app.disjoint_paths(*ends, avoid=["s0--s5", "s2"])
heavy = {{"ryu", "eventlet", "networkx", "rich"}} & sys.modules.keys()
print(json.dumps([sorted(heavy), [path.to_dict() for path in paths]]))
"""
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env={**os.environ, "PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second
    assert json.loads(first)[0] == []


def test_the_examples_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    manual = doctest.testfile("docs/python.md", module_relative=False)
    for results in (doctest.testmod(library), manual):
        assert results.attempted
        assert not results.failed
