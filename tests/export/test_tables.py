"""GeoPackage, GeoJSON and CSV, as GDAL and Python's csv read them."""

import csv
import json
import subprocess

import pyogrio
import pyproj
import pytest
import shapely

from etl.export.csv import FORMULA as LOOKS_LIKE_A_FORMULA
from tests.export.sites import (
    BLOCK,
    EMPTY_PLOT,
    FEET_CRS,
    FOOT,
    FORMULA,
    MARKUP,
    box_in_feet,
    in_feet,
    write_hamlet,
)


def features(path, layer=None):
    """The rows of a layer, with a shapely geometry under "shape"."""
    meta, table = pyogrio.read_arrow(path, layer=layer)
    column = meta["geometry_name"] or "wkb_geometry"
    return [row | {"shape": shapely.from_wkb(row[column])} for row in table.to_pylist()]


def by_key(path, layer=None):
    return {row["key"]: row for row in features(path, layer)}


def test_the_geopackage_has_layers_with_z_that_ogrinfo_opens_quietly(hamlet, exported):
    path = exported(hamlet, "a.gpkg")
    assert dict(pyogrio.list_layers(path).tolist()) == {
        "buildings": "Polygon",
        "buildings_lod12": "MultiPolygon Z",
        "buildings_lod13": "MultiPolygon Z",
        "buildings_lod22": "MultiPolygon Z",
        "surfaces": "Polygon Z",
        "terrain": "MultiPolygon Z",
        "trees": "Point Z",
        "crowns": "Polygon",
    }
    info = subprocess.run(["ogrinfo", "-so", "-al", path], capture_output=True, text=True)
    assert (info.returncode, info.stderr) == (0, "")
    assert info.stdout.count('ID["EPSG",3089]]') == 8


def test_the_geopackage_holds_the_buildings(hamlet, exported):
    path = exported(hamlet, "a.gpkg")
    footprints, blocks = by_key(path, "buildings"), by_key(path, "buildings_lod12")
    assert set(footprints) - set(blocks) == {EMPTY_PLOT}
    assert footprints[FORMULA]["shape"].hausdorff_distance(in_feet(BLOCK.footprint)) < 0.01
    assert footprints[EMPTY_PLOT]["height_m"] is None
    z = shapely.get_coordinates(blocks[FORMULA]["shape"], include_z=True)[:, 2]
    assert (z.max() - z.min()) * FOOT == pytest.approx(7, abs=0.3)
    assert blocks[MARKUP]["rmse_m"] > 0.3 > by_key(path, "buildings_lod22")[MARKUP]["rmse_m"]
    roofs = [f for f in features(path, "surfaces") if (f["key"], f["kind"]) == (MARKUP, "roof")]
    assert [roof["slope_deg"] for roof in roofs] == pytest.approx([33.7, 33.7], abs=1)


def test_the_terrain_fills_a_box_exactly(hamlet, exported):
    path = exported(hamlet, "a.gpkg", "--bbox", box_in_feet(25, 5, 55, 45), "--lod", 1.3)
    assert {*pyogrio.list_layers(path)[:, 0]} == {
        "buildings",
        "buildings_lod13",
        "surfaces",
        "terrain",
        "trees",
        "crowns",
    }
    triangles = shapely.get_parts([row["shape"] for row in features(path, "terrain")])
    assert shapely.area(triangles).sum() * FOOT**2 == pytest.approx(30 * 40, abs=0.01)
    assert {row["lod"] for row in features(path, "surfaces")} == {"1.3"}


def test_a_local_geopackage_is_not_taken_for_degrees(field, exported):
    path = exported(field, "a.gpkg")
    assert pyproj.CRS(pyogrio.read_info(path, layer="terrain")["crs"]).is_engineering
    assert features(path, "buildings") == []


def test_geojson_is_in_degrees_and_turns_anticlockwise(hamlet, exported):
    outline = by_key(exported(hamlet, "a.geojson"))[FORMULA]["shape"]
    degrees = pyproj.Transformer.from_crs(FEET_CRS, "EPSG:4326", always_xy=True).transform
    truth = shapely.transform(in_feet(BLOCK.footprint), degrees, interleaved=False)
    assert outline.hausdorff_distance(truth) < 1e-7
    assert outline.exterior.is_ccw


def test_geojson_at_a_level_has_faces_with_elevations_in_metres(hamlet, exported):
    rows = by_key(exported(hamlet, "a.geojson", "--lod", "2.2"))
    z = shapely.get_coordinates(rows[MARKUP]["shape"], include_z=True)[:, 2]
    assert z.max() == pytest.approx(250 + 0.02 * 45 - 0.01 * 18 + 8, abs=0.2)
    assert rows[EMPTY_PLOT]["shape"] is None


def test_geojson_without_a_crs_warns(field, exported, caplog):
    assert json.loads(exported(field, "a.geojson").read_text())["features"] == []
    assert "no CRS" in caplog.text


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return {row["key"]: row for row in csv.DictReader(file)}


def test_csv_keeps_text_as_text(hamlet, exported):
    path = exported(hamlet, "a.csv")
    rows = read_csv(path)
    assert set(rows) == {f"'{FORMULA}", MARKUP, EMPTY_PLOT}
    assert rows[f"'{FORMULA}"]["source_id"] == f"'{FORMULA}"
    assert float(rows[f"'{FORMULA}"]["area_m2"]) == pytest.approx(120, abs=0.01)
    assert rows[EMPTY_PLOT]["height_m"] == ""
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    assert b'\n"007",' in path.read_bytes()


@pytest.mark.parametrize(
    "text", ["=1", "+1", "-1+2", "@A1", "\tx", "\rx", "  =1", "'=1", "\uff1d1"]
)
def test_formulas_are_recognised(text):
    assert LOOKS_LIKE_A_FORMULA.match(text)
    assert not LOOKS_LIKE_A_FORMULA.match(f"a{text}")


def test_plain_csv_has_no_byte_order_mark_and_may_be_only_a_heading(built, field, exported):
    assert exported(built, "a.csv").read_bytes().startswith(b'"key","x","y",')
    assert len(exported(field, "b.csv").read_text().splitlines()) == 1


def test_a_users_own_columns_go_along(city, exported, tmp_path):
    city.run(*write_hamlet(tmp_path), "--lod", 1)
    city.sql("ALTER TABLE buildings ADD listed boolean DEFAULT true, ADD tags text[] DEFAULT '{a}'")
    row = by_key(exported(city, "a.gpkg"), "buildings")[FORMULA]
    assert (row["listed"], row["tags"]) == (True, '["a"]')
