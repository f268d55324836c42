"""Headless Chromium. A page that throws, breaks its policy or leaves its origin fails its test."""

import os
import shutil
from contextlib import ExitStack

import pytest

from tests.api.conftest import _open_server, api  # noqa: F401

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-gpu",
]
_PATIENCE_MS = 30_000


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if chromium is None:
        if os.environ.get("CI") == "true":
            pytest.fail("CI must test the page, but chromium is not on PATH", pytrace=False)
        pytest.skip("chromium is not on PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_FLAGS)


@pytest.fixture
def open_page(browser):
    """``open_page(lab, "#service=blue", **options of a Playwright context)``."""
    faults = []

    def hear(message):
        # Chromium logs each refused request, which some tests bring about.
        if message.type == "error" and "Failed to load resource" not in message.text:
            faults.append(message.text)

    with ExitStack() as contexts:

        def open_page(lab, fragment="", others=(), **options):
            def watch(request):
                origins = tuple(f"{each.url}/" for each in (lab, *others))
                if not request.url.removeprefix("blob:").startswith(origins):
                    faults.append(f"asked for {request.url}")

            options = {"viewport": {"width": 1400, "height": 860}} | options
            page = contexts.enter_context(browser.new_context(**options)).new_page()
            page.set_default_timeout(_PATIENCE_MS)
            page.on("pageerror", faults.append)
            page.on("console", hear)
            page.on("request", watch)
            page.goto(f"{lab.url}/{fragment}")
            return page

        yield open_page
    assert not faults
