"""500 switches and 10,000 services, and the layout. The controller is real; no switch joins it."""

import json
import math
from itertools import combinations

import pytest
from playwright.sync_api import expect

import pwe3app
from pwe3app.lab.lab import Lab
from pwe3app.model.numbering import with_dpids_and_ports
from pwe3app.model.writer import network_to_mapping
from tests.page.looking import button, find, shape
from tests.page.networks import backbone

pytestmark = pytest.mark.lab

LAY_OUT = """async (json) => {
  const { buildGraph } = await import("./static/layout/graph.js");
  const { layOut } = await import("./static/layout/layout.js");
  const graph = buildGraph(JSON.parse(json));
  layOut(graph);
  const places = [...graph.nodes.values()].map(({ name, x, y }) => [name, [x, y]]);
  return JSON.stringify(Object.fromEntries(places));
}"""


@pytest.fixture(scope="module")
def lab(browser, tmp_path_factory):
    large = network_to_mapping(with_dpids_and_ports(pwe3app.load_network(backbone())))
    large["services"] = {
        f"s{index:05}": {
            "a": {"at": f"h-d{index % 5}-s0", "vlan": index // 5 + 1},
            "z": {"at": f"h-d{index % 5 + 5}-s0", "vlan": index // 5 + 1},
        }
        for index in range(10_000)
    }
    stranger = pwe3app.load_network({"version": 1, "switches": {"stranger": {"dpid": 1}}})
    with Lab(stranger, start_controller=False) as lab:
        lab.controller.network_file = tmp_path_factory.mktemp("large") / "network.json"
        lab.controller.network_file.write_text(json.dumps(large))
        lab.controller.start()
        yield lab


def test_any_of_many_services_and_switches_can_be_found(lab, open_page):
    page = open_page(lab)
    rows = page.locator("#service-list b")
    expect(page.locator("#map .switch.offline")).to_have_count(500)
    expect(page.locator("#map .domain")).to_have_count(10)
    expect(button(page, "10,000 pending")).to_be_visible()
    expect(rows).to_have_count(100)
    button(page, "Next").click()
    expect(page.locator("#pager span")).to_have_text("101\N{EN DASH}200 of 10,000")
    expect(rows.first).to_have_text("s00100")

    page.get_by_label("Search services").fill("S09876")
    expect(rows).to_have_text(["s09876"])
    rows.click()
    expect(page.locator("#service .heading .state")).to_have_text("pending")
    expect(page.locator("#service .summary")).to_contain_text("h-d1-s0 VLAN 1976")

    label = page.locator(".label[data-name=d7-s13]")
    expect(label).to_have_count(0)
    expect(find(page, "d7-s13")).to_contain_text("pass mpls")
    expect(shape(page, "d7-s13")).to_be_in_viewport()
    expect(label).to_be_in_viewport()


@pytest.fixture
def lay_out(lab, open_page):
    page = open_page(lab, "healthz")
    return lambda topology: json.loads(page.evaluate(LAY_OUT, json.dumps(topology)))


def topology_of(positions, links):
    switches = [
        {"name": name, "position": place and {"longitude": place[0], "latitude": place[1]}}
        for name, place in positions.items()
    ]
    links = [{"name": link, "nodes": link.split()} for link in links]
    return {"switches": switches, "hosts": [], "links": links}


def assert_none_touch(places):
    assert all(math.dist(a, b) > 0.3 for a, b in combinations(places.values(), 2))


def test_a_layout_repeats_and_keeps_domains_apart(lab, lay_out):
    topology = lab.controller.request("GET", "topology").body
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
