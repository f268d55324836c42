"""A LAN on the page, on real switches."""

from playwright.sync_api import expect

from tests.control.lans.sites import address, star
from tests.forwarding.lan_reference import BROADCAST
from tests.host.support import start
from tests.page.looking import button, lanes, shape


def test_its_ends_are_picked_on_the_map_and_its_addresses_shown(open_lab, open_page):
    lab = start(open_lab, star())
    page = open_page(lab)
    button(page, "New service").click()
    page.get_by_label("A LAN among several ends").check()
    for host in "h1", "h2", "h3", "h2", "h2":
        shape(page, host).click()
    ends = page.get_by_label("Ends, one on each line")
    expect(ends).to_have_value("h1\nh3\nh2")
    ends.fill("h1\nh3\nh2 vlan 20.5")
    expect(page.locator("#preview")).to_contain_text("feasible")
    page.locator("#form [name=service]").fill("campus")
    page.locator("#form-submit").click()

    expect(page.locator("#service-head")).to_contain_text("h1 ↔ h3 ↔ h2 VLAN 20.5")
    assert lab.services()["campus"]["ends"][2] == {"at": "h2", "vlan": 20, "inner_vlan": 5}
    page.get_by_label("Pair", exact=True).select_option(label="pe3 ↔ pe2")
    expect(page.locator("#service-body .picture")).to_contain_text("pe3")
    assert [name[-1] for name in lanes(page, "forward")] == ["3", "2"]

    with lab.tap("h3") as tap:
        tap.send(BROADCAST + address(3) + b"\x88\xb5" + bytes(46))
    body = page.locator("#service-body")
    for tab, text in ("Sites", "pe1 ↔ pe3"), ("Traffic", "Packets out"), ("Trace", "as planned"):
        page.get_by_role("tab", name=tab).click()
        expect(body).to_contain_text(text)
    page.get_by_role("tab", name="Addresses").click()
    expect(body).to_contain_text("02:aa:00:00:00:03")
    button(page, "Forget them").click()
    expect(body).to_contain_text("None has been learnt")

    button(page, "Edit").click()
    shape(page, "h3").click()
    page.locator("#form-submit").click()
    expect(page.locator("#service-head")).to_contain_text("h1 ↔ h2 VLAN 20.5")
