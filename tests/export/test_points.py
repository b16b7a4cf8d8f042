"""LAZ, whole and for each building, as laspy reads it."""

import json
from urllib.parse import unquote

import laspy
import numpy as np
import pytest
import shapely

from etl.demo import ORIGIN, write_tile
from etl.export.building_points import file_name
from etl.simulate import Town, houses, scan
from tests.export.sites import BLOCK, FOOT, FORMULA, MARKUP, in_feet


def test_boxes_side_by_side_share_out_every_point_once(field, exported):
    west = laspy.read(exported(field, "west.laz", "--bbox", "-99,-99,-2.5,99"))
    east = laspy.read(exported(field, "east.las", "--bbox", -2.5, -99, 99, 99))
    assert west.x.max() < -2.5 <= east.x.min()
    assert len(west) + len(east) == field.value("SELECT sum(point_count) FROM tiles")


def test_each_building_with_points_has_a_file_inside_the_folder(hamlet, exported):
    folder = exported(hamlet, "houses", "--per-building")
    files = {unquote(path.stem): laspy.read(path) for path in folder.glob("*.laz")}
    assert set(files) == {FORMULA, MARKUP}
    block = files[FORMULA]
    assert block.header.parse_crs().to_epsg() == 3089
    assert set(block.classification) == {6}
    distance = shapely.distance(in_feet(BLOCK.footprint), shapely.points(block.x, block.y))
    assert distance.max() * FOOT < 0.2


def test_facade_points_go_to_their_own_building_whatever_their_class(city, exported, tmp_path):
    low, tall = houses.flat(10, 10, height=6).at(15, 15), houses.flat(10, 10, height=15).at(25, 15)
    survey = scan(Town([low, tall]), 20)
    is_house = survey.classes == 6
    is_wall = is_house & (survey.z > 1) & (abs(survey.z - 6) > 0.5) & (survey.z < 14.5)
    survey.classes[is_wall] = 5
    assert is_wall.sum() > 50
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": shapely.transform(
                house.footprint, lambda xy: xy + ORIGIN
            ).__geo_interface__,
        }
        for name, house in {"low": low, "tall": tall}.items()
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:28992"}}
    plots = tmp_path / "plots.geojson"
    plots.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    tile = write_tile(survey, tmp_path / "a.laz", labelled=True, origin=ORIGIN)
    city.run(tile, "--classes", "keep", "--footprints", plots, "--footprint-id", "name", "--lod", 1)
    folder = exported(city, "houses", "--per-building")
    low, tall = (laspy.read(folder / f"{name}.laz") for name in ("low", "tall"))
    assert low.z.max() < 6.5
    assert sum(np.count_nonzero(part.classification == 5) for part in (low, tall)) == is_wall.sum()
    assert len(low) + len(tall) == pytest.approx(is_house.sum(), abs=5)


def test_file_names_differ_and_are_plain_on_any_system():
    keys = ["a", "A", "..", "../x", "-rf", "CON", "nul.1", "x" * 300, "x" * 301, "é" * 99, ""]
    names = set()
    for key in keys:
        names.add(file_name(key, names).lower())
    assert len(names) == len(keys)
    assert {"a.laz", "%2e..laz", "%2e.%2fx.laz", "%2drf.laz"} < names
    assert not {"con", "nul", ""} & {name.split(".")[0] for name in names}
    assert max(map(len, names)) < 143
