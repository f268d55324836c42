"""The page at a controller's own address, and behind a proxy."""

import signal
from types import SimpleNamespace

from playwright.sync_api import expect

from pwe3app.lab.errors import wait_for
from tests.api.nginx import nginx
from tests.api.test_etcd_mishaps import etcd, start  # noqa: F401
from tests.page.looking import button, new_service
from tests.support import free_ports


def test_the_page_of_a_dead_leader_leads_to_its_standby_with_the_form(start, open_page):  # noqa: F811
    leader, standby = start(), start()
    page, beside = open_page(leader, others=[standby]), open_page(standby)
    form = new_service(page, service="blue", a="pe1:9", z="pe2:9")
    expect(page.locator("#cluster button")).to_have_text("This controller leads")
    expect(page.locator("#cluster button")).not_to_contain_class("degraded")
    expect(beside.locator("#cluster")).to_contain_text("Standby")

    leader.process.kill()

    expect(beside.locator("#notices")).to_contain_text(f"has taken over from {leader.url}")
    expect(form.get_by_label("Name")).to_have_value("blue")
    page.locator("#outage").get_by_role("link", name=standby.url).click()
    page.wait_for_url(f"{standby.url}/")
    button(form, "Create").click()
    wait_for(lambda: standby.names() == ["blue"], "the service")


def test_a_save_to_a_frozen_leader_is_given_up_and_can_be_tried_again(start, open_page):  # noqa: F811
    page = open_page(leader := start())
    form = new_service(page, service="blue", a="pe1:9", z="pe2:9")
    expect(page.locator("#preview")).to_contain_text("would wait")

    leader.process.send_signal(signal.SIGSTOP)
    button(form, "Create").click()
    expect(form.get_by_role("alert")).to_contain_text("did not answer")
    leader.process.send_signal(signal.SIGCONT)
    button(form, "Create").click()

    expect(page.locator("#service").get_by_role("heading")).to_have_text("blue")


def test_the_page_works_under_a_prefix_behind_a_proxy_that_compresses(api, open_page, tmp_path):
    with nginx(tmp_path, *free_ports(1), api.url, "/pwe3-page") as url:
        page = open_page(SimpleNamespace(url=url))
        form = new_service(page, service="blue", a="pe1:8", z="pe2:8")
        button(form, "Create").click()
        button(page, "Edit").click()
        form.get_by_label("Description").fill("through a proxy")
        button(form, "Save").click()
        expect(page.locator("#service-head")).to_contain_text("through a proxy")
        button(page, "Delete").click()
        button(page.get_by_role("dialog"), "Delete").click()
        expect(page.locator("#notices")).to_have_text("Deleted blue.")
        page.close()
