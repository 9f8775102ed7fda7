"""Every page that a link leads to, in a real browser."""

import re
import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)


def open_page(browser, site, width=1280):
    page, faults = browser.new_page(viewport={"width": width, "height": 800}), []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.on(
        "request", lambda request: request.url.startswith((site.url, "data:")) or faults.append(request.url)
    )
    page.on("response", lambda reply: reply.status >= 400 and faults.append(reply.url))
    return page, faults


def crawl(browser, site, width):
    """The text of each page, by its path. Of the many pair pages, the first two are visited."""
    page, faults = open_page(browser, site, width)
    texts, waiting = {}, ["/"]
    while waiting:
        path = waiting.pop(0)
        page.goto(site.url + path)
        assert (
            page.evaluate("[...document.images].filter(image => !image.naturalWidth).map(image => image.src)")
            == []
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= width, path
        assert page.locator("main b, main script").count() == 0
        texts[path] = page.inner_text("body")
        for link in page.evaluate(
            "[...document.querySelectorAll('a')].map(a => new URL(a.getAttribute('href'), location).href)"
        ):
            found, seen = urlsplit(link).path, [*texts, *waiting]
            is_page = not found.startswith(("/api/", "/metrics", "/healthz", "/openapi"))
            enough = found.startswith("/pairs/") and sum(each.startswith("/pairs/") for each in seen) >= 2
            if is_page and not enough and found not in seen:
                waiting.append(found)
    assert faults == []
    return texts


@pytest.mark.parametrize("width", [1280, 360])
def test_every_page_is_sound_with_data(browser, busy, width):
    texts = crawl(browser, busy, width)
    assert {
        "/",
        "/stations",
        "/stations/XX.A",
        "/stations/XX.F",
        "/pairs",
        "/river",
        "/runs",
        "/api",
    } <= texts.keys()
    assert sum(path.startswith("/pairs/") for path in texts) == 2
    assert "XX.D..HHZ: its data end 90 min before the network's" in texts["/"]
    assert "4 of 6 stations healthy" in texts["/"]
    assert "<b>X</b>" in busy("status").out
    for path in ("/", "/river"):
        assert busy.river in texts[path]
        assert "<script>alert(2)</script>" in texts[path]


@pytest.mark.parametrize("width", [1280, 360])
def test_every_page_says_so_when_there_are_no_data(browser, empty, width):
    texts = crawl(browser, empty, width)
    assert "Waiting for the first data" in texts["/"]
    assert "has sent no data" in texts["/stations/XX.A"]
    assert "has no pairs yet" in texts["/pairs"]
    assert "There is no map" in texts["/river"]
    assert "no token is configured" in texts["/runs"]


def test_the_picker_and_the_run_form_work(browser, busy):
    page, faults = open_page(browser, busy, 360)
    page.goto(busy.url + "/stations/XX.D")
    page.click("text=Other times")
    page.fill("[name=start]", "2024-06-30T23:00")
    page.fill("[name=end]", "2024-07-01T01:00")
    page.click("button")
    expect(page.locator("table")).to_contain_text("25.0 %", timeout=60_000)

    page.goto(busy.url + "/runs")
    page.fill("[name=start]", "2024-06-30T23:00")
    page.fill("[name=end]", "2024-06-30T23:30")
    page.fill("#token", busy.token)
    page.click("text=Start")
    expect(page.locator("#runs")).to_contain_text(re.compile(r"23:30\s+windows: [1-9]"), timeout=90_000)
    assert faults == []
