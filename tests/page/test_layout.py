"""The map's layout, run in the browser on its own."""

import json
import math
import random
from importlib.resources import files
from itertools import combinations

import pytest

import pwe3app
from tests.page.networks import backbone
from tests.support import ROOT

LAY_OUT = """async (json) => {
  const { buildGraph } = await import("/layout/graph.js");
  const { layOut } = await import("/layout/layout.js");
  const graph = buildGraph(JSON.parse(json));
  layOut(graph);
  const places = [...graph.nodes.values()].map(({ name, x, y }) => [name, [x, y]]);
  return JSON.stringify(Object.fromEntries(places));
}"""


@pytest.fixture(scope="module")
def lay_out(browser):
    origin, static = "http://localhost/", files("pwe3app") / "page"
    page = browser.new_page()
    page.route(
        "**", lambda route: route.fulfill(path=static / route.request.url.removeprefix(origin))
    )
    page.goto(f"{origin}icon.svg")
    plain = {"peers": [], "underlays": []}
    return lambda topology: json.loads(page.evaluate(LAY_OUT, json.dumps(plain | topology)))


def topology_of(positions, links):
    switches = [
        {"name": name, "position": place and {"longitude": place[0], "latitude": place[1]}}
        for name, place in positions.items()
    ]
    links = [{"name": link, "nodes": link.split()} for link in links]
    return {"switches": switches, "hosts": [], "links": links}


def assert_none_touch(places):
    assert all(math.dist(a, b) > 0.3 for a, b in combinations(places.values(), 2))


def test_a_layout_repeats_and_keeps_domains_apart(lay_out):
    network = backbone()
    topology = {
        "switches": [{"name": name, **keys} for name, keys in network["switches"].items()],
        "hosts": [{"name": name} for name in network["hosts"]],
        "links": [{"name": at, "nodes": link["ends"]} for at, link in enumerate(network["links"])],
    }
    places = lay_out(topology)
    assert lay_out(topology) == places
    assert_none_touch(places)

    domains = {}
    for switch in topology["switches"]:
        domains.setdefault(switch["domain"], []).append(complex(*places[switch["name"]]))
    turns = [1j ** (step / 16) for step in range(64)]
    for first, second in combinations(domains.values(), 2):
        assert any(
            max((point * turn).real for point in first)
            < min((point * turn).real for point in second)
            for turn in turns
        )


def test_coordinates_may_be_missing_shared_or_across_the_date_line(lay_out):
    tokyo = (139, 35)
    positions = {"tokyo": tokyo, "twin": tokyo, "sydney": (151, -33), "la": (-118, 34)}
    links = ["tokyo twin", "tokyo sydney", "tokyo hawaii", "hawaii la"]
    places = lay_out(topology_of(positions | {"hawaii": None, "alone": None}, links))
    assert_none_touch(places)
    assert places["tokyo"][0] < places["hawaii"][0] < places["la"][0]
    assert places["tokyo"][1] < places["sydney"][1]
    assert math.dist(places["tokyo"], places["twin"]) < math.dist(places["tokyo"], places["sydney"])

    for count in (0, 1, 30):
        for place in (None, tokyo):
            places = lay_out(topology_of({f"s{index}": place for index in range(count)}, []))
            assert len(places) == count
            assert all(math.isfinite(x + y) for x, y in places.values())
            assert_none_touch(places)


def crossings(places, links):
    def side(a, b, c):
        return ((b - a).conjugate() * (c - a)).imag > 0

    lines = [[complex(*places[node]) for node in link["nodes"]] for link in links]
    return sum(
        len({a, b, c, d}) == 4 and side(a, b, c) != side(a, b, d) and side(c, d, a) != side(c, d, b)
        for (a, b), (c, d) in combinations(lines, 2)
    )


@pytest.mark.parametrize("example", ["metro", "three-domains", "objectives", "loop"])
def test_the_examples_have_no_crossing_in_any_order(lay_out, example):
    network = pwe3app.load_network(ROOT / "topologies" / f"{example}.yaml")
    switches = [{"name": each.name, "domain": each.domain} for each in network.switches.values()]
    links = [
        {"name": x.name, "nodes": [end.node for end in x.ends]} for x in network.links.values()
    ]
    for seed in range(12):
        hosts = [{"name": name} for name in network.hosts]
        places = lay_out({"switches": switches, "hosts": hosts, "links": links})
        assert crossings(places, links) == 0, seed
        random.Random(seed).shuffle(switches)
