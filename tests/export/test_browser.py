"""The 3D page in a real browser: one tab, in which each test follows a link to a fresh view."""

import io
import os
import re
import shutil
from urllib.parse import parse_qsl, urlencode

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright

from etl.export.page import content
from tests.export.sites import EMPTY_PLOT, FORMULA, MARKUP, box_in_feet
from tests.waterside import CANAL, DECK, TREES, canal_town, write_strips

WIDTH, HEIGHT = 900, 560
MIDDLE = {"x": 350, "y": 180, "width": 200, "height": 200}  # which no card covers
RED, GREEN, BLUE = range(3)
PATIENCE = 120_000  # milliseconds; without a graphics card, a frame can take seconds

# The block was raised and the gable is doubted. A shed stood where the empty plot is.
CHANGES = """
    INSERT INTO differences (kind, new_key, area_m2, height_change_m, volume_change_m3, geom)
    SELECT kind, new_key, 60, change, 60 * change, ST_Multi(footprint)
    FROM buildings
    JOIN (VALUES ('raised', %(block)s, %(block)s, 3), ('demolished', %(plot)s, NULL, -6))
        AS changes (kind, key, new_key, change) USING (key)"""
SET_CONFIDENCE = "UPDATE buildings SET confidence = %s WHERE key = %s"


@pytest.fixture(scope="module")
def city_page(hamlet, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "a.html"
    earlier = hamlet.sql("SELECT confidence, key FROM buildings")
    hamlet.sql(CHANGES, {"block": FORMULA, "plot": EMPTY_PLOT})
    hamlet.sql(SET_CONFIDENCE, [0.05, MARKUP])
    hamlet.sql(SET_CONFIDENCE, [0.98, FORMULA])
    try:
        hamlet.ok("export", path)
    finally:
        hamlet.sql("DELETE FROM differences")
        for row in earlier:
            hamlet.sql(SET_CONFIDENCE, row)
    return path


@pytest.fixture(scope="module")
def tab():
    if not (program := shutil.which("chromium")):
        reason = "no Chromium; `make test-tools` installs Debian's"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    expect.set_options(timeout=PATIENCE / 4)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=["--enable-unsafe-swiftshader"]
        )
        size = {"width": WIDTH, "height": HEIGHT}
        page = browser.new_page(
            viewport=size, device_scale_factor=0.5, offline=True, reduced_motion="reduce"
        )
        page.set_default_timeout(PATIENCE)
        yield page


@pytest.fixture
def visit(tab, city_page):
    """Follow a link, with no network. The page must raise no error, and ask for nothing else."""
    faults, requests = [], []
    listeners = {
        "pageerror": lambda error: faults.append(error),
        "console": lambda message: message.type == "error" and faults.append(message.text),
        "request": lambda request: requests.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def follow(path=city_page, **link):
        tab.goto(f"{path.as_uri()}#{urlencode(link)}")
        tab.wait_for_url(re.compile(r"&view=[-\d.]+,"))  # as the page itself writes it
        return tab

    yield follow
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert faults == []
    assert all(url.startswith("file:") and ".html" in url for url in requests)


def picture(page):
    page.wait_for_selector("body[aria-busy=false]")
    return imread(io.BytesIO(page.screenshot(clip=MIDDLE)))[..., :3].reshape(-1, 3)


def strongest_channel(page):
    """Of the vivid pixels in the middle of the picture."""
    pixels = picture(page)
    vivid = pixels[np.ptp(pixels, axis=1) > 0.25]
    assert len(vivid) > len(pixels) / 80
    return vivid.mean(axis=0).argmax()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def expect_chosen(page, key):
    expect(page.locator("#building h2")).to_have_js_property("textContent", key)
    expect(page.locator("#building")).to_be_visible()


def test_a_click_shows_a_buildings_facts_as_text(visit):
    page = visit(key=MARKUP)
    expect(page.locator("#summary")).to_contain_text("2 ok, 1 no points")
    expect(page.locator("#warnings")).to_contain_text("not drawn: 1 no points")
    expect(page.locator("#notice")).to_be_hidden()
    page.keyboard.press("Escape")
    expect(page.locator("#building")).to_be_hidden()
    page.mouse.click(WIDTH / 2, HEIGHT / 2)
    expect_chosen(page, MARKUP)
    expect(page.locator("#building")).to_contain_text(
        re.compile(r"126 m².*gable.*Ridge at84\d\.\d ft", re.DOTALL)
    )
    assert page.locator("#injected").count() == 0


def test_a_click_on_a_face_gives_its_measures_as_the_database_has_them(visit, hamlet):
    query = "SELECT * FROM roof_faces WHERE key = %s AND azimuth_deg BETWEEN 90 AND 270"
    [face] = hamlet.sql(query, [MARKUP])
    page = visit(key=MARKUP)
    page.mouse.click(WIDTH / 2, HEIGHT / 2 - 15)
    expect(page.locator("#face")).to_contain_text("Roof face")
    shown = [float(number) for number in re.findall(r"[\d.]+", page.inner_text("#face"))]
    stored = [face.area_m2, face.slope_deg, face.azimuth_deg, 100 * face.sunshine_share]
    assert shown == pytest.approx(stored, abs=0.55)


def test_a_building_is_found_by_its_key_its_id_or_a_part(visit, hamlet):
    page = visit()
    row_id = hamlet.value("SELECT id FROM buildings WHERE key = %s", [MARKUP])
    for typed, key in [(EMPTY_PLOT, EMPTY_PLOT), (f" {row_id}", MARKUP)]:
        page.get_by_role("searchbox").fill(typed)
        page.keyboard.press("Enter")
        expect_chosen(page, key)
    page.get_by_role("searchbox").fill("nowhere")
    expect(page.locator("#matches")).to_contain_text("No building")
    page.get_by_role("searchbox").fill("ZÜRICH")
    press(page, FORMULA)
    expect_chosen(page, FORMULA)
    assert strongest_channel(page) == GREEN  # it is in the middle, and marked


def test_another_level_shows_its_own_solid_and_measures(visit, hamlet):
    query = """SELECT solids.rmse_m FROM solids JOIN buildings ON buildings.id = building_id
        WHERE key = %s AND lod = 1.2"""
    page = visit(key=MARKUP)
    press(page, "LoD1.2")
    error = f"Error (RMSE){hamlet.value(query, [MARKUP]):.2f} m"
    expect(page.locator("#building")).to_contain_text(error)
    page.mouse.click(WIDTH / 2, HEIGHT / 2 - 25)
    expect(page.locator("#face")).to_have_text(re.compile(r"^126\.0 m²Roof face0°Slope\d+%"))


def test_the_points_round_a_building_are_drawn_and_counted_by_class(visit, hamlet):
    query = """SELECT classification, count(*)
        FROM buildings, points_in(ST_Buffer(footprint, 4 / 0.3048)) WHERE key = %s GROUP BY 1"""
    stored = dict(hamlet.sql(query, [FORMULA]))
    page = visit(key=FORMULA)
    red, green, _ = picture(page).T
    assert (red > green + 0.4).sum() == 0
    page.get_by_label("Show the points").check()
    expect(page.locator("#classes")).to_contain_text("building")
    counts = dict(re.findall(r"([a-z]+)\s*(\d+)", page.inner_text("#classes").replace(",", "")))
    assert {6: int(counts["building"]), 2: int(counts["ground"])} == pytest.approx(stored, rel=0.01)
    red, green, _ = picture(page).T
    assert (red > green + 0.4).mean() > 0.02


@pytest.mark.parametrize(
    ("colour", "key", "channel"),
    [
        ("Roof type", MARKUP, RED),
        ("Confidence", MARKUP, RED),
        ("Confidence", FORMULA, BLUE),
        ("Review", MARKUP, RED),
        ("Difference", FORMULA, BLUE),
        ("Difference", EMPTY_PLOT, RED),
    ],
)
def test_buildings_take_the_chosen_colours(visit, colour, key, channel):
    page = visit(key=key, colour="Error" if channel == RED else "Height", trees="off")
    page.keyboard.press("Escape")
    press(page, colour)
    assert strongest_channel(page) == channel


def test_review_is_stepped_through_by_priority(visit):
    page = visit()
    expect(page.locator("#review span")).to_have_text("2 to review")
    press(page, "Next to review")
    expect_chosen(page, EMPTY_PLOT)
    page.keyboard.press("n")
    expect(page.locator("#review span")).to_have_text("2 of 2 to review")
    expect(page.locator("#doubts")).to_have_text("To review: low confidence")
    page.keyboard.press("p")
    expect_chosen(page, EMPTY_PLOT)


def test_the_address_brings_the_same_picture_back(visit):
    page = visit(key=MARKUP)
    first = page.url
    page.mouse.move(WIDTH / 2, 40)
    page.mouse.down()
    page.mouse.move(WIDTH / 2 + 120, 60)
    page.mouse.up()
    press(page, "LoD1.2")
    press(page, "Roof type")
    page.get_by_label("Show the points").check()
    page.wait_for_url(re.compile("points=on"))
    before, link = picture(page), dict(parse_qsl(page.url.partition("#")[2]))
    assert (link["key"], link["lod"], link["colour"]) == (MARKUP, "1.2", "Roof type")
    assert link["view"] not in first
    page.reload()
    assert np.abs(picture(page) - before).mean() < 0.01


def test_a_damaged_link_shows_the_whole_city(visit):
    whole = visit().url
    assert visit(key="none", lod="9", colour="__proto__", view="x,1e99").url == whole


def test_water_bridges_and_trees_are_drawn_where_they_are(city, exported, visit, tmp_path):
    city.run(*write_strips(canal_town(), tmp_path, []), "--crs", "local", "--lod", 1)
    path = exported(city, "a.html")

    def seen_at(x, y, **link):
        """The colour in the middle, looking straight down."""
        page = visit(path, view=f"{x},{y},0,0,-0.1,90", **link)
        page.wait_for_url(re.compile("colour="))
        pixels = picture(page)
        return pixels[(len(pixels) + int(len(pixels) ** 0.5)) // 2]

    def blueness(colour):
        return colour[BLUE] - colour[RED]

    afloat = (CANAL - DECK.buffer(10)).buffer(-2).point_on_surface()
    assert blueness(seen_at(afloat.x, afloat.y)) > 0.15
    assert blueness(seen_at(*(DECK & CANAL).centroid.coords[0])) < 0
    crown, lawn = (seen_at(*next(iter(TREES)), trees=shown) for shown in ("on", "off"))
    assert crown[GREEN] - crown[BLUE] > 0.15 > lawn[GREEN] - lawn[BLUE]


def test_the_page_says_why_it_is_not_a_whole_city(hamlet, field, exported, visit, monkeypatch):
    page = visit(exported(field, "a.html"))
    expect(page.locator("#notice")).to_have_text("No building was found.")
    visit(exported(hamlet, "b.html", "--bbox", box_in_feet(5, 5, 25, 25), "--lod", 1))
    expect(page.locator("#notice")).to_contain_text("1 of 3 buildings")
    expect(page.locator("#levels")).to_be_hidden()
    monkeypatch.setattr(content, "MAX_TRIANGLES", 1)
    visit(exported(hamlet, "c.html"))
    expect(page.locator("#notice")).to_contain_text("only the middle of a larger city")
