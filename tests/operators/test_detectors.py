import itertools

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from etl.operators.detectors import MAP_REACH, load_detector
from etl.operators.detectors.histogram import terrain
from etl.operators.detectors.kriging import FALLBACK_VARIOGRAM, Kriging, Variogram, fit_variogram
from etl.operators.detectors.partition import kinetic_partition
from etl.operators.detectors.pixels import centres
from etl.operators.detectors.segments import detect_segments
from etl.operators.detectors.whole import detect_whole, mosaics, reduce_whole
from etl.operators.footprints.mask import MASK_REACH
from etl.operators.footprints.repair import is_sound
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, canonical
from etl.operators.geometry.raster import Raster
from etl.simulate import Ground, Town, houses, props, random_town, scan

CLASSLESS = ["voxel", "voronoi", "histogram"]
PAPERS = [*CLASSLESS, "kinetic"]
FAR = (-2_000_000, 6_000_000)


def detect(name, cloud):
    """Each detector gets no more than it claims to need."""
    if name in CLASSLESS:
        cloud = canonical(cloud.x, cloud.y, cloud.z)[0]
    return detect_whole(cloud, load_detector(name))


def shapes(name, *things, density=8, ground=None):
    return [found.footprint for found in detect(name, scan(Town(things, ground), density).cloud())]


def iou(a, b):
    return (a & b).area / (a | b).area


@pytest.fixture(scope="module")
def town():
    west, south = FAR
    return random_town(Bounds(west, south, west + 130, south + 130), 5, Ground.hilly(25, base=-20))


@pytest.fixture(scope="module")
def town_cloud(town):
    return scan(town, 6).cloud()


@pytest.mark.parametrize("name", PAPERS)
def test_a_hilly_town_is_found_without_its_trees(name, town, town_cloud):
    found = [building.footprint for building in detect(name, town_cloud)]
    cover, truth = (shapely.union_all(s) for s in (found, [h.footprint for h in town.houses]))
    assert all(map(is_sound, found))
    assert all((h.footprint & cover).area > h.footprint.area / 2 for h in town.houses)
    assert all((shape & truth).area > shape.area / 2 for shape in found if shape.area > 25)
    assert iou(cover, truth) > 0.87


@pytest.mark.parametrize("name", ["classes", *PAPERS])
def test_cells_give_the_rasters_of_the_whole(name, town_cloud):
    """An odd side cuts through every coarser grid that a detector has."""
    detector, side = load_detector(name), 53
    corners = np.unique(town_cloud.xyz[:, :2] // side * side, axis=0).tolist()
    cells = [Bounds(x, y, x + side, y + side) for x, y in corners]
    maps = [detector.map(town_cloud.within(own.grown(MAP_REACH)), own) for own in cells]
    whole = reduce_whole(town_cloud, detector)
    assert whole["mask"].values.sum() > 5000
    for own in cells[::2]:
        points = town_cloud.within(own.grown(MASK_REACH))
        part = detector.reduce(points, mosaics(detector.mapped, maps, own), own)
        for layer in ["mask", *detector.kept]:
            assert part[layer].bounds == own
            mine = part[layer].within(whole[layer].bounds).values
            np.testing.assert_array_equal(mine, whole[layer].within(own).values, layer)


@pytest.mark.parametrize("name", PAPERS)
def test_a_courtyard_stays_open(name):
    house = houses.courtyard(44, 34, wing=10).at(*FAR, rotation=20)
    (shape,) = shapes(name, house)
    assert len(shape.interiors) == 1
    assert iou(shape, house.footprint) > 0.9


@pytest.mark.parametrize("name", PAPERS)
def test_the_l_shaped_house_gets_six_corners(name):
    house = houses.cross_hip(28, 22, wing=11).at(3, 2, rotation=33)
    (shape,) = shapes(name, house)
    assert len(shape.exterior.coords) - 1 == 6
    assert iou(shape, house.footprint) > 0.9


@pytest.mark.parametrize("name", CLASSLESS)
def test_a_hall_that_outnumbers_the_ground_is_no_ground(name):
    (shape,) = shapes(name, houses.flat(100, 90, 8), density=3)
    assert shape.area == pytest.approx(9000, rel=0.03)
    assert not shape.interiors


@pytest.mark.parametrize("name", CLASSLESS)
def test_a_steep_bare_hillside_has_no_buildings(name):
    hillside = Town([], Ground.sloped(0.25, 0.1), Bounds(0, 0, 90, 90))
    assert detect(name, scan(hillside, 4).cloud()) == []


@pytest.mark.parametrize("name", CLASSLESS)
def test_a_patch_of_mirrored_echoes_does_not_sink_the_ground(name):
    cloud = scan(Town([houses.flat(20, 12)], bounds=Bounds(-45, -45, 55, 55)), 8).cloud()
    z = cloud.z - 15 * Bounds(13, 9, 18, 14).holds(cloud.x, cloud.y)
    (found,) = detect(name, canonical(cloud.x, cloud.y, z)[0])
    assert found.footprint.area == pytest.approx(240, rel=0.1)


@pytest.mark.parametrize(("name", "count"), list(itertools.product(PAPERS, [0, 1, 2, 60])))
def test_few_or_collinear_points_give_nothing(name, count):
    x = np.arange(count) / 3
    cloud = canonical(x, 0 * x, 9.0 * (x > 5), classes=np.where(x > 5, 6, 2))[0]
    assert detect(name, cloud) == []


@pytest.mark.parametrize("name", ["voxel", "kinetic"])
def test_a_height_jump_parts_a_block_and_a_ridge_does_not(name):
    found = shapes(name, houses.stepped(30, 12, (5, 16)).at(0, 0, 15))
    assert [shape.area for shape in found] == pytest.approx([180, 180], rel=0.12)
    assert (found[0] & found[1]).area < 1
    assert len(shapes(name, houses.gable(16, 12, eave=3, ridge=8).at(0, 0, 15))) == 1


def test_voxels_give_a_building_its_facades_and_nothing_of_a_tree_or_a_crane():
    house = houses.flat(16, 10, 9).at(0, 0, 10)
    things = [house, props.tree(14, 4).at(13, 0), props.crane(25, 25).at(-14, 0)]
    cloud = scan(Town(things), 60).cloud()
    (found,) = detect("voxel", cloud)
    is_member = np.isin(cloud.x + 1j * cloud.y, found.members.x + 1j * found.members.y)
    is_building = cloud.classes == Class.BUILDING
    is_facade = is_building & (cloud.z > 1.5) & (cloud.z < 8.5)
    assert is_facade.sum() > 500
    assert is_member[is_facade].mean() > 0.95
    assert is_building[is_member].mean() > 0.99
    assert found.members.z.max() < 10.5


@pytest.mark.slow
def test_voxels_reach_the_papers_f_measure_in_a_dense_town():
    town = random_town(80, 2)
    town = Town([*town.objects, props.crane().at(40, 40)], town.ground, town.bounds)
    cloud = scan(town, 200).cloud()
    found = detect("voxel", cloud)
    members = np.concatenate([f.members.x + 1j * f.members.y for f in found])
    got, wanted = np.isin(cloud.x + 1j * cloud.y, members), cloud.classes == Class.BUILDING
    assert 2 * (got & wanted).sum() / (got.sum() + wanted.sum()) > 0.91


def test_the_histogram_finds_a_roof_that_is_lower_than_the_ground_uphill():
    house = houses.flat(14, 10, 5).at(0, 0)
    town = Town([house], Ground.sloped(0.15), Bounds(-80, -80, 80, 80))
    cloud = scan(town, 0.3).cloud()
    detector = load_detector("histogram")
    labelled = detector.labelled(cloud, reduce_whole(cloud, detector))
    is_roof = (cloud.classes == Class.BUILDING) & (cloud.z > 4.9)
    assert (labelled.classes[is_roof] == Class.BUILDING).all()
    assert (labelled.classes[cloud.classes == Class.GROUND] == Class.GROUND).mean() > 0.99


def test_kriging_residuals_are_those_of_leaving_each_sample_out():
    x, y, z = np.random.default_rng(0).uniform(-40, 40, (3, 12))
    places, variogram = x + 1j * y, Variogram(0.3, 0.2, 1.5)
    others = (Kriging(np.delete(places, i), np.delete(z, i), variogram) for i in range(12))
    left_out = [z[i] - model.at(places[i : i + 1])[0] for i, model in enumerate(others)]
    assert Kriging(places, z, variogram).residuals() == pytest.approx(left_out)


@pytest.mark.parametrize(
    "truth", [Variogram(0.25, 0, 1), Variogram(0, 0.02, 1)], ids=["noise", "relief"]
)
def test_the_fitted_variogram_is_that_of_the_ground(truth):
    random = np.random.default_rng(0)
    places = random.uniform(-150, 150, (1200, 2)) @ (1, 1j)
    distances = np.abs(np.subtract.outer(places, places))
    covariances = truth.scale * (1000 - distances) + truth.nugget * np.eye(len(places))
    heights = np.linalg.cholesky(covariances) @ random.normal(size=len(places))
    nugget, scale, exponent = fit_variogram(places, heights + 0.2 * places.real)
    lags = np.array([8, 32])
    assert nugget + scale * lags**exponent == pytest.approx(
        truth.nugget + truth.scale * lags, rel=0.2
    )


def test_too_few_samples_get_the_fallback_variogram():
    for count in (1, 2, 5):
        assert fit_variogram(8j * np.arange(count), np.ones(count)) == FALLBACK_VARIOGRAM


def test_the_histograms_terrain_smooths_rough_ground_and_follows_hills():
    """One fixed variogram could do only one of the two."""
    bounds, middle = Bounds(-64, -64, 96, 96), Bounds(0, 0, 32, 32)
    surface = Raster.covering(bounds, 0.5, np.inf, np.float32)
    x, y = centres(surface)
    noise = np.random.default_rng(0).normal(0, 0.3, surface.values.shape)

    def error(ground, roughness):
        surface.values[8::16, 8::16] = (ground(x, y) + roughness)[8::16, 8::16]
        found = terrain(surface, middle)
        return (found.values - ground(*centres(found))).std()

    assert error(lambda x, y: 0 * x * y, noise) < 0.08
    assert error(lambda x, y: np.sin(x / 12) + np.sin(y / 12), 0) < 0.04


def test_a_box_in_a_height_map_gives_its_four_sides():
    heights = np.zeros((40, 50))
    heights[10:30, 8:38] = 6
    segments = detect_segments(heights)
    middles = sorted(segments.mean(axis=1).tolist(), key=lambda z: (round(z.real), z.imag))
    assert middles == pytest.approx([8 + 20j, 23 + 10j, 23 + 30j, 38 + 20j], abs=0.3)


def test_a_growing_segment_stops_at_its_second_collision():
    bars = [[x + 0j, x + 10j] for x in (4, 6, 8)]
    sectors = kinetic_partition(np.array([*bars, [1 + 3j, 2 + 3j]]), shapely.box(0, 0, 10, 10))
    assert sorted(shapely.area(sectors)) == pytest.approx([6, 12, 14, 20, 20, 28])


@given(st.integers(0, 30), st.integers(0, 2**32 - 1))
def test_any_segments_tile_the_frame_with_convex_sectors(count, seed):
    random = np.random.default_rng(seed)
    starts = random.uniform(5, 45, (count, 2)) @ (1, 1j)
    spans = random.uniform(1, 5, count) * np.exp(1j * np.pi / 8 * random.integers(0, 16, count))
    sectors = kinetic_partition(
        np.column_stack([starts, starts + spans]), shapely.box(0, 0, 50, 50)
    )
    assert shapely.area(sectors).sum() == pytest.approx(2500)
    assert shapely.area(shapely.convex_hull(sectors)).sum() == pytest.approx(2500)
