"""The form and the list, against a controller without switches."""

import shutil

import pytest
from playwright.sync_api import expect

from pwe3app.model.service import OF_A_LAN, SETTINGS, ServiceSpec, spec_in
from tests.api.harness import on_vlan
from tests.page.looking import address_of, button, find, shape
from tests.support import ROOT

HAND_OFF = {"label_in": 777, "label_out": 888, "next_hop": "02:00:00:00:00:99"}
EVERYTHING = {
    "a": {"at": "pe1:9", "vlan": 300, "inner_vlan": 7},
    "z": {"at": "pe2:8", "pseudowire": HAND_OFF},
    "protocol": "ethernet",
    "objective": "cost",
    "protect": "link",
    "bandwidth_mbps": 2.5,
    "max_delay_ms": 500,
    "fast_reroute": True,
    "transport": "shared",
    "mtu": 1400,
    "max_depth": 3,
    "avoid": ["Zürich, Hbf", "stub"],
    "co_routed": True,
    "confine_tunnels": True,
    "via": ["lsr"],
    "diverse_from": ["other"],
    "pinned": True,
    "priority": 5,
    "revert_after_s": 300,
    "enabled": False,
    "description": "Two\nlines",
    "tags": {"customer": "Acme", "note": "a=b"},
}


def put(api, name, body):
    assert api.send("PUT", f"services/{name}", body).status in (200, 201, 202)


@pytest.fixture
def form_of(api, open_page):
    def open_form(name):
        page = open_page(api, address_of(name))
        button(page, "Edit").click()
        return page.locator("#form")

    return open_form


def test_every_setting_can_be_typed_with_units_and_commas(api, open_page):
    assert EVERYTHING.keys() == {*SETTINGS} - {"ends", *OF_A_LAN}
    put(api, "other", on_vlan(1))
    page = open_page(api)
    expect(page.locator("#map .node")).not_to_have_count(0)
    button(page, "New service").click()
    form = page.locator("#form")
    expect(form.locator("[name]:visible")).to_have_count(10)
    for fold in form.locator("summary:visible").all():
        fold.click()
    texts = {
        "service": "all",
        "a": "pe1:9",
        "a_vlan": "300",
        "a_inner_vlan": "7",
        "z": "pe2:8",
        **{f"z_{key}": str(value) for key, value in HAND_OFF.items()},
        "bandwidth_mbps": "2,5",
        "max_delay_ms": "0.5 s",
        "revert_after_s": "5 min",
        "mtu": "1400",
        "max_depth": "3",
        "priority": "5",
        "description": "Two\nlines",
        "avoid": "Zürich, Hbf\nstub,",
        "via": "lsr",
        "diverse_from": "other",
        "tags": "customer = Acme\nnote=a=b",
    }
    for name, value in EVERYTHING.items():
        if isinstance(value, bool):
            form.locator(f"[name={name}]").set_checked(value)
        elif name not in texts:
            form.locator(f"[name={name}]").select_option(value)
    for name, text in texts.items():
        form.locator(f"[name={name}]").fill(text)
    button(form, "Create").click()
    expect(page.locator("#service .heading .state")).to_have_text("disabled")
    expect(button(page, "1 disabled")).to_be_visible()
    assert spec_in(api.get("services/all")) == ServiceSpec(**EVERYTHING)


def test_an_edit_changes_only_what_was_touched(api, form_of):
    put(api, "other", on_vlan(1))
    before = EVERYTHING | {"tags": {"a=b": "two\nlines"}}
    put(api, "all", before)
    form = form_of("all")
    form.get_by_label("Bandwidth").fill("1,500")
    button(form, "Save").click()
    expect(form.get_by_role("alert")).to_contain_text("may be 1500 or 1.5")
    form.get_by_label("Bandwidth").fill("10G")
    form.get_by_text("Tags", exact=True).click()
    form.locator("[name=tags]").fill("a=b=two lines\nnew=1")
    button(form, "Save").click()
    expect(form).to_be_hidden()
    after = before | {"bandwidth_mbps": 10_000, "tags": before["tags"] | {"new": "1"}}
    assert spec_in(api.get("services/all")) == ServiceSpec(**after)


def test_a_change_made_elsewhere_is_shown_and_kept(api, form_of):
    put(api, "blue", on_vlan(1))
    form = form_of("blue")
    form.get_by_label("Description").fill("mine")
    put(api, "blue", on_vlan(1, protect="link"))
    button(form, "Save").click()
    expect(form.get_by_role("alert")).to_contain_text("protect: none → link")
    expect(form.get_by_label("Backup")).to_have_value("link")
    assert api.get("services/blue")["description"] is None

    put(api, "blue", on_vlan(1, protect="link", description="theirs"))
    button(form, "Save").click()
    expect(form.get_by_role("alert")).to_contain_text("You changed Description too")
    button(form, "Save").click()
    expect(form).to_be_hidden()
    saved = api.get("services/blue")
    assert (saved["protect"], saved["description"]) == ("link", "mine")


def test_the_list_is_in_natural_order_and_is_searched_by_anything(api, open_page):
    put(api, "CKT-10", on_vlan(777, port=8))
    put(api, "CKT-2", on_vlan(5, description="Voice trunk"))
    put(api, "CKT-1", {"a": "h1", "z": "h2", "tags": {"customer": "Acme"}})
    page = open_page(api, address_of("CKT-1"))
    rows = page.locator("#service-list b")
    expect(rows).to_have_text(["CKT-1", "CKT-2", "CKT-10"])
    expect(page.locator("#service-list .reason").first).to_contain_text("is not connected")
    for words, found in {"pe2:8": "CKT-10", "TRUNK": "CKT-2", "vlan 777": "CKT-10"}.items():
        page.get_by_label("Search services").fill(words)
        expect(rows).to_have_text([found])
    button(page, "customer: Acme").click()
    expect(rows).to_have_text(["CKT-1"])


LEFT_EDGES = """(element, words) => words.map((word) => {
  const walker = document.createTreeWalker(element, NodeFilter.SHOW_TEXT);
  while (!walker.nextNode().data.includes(word));
  const [range, at] = [new Range(), walker.currentNode.data.indexOf(word)];
  range.setStart(walker.currentNode, at);
  range.setEnd(walker.currentNode, at + word.length);
  return range.getBoundingClientRect().left;
})"""


def test_a_name_cannot_reverse_its_neighbours(api, open_page):
    put(api, "a%E2%80%AEb", on_vlan(1, description="by x\u202ey first second"))
    page = open_page(api, address_of("a\u202eb"))
    expect(page).to_have_title("\u2068a\u202eb\u2069 · pwe3app")
    for scope in ("#service-list", "#service-head"):
        expect(page.locator(scope)).to_contain_text("second")
        first, second = page.locator(scope).evaluate(LEFT_EDGES, ["first", "second"])
        assert first < second


def test_a_foreign_domain_is_no_fault(api, open_page):
    shutil.copytree(ROOT / "topologies" / "transit", api.file.parent / "transit")
    api.file.write_text(
        (ROOT / "topologies" / "transit.yaml").read_text().partition("services:")[0]
    )
    assert api.send("POST", "reload").status == 200
    page = open_page(api)
    expect(button(page, "3 switches offline")).to_be_visible()
    expect(page.locator("#map .domain.foreign")).to_have_attribute("data-domain", "core")
    expect(shape(page, "c1")).not_to_contain_class("offline")
    card = find(page, "c1")
    expect(card).to_contain_text("installs nothing there")
    expect(button(card, "Drain")).to_have_count(0)


def test_what_the_page_shows_can_be_searched_for(api, open_page):
    double = {"a": {"at": "pe1:9", "vlan": 600, "inner_vlan": 33}, "z": "pe2:7"}
    put(api, "double", double | {"tags": {"customer": "Acme"}})
    put(api, "single", on_vlan(300))
    page = open_page(api)
    searches = {"customer: acme": "double", "vlan 3": "single", "pe1:9 VLAN 600.33": "double"}
    for words, found in (searches | {"vlan 30": "single", "600.33": "double"}).items():
        page.get_by_label("Search services").fill(words)
        expect(page.locator("#service-list b")).to_have_text([found])
    assert api.names(search="vlan 3") == []


def test_a_name_with_a_decomposed_accent_has_a_panel_that_works(api, open_page):
    put(api, "caf%C3%A9", on_vlan(1))
    page = open_page(api, address_of("cafe\u0301"))
    button(page, "Disable").click()
    button(page.get_by_role("dialog"), "Disable").click()
    expect(page.locator("#service .heading .state")).to_have_text("disabled")


def test_back_goes_past_a_service_that_was_deleted(api, open_page):
    page = open_page(api)
    for vlan, name in enumerate(["first", "gone", "last"], start=1):
        put(api, name, on_vlan(vlan))
        page.locator("#service-list").get_by_text(name).click()
    api.send("DELETE", "services/gone")

    page.go_back()
    expect(page.locator("#notices")).to_contain_text("gone")
    page.go_back()

    expect(page.locator("#service").get_by_role("heading")).to_have_text("first")


def test_a_service_that_is_chosen_while_offline_is_not_mistaken_for_the_last(api, open_page):
    put(api, "blue", on_vlan(1))
    put(api, "red", on_vlan(2))
    page = open_page(api, address_of("blue"))
    panel = page.locator("#service")
    expect(panel.get_by_role("heading")).to_have_text("blue")
    expect(page.locator("#service-list b")).to_have_count(2)

    page.context.set_offline(True)
    page.locator("#service-list").get_by_text("red").click()
    expect(panel).to_have_text("The service red cannot be shown yet: the controller did not answer")
    page.context.set_offline(False)

    expect(panel.get_by_role("heading")).to_have_text("red")
