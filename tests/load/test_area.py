"""--bbox and --area load part of a delivery, and later runs add the rest."""

import json
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import shapely

from etl.demo import CRS, ORIGIN
from etl.options.config import read_config


def bbox(east, west=-1):
    return "--bbox", f"{ORIGIN[0] + west},{ORIGIN[1] - 1},{ORIGIN[0] + east},{ORIGIN[1] + 99}"


@pytest.fixture
def halves(tile, survey):
    west = survey.x < 28
    return tile("west.laz", survey[west]), tile("east.laz", survey[~west])


def test_wider_areas_add_up_to_one_whole_run(city, halves, survey, stored):
    city.run(*halves, *bbox(15))
    assert stored() == (survey.x <= 15).sum()
    assert city.value("SELECT count(*) FROM tiles") == 1
    city.run()
    assert stored() == (survey.x <= 15).sum()
    city.run(*halves, *bbox(40, west=25))
    assert stored() == ((survey.x <= 15) | ((survey.x >= 25) & (survey.x <= 40))).sum()
    city.run(*halves)
    whole = city.another()
    whole.run(*halves)
    shapes = "SELECT footprint, volume_m3 FROM buildings ORDER BY 2"
    assert city.sql(shapes) == whole.sql(shapes) != []
    assert city.sql("SELECT area FROM tiles") == [(None,), (None,)]


def test_the_same_or_a_smaller_area_loads_nothing(city, load, halves):
    load(*halves, *bbox(40))
    patches = city.sql("SELECT id FROM patches ORDER BY id")
    for east in (40, 10):
        assert "Loading" not in load(*halves, *bbox(east))
    assert city.sql("SELECT id FROM patches ORDER BY id") == patches


def test_partly_loaded_tile_is_finished_under_another_name(load, tile, survey, stored):
    load(path := tile(), *bbox(15))
    load(path.rename(path.with_name("moved.laz")))
    assert stored() == len(survey)


def test_damaged_tile_outside_is_no_obstacle(load, refused, halves, survey, stored):
    data = bytearray(halves[1].read_bytes())
    data[-20_000:-100] = np.random.default_rng(0).bytes(19_900)
    halves[1].write_bytes(data)
    assert "east.laz: outside the area" in load(*halves, *bbox(20))
    assert stored() == (survey.x <= 20).sum()
    assert "east.laz" in refused(*halves)


@pytest.mark.parametrize("loader", ["builtin", "pdal"])
def test_area_in_degrees_with_a_hole(load, tile, survey, stored, tmp_path, loader, request):
    if loader == "pdal":
        request.getfixturevalue("pdal")
    ring = shapely.Point(25, 18).buffer(15) - shapely.box(20, 15, 30, 20)
    to_degrees = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True).transform
    placed = shapely.transform(ring, lambda xy: xy + ORIGIN)
    drawn = shapely.transform(placed, to_degrees, interleaved=False)
    (path := tmp_path / "ring.geojson").write_text(shapely.to_geojson(drawn))
    load(tile(), "--area", path, "--loader", loader)
    assert stored() == pytest.approx(shapely.contains_xy(ring, survey.x, survey.y).sum(), abs=2)


def test_text_is_cut_too(load, refused, table, survey, stored):
    assert "No point lies in --bbox" in refused(table(), "--crs", CRS, *bbox(900, west=800))
    load(table(), "--crs", CRS, *bbox(15))
    assert stored() == (survey.x <= 15).sum()


def test_faulty_areas_are_refused(refused, tile, tmp_path):
    assert "where they span 160000" in refused(tile(), "--bbox", "-5,52,-4,53")
    assert "four numbers" in refused(tile(), "--bbox", "1,2,3")
    assert "name those too" in refused(*bbox(10))
    assert "does not exist" in refused(tile(), "--area", tmp_path / "no.gpkg")
    path = tmp_path / "point.geojson"
    path.write_text(json.dumps({"type": "Point", "coordinates": [5, 52]}))
    assert "one layer of polygons" in refused(tile(), "--area", path)
    (broken := tmp_path / "a.csv").write_text('id,wkt\na,"POLYGON((0 0,1 0,1 1,0 0))"\nb,lost\n')
    assert "feature 2 is no polygon" in refused(tile(), "--area", broken)
    assert "Keep one" in refused(tile(), "--area", path, *bbox(10))


def test_job_file_gives_a_box_as_numbers_and_an_area_from_its_folder(tmp_path):
    (tmp_path / "job.toml").write_text("bbox = [1, 2, 3.5, 4]\narea = 'a.gpkg'")
    assert read_config(tmp_path / "job.toml") == {"bbox": "1,2,3.5,4", "area": f"{tmp_path}/a.gpkg"}


def flown(survey, seconds_later):
    return replace(survey, z=survey.z + 0.05, gps_time=survey.gps_time + seconds_later)


def test_second_survey_is_warned_of_once(load, halves, tile, survey):
    load(*halves)
    again = tile("again.laz", flown(survey[survey.x > 20], 0))
    said = load(again)
    assert all(word in said for word in ("again.laz overlaps east.laz", "--remove", "--dataset"))
    assert "overlap" not in load(again)


@pytest.mark.parametrize(("west", "seconds_later"), [(0, 0), (20, 3e7)])
def test_twin_or_later_flight_in_the_same_run_is_warned_of(load, tile, survey, west, seconds_later):
    other = tile("z.laz", flown(survey[survey.x > west], seconds_later))
    assert "z.laz overlaps tile.laz" in load(tile(), other)


def test_strips_and_buffers_stay_quiet(load, tile, survey):
    first = tile("a.laz", survey[survey.x < 30]), tile("sliver.laz", survey[survey.x < 8])
    said = load(*first, tile("strip.laz", flown(survey[survey.x < 30], 3600)))
    said += load(tile("buffered.laz", survey[survey.x > 22]))
    said += load(tile("next_strip.laz", flown(survey, 7200)))
    assert "overlap" not in said
