import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from etl.operators.detectors import load_detector
from etl.operators.detectors.whole import detect_whole
from etl.operators.footprints.directions import (
    DIRECTION_MARGIN,
    DIRECTION_REACH,
    principal_directions,
    tangent_histograms,
)
from etl.operators.footprints.mask import MASK_PIXEL, building_mask
from etl.operators.footprints.repair import is_sound, repair
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, canonical
from etl.operators.solids.block import block, ground_level, prism, roof_points
from etl.operators.solids.validity import fault
from etl.simulate import Ground, Sensor, Town, houses, props, random_town, scan
from etl.simulate.bodies import Prism

GRID = (1e-4, 1e-4)
FAR = (-2_000_000.3, 6_000_000.7)


def whole(cloud):
    corners = np.floor([cloud.x.min(), cloud.y.min(), cloud.x.max(), cloud.y.max()])
    return Bounds(*corners.tolist()).grown(2)


def survey_cell(cloud, own):
    mask = building_mask(cloud, own.grown(DIRECTION_MARGIN))
    return mask.within(own.grown(MASK_PIXEL)), tangent_histograms(mask, own)


def footprints(cloud, trust_classes=False):
    found = detect_whole(cloud, load_detector("classes", trust_classes))
    return [building.footprint for building in found]


def footprint(*things, density=8, sensor=None):
    (shape,) = footprints(scan(Town(things), density, sensor=sensor).cloud())
    return shape


def on_plan(corners):
    house = houses.flat()
    return replace(house, bodies=(Prism(tuple(corners), house.bodies[0].roof, 6),))


def iou(a, b):
    return (a & b).area / (a | b).area


def corner_count(shape):
    return shapely.get_num_coordinates(shape) - 1 - len(shape.interiors)


def headings(shape):
    """Of the outer walls, in degrees modulo a right angle."""
    return np.degrees(np.angle(np.diff(shapely.get_coordinates(shape.exterior) @ (1, 1j)))) % 90


@pytest.mark.parametrize("density", [0.5, 4, 30])
@pytest.mark.parametrize(("house", "corners"), [(houses.gable(), 4), (houses.cross_hip(), 6)])
def test_a_house_gets_its_own_corners_and_right_angles(house, corners, density):
    house = house.at(*FAR, rotation=27)
    shape = footprint(house, density=density)
    assert corner_count(shape) == corners
    assert np.ptp(headings(shape)) < 1e-4
    assert iou(shape, house.footprint) > (0.8 if density < 1 else 0.93)


def test_a_courtyard_is_a_hole_and_is_left_out_of_the_volume():
    cloud = scan(Town([houses.courtyard(40, 30, wing=10, eave=12).at(5, 5, 40)]), 8).cloud()
    (shape,) = footprints(cloud)
    assert (len(shape.interiors), corner_count(shape)) == (1, 8)
    assert shape.area == pytest.approx(1000, rel=0.02)
    made = block(shape, roof_points(shape, cloud), 0, GRID)
    assert made.volume == pytest.approx(12_000, rel=0.03)


def test_a_patch_of_roof_without_returns_is_no_courtyard():
    cloud = scan(Town([houses.flat(30, 20)]), 8).cloud()
    (shape,) = footprints(cloud[~Bounds(-4, -4, 4, 4).holds(cloud.x, cloud.y)])
    assert shape.area == pytest.approx(600, rel=0.03)


def test_a_skew_wall_stays_skew():
    shape = footprint(on_plan([(0, 0), (30, 0), (25, 14), (0, 14)]).at(0, 0, 10))
    assert sorted(headings(shape)) == pytest.approx([10, 10, 10, 29.7], abs=1)


@pytest.mark.parametrize("radius", [6, 25])
def test_a_round_tower_stays_round(radius):
    shape = footprint(houses.tower(radius))
    assert shape.exterior.hausdorff_distance(shapely.Point(0, 0).buffer(radius).exterior) < 0.9
    assert 6 <= corner_count(shape) <= 24


def test_a_tree_over_a_wall_leaves_no_bite():
    house = houses.flat(20, 10)
    shape = footprint(house, props.tree(14, 2.5, free_path=0.3).at(0, 5))
    assert corner_count(shape) == 4
    assert iou(shape, house.footprint) > 0.95


def test_a_crown_taken_for_a_roof_gets_no_footprint_unless_the_survey_says_so():
    cloud = scan(Town([props.tree(12, 6, free_path=0.4)]), 8).cloud()
    mistaken = np.where(cloud.classes == Class.HIGH_VEGETATION, Class.BUILDING, cloud.classes)
    cloud = replace(cloud, classes=mistaken.astype(np.uint8))
    assert footprints(cloud) == []
    assert len(footprints(cloud, trust_classes=True)) == 1


def test_a_roof_in_a_noisy_scan_is_not_taken_for_a_crown():
    assert footprint(houses.gable(), sensor=Sensor(noise=0.25)).area == pytest.approx(96, rel=0.25)


def test_a_street_shares_its_direction():
    street = Town([houses.gable().at(16 * i, 9 * i, 31) for i in range(5)])
    cloud = scan(street, 4).cloud()
    (direction,) = principal_directions(survey_cell(cloud, whole(cloud))[1], 32, 18)
    assert math.degrees(direction) == pytest.approx(31, abs=1)


@pytest.mark.parametrize("size", [25, 70])
def test_cells_give_the_mask_and_directions_of_the_whole(size):
    cloud = scan(random_town(Bounds(-70, -70, 70, 70), 1), 2).cloud()
    mask, histograms = survey_cell(cloud, Bounds(-75, -75, 75, 75))
    summed = histograms.like(np.zeros_like(histograms.values))
    for x, y in size * np.argwhere(np.ones((6, 6))) - 3 * size:
        own = Bounds(x, y, x + size, y + size)
        part, counts = survey_cell(cloud.within(own.grown(DIRECTION_REACH)), own)
        summed.paste(counts, np.add)
        if (expected := mask.within(part.bounds).values).size:
            assert np.array_equal(part.within(mask.bounds).values, expected)
    assert histograms.values.sum() > 1000
    assert np.array_equal(summed.values, histograms.values)


@pytest.mark.parametrize("count", [0, 1, 2, 50])
def test_few_or_collinear_roof_points_give_no_footprint(count):
    x = np.append(np.arange(count) / 4, -20)
    classes = np.append(np.full(count, Class.BUILDING), Class.GROUND)
    assert footprints(canonical(x, 0 * x, 0 * x, classes=classes)[0]) == []


def test_a_block_below_sea_level_stands_on_the_low_side():
    house = houses.flat(20, 10, 6).at(*FAR)
    cloud = scan(Town([house], Ground.sloped(0.1, base=-30, origin=FAR)), 8).cloud()
    floor = ground_level(house.footprint, cloud.of_class(Class.GROUND))
    made = block(house.footprint, roof_points(house.footprint, cloud), floor, GRID)
    assert (floor, made.roof_z) == pytest.approx((-31.1, -24), abs=0.1)
    assert made.rmse < 0.05
    assert fault(made.solid) is None


SQUARE = shapely.box(0, 0, 10, 10)
FLAWED = {
    "bow tie": (shapely.Polygon([(0, 0), (10, 10), (10, 0), (0, 10)]), [25, 25]),
    "spike": (shapely.Polygon([(0, 0), (10, 0), (30, 0), (10, 0.001), (10, 10), (0, 10)]), [100]),
    "repeated vertex": (shapely.Polygon([(0, 0), (10, 0), (10, 0), (10, 10), (0, 10)]), [100]),
    "hole on the wall": (shapely.Polygon(SQUARE.exterior, [[(0, 5), (4, 3), (4, 7)]]), [92]),
    "overlapping parts": (shapely.MultiPolygon([SQUARE, shapely.box(5, 0, 15, 10)]), [150]),
}


@pytest.mark.parametrize(("flawed", "areas"), FLAWED.values(), ids=FLAWED)
def test_a_flawed_footprint_is_repaired_and_says_so(flawed, areas):
    parts, note = repair(flawed)
    assert note.startswith("repaired: ")
    assert [part.area for part in parts] == pytest.approx(areas, rel=0.01)
    assert all(prism(part, 0, 5, GRID).note is None for part in parts)


@pytest.mark.parametrize(
    ("hopeless", "reason"),
    [
        (None, "no geometry"),
        (shapely.LineString([(0, 0), (1, 1)]), "a LineString, not a polygon"),
        (shapely.Polygon([(0, 0), (1, 1), (2, 2)]), "no area"),
        (shapely.Polygon([(0, 0), (1, 0), (np.inf, 1)]), "coordinates not finite"),
    ],
)
def test_a_hopeless_footprint_gives_its_reason(hopeless, reason):
    assert repair(hopeless) == ([], reason)


def test_a_sound_footprint_keeps_its_vertices():
    assert repair(shapely.force_3d(SQUARE)) == ([SQUARE], None)


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=3, max_size=12))
def test_any_scribble_is_repaired_into_valid_blocks(corners):
    scribble = shapely.Polygon(np.add(corners, FAR))
    parts, _ = repair(scribble)
    enclosed = shapely.make_valid(scribble, method="structure").area
    assert sum(part.area for part in parts) == pytest.approx(enclosed, abs=0.5)
    for part in parts:
        assert is_sound(part)
        assert fault(prism(part, -3, 4, GRID).solid) is None


def test_a_footprint_of_too_many_corners_is_simplified():
    made = prism(shapely.Point(0, 0).buffer(50, quad_segs=1000), 0, 10, GRID)
    assert made.note == "too many corners: outline simplified by 0.01 m"
    assert made.volume == pytest.approx(math.pi * 25_000, rel=1e-3)
