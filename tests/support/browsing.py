"""Debian's Chromium, driven by Playwright."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=30_000)
SMALL_DESKTOP = {"width": 960, "height": 640}
"""Every pixel is painted in software, so a smaller window makes a test quicker."""


@contextmanager
def chromium():
    # The headless shell is the same engine without the windows, and costs half as much.
    if not (program := shutil.which("chromium-headless-shell") or shutil.which("chromium")):
        pytest.skip("Chromium is absent; on Debian, install the package chromium-headless-shell")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def sign_in(page, url, name, password):
    page.goto(url)
    sign_in_again(page, name, password)


def sign_in_again(page, name, password):
    """Waits for the page to ask."""
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(password)
    page.get_by_role("button", name="Sign in").click()
