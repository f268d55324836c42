"""A service across three domains, on real switches."""

from playwright.sync_api import expect

from tests.page.looking import address_of, button, lanes, shape
from tests.support import ROOT


def test_foreign_domains_and_their_segments_are_drawn_and_can_be_picked(open_lab, open_page):
    lab = open_lab(ROOT / "topologies/three-domains.yaml", per_domain=True)
    lab.wait_for_state("up")
    page = open_page(lab, address_of("west-east"))
    page.get_by_role("textbox", name="Token").fill(lab.controller.token)
    page.keyboard.press("Enter")

    strip = page.get_by_role("list", name="Segments").get_by_role("listitem")
    expect(strip).to_have_text(["west", "core", "east"])
    expect(page.locator("#map .route.forward .lane")).to_have_count(5)
    assert lanes(page, "forward")[2:] == ["w2--c1", "c1\ncore", "core\neast"]

    lab.cut("e3--h2")
    expect(strip).to_have_text(["west", "core", "east: down"])
    lab.restore("e3--h2")
    lab.controller.request("DELETE", "services/west-east")

    button(page, "New service").click()
    for name in "h1", "east":
        shape(page, name).click()
    expect(page.get_by_label("Domain at the second end")).to_have_value("east")
    page.locator("#form-submit").click()
    expect(strip).to_have_text(["west", "core", "east"])

    lab.controller_of("east").stop()
    button(page, "1 peer silent").click()
    expect(page.locator("#card")).to_contain_text("Domain east does not answer")
