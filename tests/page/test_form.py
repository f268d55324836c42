"""The form when answers get lost, others edit too, or the user leaves it halfway."""

import pytest
from playwright.sync_api import expect

from tests.api.harness import on_vlan
from tests.page.looking import address_of, button, new_service, shape
from tests.page.test_editing import put


def unfold(form):
    for fold in form.locator("summary:visible").all():
        fold.click()


def test_edits_are_merged_key_by_key_and_theirs_stay_in_view(api, open_page):
    put(api, "blue", on_vlan(1, tags={"old": "1", "gone": "1"}))
    page = open_page(api, address_of("blue"))
    button(page, "Edit").click()
    unfold(form := page.locator("#form"))
    form.get_by_label("From", exact=True).fill("pe1:8")
    form.locator("[name=tags]").fill("old=1\nmine=2")

    put(api, "blue", on_vlan(5, tags={"old": "1", "gone": "1", "theirs": "3"}))
    button(form, "Save").click()
    expect(form.get_by_label("VLAN at the first end")).to_have_value("5")
    api.send("PATCH", "services/blue", {"mtu": 1400})
    button(form, "Save").click()
    expect(form.get_by_role("alert")).to_contain_text("mtu: 1500 → 1400")
    form.get_by_label("Description").fill("typing on")
    expect(form.get_by_role("alert")).to_contain_text("a: pe1:9 vlan=1 → pe1:9 vlan=5")
    button(form, "Save").click()

    expect(form).to_be_hidden()
    saved = api.get("services/blue")
    assert (saved["a"], saved["mtu"]) == ({"at": "pe1:8", "vlan": 5}, 1400)
    assert saved["tags"] == {"old": "1", "theirs": "3", "mine": "2"}


@pytest.mark.parametrize("then", ["the same", "another", "someone else's"])
def test_a_lost_answer_is_not_taken_for_a_name_that_is_in_use(api, open_page, then):
    def lose(route):
        if then == "someone else's":
            put(api, "blue", on_vlan(77))
        else:
            route.fetch()
        route.abort()

    page = open_page(api)
    form = new_service(page, service="blue", a="pe1:9", z="pe2:9", bandwidth_mbps="1G")
    page.route("**/services/blue?", lose, times=1)
    button(form, "Create").click()
    expect(form.get_by_role("alert")).to_contain_text("may or may not be saved")
    if then == "another":
        form.get_by_label("Description").fill("since")

    button(form, "Create").click()

    if then == "someone else's":
        expect(form.get_by_role("alert")).to_contain_text("already")
        return
    expect(page.get_by_text("Your earlier try had worked")).to_be_visible()
    if then == "another":
        button(form, "Save").click()
    expect(form).to_be_hidden()
    assert api.get("services/blue")["description"] == ("since" if then == "another" else None)


def test_a_draft_outlasts_escape_back_and_a_reload_until_it_is_cancelled(api, open_page):
    put(api, "blue", on_vlan(1))
    page = open_page(api)
    page.locator("#service-list").get_by_text("blue").click()
    form = new_service(page, a="pe1:7", description="half done")
    description = form.get_by_label("Description")

    page.reload()
    expect(description).to_have_value("half done")
    for leave in lambda: [page.keyboard.press("Escape") for _ in range(2)], page.go_back:
        leave()
        expect(form).to_be_hidden()
        button(page, "New service").click()
        expect(description).to_have_value("half done")
        expect(form.get_by_role("alert")).to_contain_text("typed and not saved")
    button(form, "Cancel").click()
    button(page, "New service").click()
    expect(description).to_have_value("")


def test_the_draft_of_an_edit_takes_in_what_has_changed_since(api, open_page):
    put(api, "blue", on_vlan(1))
    page = open_page(api, address_of("blue"))
    button(page, "Edit").click()
    page.get_by_label("Description").fill("mine")
    page.get_by_label("Description").blur()
    page.keyboard.press("Escape")
    put(api, "blue", on_vlan(6))
    expect(page.locator("#service .summary")).to_contain_text("VLAN 6")

    button(page, "Edit").click()
    button(page, "Save").click()

    expect(page.locator("#form")).to_be_hidden()
    saved = api.get("services/blue")
    assert (saved["description"], saved["a"]["vlan"]) == ("mine", 6)


def test_the_preview_follows_as_an_end_is_taken_and_freed(api, open_page):
    page = open_page(api)
    new_service(page, a="pe1:9", z="pe2:9")
    preview = page.locator("#preview")
    expect(preview).to_contain_text("would wait")

    put(api, "rival", on_vlan(1))
    expect(preview).to_contain_text("taken by service 'rival'")
    api.send("DELETE", "services/rival")
    expect(preview).not_to_contain_text("rival")


def test_errors_use_the_labels_of_the_form(api, open_page):
    page = open_page(api)
    form = new_service(page, a="pe1:9", z="pe2:8", z_label_in="777", mtu="3")
    said = "Label out at the second end is missing; Next hop at the second end is missing; MTU must"
    expect(page.locator("#preview .note")).to_contain_text(said)
    button(form, "Create").click()
    expect(form.get_by_role("alert")).to_contain_text(said)
    for name, text in {"z_label_in": "", "mtu": "", "a": "nobody"}.items():
        form.locator(f"[name={name}]").fill(text)
    expect(page.locator("#preview .note")).to_contain_text("From: no host is named 'nobody'")


def test_the_form_takes_what_a_user_would_type_or_click(api, open_page):
    page = open_page(api)
    typed = {"a_vlan": "600", "a_inner_vlan": "33", "z_vlan": "all", "revert_after_s": "never"}
    form = new_service(page, a="pe1:9", z="pe2:9", tags="a=1, b=2\nc=x, y", **typed)

    form.get_by_text("Route and constraints").click()
    form.get_by_label("Via").focus()
    shape(page, "bridge").click()
    button(form, "Create").click()

    expect(page.locator(".notice.pending")).to_contain_text("but it is pending: switch")
    made = api.get("services/pe1:9.600.33-pe2:9")
    assert (made["a"]["at"], made["z"], made["via"]) == ("pe1:9", "pe2:9", ["bridge"])
    assert made["tags"] == {"a": "1", "b": "2", "c": "x, y"}


def test_on_a_phone_the_verdict_is_in_view_and_no_notice_covers_a_button(api, open_page):
    page = open_page(api, viewport={"width": 420, "height": 740})
    form = new_service(page, a="pe1:9", z="pe2:9")
    form.get_by_label("To", exact=True).focus()
    expect(button(form, "would wait")).to_be_in_viewport()
    button(form, "would wait").click()
    expect(page.locator("#preview h2")).to_be_in_viewport()

    button(form, "Create").click()

    expect(button(page, "Edit")).to_be_in_viewport()
    notice = page.locator(".notice").bounding_box()
    for each in page.locator("button:visible:not(.notice *)").all():
        box = each.bounding_box()
        assert not -box["height"] < box["y"] - notice["y"] < notice["height"], each.text_content()
