"""Heights and doubts that odd things on, over and beside a roof must not spoil."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from etl.operators.detectors import load_detector
from etl.operators.detectors.whole import detect_whole
from etl.operators.footprints.doubts import is_cut_by_edge, lines_into_void, texture
from etl.operators.footprints.outline import outline
from etl.operators.footprints.strays import own_roof
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, canonical
from etl.operators.geometry.raster import Raster
from etl.operators.roofs import describe, reconstruct
from etl.operators.solids.block import block, roof_points
from etl.simulate import houses, props
from tests.scenes import SCENES, cuboid, slab

GRID = (1e-4, 1e-4)
pytestmark = pytest.mark.parametrize("scene", SCENES, ids=lambda scene: f"turned{scene.turn}")


def outlines(cloud):
    return [found.footprint for found in detect_whole(cloud, load_detector("classes", True))]


def largest(cloud):
    return own_roof(max(outlines(cloud), key=shapely.area), cloud)


def facts(cloud):
    footprint, roof = largest(cloud)
    solid = reconstruct(block(footprint, roof, 0, GRID), roof, 0, GRID).lod22.solid
    return describe(footprint, solid, roof, 0)


@pytest.mark.parametrize(("count", "height"), [(1, 68), (6, 14), (20, 40)])
def test_birds_over_a_house_set_no_height(scene, count, height):
    cloud = scene.cloud(houses.gable(12, 8, eave=5, ridge=8))
    flock = np.random.default_rng(0).normal((0, 0, height), 0.7, (count, 3))
    classes = np.r_[cloud.classes, [Class.BUILDING] * count]
    cloud, _ = canonical(*np.vstack([cloud.xyz, flock]).T, classes=classes)
    assert largest(cloud).roof.z.max() == pytest.approx(8, abs=0.2)


@pytest.mark.parametrize(
    "things",
    [
        [slab(-5, 9, 55, 10.5, 40)],
        [slab(-5, 9, 55, 10.5, 40, free_path=0.2)],
        [slab(west, -10, west + 0.2, 30, 18, free_path=0.1) for west in (5, 8, 11)],
        [replace(props.tree(30, 4, free_path=4), code=Class.BUILDING).at(15, 10)],
    ],
    ids=["jib", "lattice", "wires", "crown"],
)
def test_what_hangs_over_a_roof_adds_no_volume(scene, things):
    footprint, roof = largest(scene.cloud(cuboid(0, 0, 30, 20, 12), *things))
    assert roof.z.max() < (15.1 if scene.density > 4 else 19)
    assert block(footprint, roof, 0, GRID).volume == pytest.approx(7200, rel=0.055)


@pytest.mark.parametrize(
    "tower", [houses.flat(6, 6, 35), houses.flat(4, 4, 35), houses.hip(5, 5, eave=20, ridge=35)]
)
def test_tower_keeps_its_height_and_does_not_lift_the_nave(scene, tower):
    nave = houses.gable(30, 12, eave=10, ridge=14)
    cloud = scene.cloud(nave, tower.at(-12, 0))
    footprint, roof = largest(cloud)
    assert roof.z.max() == cloud.z.max()
    assert block(footprint, roof, 0, GRID).roof_z == pytest.approx(12.3, abs=0.7)


@pytest.mark.parametrize(
    "annex", [houses.flat(4, 5, 3), houses.flat(8, 5, 3), houses.gable(5, 5, eave=2.5, ridge=4)]
)
def test_rear_extension_does_not_set_the_eave(scene, annex):
    found = facts(scene.cloud(houses.gable(8, 10, eave=6, ridge=10), annex.at(0, 7.5)))
    assert (found.eave_z, found.ridge_z) == pytest.approx((6, 10), abs=0.6)
    assert (found.roof_type, found.storeys) in {("gable", 2), ("gable", 3)}


@pytest.mark.parametrize("free_path", [0.15, 0.3, 0.5])
def test_glass_roof_is_one_building(scene, free_path):
    scene = replace(scene, density=max(scene.density, 3))
    [found] = outlines(scene.cloud(slab(0, 0, 40, 25, 5, free_path)))
    assert found.area == pytest.approx(1000, rel=0.05)


@pytest.mark.parametrize(("height", "is_building"), [(40, False), (3, True)])
def test_lattice_in_the_air_is_no_building_and_a_glass_porch_is(scene, height, is_building):
    thing = slab(0, 0, 20, 2, height, free_path=0.2)
    cloud = scene.cloud(thing)
    cloud = replace(
        cloud, return_count=np.where(cloud.classes == 6, np.uint8(2), cloud.return_count)
    )
    assert bool(own_roof(scene.placed(thing.footprint), cloud).roof) == is_building


def test_alley_between_opaque_roofs_stays_open(scene):
    gap = 1.2 if scene.density > 4 else 2
    assert len(outlines(scene.cloud(cuboid(0, 0, 8, 12, 3), cuboid(8 + gap, 0, 16, 12, 3)))) == 2


def test_mask_that_reaches_past_the_survey_gives_the_part_that_was_seen(scene):
    cloud = scene.cloud(houses.flat(30, 60, 9).at(-10, 20, -12), bounds=Bounds(0, 0, 30, 35))
    house = scene.placed(houses.flat(30, 60, 9).at(-10, 20, -12).footprint)
    seen = house & scene.placed(shapely.box(0, 0, 30, 35))
    mask = Raster.covering(Bounds(*seen.bounds).grown(3), 0.5, False, bool)
    rows, columns = np.indices(mask.values.shape) + 0.5
    x, y = (mask.column + columns) / 2, (mask.row + rows) / 2
    mask = mask.like(shapely.contains_xy(house & seen.buffer(2.5), x, y))
    found = outline(mask, cloud, Raster.covering(mask.bounds.grown(64), 16, 0, np.int32, 45))
    assert (found & seen).area / (found | seen).area > 0.9


@pytest.mark.parametrize(("void", "is_cut"), [((29, 99), True), ((30, 45), False), ((0, 0), False)])
def test_survey_edge_cuts_a_building_and_a_canal_does_not(scene, void, is_cut):
    house = cuboid(10, 0, 30, 12, 6)
    cloud = scene.cloud(house, bounds=Bounds(-5, -20, 60, 32))
    cloud = cloud[
        ~shapely.contains_xy(scene.placed(shapely.box(void[0], -99, void[1], 99)), cloud.x, cloud.y)
    ]
    lines = lines_into_void(largest(cloud).footprint, cloud)
    assert (len(lines) > 0 and is_cut_by_edge(lines, cloud)) == is_cut


def test_crown_is_like_vegetation_and_a_roof_is_not(scene):
    crown = replace(props.tree(12, 5), code=Class.BUILDING)
    for thing, is_doubted in ((crown, True), (houses.hip(), False), (houses.dormer(), False)):
        footprint = scene.placed(thing.footprint)
        found = texture(footprint, roof_points(footprint, scene.cloud(thing)))
        assert found.is_like_vegetation(has_footprint=False) == is_doubted
