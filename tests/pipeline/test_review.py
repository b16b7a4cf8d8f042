"""A cadastre that is wrong in several ways, through `etl run` and out again."""

import csv
import json

import pytest
import shapely
from shapely import box

from etl.db.queries import SQL
from etl.demo import write_tile
from etl.operators.geometry.bounds import Bounds
from etl.simulate import houses
from tests.scenes import Scene, cuboid

SCENE = Scene(turn=20, density=6)
FOOTPRINTS = {
    "sound": box(4, 6, 16, 14),
    "gone": box(25, 5, 37, 15),
    "alley": box(45, 5, 70, 15),
    "podium": box(5, 30, 35, 55),
    "tower": box(15, 38, 25, 48),
    "edge": box(82, 30, 100, 42),
}
FIELDS = {"owner": "=O'Neil <b>", "built": 1923, "listed": None}
OPTIONS = "--classes", "keep", "--cell-size", 40


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cadastre")
    survey = SCENE.survey(
        houses.gable(12, 8, eave=5, ridge=8).at(10, 10),
        *(cuboid(45, 5, 57, 15, 4), cuboid(61, 5, 70, 15, 4)),
        *(cuboid(5, 30, 35, 55, 6), cuboid(15, 38, 25, 48, 24)),
        cuboid(82, 30, 100, 42, 5),
        cuboid(35, 35, 43, 45, 4),  # unlisted, against the podium
        cuboid(55, 35, 65, 43, 5),  # unlisted, by itself
        cuboid(55, 52, 61, 56, 1.4),  # too low to be a building
        bounds=Bounds(-8, -8, 92, 68),
    )
    features = [
        {
            "type": "Feature",
            "properties": {"id": key, **FIELDS},
            "geometry": shape.__geo_interface__,
        }
        for key, shape in zip(FOOTPRINTS, map(placed, FOOTPRINTS.values()), strict=True)
    ]
    (folder / "a.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    tile = write_tile(survey, folder / "a.laz", labelled=True, origin=(1000, 1000))
    return tile, "--footprints", folder / "a.json"


@pytest.fixture(scope="module")
def town(built, inputs):
    town = built.another()
    town.run(*inputs, *OPTIONS)
    return town


def placed(shape):
    return shapely.transform(SCENE.placed(shape), lambda xy: xy + 1000)


def test_only_what_stands_has_a_volume(town):
    volumes = dict(
        town.sql("SELECT key, coalesce(volume_m3, 0) FROM buildings WHERE key <> 'edge'")
    )
    true = {"sound": 624, "gone": 0, "alley": 480, "alley (part 2)": 360}
    assert volumes == pytest.approx(true | {"podium": 3900, "tower": 2400}, rel=0.05)


def test_review_lists_the_doubted_buildings_and_the_run_counts_them(town):
    assert town.sql("SELECT key, doubts FROM review ORDER BY key") == [
        ("alley", ["footprint_mismatch"]),
        ("alley (part 2)", ["footprint_mismatch"]),
        ("edge", ["cut_by_edge", "few_points"]),
        ("gone", ["footprint_mismatch", "no_solid"]),
    ]
    assert town.value("SELECT key FROM review ORDER BY priority DESC") == "edge"
    assert town.value("SELECT doubts FROM buildings WHERE key = 'sound'") == []
    for command in (town.run(), town.ok("status")):
        unlisted, last = command.out.splitlines()[-2:]
        assert unlisted.startswith("Unlisted: 2 ")
        assert last.startswith("To review: 4 of 7 buildings")


def test_cookbook_finds_the_buildings_that_the_footprints_lack(town):
    town.sql("CREATE VIEW cadastre AS SELECT id, geom FROM footprints")
    rows = town.sql((SQL / "examples/missing_from_cadastre.sql").read_text())
    assert sorted(float(row.height_m) for row in rows) == [4, 5]


def test_unlisted_buildings_are_modelled_on_request_and_on_any_grid(town, city, inputs):
    city.run(*inputs, "--classes", "keep", "--cell-size", 128, "--unlisted")
    found = city.sql("SELECT volume_m3 FROM buildings_lod22 WHERE source_id IS NULL ORDER BY 1")
    assert [volume for (volume,) in found] == pytest.approx([320, 400], rel=0.08)
    assert city.value("SELECT party_wall_m2 FROM buildings WHERE key = 'podium'") > 240
    for query in (
        "SELECT key, geom FROM unlisted_buildings ORDER BY key",
        "SELECT key, footprint, volume_m3, doubts FROM buildings WHERE source_id > '' ORDER BY key",
    ):
        assert city.sql(query) == town.sql(query)
    city.run("--footprints", "none")
    assert city.value("SELECT count(*) FROM unlisted_buildings") == 0
    assert city.value("SELECT min(height_m) FROM buildings") > 3.9


def test_fields_and_doubts_reach_the_views_and_exports(town, tmp_path):
    assert town.value("SELECT attributes FROM buildings_lod22 WHERE key = 'sound'") == FIELDS
    town.sql("UPDATE buildings SET confidence = 0.75 WHERE key = 'gone'")
    town.ok("export", tmp_path / "a.city.json")
    facts = json.loads((tmp_path / "a.city.json").read_text())["CityObjects"]["gone"]["attributes"]
    assert (facts["attributes"], facts["confidence"]) == (FIELDS, 0.75)
    assert facts["doubts"] == ["footprint_mismatch", "no_solid"]
    town.ok("export", tmp_path / "a.csv")
    rows = {
        row["key"]: row for row in csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    }
    assert json.loads(rows["gone"]["attributes"]) == FIELDS
    assert rows["gone"]["doubts"] == "footprint_mismatch,no_solid"


def test_users_columns_may_have_the_names_of_those_of_surfaces(town, tmp_path):
    town.sql("ALTER TABLE buildings ADD kind text, ADD lod text, ADD slope_deg text")
    town.sql("ALTER TABLE buildings ADD geom geometry")
    assert "7 buildings" in town.ok("export", tmp_path / "a.gpkg").out
