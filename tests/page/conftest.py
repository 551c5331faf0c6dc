import shutil
from dataclasses import dataclass, field
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import require

TIMEOUT_MS = 120_000


@dataclass
class Watch:
    """What a page logged and asked for. A test lists in `allowed` the failures that it brings about."""

    errors: list = field(default_factory=list)
    hosts: set = field(default_factory=set)
    allowed: list = field(default_factory=list)


# Playwright keeps an event loop running in this thread, so it has to end before any async test begins.
@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "Chromium (apt install chromium)")
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])


@pytest.fixture
def watch():
    return Watch()


@pytest.fixture
def page(browser, watch):
    """Every test also shows that the page logs no error and asks no other host for anything."""
    context = browser.new_context(viewport={"width": 1400, "height": 1000}, timezone_id="America/Denver")
    context.set_default_timeout(TIMEOUT_MS)
    context.on("request", lambda request: watch.hosts.add(urlsplit(request.url.removeprefix("blob:")).netloc))
    context.on("console", lambda message: message.type == "error" and watch.errors.append(message.text))
    context.on("weberror", lambda error: watch.errors.append(str(error.error)))
    page = context.new_page()
    yield page
    context.close()
    assert [error for error in watch.errors if not any(words in error for words in watch.allowed)] == []
    assert len(watch.hosts - {""}) == 1, watch.hosts
