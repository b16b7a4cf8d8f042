"""The page in a real browser, and the server of `etl view`."""

import http.client
import io
import re
import shutil
import signal
import socket
from urllib.parse import urlencode

import numpy as np
import psutil
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright

from etl.export.page import content
from tests.export.sites import FORMULA, MARKUP, box_in_feet

WIDTH, HEIGHT = 1000, 500
MIDDLE = {"x": 400, "y": 150, "width": 200, "height": 200}  # which no card covers
GABLE_RED, FLAT_BLUE = 0, 2  # the strongest channel of each


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=["--enable-unsafe-swiftshader"]
        )


@pytest.fixture
def visit(browser):
    """Open a file with no network. The page must raise no error, and ask for nothing else."""
    context = browser.new_context(
        viewport={"width": WIDTH, "height": HEIGHT}, offline=True, reduced_motion="reduce"
    )
    context.set_default_timeout(120_000)
    page, faults, requests = context.new_page(), [], []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: requests.append(request.url))

    def open_file(path, **link):
        page.goto(f"{path.as_uri()}#{urlencode(link)}")
        page.wait_for_selector("body:not([data-state=loading])")
        return page

    yield open_file
    context.close()
    assert faults == []
    assert all(url.startswith("file:") and ".html" in url for url in requests)


def strongest_channel(page):
    """Of the most vivid pixels in the middle of the picture."""
    pixels = imread(io.BytesIO(page.screenshot(clip=MIDDLE)))[..., :3].reshape(-1, 3)
    vivid = pixels[np.ptp(pixels, axis=1) > 0.25]
    assert len(vivid) > 500
    return vivid.mean(axis=0).argmax()


@pytest.mark.slow
def test_a_click_shows_a_buildings_facts_as_text(hamlet, exported, visit):
    page = visit(exported(hamlet, "a.html"), key=MARKUP)
    expect(page.locator("#summary")).to_contain_text("2 ok, 1 no points")
    expect(page.locator("#warnings")).to_contain_text("not drawn: 1 no points")
    expect(page.locator("#notice")).to_be_hidden()
    page.keyboard.press("Escape")
    expect(page.locator("#building")).to_be_hidden()
    page.mouse.click(WIDTH / 2, HEIGHT / 2)
    assert page.text_content("#building h2") == MARKUP
    expect(page.locator("#building")).to_contain_text(
        re.compile(r"126 m².*gable.*Ridge at84\d\.\d ft", re.DOTALL)
    )
    assert page.locator("#injected").count() == 0


@pytest.mark.slow
def test_roofs_are_drawn_in_the_colour_of_their_type(hamlet, exported, visit):
    path = exported(hamlet, "a.html")
    for key, channel in [(MARKUP, GABLE_RED), (FORMULA, FLAT_BLUE)]:
        page = visit(path, key=key)
        expect(page.locator("#building")).to_be_visible()
        page.keyboard.press("Escape")
        page.get_by_role("button", name="Roof type").click()
        assert strongest_channel(page) == channel


@pytest.mark.slow
def test_the_page_says_why_it_is_not_a_whole_city(hamlet, field, exported, visit, monkeypatch):
    page = visit(exported(field, "a.html"))
    expect(page.locator("#notice")).to_have_text("No building was found.")
    visit(exported(hamlet, "b.html", "--bbox", box_in_feet(5, 5, 25, 25)))
    expect(page.locator("#notice")).to_contain_text("1 of 3 buildings")
    monkeypatch.setattr(content, "MAX_TRIANGLES", 1)
    visit(exported(hamlet, "c.html"))
    expect(page.locator("#notice")).to_contain_text("only the middle of a larger city")


def test_a_large_city_is_cut_short_and_the_command_says_so(built, tmp_path, monkeypatch):
    assert "5 buildings" in built.ok("export", tmp_path / "a.html").out
    monkeypatch.setattr(content, "MAX_TRIANGLES", 1)
    said = built.ok("export", tmp_path / "a.html").out
    assert "1 cell of terrain, the middle of a larger city" in said


def fetch(port, path="/", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port)
    connection.request("GET", path, headers=headers)
    with connection.getresponse() as response:
        return response.status, response.read()


def test_view_serves_the_page_and_only_to_this_machine(hamlet, exported):
    process = hamlet.start("view", "--no-browser")
    try:
        port = int(re.search(r"http://127.0.0.1:(\d+)/", process.stdout.readline())[1])
        sockets = psutil.Process(process.pid).net_connections()
        assert [tuple(item.laddr) for item in sockets] == [("127.0.0.1", port)]
        assert fetch(port) == (200, exported(hamlet, "a.html").read_bytes())
        assert fetch(port, "/pyproject.toml")[0] == 404
        assert fetch(port, Host=f"elsewhere.example:{port}")[0] == 403
    finally:
        process.send_signal(signal.SIGTERM)
    assert (process.communicate()[1], process.returncode) == ("", 0)


def test_view_explains_a_port_that_cannot_be_had(built):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for port in (taken.getsockname()[1], 70_000):
            result = built.etl("view", "--port", port)
            assert result.status == 2
            assert f"--port {port} cannot be used" in result.err
