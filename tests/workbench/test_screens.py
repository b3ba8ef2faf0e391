"""`reserving review` in a process of its own, through Chromium."""

import http.client
import shutil
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

FLAGS = ["--disable-background-networking", "--disable-component-update"]


@contextmanager
def served(home):
    command = [sys.executable, "-m", "dagster_project.cli", "review", "--port", "0", "--home", home]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            yield next(line.split()[-1] for line in server.stdout if "http://" in line)
        finally:
            server.terminate()
            try:
                errors = server.communicate(timeout=60)[1]
            finally:
                server.kill()
    assert (server.returncode, errors) == (0, "")


@contextmanager
def opened(address):
    """The page must make no request to another host, and raise no error."""
    if not (browser := next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)):
        pytest.skip("Chromium is not installed")
    hosts, errors = set(), []
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser, args=FLAGS).new_page()
        page.set_default_timeout(120_000)
        page.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
        page.on("pageerror", errors.append)
        page.on("console", lambda said: said.type == "error" and errors.append(said.text))
        page.goto(address)
        yield page
    assert (hosts - {""}, errors) == ({urlsplit(address).netloc}, [])


def status(address, path=None, **headers):
    parts = urlsplit(address)
    connection = http.client.HTTPConnection(parts.netloc)
    connection.request("GET", path or f"/report?{parts.query}", headers=headers)
    return connection.getresponse().status


def test_from_an_empty_home_to_a_booked_pick(place):
    place.home.rename(aside := place.folder / "aside")
    with served(place.home) as address, opened(address) as page:
        expect(page.get_by_text("holds no results yet")).to_be_visible()
        aside.rename(place.home)
        amount, worths = page.locator(".amount"), page.locator(".worth")
        page.get_by_role("gridcell", name='<b>motor</b> "UK"').press("Enter")
        expect(page.get_by_role("heading", name='<b>motor</b> "UK"')).to_be_visible()
        booked, ratios = amount.inner_text(), page.get_by_role("grid", name="Link ratios")

        socket = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
        socket["Sec-WebSocket-Key"] = "dGhlIHNhbXBsZSBub25jZQ=="
        assert status(address) == 200
        assert status(address, "/report") == status(address, "/?token=guess") == 403
        assert status(address, Host="example.org") == 403
        assert status(address, Origin="http://example.org") == 403
        assert status(address, "/_nicegui_ws/socket.io/?EIO=4&transport=websocket", **socket) == 403

        for key in ("ArrowDown", "Enter"):
            ratios.press(key)
        expect(ratios.locator("tbody tr").nth(1).locator(".out")).to_have_count(1)
        expect(amount).not_to_have_text(booked)
        ratios.locator(".typable").nth(1).click()
        page.keyboard.type("1,5\n")
        expect(page.locator(".development .beside-cell")).to_contain_text("must be a positive")
        page.keyboard.type("1.5")
        page.keyboard.press("Tab")
        expect(worths).to_have_count(2)
        page.keyboard.press("Control+z")
        expect(worths).to_have_count(1)

        page.get_by_label("Last diagonals").press("Alt+3")
        expect(page.get_by_role("grid", name="Every method's ultimate")).to_be_focused()
        page.locator(".methods .cells tbody tr").nth(-2).locator("td").last.click()
        expect(worths).to_have_count(2)
        expect(page.locator(".trial").last).to_contain_text("the automatic figure by")
        shown = amount.inner_text()
        page.reload()
        expect(page.get_by_role("button", name="Withdraw")).to_be_visible()
        expect(amount).to_have_text(shown)

        page.get_by_role("tab", name="Claims").click()
        expect(page.get_by_text("Triangles show no single claims")).to_be_visible()
        page.get_by_role("tab", name="Book").click()
        for at in range(2):
            page.locator(".reasons input").nth(at).fill("<i>An odd year</i>")
        page.get_by_role("button", name="Book the draft").dblclick()
        expect(page.locator(".notice")).to_have_text(f"Booked {shown}, as the page showed.")
        page.get_by_role("button", name="Lock").click()
        expect(page.get_by_text("Give the lock a reason")).to_be_visible()
        assert page.locator("main b, aside b, main i:not(.q-icon)").count() == 0

    report = (place.home / "report.html").read_text(encoding="utf-8")
    assert shown in report and "&lt;i&gt;An odd year" in report and "Amounts are in GBP." in report
    assert ">1.00024<" in report and "Net of reinsurance, the change since 2023-12-31" in report
    assert place.config.read_text().count('reason = "<i>An odd year</i>"') == 2
