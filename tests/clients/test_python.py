import subprocess
import sys

import laspy
import numpy as np
import pytest
import shapely
import sqlalchemy
from geoalchemy2.shape import to_shape

import etl
from etl.demo import US_FOOT
from tests.clients.hillside import COURTYARD, FLAT, ORIGIN, SRID, TOWN, placed

HEAVY = ("numba", "lightgbm", "scipy", "sqlalchemy", "pandas", "numpy")


@pytest.fixture(scope="module")
def town(reader):
    return etl.connect(reader.url, dataset=reader.dataset)


def test_run_takes_options_by_name(city, labelled_tiles, tmp_path):
    options = {"classes": "keep", "building_classes": [6], "lod": 1, "loader": "builtin"}
    tile = labelled_tiles / "town_000_000.laz"
    result = etl.run(tile, db=city.url, dataset=city.dataset, workers=1, **options)
    assert result.status().is_finished
    assert "2.2" not in result.status().solids
    assert (
        laspy.read(result.export(tmp_path / "a.laz")).header.point_count == result.status().points
    )
    assert result.evaluate(tile).buildings.f1 == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cell_sise": 50}, "Did you mean cell_size"),
        ({"lod": "2"}, "whole number"),
        ({}, "nothing"),
    ],
)
def test_faults_are_raised_before_a_cluster_is_made(tmp_path, options, message):
    with pytest.raises(etl.UserError, match=message):
        etl.run(tmp_path / "nothing*", workspace=tmp_path / "workspace", **options)
    assert list(tmp_path.iterdir()) == []


def test_missing_dataset_is_named(built):
    with pytest.raises(etl.UserError, match="no dataset nowhere"):
        etl.connect(built.url, dataset="nowhere")


def test_password_is_not_shown(town, reader):
    assert reader.url.split(":")[2].partition("@")[0] not in f"{town} {town.engine}"


def test_sqlalchemy_selects_by_place(town):
    buildings = town.tables["buildings"]
    spot = sqlalchemy.func.ST_Point(*placed(shapely.Point(15, 40)).coords[0], SRID)
    with town.engine.connect() as connection:
        row = connection.execute(
            buildings.select().where(buildings.c.footprint.ST_Covers(spot))
        ).one()
    assert to_shape(row.footprint).area == pytest.approx(placed(FLAT.footprint).area, rel=0.1)


def test_every_table_reads_as_a_frame(town):
    frames = {name: town.frame(name) for name in town.tables}
    assert len(frames["buildings"]) == 5
    assert frames["buildings"].crs.to_epsg() == frames["misses"].crs.to_epsg() == SRID
    assert list(frames["solids"].lod.unique()) == [1.2, 1.3, 2.2]
    triangles = shapely.get_num_geometries(frames["terrain"].geometry)
    assert list(triangles) == list(frames["terrain"].triangle_count)
    assert frames["solids"].has_z.all()


def test_frame_of_a_box_has_only_what_meets_it(town):
    frame = town.frame(bbox=placed(shapely.box(79, 59, 81, 61)).bounds)
    assert list(frame.area_m2) == pytest.approx([COURTYARD.footprint.area], rel=0.05)


def test_query_keeps_the_crs_of_its_geometry(town):
    text = "SELECT key, ST_Transform(footprint, 4326) AS outline FROM buildings WHERE height_m > :m"
    frame = town.query(text, m=10)
    assert (len(frame), frame.crs.to_epsg()) == (1, 4326)
    assert town.query("SELECT geom FROM terrain").geom_type.unique() == ["MultiPolygon"]


def test_points_are_the_tiles(town, labelled_tiles):
    tiles = [laspy.read(path) for path in labelled_tiles.iterdir()]
    expected = np.vstack([np.column_stack([tile.xyz, tile.intensity]) for tile in tiles]).round(3)
    names = ["X", "Y", "Z", "Intensity"]
    assert sorted(town.points()[names].tolist()) == sorted(map(tuple, expected.tolist()))
    area = placed(COURTYARD.footprint)
    inside = shapely.intersects_xy(area, expected[:, :2])
    assert sorted(town.points(area, ["Z"])["Z"]) == sorted(expected[inside, 2])
    assert town.points((0, 0, 1, 1)).dtype == town.points(area).dtype


def test_terrain_is_the_slope(town):
    x, y, z = town.terrain(placed(shapely.box(30, 30, 50, 50)).bounds).T * US_FOOT
    assert z.size > 0
    assert z == pytest.approx(TOWN.ground.height(x - ORIGIN[0], y - ORIGIN[1]), abs=0.15)


def test_wrong_names_and_boxes_are_explained(town):
    with pytest.raises(etl.UserError, match=r"It has: .*buildings"):
        town.frame("houses")
    with pytest.raises(etl.UserError, match="They have: X, Y, Z"):
        town.points(dimensions=["Red"])
    with pytest.raises(etl.UserError, match="west, south, east, north"):
        town.terrain((1, 1, 0, 0))


@pytest.mark.parametrize("words", [None, ["--help"], ["status"]])
def test_quick_commands_load_nothing_heavy(built, words):
    call = f"from etl.cli import main; assert not main({words} + sys.argv[1:])" if words else ""
    script = f"import sys, etl\n{call}\nprint([name for name in {HEAVY} if name in sys.modules])"
    out = subprocess.check_output(
        [sys.executable, "-c", script, "--dataset", built.dataset],
        env={"ETL_DATABASE_URL": built.url},
        text=True,
    )
    assert out.splitlines()[-1] == "[]"
