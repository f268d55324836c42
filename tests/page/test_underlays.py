"""An underlay on the map and in the form, on real switches."""

from playwright.sync_api import expect

from tests.page.looking import address_of, button, lanes, shape
from tests.support import ROOT


def test_a_path_is_drawn_by_way_of_the_underlay_whose_card_tells_of_a_dead_pair(
    open_lab, open_page
):
    lab = open_lab(ROOT / "topologies/three-sites.yaml")
    lab.wait_for_state("up")
    page = open_page(lab, address_of("tills"))

    expect(page.locator("#map .route.forward .lane")).to_have_count(4)
    assert lanes(page, "forward")[1:3] == ["wan:pe1", "wan:pe3"]
    shape(page, "wan").click()
    expect(page.locator("#card")).to_contain_text("pe1 to pe3: 1550")

    lab.cut("wan:pe2--pe3")
    expect(button(page, "1 underlay ailing")).to_be_visible(timeout=20_000)
    expect(page.locator("#card")).to_contain_text("Link wan:pe2--pe3 is down")

    button(page, "New service").click()
    page.get_by_text("Double tags, hand-offs and VXLAN").click()
    given = {"service": "gateway", "a": "pe1:1", "a_vlan": "30", "z": "pe1:20"}
    for field, text in (given | {"z_remote": "203.0.113.7", "z_vni": "7"}).items():
        page.locator(f"#form [name={field}]").fill(text)
    page.locator("#form-submit").click()
    lab.wait_for_state("up", "gateway")
    assert lab.services()["gateway"]["z"]["vxlan"] == {"remote": "203.0.113.7", "vni": 7}
