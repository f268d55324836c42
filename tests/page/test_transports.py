"""A shared transport and its riders, on real switches."""

from playwright.sync_api import expect

from tests.page.looking import address_of, button, lanes
from tests.support import ROOT


def test_a_rider_leads_to_its_transport_and_that_to_all_its_riders(open_lab, open_page):
    lab = open_lab(ROOT / "topologies/shared.yaml")
    lab.wait_for_state("up")
    id_ = lab.services()["red"]["transport_id"]
    page = open_page(lab, address_of("red"))
    services = page.locator("#service-list li")

    page.get_by_role("tab", name="Transport").click()
    riders = page.get_by_role("table").filter(has_text="Rider")
    expect(riders.get_by_role("button")).to_have_text(["green", "offices", "red"])
    assert {*lanes(page, "forward")} >= {"h1--pe1", "pe1--p1", "p1--p2", "p2--pe2", "h2--pe2"}

    button(page, "2 shared transports").click()
    button(page.locator("#details"), "3 services").click()
    expect(services).to_have_count(3)
    button(page, f"Riding {id_} ×").click()  # noqa: RUF001
    expect(services).to_have_count(4)

    lab.controller.request("PATCH", "services/green", {"transport": "dedicated"})
    expect(riders.get_by_role("button")).to_have_text(["offices", "red"])
    services.filter(has_text="green").click()
    expect(page.get_by_role("tab", name="Transport")).to_have_count(0)
