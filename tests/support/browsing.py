"""Debian's Chromium, driven by Playwright."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from support.watching import until

expect.set_options(timeout=30_000)
SMALL_DESKTOP = {"width": 960, "height": 640}
"""Every pixel is painted in software, so a smaller window makes a test quicker."""


def _program():
    # The headless shell is the same engine without the windows, and costs half as much.
    if not (program := shutil.which("chromium-headless-shell") or shutil.which("chromium")):
        pytest.skip("Chromium is absent; on Debian, install the package chromium-headless-shell")
    return program


@contextmanager
def chromium():
    program = _program()
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@contextmanager
def unattended_tab(profile, width, height):
    """Gives a context manager for the tab's page. Outside of that, nothing is attached to it.

    While Playwright is attached, Chromium copies every WebSocket message to it, at some cost.
    """
    options = ["--headless", "--no-sandbox", "--remote-debugging-port=0", "--disable-dev-shm-usage"]
    options += ["--disable-background-networking", "--disable-field-trial-config"]
    options += [f"--user-data-dir={profile}", f"--window-size={width},{height}"]
    command = [_program(), *options, "about:blank"]
    note = profile / "DevToolsActivePort"

    @contextmanager
    def attached():
        port, _ = until(lambda: note.exists() and note.read_text().split())
        with playwright.chromium.connect_over_cdp(f"http://127.0.0.1:{port}") as browser:
            yield browser.contexts[0].pages[0]

    with (
        sync_playwright() as playwright,
        subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True) as process,
    ):
        try:
            yield attached
        finally:
            os.killpg(process.pid, signal.SIGKILL)  # Debian's program is a script around it.


def sign_in(page, url, name, password):
    page.goto(url)
    sign_in_again(page, name, password)


def sign_in_again(page, name, password):
    """Waits for the page to ask."""
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(password)
    page.get_by_role("button", name="Sign in").click()
