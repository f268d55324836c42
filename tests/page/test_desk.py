"""What an operator sees without choosing a service, on real switches."""

import re

import pytest
from playwright.sync_api import expect

import pwe3app
from pwe3app.lab.lab import Lab
from tests.api.harness import Client
from tests.page.looking import button, find, shape
from tests.page.networks import EDGE

pytestmark = pytest.mark.lab

LINE = {
    "switches": {
        "pe1": {"functions": EDGE},
        "p": {"functions": EDGE[1:]},
        "pe2": {"functions": EDGE},
    },
    "hosts": {"h1": {}, "h2": {}},
    "links": [
        {"ends": ["h1", "pe1"], "name": "access", "capacity_mbps": 1000},
        {"ends": ["pe1", "p"], "name": "west", "capacity_mbps": 100, "risks": ["duct-7"]},
        {"ends": ["p", "pe2"], "name": "east", "capacity_mbps": 150, "risks": ["duct-7"]},
        {"ends": ["h2", "pe2"], "name": "idle"},
    ],
    "services": {
        f"CKT-{n}": {
            "a": {"at": "h1", "vlan": n},
            "z": {"at": "h2", "vlan": n},
            "bandwidth_mbps": 9,
        }
        for n in range(1, 11)
    },
}
HIDE = """Object.defineProperty(document, "hidden", { value: true, configurable: true });
document.dispatchEvent(new Event("visibilitychange"));"""


@pytest.fixture(scope="module")
def lab(browser):
    with Lab(pwe3app.load_network(LINE), token="secret-of-alice name=alice") as lab:
        lab.controller.token = "secret-of-alice"  # The file is written; requests send only this.
        lab.wait_for_state("up")
        yield lab


@pytest.fixture
def desk(lab, open_page):
    def open_desk(**options):
        page = open_page(lab, **options)
        page.get_by_label("Token", exact=True).fill(lab.controller.token)
        page.keyboard.press("Enter")
        expect(page.locator("#service-list li")).to_have_count(10)
        return page

    return open_desk


def test_one_cut_is_one_row_of_the_feed_and_shows_in_a_hidden_tabs_title(lab, desk):
    page, hidden = desk(), desk()
    hidden.evaluate(HIDE)
    lab.cut("east")
    expect(hidden).to_have_title("(10 down) pwe3app")
    row = page.locator("#feed tbody tr:has(.state.down)", has_text="10 services")
    expect(row).to_contain_text("link east is down")
    button(row, "10 services").click()
    expect(row.locator(".names button")).to_have_text([f"CKT-{n}" for n in range(1, 11)])
    lab.restore("east")
    expect(hidden).to_have_title("pwe3app")

    lab.controller.request("PATCH", "services/CKT-2", {"priority": 3})
    row = page.locator("#feed tbody tr", has_text="priority: 0 → 3")
    expect(row).to_contain_text("alice")
    button(row, "CKT-2").click()
    button(page, "Disable").click()
    button(page.get_by_role("dialog"), "Disable").click()
    expect(page.locator("#service .heading .state")).to_have_text("disabled")
    button(page, "Enable").click()
    expect(page.locator("#service .heading .state")).to_have_text("up")


@pytest.mark.parametrize("width", [1400, 420])
def test_the_map_shows_load_and_says_shared_functions_once(desk, width):
    page = desk(viewport={"width": width, "height": 860})
    loads = {"west": "full", "east": "busy", "idle": "none"}
    for name, load in loads.items():
        expect(shape(page, name)).to_have_attribute("data-load", load)
    colour = "wire => getComputedStyle(wire).stroke"
    assert len({shape(page, name).locator(".wire").evaluate(colour) for name in loads}) == 3

    expect(page.locator("#legend")).to_contain_text("Every switch: pass mpls")
    expect(page.locator("#map .label", has_text="pass mpls")).to_have_count(0)
    drawing, legend = (page.locator(each).bounding_box() for each in ("#map", "#legend"))
    assert legend["y"] >= drawing["y"] + drawing["height"]
    card = find(page, "west")
    expect(card).to_contain_text("90%")
    expect(card).to_contain_text("duct-7")
    button(page, "New service").click()
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_a_card_says_what_was_found_by_test_frames(lab, desk):
    page = desk()
    switch = lab.controller.request("GET", "topology").body["switches"][0]
    card = find(page, switch["name"])
    card.get_by_text(f"{len(switch['tests']['passed'])} passed").click()
    expect(card.get_by_text("open a pseudowire")).to_be_visible()
    expect(find(page, "west")).to_contain_text(re.compile(r"Measured MTU\d+"))
    button(card, "east").click()
    expect(card).to_contain_text("duct-7, shared with west")


def test_a_warning_is_in_the_list_and_beside_the_service(desk):
    """The userspace datapath gives no cause for one, so one is added to the real answers."""

    def with_warning(route):
        answer = route.fetch().json()
        for service in answer.get("services", [answer]):
            service["warnings"] = [*service["warnings"], "it loses <such> frames"]
        route.fulfill(json=answer)

    page = desk()
    page.route(re.compile("/pwe3/v1/(services|preview)"), with_warning)
    page.locator("#service-list").get_by_text("1 warning: it loses <such> frames").first.click()
    expect(page.locator("#service-head .note")).to_have_text("It loses <such> frames")
    button(page, "Edit").click()
    expect(page.locator("#preview .note")).to_have_text("It loses <such> frames")
    page.unroute_all(behavior="wait")


def test_an_unknown_switch_is_shown_with_its_dpid_and_address(lab, desk):
    page = desk()
    target = lab.vsctl("get-controller", "p").strip()
    settings = [
        "datapath_type=netdev",
        "protocols=OpenFlow13",
        f"other-config:datapath-id={'f' * 15}5",
    ]
    lab.sandbox.run("ovs-vsctl", "add-br", "new", "--", "set", "bridge", "new", *settings)
    lab.sandbox.run("ovs-vsctl", "set-controller", "new", target)
    button(page, "1 unknown switch").click()
    row = page.get_by_role("dialog").locator("tbody td")
    expect(row).to_contain_text(["fffffffffffffff5", "127.0.0.1:", "Open vSwitch"])
    lab.sandbox.run("ovs-vsctl", "del-br", "new")


def test_a_port_goes_by_its_name_on_the_page_and_in_a_sheet(lab, desk, tmp_path):
    page = desk()
    expect(find(page, "pe1")).to_contain_text("port 1 · pe1-eth1")
    sheet = tmp_path / "same.csv"
    sheet.write_text("name,a,z,vlan\nnamed,pe1:pe1-eth1,h2,99\n")
    client = Client(lab.url, lab.controller.token)
    assert client.pwe3("service", "import", sheet).stdout.startswith("1 created")
    assert "1 unchanged" in client.pwe3("service", "import", sheet).stdout
    assert client.send("DELETE", "services/named").status == 204
