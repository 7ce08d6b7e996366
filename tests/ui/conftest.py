"""The page in real Chromium. Set WORDSIGHT_SCREENSHOTS to a folder to keep pictures of the tabs."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.browsing import Tab, serving

expect.set_options(timeout=120_000)


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


@pytest.fixture(scope="session")
def url(home):
    with serving(home) as url:
        yield url


@pytest.fixture(scope="session")
def browser():
    with sync_playwright() as playwright:
        path = os.environ.get("WORDSIGHT_CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking", "--enable-unsafe-swiftshader"]
        )


@pytest.fixture
def visit(browser, url):
    """Opens a tab as a new visitor. Any request to another host or script error fails the test."""
    pages, outside, crashes = [], [], []

    def open_tab(name=None, url=url):
        page = browser.new_page(viewport={"width": 1200, "height": 900})
        page.set_default_timeout(120_000)
        page.route(re.compile(f"^(?!{url})http"), lambda route: (outside.append(route.request.url), route.abort()))
        page.on("pageerror", lambda error: crashes.append(str(error)))
        pages.append(page)
        page.goto(url)
        if name:
            page.get_by_role("tab", name=name).click()
        return Tab(page)

    yield open_tab
    for page in pages:
        page.close()
    assert (outside, crashes) == ([], [])
