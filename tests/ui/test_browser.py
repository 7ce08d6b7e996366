"""Every tab, in real Chromium. Set WORDSIGHT_SCREENSHOTS to a folder to keep pictures of them."""

import os
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

pytestmark = pytest.mark.browser
expect.set_options(timeout=60_000)
MARKUP = '<img src=x onerror="window.hacked=1">'


@contextmanager
def serving(folder, **environment):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "wordsight", "ui", "--port", str(port)]
    with subprocess.Popen(command, cwd=folder, env=os.environ | environment) as server:
        try:
            for _ in range(600):
                with socket.socket() as probe:
                    if server.poll() is not None or probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.2)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.terminate()


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


@pytest.fixture(scope="module")
def url(home):
    with serving(home) as url:
        yield url


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        path = os.environ.get("WORDSIGHT_CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking", "--enable-unsafe-swiftshader"]
        )


@pytest.fixture
def visit(browser, url):
    """Opens a tab as a new visitor. Any request to another host is stopped, and fails the test."""
    pages, outside = [], []

    def open_tab(tab):
        page = browser.new_page(viewport={"width": 1200, "height": 900})
        page.route(re.compile(f"^(?!{url})http"), lambda route: (outside.append(route.request.url), route.abort()))
        pages.append(page)
        page.goto(url)
        page.get_by_role("tab", name=tab).click()
        return page

    yield open_tab
    for page in pages:
        page.close()
    assert outside == []


def panel(page):
    return page.locator("[role=tabpanel]:visible")


def field(page, label):
    return panel(page).get_by_label(label, exact=True).locator("visible=true").last


def press(page, name):
    panel(page).get_by_role(
        "button", name=name, exact=name.startswith("Try") or name in ("Classify", "Restore")
    ).click()


def prompt(page):
    press(page, "Exact prompt")
    return field(page, "Prompt")


def fits_both_widths(page, name):
    page.wait_for_function("() => [...document.images].every(image => !image.offsetWidth || image.naturalWidth)")
    for width in (1200, 390):
        page.set_viewport_size({"width": width, "height": 900})
        if folder := os.environ.get("WORDSIGHT_SCREENSHOTS"):
            page.wait_for_timeout(2500)
            page.screenshot(path=Path(folder) / f"{name}-{width}.png", full_page=True)
        page.wait_for_function("() => document.documentElement.scrollWidth <= window.innerWidth", timeout=10_000)


def add_class(page, name, file):
    field(page, "Class name").fill(name)
    panel(page).locator("input[type=file][multiple]").set_input_files(file)
    expect(panel(page).locator(".file-preview")).to_have_count(1)
    press(page, "Add class")
    expect(field(page, "Class name")).to_have_value("")


def test_words(visit):
    page = visit("Words")
    press(page, "Try: a cheetah")
    expect(field(page, "Best words")).to_have_value(re.compile("cheetah"))
    expect(panel(page).locator("img:visible")).to_have_count(1 + 2 + 5)
    fits_both_widths(page, "words")


def test_classify(visit):
    page = visit("Classify")
    press(page, "Try: one photo of each")
    expect(page.get_by_test_id("label-output-value")).to_have_text("cheetah")
    expect(prompt(page)).to_have_value(re.compile("-> lion"))
    expect(field(page, "Cost")).to_have_value(re.compile("LLM calls: [1-9]"))
    fits_both_widths(page, "classify")


def test_visitors_keep_their_own_classes_and_markup_stays_text(visit, photo):
    first, second = visit("Classify"), visit("Classify")
    add_class(first, MARKUP, photo("cheetah.jpg"))
    add_class(second, "theirs", photo("lion.jpg"))
    add_class(first, "globe", photo("world.mp4"))
    panel(first).locator("input[type=file]:not([multiple])").first.set_input_files(photo("cheetah1.jpg"))
    expect(panel(first).locator(".file-preview")).to_have_count(1)
    press(first, "Classify")
    expect(first.get_by_test_id("label-output-value")).to_have_text(MARKUP)
    expect(field(first, "Classes")).to_have_value(f"{MARKUP}, globe")
    expect(field(second, "Classes")).to_have_value("theirs")
    assert first.evaluate("window.hacked") is None


def test_caption_and_ask(visit):
    page = visit("Caption")
    press(page, "Try: a lion")
    expect(field(page, "Caption")).to_have_value(re.compile("lion"))
    fits_both_widths(page, "caption")
    page = visit("Ask")
    press(page, "Try: a choice")
    expect(field(page, "Answer")).to_have_value("lion")
    fits_both_widths(page, "ask")


def test_errors_are_plain_sentences(visit):
    page = visit("Caption")
    press(page, "Write a caption")
    expect(field(page, "That didn't work")).to_have_value(re.compile("^Add a picture or a clip first"))
    panel(page).locator("input[type=file]").set_input_files(
        {"name": "notes.jpg", "mimeType": "image/jpeg", "buffer": b"text"}
    )
    expect(panel(page).locator(".file-preview")).to_have_count(1)
    press(page, "Write a caption")
    expect(field(page, "That didn't work")).to_have_value(re.compile(r"^notes\.jpg: not a picture"))


def test_draw(visit):
    page = visit("Draw")
    press(page, "Try: the digit after six")
    expect(field(page, "The words that the LLM wrote")).to_have_value(re.compile(r"^(\w+ ){36}\w+$"))
    expect(prompt(page)).to_have_value(re.compile("^7: "))
    fits_both_widths(page, "draw")


def test_restore_with_the_brush(visit):
    page = visit("Restore")
    press(page, "Try: a noisy digit")
    expect(prompt(page)).to_have_value(re.compile("^Picture: "))
    panel(page).get_by_label("mask", exact=True).check()
    press(page, "Restore")
    expect(field(page, "That didn't work")).to_have_value(re.compile("^Paint over"))
    panel(page).get_by_label("Brush").first.click()
    box = panel(page).locator("canvas").first.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.click(x, y + 60)
    page.mouse.move(x - 30, y + 60)
    page.mouse.down()
    page.mouse.move(x + 60, y + 70, steps=5)
    page.mouse.up()
    press(page, "Restore")
    expect(field(page, "Prompt")).to_have_value(re.compile("^Picture: "))
    fits_both_widths(page, "restore")


def test_tokenizers(visit):
    page = visit("Tokenizers")
    press(page, "Try: a photo")
    expect(panel(page).get_by_text("512", exact=True).last).to_be_visible()  # bytes of 341 words
    fits_both_widths(page, "tokenizers")


def status(request):
    try:
        return urllib.request.urlopen(request).status
    except urllib.error.HTTPError as error:
        return error.code


def test_local_files_and_huge_uploads_are_refused(url, home):
    (home / "private.txt").write_text("private")
    assert status(f"{url}/gradio_api/file={home}/private.txt") == 403
    body = (
        b'--b\r\nContent-Disposition: form-data; name="files"; filename="a.jpg"\r\n\r\n'
        + bytes(51 * 2**20)
        + b"\r\n--b--\r\n"
    )
    assert (
        status(
            urllib.request.Request(
                f"{url}/gradio_api/upload", body, {"Content-Type": "multipart/form-data; boundary=b"}
            )
        )
        == 413
    )


def test_a_login_guards_the_page(home):
    with serving(home, WORDSIGHT_LOGIN="me:a long password") as url:
        assert status(f"{url}/config") == 401
