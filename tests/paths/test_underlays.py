"""An underlay in a file, and paths across it against those across a cable for every pair."""

import random
from itertools import combinations

import pytest

from pwe3app.model.errors import InvalidNetwork
from pwe3app.model.files.writer import network_to_mapping
from pwe3app.model.reader import load_network
from pwe3app.paths.engine import find_path, find_paths
from pwe3app.paths.errors import NoFeasiblePath
from pwe3app.paths.query import Query
from tests.control.detours.meshes import random_mesh, with_an_underlay
from tests.paths.reference import best_paths, figures


def with_cables_instead(source):
    members = sorted(each.partition(":")[0] for each in source["underlays"]["wan"]["members"])
    cables = [
        {"name": f"wan:{x}--{y}", "ends": [x, y], "cost": 2, "protocols": ["ip"], "risks": ["wan"]}
        for x, y in combinations(members, 2)
    ]
    return load_network(source | {"underlays": {}, "links": source["links"] + cables}), cables


@pytest.mark.parametrize("seed", range(40))
def test_the_best_paths_are_those_of_a_full_mesh(seed):
    source, rng = with_an_underlay(random_mesh(seed), seed) | {"services": {}}, random.Random(seed)
    network, (meshed, cables) = load_network(source), with_cables_instead(source)
    avoid = rng.choice([[], [], ["wan"], [rng.choice(cables)["name"]]])
    ends = rng.sample(sorted(network.own_switches), 2)
    query = Query(*ends, objective="cost", max_depth=3, avoid=frozenset(avoid))

    def costs(searched):
        try:
            return [path.cost for path in find_paths(searched, query, 4)]
        except NoFeasiblePath:
            return []

    expected, is_all = best_paths(meshed, query, 1000)
    assert costs(network) == costs(meshed)
    if expected:
        assert find_path(network, query).cost == figures(expected[0], "cost")[0]
    elif is_all:
        assert costs(network) == []


def file_with(members, **more):
    switches = {"a": {}, "b": {}, "plain": {"profile": "openflow13"}}
    return {"switches": switches, "underlays": {"wan": {"members": members, **more}}}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (file_with({"a:1": "192.0.2.1", "b:1": "192.0.2.1"}), "192.0.2.1 is given twice"),
        (file_with({"a:1": "192.0.2.1", "b:1": "2001:db8::1"}), "make an underlay for each"),
        (file_with({"a:1": "192.0.2.1", "a:2": "192.0.2.2"}), "is a member twice"),
        (file_with({"a:1": "192.0.2"}), "must be an IPv4 or IPv6 address"),
        (file_with({"a:1": None}), "'a:1' must be an IPv4 or IPv6 address, not empty"),
        (file_with({"a:1": "224.0.0.5"}), "routed to one machine"),
        (file_with({"c:1": "192.0.2.1"}), "unknown switch 'c'"),
        (file_with({"plain:1": "192.0.2.1"}), "needs the profile ovs"),
        (file_with({"a:1": "192.0.2.1"}, wire="geneve"), "vxlan"),
        (file_with({}), "needs 1 to 1,000 members"),
    ],
)
def test_a_slip_is_named(source, cause):
    with pytest.raises(InvalidNetwork, match=cause):
        load_network(source)


def test_it_is_written_as_it_was_read():
    figures = {"mtu": 1600, "cost": 7, "delay_ms": 3, "capacity_mbps": 50, "risks": ["isp"]}
    source = file_with({"a:1": "2001:db8::1", "b:2": "2001:db8::2"}, wire="gre", **figures)

    assert network_to_mapping(load_network(source))["underlays"] == source["underlays"]
