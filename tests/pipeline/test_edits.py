"""Rows of `edits` correct a city, and stay in force."""

from dataclasses import replace
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np
import psycopg
import pytest
import shapely

from etl.db.session import Session
from etl.demo import ORIGIN, write_tile
from etl.operators.geometry.bounds import Bounds
from etl.simulate import Town, houses, scan
from tests.pipeline.sabotage import wait_until
from tests.support import City

TERRACE, SHED, MISSED = (20, 15, 50, 25), (64, 16, 72, 24), (90, 15, 100, 25)
FAR = (200, 15, 210, 25)
HEIGHTS = {TERRACE: 6, SHED: 3, MISSED: 5, FAR: 4}


@pytest.fixture(scope="module")
def tile(tmp_path_factory):
    """Four flat roofs in a row. The survey takes one for a tree."""
    things = [
        houses.flat(east - west, north - south, height).at((west + east) / 2, (south + north) / 2)
        for (west, south, east, north), height in HEIGHTS.items()
    ]
    survey = scan(Town(things, bounds=Bounds(0, 1, 225, 39)), density=4)
    is_missed = (abs(survey.x - 95) < 10) & (survey.classes == 6)
    survey = replace(survey, classes=np.where(is_missed, 5, survey.classes))
    path = tmp_path_factory.mktemp("street") / "street.laz"
    return write_tile(survey, path, labelled=True, origin=ORIGIN)


@pytest.fixture
def street(city, tile):
    city.run(tile, "--classes", "keep", "--lod", 1, "--cell-size", 40)
    return city


def placed(box, margin=0):
    return shapely.transform(shapely.box(*Bounds(*box).grown(margin)), lambda xy: xy + ORIGIN).wkt


def edit(city, action, box, margin=0, code=None):
    insert = "INSERT INTO edits (action, geom, class) VALUES (%s, %s, %s) RETURNING id"
    return city.value(insert, [action, placed(box, margin), code])


def heights(city):
    query = "SELECT round(height_m) FROM buildings ORDER BY ST_XMin(footprint)"
    return [height for (height,) in city.sql(query)]


def keys(city):
    return city.sql("SELECT id, key FROM buildings ORDER BY ST_XMin(footprint)")


def test_removed_building_stays_away_until_the_edit_goes(street):
    before = keys(street)
    far_cells = f"SELECT xmin::text FROM cells WHERE geom && '{placed(FAR)}'::geometry ORDER BY id"
    versions = street.sql(far_cells)
    edit(street, "remove", (45, 10, 70, 30))  # most of the shed, and a little of the terrace
    street.run()
    assert heights(street) == [6, 4]
    assert street.sql(far_cells) == versions != []
    street.run("--from", "classify")
    assert heights(street) == [6, 4]
    street.sql("UPDATE edits SET geom = %s", [placed(FAR, 1)])
    street.run()
    assert keys(street) == before[:2]
    street.sql("DELETE FROM edits")
    street.run()
    assert keys(street) == before


def test_outlines_add_reshape_split_and_merge(street):
    terrace, shed, _ = keys(street)
    edit(street, "outline", MISSED)
    edit(street, "outline", (64, 16, 70, 24))
    edit(street, "outline", (20, 15, 30, 25))
    street.run()
    assert heights(street) == [6, 6, 3, 5, 4]
    assert keys(street)[1:3] == [terrace, shed]
    rows = street.sql("SELECT area_m2, party_wall_m2 FROM buildings ORDER BY ST_XMin(footprint)")
    assert [row.area_m2 for row in rows[:4]] == pytest.approx([100, 200, 48, 100], rel=0.08)
    assert [row.party_wall_m2 for row in rows] == pytest.approx([60, 60, 0, 0, 0], rel=0.1)

    edit(street, "outline", (20, 15, 72, 25))
    assert "warning" not in street.run().err
    assert len(keys(street)) == 3 and keys(street)[0] == terrace
    assert street.sql("SELECT DISTINCT successor FROM retired") == [(terrace.key,)]


def test_outline_and_removal_hold_against_given_footprints(street, tmp_path):
    rows = [f'{name},"{placed(box)}"' for name, box in (("a", TERRACE), ("b", SHED))]
    (tmp_path / "cadastre.csv").write_text("\n".join(["id,wkt", *rows, ""]))
    street.run("--footprints", tmp_path / "cadastre.csv")
    edit(street, "outline", (20, 15, 45, 25))
    edit(street, "remove", SHED, 1)
    street.run()
    assert street.sql("SELECT key, round(area_m2) FROM buildings") == [("a", 250)]


@pytest.mark.parametrize("classes", ["keep", "auto"])
def test_class_edits_make_and_unmake_buildings_and_ground(city, tile, classes):
    city.run(tile, "--classes", classes, "--lod", 1, "--cell-size", 40)
    before = city.fingerprint()
    edit(city, "class", MISSED, 1, code=6)
    edit(city, "class", SHED, 1, code=5)
    edit(city, "class", TERRACE, 1, code=2)
    city.run()
    assert heights(city) == [5, 4]
    on_terrace = f"SRID=28992;POINT({ORIGIN[0] + 40} {ORIGIN[1] + 20})"
    assert city.value("SELECT ground_z(%s::geometry)", [on_terrace]) == pytest.approx(6, abs=0.2)
    codes = "SELECT DISTINCT classification FROM points_in(%s::geometry) WHERE ST_Z(geom) < 0.05"
    assert (2,) in city.sql(codes, [f"SRID=28992;{placed((63.1, 15.1, 63.7, 24.9))}"])
    city.sql("DELETE FROM edits")
    city.run()
    assert city.fingerprint() == before


def test_accepted_building_leaves_review_until_it_changes(street):
    def in_review():
        street.sql("UPDATE buildings SET doubts = '{poor_fit}'")
        return {key for (key,) in street.sql("SELECT key FROM review")}

    terrace, _, far = (row.key for row in keys(street))
    edit(street, "accept", (0, 0, 80, 40))
    street.run()
    assert in_review() == {far}
    edit(street, "outline", (20, 15, 45, 25))
    street.run("--from", "model")
    assert in_review() == {terrace, far}


def test_bad_edits_are_refused_or_reported_while_the_others_apply(street):
    bow_tie = "POLYGON((0 0, 1 1, 1 0, 0 1, 0 0))"
    for row in (
        ("delete", placed(SHED), None),
        ("class", placed(SHED), None),
        ("class", placed(SHED), 256),
        ("remove", bow_tie, None),
        ("remove", "POLYGON EMPTY", None),
        ("remove", "POINT(0 0)", None),
        ("remove", f"SRID=4326;{placed(SHED)}", None),
    ):
        with pytest.raises((psycopg.IntegrityError, psycopg.DataError)):
            street.sql("INSERT INTO edits (action, geom, class) VALUES (%s, %s, %s)", row)
    outside = edit(street, "remove", (900, 900, 910, 910))
    lawn = edit(street, "outline", (130, 15, 140, 25))
    huge = edit(street, "outline", (-4000, 30, 4200, 35))
    edit(street, "remove", SHED)
    said = street.run().err
    assert f"Edit {outside}: outside the survey" in said
    assert f"Edit {lawn}, {huge}: no solid" in said
    assert heights(street) == [6, None, 4]


def test_editor_may_write_edits_and_nothing_else(street, tmp_path):
    name = f"editor_{street.dataset}"
    editor = City(street.ok("db", "editor", name).out.strip(), street.dataset)
    edit(editor, "remove", SHED)
    editor.sql("UPDATE edits SET note = 'a lorry'")
    for statement in ("DELETE FROM buildings", "DELETE FROM applied_edits", "DROP TABLE edits"):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            editor.sql(statement)
    assert "can change" in street.etl("db", "reader", name).err
    street.run()
    assert heights(street) == [6, 4]

    editor.ok("export", tmp_path / "city.qgz")
    project = ElementTree.fromstring(ZipFile(tmp_path / "city.qgz").read("city.qgs"))
    [layer] = project.findall(".//maplayer[@readOnly='0']")
    assert layer.findtext("layername") == "Edits"
    choices = layer.findall(".//field[@name='action']//Option[@type='QString']")
    assert [choice.get("value") for choice in choices] == ["remove", "outline", "class", "accept"]


def test_run_killed_halfway_through_matching_loses_nothing(street):
    street.sql("ALTER TABLE buildings ADD owner text; UPDATE buildings SET owner = key")
    terrace, shed, far = keys(street)
    edit(street, "remove", SHED)
    edit(street, "outline", (20, 15, 45, 25))
    waiting = "SELECT FROM pg_locks WHERE relation = 'surfaces'::regclass AND NOT granted"
    with Session(street.address) as other, other.transaction():
        other.connection.execute("LOCK surfaces IN EXCLUSIVE MODE")
        run = street.start("run", "--workers", 1)
        wait_until(lambda: street.sql(waiting))
        run.kill()
        run.communicate()
    assert keys(street) == [terrace, shed, far]
    street.run()
    assert keys(street) == [terrace, far]
    assert street.sql("SELECT key, user_values FROM retired") == [(shed.key, {"owner": shed.key})]
    assert street.value("SELECT max(volume_m3) FROM solids") == pytest.approx(250 * 6, rel=0.02)
