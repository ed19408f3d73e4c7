"""Headless Chromium. Import the fixtures `chromium` and `visit` into a conftest.py."""

import os
import shutil
from pathlib import Path

import pytest

PHONE = {"viewport": {"width": 360, "height": 740}}
_NAMES = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="module")
def chromium():
    missing = pytest.fail if os.environ.get("CI") else pytest.skip
    path = next(filter(None, map(shutil.which, _NAMES)), None)
    if path is None:
        missing(f"no browser on the PATH; install one of {', '.join(_NAMES)}")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("playwright is not installed; it comes with the `test` extra")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


@pytest.fixture
def visit(chromium):
    """Open a file or a local address. A console error, a dialog or an outside request fails the test."""
    faults, contexts = [], []

    def visit(place, **options):
        address = place.resolve().as_uri() if isinstance(place, Path) else place
        contexts.append(chromium.new_context(**options))
        page = contexts[-1].new_page()
        page.set_default_timeout(20_000)
        page.on("console", lambda said: said.type in ("error", "warning") and faults.append(said.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda asked: asked.url.startswith((address, "data:")) or faults.append(asked.url))
        page.goto(address)
        return page

    yield visit
    for context in contexts:
        context.close()
    assert faults == []


def cells(page, selector):
    """The text of each cell of the rows that a selector finds."""
    return page.eval_on_selector_all(selector, "rows => rows.map(r => [...r.cells].map(c => c.textContent))")


def overflows(page):
    """Whether the page scrolls sideways."""
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
