"""The page against the real controller and switches. Each test leaves the lab as it found it."""

import math
import re
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

import pwe3app
from pwe3app.cli.main import main
from pwe3app.lab.errors import wait_for
from pwe3app.lab.lab import Lab
from pwe3app.model.network import LinkEnd
from tests.page.looking import address_of, button, find, lanes, middle_of, shape, stops
from tests.page.networks import AWKWARD, BOLD, DOMAIN, IMAGE, LINK, SERVICE

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def lab(browser):
    with Lab(pwe3app.load_network(AWKWARD), edge_ports=[LinkEnd("pe1", 20)]) as lab:
        lab.wait_for_state("up")
        yield lab


def test_the_map_shows_the_network_and_markup_in_names_stays_text(lab, open_page):
    page = open_page(lab)
    expect(page.locator("#map .node")).to_have_count(13)
    expect(page.locator(".domain-name")).to_have_text(["west", re.compile("^</text><script>")])
    expect(page.locator(".label[data-name=gateway] tspan")).to_have_text(
        ["gateway", "adapt ethernet in mpls"]
    )
    expect(page.locator(".link:has([href='#one-way'])")).to_have_attribute("data-name", "express")
    first, twin = (middle_of(shape(page, name).locator(".wire")) for name in ("first", "twin"))
    assert math.dist(first, twin) > 10

    shape(page, IMAGE).click()
    card = page.locator("#card")
    expect(card.get_by_role("heading")).to_have_text(IMAGE)
    expect(card).to_contain_text(DOMAIN)
    button(card, LINK).click()
    expect(card.get_by_role("heading")).to_have_text(LINK)
    button(card, "Services here").click()
    expect(page.locator("#filters")).to_contain_text(f"Through {LINK}")
    page.locator("#service-list").get_by_text(SERVICE).click()
    expect(stops(page)).to_have_text(["h1", "pe1", IMAGE, "pe2", "h2"])
    expect(page).to_have_title(f"{SERVICE} · pwe3app")
    expect(page.locator("body script, body i, [onerror], [onload]")).to_have_count(0)


def test_a_service_shows_its_paths_and_reports(lab, open_page):
    page = open_page(lab, address_of(SERVICE))
    service = lab.services()[SERVICE]
    expect(page.locator("#map .route.forward")).to_have_count(2)
    for node in page.locator("#map .node").all():
        expect(node).to_be_in_viewport(ratio=1)
    assert lanes(page, "active") == service["forward"]["links"]
    assert lanes(page, "backup") == service["backup"]["forward"]["links"]

    page.get_by_role("tab", name="Backup").click()
    page.get_by_role("tab", name="Reverse").click()
    expect(stops(page)).to_have_text(["h2", "pe2", BOLD, "pe1", "h1"])
    page.locator(".picture [data-node=pe1] > text").hover()
    expect(shape(page, "pe1")).to_contain_class("pointed-at")

    body = page.locator("#service-body")
    page.get_by_role("tab", name="Trace").click()
    expect(body.get_by_text("as planned")).to_have_count(2)
    expect(body.locator(".frames").first.locator(".state")).to_have_text(
        ["untagged arrives", "802.1Q arrives", "full-size arrives"]
    )
    page.get_by_role("tab", name="Flows").click()
    expect(body).to_contain_text("reverse, backup")
    page.get_by_role("tab", name="History").click()
    expect(body.locator("time").first).to_be_visible()
    page.get_by_role("tab", name="Traffic").click()
    packets = body.locator(".figures b").first
    before = int(packets.inner_text())
    with lab.tap("h1") as tap:
        for _ in range(3):
            tap.send(bytes.fromhex("020000000002 020000000001 88b5") + bytes(50))
    expect(packets).to_have_text(str(before + 3))


def test_a_loop_is_numbered_and_its_picture_is_the_one_of_the_command(lab, open_page, tmp_path):
    page = open_page(lab, address_of("detour"))
    service = lab.services()["detour"]
    expect(page.locator(".route.forward .sign")).to_have_text(list("123456"))
    assert lanes(page, "forward")[1:3] == ["spur", "spur"]
    there, back = page.locator(".route.forward [data-link=spur]").all()
    assert math.dist(middle_of(there), middle_of(back)) > 5
    assert "express" in lanes(page, "forward")
    assert lanes(page, "reverse") == service["reverse"]["links"][1:3]

    drawn = tmp_path / "drawn.svg"
    arguments = ["path", str(lab.controller.network_file), "loopy", "far", "--svg", str(drawn)]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    with page.expect_download() as saving:
        button(page, "Save SVG").click()
    assert saving.value.path().read_bytes() == drawn.read_bytes()
    assert page.locator(".picture svg").text_content() == "".join(
        ElementTree.parse(drawn).getroot().itertext()
    )


def test_two_ends_are_previewed_then_created_edited_and_deleted(lab, open_page):
    page = open_page(lab)
    preview, form = page.locator("#preview"), page.locator("#form")
    button(page, "New service").click()
    shape(page, "h3").click()
    shape(page, "router").click()
    expect(preview).to_contain_text("no feasible path")
    expect(preview.locator(".note")).to_contain_text("router")
    form.get_by_label("To", exact=True).fill("h44")
    expect(preview).to_contain_text("did you mean 'h4'")
    form.get_by_label("To", exact=True).fill("h2")
    expect(preview.locator(".note")).to_contain_text(SERVICE)
    form.get_by_label("To", exact=True).fill("h4")
    expect(stops(page)).to_have_text(["h3", "pe1", "pe2", "h4"])
    assert set(lab.services()) == {SERVICE, "detour"}

    form.get_by_label("Name").fill("detour")
    button(form, "Create").click()
    expect(form.get_by_role("alert")).to_contain_text("already")
    form.get_by_label("Name").fill("<em>new")
    button(form, "Create").click()
    expect(page.locator("#service .heading .state")).to_have_text("up")
    assert lab.services()["<em>new"]["z"] == "h4"

    button(page, "Edit").click()
    form.get_by_label("From", exact=True).fill("pe1:20")
    form.get_by_label("VLAN at the first end").fill("7")
    form.get_by_label("Backup").select_option("link")
    button(form, "Save").click()
    expect(page.locator("#service .summary")).to_contain_text("pe1:20 VLAN 7 ↔ h4")
    assert lab.services()["<em>new"]["protect"] == "link"

    button(page, "Delete").click()
    button(page.get_by_role("dialog"), "Cancel").click()
    assert "<em>new" in lab.services()
    button(page, "Delete").click()
    button(page.get_by_role("dialog"), "Delete").click()
    expect(page.locator("#notices")).to_have_text("Deleted <em>new.")
    expect(page.locator("#service-list li")).to_have_count(2)
    assert "<em>new" not in lab.services()


def test_a_drain_and_a_cut_show_without_a_reload(lab, open_page):
    page = open_page(lab, address_of(SERVICE))
    expect(stops(page)).to_contain_text([IMAGE])
    card = find(page, LINK)
    button(card, "Drain").click()
    expect(page.get_by_role("dialog")).to_contain_text(f"would move without loss: {SERVICE}")
    button(page.get_by_role("dialog"), "Drain").click()
    expect(shape(page, LINK)).to_contain_class("drained")
    expect(stops(page)).to_contain_text([BOLD])
    button(card, "Undrain").click()
    expect(shape(page, LINK)).not_to_contain_class("drained")
    button(page, "Reroute").click()
    expect(stops(page)).to_contain_text([IMAGE])

    page.locator("#service-list").get_by_text("detour").click()
    lab.cut("spur")
    expect(shape(page, "spur")).to_contain_class("down")
    expect(page.locator("#service-head .note.down")).to_contain_text("spur")
    expect(page.locator("#service-list .reason.down")).to_contain_text("spur")
    expect(page).to_have_title("(1 down) detour · pwe3app")
    page.get_by_role("tab", name="Trace").click()
    expect(page.locator("#service-body h3 .state")).to_have_text(["stops at edge"] * 2)
    button(page, "1 down").click()
    expect(page.locator("#service-list b")).to_have_text(["detour"])
    button(page, "1 link down").click()
    expect(card.get_by_role("heading")).to_have_text("spur")
    lab.restore("spur")
    expect(page.locator("#service .heading .state")).to_have_text("up")


def test_detours_are_drawn_and_what_lacks_one_is_named(lab, open_page):
    ends = {"a": "h3", "z": "h4", "objective": "cost", "avoid": ["twin", "express"]}
    lab.controller.request("PUT", "services/quick", ends | {"fast_reroute": True})
    lab.wait_for_state("up", "quick")
    page = open_page(lab, address_of("quick"))
    detours = lab.services()["quick"]["detours"]
    page.get_by_role("tab", name="Detours").click()
    expect(page.locator("#service-body .state")).to_have_text(["ready"] * len(detours))
    forward = {link for each in detours if each["direction"] == "forward" for link in each["links"]}
    assert set(lanes(page, "detour")) == forward >= {"south-west", "south-east"}
    expect(page.locator("#legend")).to_contain_text("detour")

    lab.controller.request("PATCH", "services/quick", {"avoid": ["twin", "express", BOLD]})
    expect(page.locator("#service-head .note.degraded").first).to_contain_text("first")
    expect(page.locator("#map .route.detour")).to_have_count(0)
    page.close()
    lab.controller.request("DELETE", "services/quick")


def test_the_keyboard_and_the_pointer_get_around(lab, open_page):
    page = open_page(lab)
    expect(page.locator("#service-list li")).to_have_count(2)

    def gap():
        page.evaluate("new Promise(requestAnimationFrame)")
        boxes = (shape(page, name).bounding_box() for name in ("pe1", "pe2"))
        first, second = (round(box["x"] + box["width"] / 2, 1) for box in boxes)
        return first, abs(first - second)

    expect(shape(page, "pe1")).to_have_attribute("transform", re.compile("translate"))
    left, width = gap()
    page.keyboard.press("m")
    page.keyboard.press("ArrowLeft")
    assert gap() == pytest.approx((left + 60, width))
    shape(page, "pe1").hover()
    page.mouse.wheel(0, -200)
    wait_for(lambda: gap()[1] > 1.3 * width, "the wheel to zoom")
    zoomed = gap()
    page.mouse.down()
    page.mouse.move(left + 200, 400, steps=2)
    page.mouse.up()
    assert gap()[0] > zoomed[0] + 100
    expect(page.locator("#card")).to_be_hidden()
    page.keyboard.press("0")
    assert gap() == pytest.approx((left, width))

    for key in ("/", "ArrowDown", "ArrowDown"):
        page.keyboard.press(key)
    heading = page.locator("#service").get_by_role("heading")
    expect(heading).to_have_text("detour")
    expect(page.locator("#service-list [aria-current]")).to_be_focused()
    page.go_back()
    expect(heading).to_have_text(SERVICE)
    page.keyboard.press("Escape")
    expect(heading).to_be_hidden()
    page.keyboard.press("n")
    expect(page.get_by_label("From", exact=True)).to_be_focused()


def test_a_narrow_dark_window(lab, open_page):
    viewport = {"width": 380, "height": 740}
    page = open_page(lab, address_of(SERVICE), viewport=viewport, color_scheme="dark")
    paper = page.locator(".picture .paper").first
    expect(paper).to_have_css("fill", "rgb(23, 28, 37)")
    assert page.evaluate("document.documentElement.scrollWidth") == viewport["width"]
    button(page, "Light or dark").click()
    page.reload()
    expect(paper).to_have_css("fill", "rgb(255, 255, 255)")


def test_the_map_and_a_trace_follow_the_frames_onto_a_detour(lab, open_page):
    ends = {"a": "h3", "z": "h4", "objective": "cost", "avoid": ["twin", "express"]}
    lab.controller.request("PUT", "services/quick", ends | {"fast_reroute": True, "pinned": True})
    page = open_page(lab, address_of("quick"))
    report = page.locator("#service-body")
    page.get_by_role("tab", name="Trace").click()
    expect(report).to_contain_text("Traced at")
    expect(report).to_contain_text(IMAGE)

    lab.cut("first")
    expect(page.locator("#legend")).to_contain_text("detour in use")
    assert lanes(page, "in_use") == ["south-west", "south-east"]
    expect(report).to_contain_text("things have changed since")
    button(page, "Trace again").click()
    expect(report.locator("section").first).to_contain_text(BOLD)
    expect(report.locator("h3 .state")).to_have_text(["as planned"] * 2)
    page.close()
    lab.restore("first")
    lab.controller.request("DELETE", "services/quick")


def test_a_drain_names_every_pinned_service_and_a_customers_port_shows_as_down(lab, open_page):
    names = [f"pin{n}" for n in range(1, 8)]
    for vlan, name in enumerate(names, start=1):
        a, z = ({"at": at, "vlan": vlan} for at in ("pe1:20", "h4"))
        lab.controller.request("PUT", f"services/{name}", {"a": a, "z": z, "via": [BOLD]})
        lab.controller.request("PATCH", f"services/{name}", {"pinned": True})
    page = open_page(lab)
    card = find(page, "south-west")
    button(card, "Drain").click()
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text(f"7 services would stay, being pinned: {', '.join(names)}.")
    expect(dialog).not_to_contain_text("no other way: pin")
    button(dialog, "Cancel").click()

    lab.ofctl("mod-port", "pe1", "20", "down")
    button(page, "1 customer port down").click()
    expect(card).to_contain_text("Port 20, where a service ends, is down")
    expect(shape(page, "pe1").locator(".cut")).to_be_visible()
    lab.ofctl("mod-port", "pe1", "20", "up")
    expect(shape(page, "pe1").locator(".cut")).to_have_count(0)
    lab.controller.request("DELETE", "services?q=pin")
