import itertools
import zlib

import numpy as np
import pytest
import shapely
from scipy import sparse
from shapely import affinity

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, canonical
from etl.operators.geometry.raster import Raster
from etl.operators.terrain import (
    DEFAULT_TOLERANCE,
    LAYERS,
    cell_tin,
    ground_height,
    ground_rasters,
)
from etl.operators.terrain.greedy import LARGEST_SIDE, triangulate
from etl.simulate import Ground, Sensor, Town, houses, random_town, scan

CELL = Bounds(0, 0, 64, 64)
EXACT = Sensor(noise=0, slant=0, strays=0)
ELL = shapely.box(-90, -90, 90, 90) - shapely.box(0, 0, 90, 90)


def cells_of(cloud, size):
    corners = np.unique(cloud.xyz[:, :2] // size * size, axis=0).tolist()
    return [Bounds(x, y, x + size, y + size) for x, y in corners]


def stored(cloud, size):
    return [ground_rasters(cloud.within(own), own) for own in cells_of(cloud, size)]


def window(store, own):
    rasters = {}
    for name, (pixel, reach, bands, dtype) in LAYERS.items():
        rasters[name] = Raster.covering(own.grown(reach), pixel, 0, dtype, bands)
        for cell in store:
            rasters[name].paste(cell[name], np.add)
    return rasters


def terrain(cloud, size=64, tolerance=DEFAULT_TOLERANCE):
    """The corners of the triangles of every cell, as (m, 3, 3)."""
    store = stored(cloud, size)
    tins = [cell_tin(window(store, own), own, tolerance) for own in cells_of(cloud, size)]
    return np.concatenate([tin.vertices[tin.triangles] for tin in tins])


def normals(triangles):
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])


def height_on(triangles, x, y):
    tree = shapely.STRtree(shapely.polygons(triangles[..., :2]))
    point, face = tree.query(shapely.points(x, y), "intersects")
    (a, b, c), (x0, y0, z0) = normals(triangles[face]).T, triangles[face, 0].T
    heights = np.full(len(x), np.nan)
    heights[point] = z0 - (a * (x[point] - x0) + b * (y[point] - y0)) / c
    return heights


def extent(triangles):
    return shapely.union_all(shapely.polygons(triangles[..., :2]))


def loose_length(triangles):
    """Of the edges that no other triangle shares exactly."""
    edges = {(tuple(t[i - 1]), tuple(t[i])) for t in triangles.tolist() for i in range(3)}
    return sum(np.hypot(a[0] - b[0], a[1] - b[1]) for a, b in edges if (b, a) not in edges)


def bare(bounds, height, density=4, within=None):
    """Ground points on a function of x and y."""
    points = scan(Town(bounds=bounds), density, sensor=EXACT)
    if within is not None:
        points = points[shapely.contains_xy(within, points.x, points.y)]
    return ground_points(points.x, points.y, height(points.x, points.y))


def ground_points(x, y, z):
    return canonical(x, y, z, classes=np.full(len(x), Class.GROUND))[0]


def rough(x, y):
    return 2 * np.sin(x / 7) * np.cos(y / 5) + 3 * (x + 2 * y > 40) - 30


@pytest.fixture(scope="module")
def town():
    return random_town(Bounds(-2_000_100, 6_000_000, -1_999_900, 6_000_200), 2, Ground.hilly(20))


@pytest.fixture(scope="module")
def town_cloud(town):
    return scan(town, 5).cloud()


@pytest.mark.parametrize("size", [32, 70, 128])
def test_cells_tile_a_town_without_cracks(town, town_cloud, size):
    triangles = terrain(town_cloud, size)
    assert normals(triangles)[:, 2].min() > 0
    assert normals(triangles)[:, 2].sum() / 2 == pytest.approx(200 * 200)
    assert loose_length(triangles) == pytest.approx(4 * 200)
    ground = town_cloud.of_class(Class.GROUND)[::20]
    error = height_on(triangles, ground.x, ground.y) - town.ground.height(ground.x, ground.y)
    assert np.sqrt(np.mean(error**2)) < 0.07


def test_heights_have_the_same_bits_in_any_window():
    """Few, far-apart patches of ground make every level of the fill count."""
    random = np.random.default_rng(0)
    x, y = np.repeat(random.uniform(-700, 700, (2, 150)), 6, 1) + random.normal(0, 2, (2, 900))
    near = random.uniform(-60, 60, (2, 40))
    x, y = np.append(x, near[0]), np.append(y, near[1])
    cloud = ground_points(x, y, random.normal(0, 2, len(x)))
    store = stored(cloud, 70)
    whole = window(stored(cloud, 128), Bounds(-200, -200, 200, 200))
    for corner in range(-21, 20, 3):
        own = Bounds(corner, -corner, corner + 33, 33 - corner)
        x, y = np.meshgrid(own.west + np.arange(34), own.south + np.arange(34))
        assert np.array_equal(ground_height(window(store, own), x, y), ground_height(whole, x, y))


@pytest.mark.parametrize("tolerance", [0.03, DEFAULT_TOLERANCE, 0.5])
def test_every_sample_is_within_the_tolerance(tolerance):
    """One point in each square metre, at a place and height that a sample holds exactly."""
    random = np.random.default_rng(1)
    x, y = (np.indices((96, 96)) + random.integers(0, 8, (2, 96, 96)) / 8 + 1 / 16).reshape(2, -1)
    z = (2 * np.sin(x / 7) * np.cos(y / 5) + random.normal(0, 0.03, len(x))).round(2)
    error = np.abs(height_on(terrain(ground_points(x, y, z), 32, tolerance), x, y) - z)
    assert 0.95 * tolerance < error[Bounds(1, 1, 95, 95).holds(x, y)].max() <= tolerance + 1e-9


def test_a_plane_needs_only_the_border_vertices():
    cloud = bare(CELL.grown(30), lambda x, y: 0.2 * x - 0.1 * y + 2500)
    vertices, triangles = cell_tin(window(stored(cloud, 64), CELL), CELL)
    assert (len(vertices), len(triangles)) == (16, 14)
    assert vertices @ (0.2, -0.1, -1) == pytest.approx(-2500, abs=0.02)


def test_a_slope_carries_on_under_a_300_metre_roof():
    town = Town([houses.warehouse(300, 300).at(20, 30, 25)], Ground.sloped(0.03, -0.02, base=-4))
    vertices, _ = cell_tin(window(stored(scan(town, 0.5).cloud(), 64), CELL), CELL)
    assert vertices[:, 2] == pytest.approx(town.ground.height(*vertices[:, :2].T), abs=0.05)


def test_a_gap_is_filled_close_to_the_solution_of_laplaces_equation():
    def hills(x, y):
        return np.sin(x / 20) + 2 * np.cos(y / 11 - 3)

    x, y = np.indices((64, 64)).reshape(2, -1) + 0.5
    gap = Bounds(17, 22, 47, 42).holds(x, y)
    line = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (64, 64))
    laplacian = sparse.kronsum(line, line, "csr")[gap]
    exact = sparse.linalg.spsolve(laplacian[:, gap], -laplacian[:, ~gap] @ hills(x, y)[~gap])
    cloud = bare(CELL, hills, within=shapely.box(*CELL) - shapely.box(17, 22, 47, 42))
    filled = ground_height(window(stored(cloud, 64), CELL), x[gap], y[gap])
    hidden_hill = np.abs(hills(x, y)[gap] - exact).max()
    assert np.abs(filled - exact).max() < 0.2 * hidden_hill


@pytest.mark.parametrize(("angle", "density"), [(0, 0.2), (17, 0.2), (45, 0.2), (17, 3)])
def test_terrain_stays_inside_an_l_shaped_survey(angle, density):
    survey = affinity.rotate(ELL, angle, (0, 0))
    cloud = bare(Bounds(-130, -130, 130, 130), rough, density, survey)
    triangles = terrain(cloud, 70)
    covered = extent(triangles)
    inner_corner = shapely.Point(0, 0).buffer(14)
    assert (survey.buffer(1.5) | inner_corner).contains(covered)
    assert shapely.intersects_xy(covered, cloud.x, cloud.y).all()
    assert covered.geom_type == "Polygon"
    assert not covered.interiors
    assert loose_length(triangles) == pytest.approx(covered.length)


@pytest.mark.parametrize(("radius", "filled"), [(40, True), (100, False)])
def test_a_pond_is_filled_and_a_lake_is_left_open(radius, filled):
    land = shapely.box(-128, -128, 128, 128) - shapely.Point(0, 0).buffer(radius)
    triangles = terrain(bare(Bounds(*land.bounds), lambda x, y: 0 * x + 3, 1, land), 128)
    assert extent(triangles).contains(shapely.Point(0, 0)) == filled
    assert triangles[..., 2] == pytest.approx(3)


@pytest.mark.parametrize("density", [0.5, 10])
def test_strays_taken_for_ground_make_no_pit_or_spike(density):
    level = bare(CELL, lambda x, y: 0 * x, density)
    strays = np.array([[10.5, 10.5, -20], [30.2, 31.9, 15], [50.5, 20.5, -3], [51.5, 20.5, -3.2]])
    triangles = terrain(ground_points(*np.vstack([level.xyz, strays]).T), 32)
    assert np.abs(triangles[..., 2]).max() < 0.05


def test_noise_is_neither_ground_nor_survey():
    x, y, z = np.array([[5.5, 40.5, 41.5], [5.5, 40.5, 9.5], [1, -30, 200]])
    triangles = terrain(canonical(x, y, z, classes=np.array([2, 7, 18]))[0])
    assert extent(triangles).equals(shapely.box(5, 5, 6, 6))
    assert triangles[..., 2] == pytest.approx(1)


@pytest.mark.parametrize(("heights", "expected"), [((2.0, 2.2), 2.1), ((2.0, 7.0), 2.0)])
def test_two_points_at_one_place_give_their_mean_or_else_the_lower(heights, expected):
    cloud = ground_points(np.full(2, 3.3), np.full(2, 4.4), np.array(heights))
    assert terrain(cloud)[..., 2] == pytest.approx(expected)


def test_collinear_points_give_a_strip():
    x = np.arange(0.25, 100, 0.5)
    triangles = terrain(ground_points(x, np.full(200, 64.0), x / 10))
    assert extent(triangles).equals(shapely.box(0, 64, 100, 65))
    assert height_on(triangles, x, np.full(200, 64.5)) == pytest.approx(x / 10, abs=0.15)


@pytest.mark.parametrize("count", [0, 1])
def test_without_ground_there_is_no_terrain(count):
    roof = canonical(*np.ones((3, count)), classes=np.full(count, Class.BUILDING))[0]
    rasters = window([ground_rasters(roof, CELL)], CELL)
    assert [part.shape for part in cell_tin(rasters, CELL)] == [(0, 3), (0, 3)]
    assert np.isnan(ground_height(rasters, np.ones(1), np.ones(1))).all()


def test_terrain_ends_cleanly_where_the_ground_is_out_of_reach():
    strip = scan(Town(bounds=Bounds(0, 0, 640, 40)), 1, sensor=EXACT)
    classes = np.where(strip.x < 10, Class.GROUND, Class.HIGH_VEGETATION)
    triangles = terrain(canonical(strip.x, strip.y, strip.z + 5, classes=classes)[0], 32)
    assert triangles[..., 2] == pytest.approx(5)
    assert 300 < triangles[..., 0].max() < 420
    assert loose_length(triangles) == pytest.approx(extent(triangles).length)


def test_the_stored_rasters_take_under_a_byte_a_point(town_cloud):
    rasters = [raster for cell in stored(town_cloud, 128) for raster in cell.values()]
    assert sum(len(zlib.compress(raster.values, 1)) for raster in rasters) < len(town_cloud)


@pytest.mark.parametrize("seed", range(20))
def test_insertion_copes_with_collinear_and_cocircular_points(seed):
    random = np.random.default_rng(seed)
    corners = [(0, 0), (8, 0), (8, 8), (0, 8)]
    others = [place for place in itertools.product(range(9), repeat=2) if place not in corners]
    places = np.vstack([corners, random.permutation(others)[:50]]) * (LARGEST_SIDE // 8)
    x, y = np.ascontiguousarray(places.T)
    z = random.normal(size=len(x))
    indices = triangulate(x, y, z, 4 + seed, 0.2)
    triangles = np.column_stack([x, y, z])[indices]
    assert set(range(4 + seed)) <= set(indices.ravel())
    assert normals(triangles)[:, 2].min() > 0
    assert normals(triangles)[:, 2].sum() / 2 == LARGEST_SIDE**2
    assert height_on(triangles, x, y) == pytest.approx(z, abs=0.2)
