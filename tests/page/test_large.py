"""500 switches and 10,000 services. The controller is real; no switch joins it."""

import json

import pytest
from playwright.sync_api import expect

import pwe3app
from pwe3app.lab.lab import Lab
from pwe3app.model.files.writer import network_to_mapping
from pwe3app.model.numbering import with_dpids_and_ports
from tests.page.looking import button, find, shape
from tests.page.networks import backbone

pytestmark = pytest.mark.lab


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
