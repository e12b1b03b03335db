"""`ptspice live` as a process of its own, and its page in a real Chromium."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile

from playwright.sync_api import expect, sync_playwright

PATIENCE = 240
"""Seconds. Nothing takes nearly so long, even on a loaded machine."""
expect.set_options(timeout=1000 * PATIENCE)

# A shell's background job inherits an ignored SIGINT, and Python then leaves it ignored.
_START = (
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); from ptspice.cli.main import main; main()"
)
_OFFLINE = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


class Server:
    def __init__(self, *words, environment=None):
        self._log = tempfile.TemporaryFile("w+", encoding="utf-8")  # noqa: SIM115
        self.process = subprocess.Popen(
            [sys.executable, "-c", _START, "live", "--no-browser", *map(str, words)],
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
            env=os.environ | (environment or {}),
        )
        found = re.search(r"http://\S+:(\d+)/", self.process.stdout.readline())
        assert found, self.interrupt()
        self.address, self.port = found[0], int(found[1])

    def interrupt(self):
        """Press Ctrl-C, and return what the server wrote to stderr."""
        self.process.send_signal(signal.SIGINT)
        try:
            self.process.wait(PATIENCE)
        finally:
            self.process.kill()
            self.process.stdout.close()
        self._log.seek(0)
        return self._log.read()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._log:
            self.stderr = self.interrupt()


@contextlib.contextmanager
def chromium():
    names = filter(None, [os.environ.get("PTSPICE_BROWSER"), "chromium", "chromium-browser", "google-chrome"])
    path = next(filter(None, map(shutil.which, names)), None)
    assert path, "There is no Chromium on PATH. Run scripts/setup.sh --dev, or set PTSPICE_BROWSER to its file."
    with (
        sync_playwright() as playwright,
        contextlib.closing(playwright.chromium.launch(executable_path=path, args=_OFFLINE)) as browser,
    ):
        yield browser


class Tab:
    """The page, with a record of what it requested and of every error in its console."""

    def __init__(self, browser, address, width=1366, height=768):
        self.page = page = browser.new_page(viewport={"width": width, "height": height})
        self.requests, self.errors = [], []
        page.set_default_timeout(1000 * PATIENCE)
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("websocket", lambda socket: self.requests.append(socket.url))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        assert page.goto(address).ok
        self.status, self.problem = page.locator(".status"), page.locator(".problem")

    def field(self, key, which="value"):
        return self.page.locator(f".knob-{key} .{which} input")

    def handle(self, key):
        return self.page.locator(f".knob-{key} .noUi-handle").first

    def type(self, key, text, which="value"):
        self.field(key, which).fill(text)
        self.field(key, which).press("Enter")

    def drag(self, key, pixels, steps=1):
        self.handle(key).hover()
        box, mouse = self.handle(key).bounding_box(), self.page.mouse
        mouse.down()
        mouse.move(box["x"] + box["width"] / 2 + pixels, box["y"] + box["height"] / 2, steps=steps)
        mouse.up()

    def cell(self, panel, row, source):
        return self.page.locator(f"div.{panel} tr", has_text=row).locator(f".{source}")

    def data(self, source):
        """The columns of one of the plots' sources, as the browser has them."""
        return self.page.evaluate("name => Bokeh.documents[0].get_model_by_name(name).data", source)

    def errors_drawn(self, kind):
        lines = self.data("theory")
        return [errors for errors, each in zip(lines["error"], lines["kind"], strict=True) if each == kind]

    def download(self, label, folder):
        with self.page.expect_download() as started:
            self.page.get_by_role("button", name=label).click()
        started.value.save_as(path := folder / started.value.suggested_filename)
        return path

    def wait_for_spice(self):
        expect(self.status).to_contain_text("SPICE done")
