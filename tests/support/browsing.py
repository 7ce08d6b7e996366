"""The demo's server, and one visitor's view of it."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect


@contextmanager
def serving(folder, *flags, **environment):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "wordsight", "ui", "--port", str(port), *flags]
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


class Tab:
    def __init__(self, page):
        self.page, self.panel = page, page.locator("[role=tabpanel]:visible")

    def field(self, label):
        return self.panel.get_by_label(label, exact=True).locator("visible=true").last

    def button(self, name):
        return self.panel.get_by_role("button", name=name, exact=True)

    def press(self, name):
        self.button(name).click()

    def upload(self, label, files, listed=True):
        block = self.panel.locator(".block", has=self.page.get_by_test_id("block-label").get_by_text(label)).last
        block.locator("input[type=file]").set_input_files(files)
        if listed:
            expect(block.locator(".file-preview")).to_be_visible()

    def choose_file(self, button, file):
        with self.page.expect_file_chooser() as chooser:
            self.press(button)
        chooser.value.set_files(file)

    def download(self, link, to):
        with self.page.expect_download() as download:
            link.click()
        download.value.save_as(to)
        return to

    def picture_size(self, label):
        image = self.panel.locator(".block", has=self.page.get_by_test_id("block-label").get_by_text(label, exact=True))
        image = image.last.locator("img")
        expect(image).not_to_have_js_property("naturalWidth", 0)
        return tuple(image.evaluate("image => [image.naturalWidth, image.naturalHeight]"))

    def prompt(self):
        self.panel.get_by_role("button", name="Exact prompt").click()
        return self.field("Prompt")

    def finishes(self):
        expect(self.panel.locator("progress:visible")).to_have_count(0)
        expect(self.field("That didn't work")).to_have_count(0)

    def fits_both_widths(self, name):
        page = self.page
        for width in (1200, 390):
            page.set_viewport_size({"width": width, "height": 900})
            if folder := os.environ.get("WORDSIGHT_SCREENSHOTS"):
                page.wait_for_timeout(2500)
                page.screenshot(path=Path(folder) / f"{name}-{width}.png", full_page=True)
            page.wait_for_function("() => document.documentElement.scrollWidth <= window.innerWidth", timeout=10_000)
        page.set_viewport_size({"width": 1200, "height": 900})
