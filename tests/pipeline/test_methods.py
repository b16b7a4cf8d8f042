"""Each rival method through the whole pipeline, known by a result that the default cannot give."""

import json

import numpy as np
import pytest
from shapely import affinity

from etl.demo import CRS, ORIGIN, write_tile, write_town
from etl.operators.geometry.cloud import Class
from etl.operators.roofs.clipping import HEADROOM
from etl.simulate import Sensor, Town, houses, props, scan

CLEAN = Sensor(noise=0.02, strays=0)
ROOF_FACES = """
    SELECT count(*) FROM surfaces JOIN buildings b ON b.id = building_id
    WHERE lod = 2.2 AND kind = 'roof' GROUP BY b.id ORDER BY min(b.area_m2)"""


def test_kinetic_roofs_run_an_unseen_slope_up_to_the_top_of_their_box(city, tmp_path):
    """The default levels such a slope off at its highest point."""
    house = houses.shed(14, 10, eave=4, ridge=9)
    survey = scan(Town([house]), 10, sensor=CLEAN)
    is_roof = survey.classes == Class.BUILDING
    seen = survey[~is_roof | (survey.y < 2)]
    highest = seen.z.max()
    tile = write_tile(seen, tmp_path / "tile.laz", labelled=True, origin=ORIGIN)
    outline = affinity.translate(house.footprint, *ORIGIN).__geo_interface__
    crs = {"type": "name", "properties": {"name": CRS}}
    (given := tmp_path / "given.geojson").write_text(json.dumps({**outline, "crs": crs}))
    top = "SELECT ST_ZMax(geom) FROM solids WHERE lod = 2.2"

    city.run(tile, "--footprints", given, "--roofs", "kinetic")
    assert city.value(top) == pytest.approx(highest + HEADROOM, abs=0.01)
    city.run("--from", "model", "--roofs", "partition")
    assert city.value(top) == pytest.approx(highest, abs=0.01)


def test_triangle_planes_find_a_cross_hip_and_smooth_over_a_kerb(city, tmp_path):
    """Normals are smoothed over a metre, so a step of 13 cm parts no clusters."""
    platform = houses.podium(24, 24, 6, [houses.Tower(12, 12, 6.13)])
    town = Town([houses.cross_hip(), platform.at(40, 0)])
    write_town(town, tmp_path, density=5, sensor=CLEAN, labelled=True)

    city.run(tmp_path, "--planes", "triangles")
    assert city.sql(ROOF_FACES) == [(6,), (1,)]
    city.run("--from", "model", "--planes", "regions")
    assert city.sql(ROOF_FACES) == [(6,), (2,)]


def test_the_svm_tells_a_tree_from_a_house_but_not_a_van(city, tmp_path):
    """It knows only vegetation and the rest, and a van is as smooth as a roof."""
    things = [houses.gable(), props.tree().at(20, 0), props.car(5, 2, 2).at(-20, 0)]
    write_town(Town(things), tiles := tmp_path / "tiles", density=8, sensor=CLEAN)

    def commonest_classes():
        points = city.points(tmp_path)
        x, is_high = np.asarray(points.x) - ORIGIN[0], np.asarray(points.z) > 1.8
        classes = np.asarray(points.classification)
        return [np.bincount(classes[is_high & (abs(x - at) < 7)]).argmax() for at in (0, 20, -20)]

    city.run(tiles, "--classifier", "svm")
    assert commonest_classes() == [Class.BUILDING, Class.HIGH_VEGETATION, Class.BUILDING]
    assert city.value("SELECT max(area_m2) FROM buildings") == pytest.approx(96, rel=0.15)
    city.run("--from", "classify", "--classifier", "trees")
    assert commonest_classes() == [Class.BUILDING, Class.HIGH_VEGETATION, Class.OTHER]


def test_the_voronoi_detector_needs_no_classes_and_squares_no_corner(city, tmp_path):
    """It clusters the directions of its breaks, which no other detector has."""
    house = houses.cross_hip(28, 22, wing=11).at(3, 2, rotation=33)
    write_town(Town([house]), tmp_path, density=8)
    corners = "SELECT ST_X(geom), ST_Y(geom) FROM ST_DumpPoints((SELECT footprint FROM buildings))"

    def skew():
        """The most by which a corner misses a right angle, in degrees."""
        walls = np.diff(np.array(city.sql(corners)) @ (1, 1j))
        assert len(walls) == 6
        return np.abs(np.abs(np.angle(walls / np.roll(walls, 1), deg=True)) - 90).max()

    city.run(tmp_path, "--classes", "keep", "--detector", "voronoi")
    assert city.value("SELECT area_m2 FROM buildings") == pytest.approx(429, rel=0.1)
    assert 0.1 < skew() < 5
    city.run("--from", "split", "--detector", "histogram")
    assert skew() < 0.1


def test_the_kinetic_detector_parts_a_block_at_a_jump_of_one_storey(city, tmp_path):
    """The default parts no block, and voxels only where one side is half as high."""
    town = Town([houses.stepped(30, 12, (12, 15)).at(0, 0, 15)])
    write_town(town, tmp_path, density=8, labelled=True)
    heights = "SELECT round(height_m)::int FROM buildings ORDER BY 1"

    city.run(tmp_path, "--detector", "kinetic")
    assert city.sql(heights) == [(12,), (15,)]
    for other in ("classes", "voxel"):
        city.run("--from", "split", "--detector", other)
        assert len(city.sql(heights)) == 1
