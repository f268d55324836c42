"""Tokens, and a controller that goes away."""

import yaml
from playwright.sync_api import expect

from tests.page.looking import address_of, button, find, shape, stops


def sign_in(page, token):
    page.get_by_label("Token", exact=True).fill(token)
    page.keyboard.press("Enter")


def test_tokens_and_an_outage(browser, open_lab, open_page, tmp_path):
    lab = open_lab("topologies/loop.yaml", token="master\nguest read-only")
    page = open_page(lab, address_of("detour"))
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    login = page.get_by_role("dialog")

    sign_in(page, "wrong")
    expect(login).to_contain_text("did not accept")
    expect(page.locator("#map .node")).to_have_count(0)

    sign_in(page, "guest")
    expect(stops(page)).to_have_count(7)
    expect(page.get_by_text("Read-only", exact=True)).to_be_visible()
    find(page, "core")
    for name in ("Edit", "Reroute", "Delete", "Drain"):
        expect(button(page, name)).to_be_disabled()
    page.get_by_role("tab", name="Trace").click()
    expect(page.locator("#service-body")).to_contain_text("read-only")
    button(page, "Preview a path").click()
    page.get_by_label("From", exact=True).fill("h2")
    page.get_by_label("To", exact=True).fill("h1")
    expect(page.locator("#preview .stop")).to_have_count(7)
    expect(button(page, "Create")).to_be_disabled()

    button(page, "Sign out").click()
    expect(login).to_be_visible()
    sign_in(page, "master")
    expect(button(page, "Delete")).to_be_enabled()
    assert not [url for url in asked if "master" in url or "guest" in url]

    lab.controller.stop()
    expect(page.locator("#outage")).to_contain_text("not answering. What you see is from")
    expect(button(page, "Delete")).to_be_disabled()
    expect(stops(page)).to_have_count(7)
    changed = yaml.safe_load(lab.controller.network_file.read_text())
    changed["hosts"]["newcomer"] = {}
    lab.controller.network_file = tmp_path / "changed.yaml"
    lab.controller.network_file.write_text(yaml.safe_dump(changed))
    lab.controller.start()
    expect(page.locator("#outage")).to_be_hidden()
    expect(shape(page, "newcomer")).to_be_visible()
    expect(button(page, "Delete")).to_be_enabled()


def test_who_leads_and_a_takeover(browser, open_lab, open_page):
    lab = open_lab("topologies/loop.yaml", controllers=2)
    lab.wait_for_state("up")
    page = open_page(lab)
    badge, dialog = page.locator("#cluster button"), page.get_by_role("dialog")
    expect(badge).not_to_contain_class("degraded")
    leader = lab.leader()
    expect(badge).to_contain_text("This controller" if leader is lab.controller else "Standby")
    badge.click()
    expect(dialog.locator("tbody tr")).to_have_count(2)
    expect(dialog.locator(".state.up")).to_have_text("leader")
    button(dialog, "Close").click()

    leader.stop()
    expect(badge).to_have_text("This controller leads · 1 warning")
    expect(badge).to_contain_class("degraded")
    expect(page.locator("#outage")).to_be_hidden()
    expect(button(page, "1 up")).to_be_visible()
    badge.click()
    expect(dialog).to_contain_text("There is no standby")
