"""From tiles to tables: what a plain run makes."""

import json

import laspy
import numpy as np
import pytest
import shapely

from etl.demo import ORIGIN, write_town
from etl.simulate import Town, houses
from tests.support import village


def test_every_house_is_one_building_of_its_size(built):
    rows = built.sql("SELECT ST_AsBinary(footprint) AS wkb, volume_m3, status FROM buildings")
    houses = village().houses
    assert len(rows) == len(houses)
    for house in houses:
        truth = shapely.transform(house.footprint, lambda xy: xy + ORIGIN)
        [row] = [row for row in rows if shapely.from_wkb(row.wkb).intersects(truth)]
        assert shapely.from_wkb(row.wkb).symmetric_difference(truth).area < 0.1 * truth.area
        assert row.volume_m3 == pytest.approx(house.volume, rel=0.08)
        assert row.status == "ok"


def test_the_courtyard_is_a_hole(built):
    holes = built.sql("SELECT ST_NumInteriorRings(footprint) FROM buildings ORDER BY area_m2")
    assert [count for (count,) in holes] == [0, 0, 0, 0, 1]


def test_roofs_have_their_types_and_each_level_fits_no_worse(built):
    rows = built.sql("SELECT * FROM buildings ORDER BY roof_type")
    assert [row.roof_type for row in rows] == ["flat", "flat", "gable", "gable", "hip"]
    for row in rows:
        assert row.rmse_m == row.rmse_lod22_m <= row.rmse_lod12_m + 0.01
        if row.roof_type != "flat":
            assert row.rmse_lod22_m < row.rmse_lod12_m / 2


def test_the_terrain_covers_the_survey_and_lies_on_the_ground(built):
    area = built.value("SELECT sum(ST_Area(part.geom)) FROM terrain, ST_Dump(geom) AS part")
    assert area == pytest.approx(120 * 90, rel=0.02)
    assert built.value("SELECT max(greatest(ST_ZMax(geom), -ST_ZMin(geom))) FROM terrain") < 0.2


def test_every_point_and_attribute_survives(built, village_tiles, tmp_path):
    given = np.concatenate([laspy.read(tile).points.array for tile in village_tiles.iterdir()])
    exported = built.points(tmp_path).array
    for name in set(given.dtype.names) - {"X", "Y", "Z", "classification"}:
        assert np.array_equal(np.sort(given[name]), np.sort(exported[name])), name


@pytest.mark.parametrize(
    ("stage", "state", "buildings"),
    [
        ("load", "loaded", 0),
        ("classify", "classified", 0),
        ("split", "split", 0),
        ("model", "modelled", 5),
    ],
)
def test_until_stops_with_every_point_in_patches(city, village_tiles, stage, state, buildings):
    city.run(village_tiles, "--until", stage)
    assert city.sql("SELECT DISTINCT state::text FROM cells") == [(state,)]
    assert city.value("SELECT count(*) FROM buildings") == buildings
    points = city.value("SELECT sum(point_count) FROM tiles")
    assert city.value("SELECT sum(PC_NumPoints(pa)) FROM patches") == points


def test_a_field_without_buildings_is_said_plainly(city, tmp_path):
    write_town(Town(), tmp_path, density=2)
    assert "no building was found" in city.run(tmp_path).out


def test_given_footprints_keep_their_ids_and_each_gets_a_status(city, tmp_path):
    write_town(Town([houses.flat(20, 10, 6).at(0, 0)]), tmp_path / "tiles", density=5)
    shapes = {
        "west": shapely.box(-10, -5, 0, 5),
        "east's": shapely.box(0, -5, 10, 5),
        "bare": shapely.box(14, 8, 20, 14),
        "planned": shapely.box(-20, 8, -14, 14),
        "line": shapely.Polygon([(0, 12), (5, 12), (9, 12)]),
    }
    features = [
        {
            "type": "Feature",
            "properties": {"id": key, "h": 9 if key == "planned" else None},
            "geometry": shapely.transform(shape, lambda xy: xy + ORIGIN).__geo_interface__,
        }
        for key, shape in shapes.items()
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:28992"}}
    path = tmp_path / "plots.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    city.run(tmp_path / "tiles", "--footprints", path, "--footprint-height", "h")

    rows = {row.key: row for row in city.sql("SELECT * FROM buildings")}
    assert {key: row.status for key, row in rows.items()} == {
        "west": "ok",
        "east's": "ok",
        "bare": "no_points",
        "planned": "extruded",
        "line": "invalid_footprint",
    }
    assert rows["planned"].volume_m3 == pytest.approx(6 * 6 * 9)
    shared = {key: rows[key].party_wall_m2 for key in ("west", "east's", "planned")}
    assert shared == pytest.approx({"west": 10 * 6, "east's": 10 * 6, "planned": 0}, rel=0.03)

    city.run("--footprints", "none")
    assert city.sql("SELECT source_id, round(area_m2 / 20) FROM buildings") == [(None, 10)]
