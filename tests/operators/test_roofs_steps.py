"""The steps of a roof, each against an answer that is known or found another way."""

import itertools
import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import affinity

from etl.operators.roofs.lines import find_lines
from etl.operators.roofs.mincut import min_cut
from etl.operators.roofs.outlines import main_directions
from etl.operators.roofs.plan import plan_of
from etl.operators.roofs.planes import fit_planes, regularise
from etl.operators.roofs.regions import grow_regions, nearest_points
from etl.operators.roofs.sampling import MAX_POINTS, point_spacing, thinned
from etl.operators.roofs.sectors import centre_and_area, cut_sectors
from etl.operators.roofs.shell import raise_plan
from etl.operators.solids.block import edges_of
from etl.operators.solids.solid import Kind, volume
from etl.operators.solids.validity import fault

SQUARE = shapely.box(1, 1, 21, 21)
YARD = affinity.rotate(shapely.box(5, 5, 25, 20).difference(shapely.box(10, 9, 16, 14)), 12)
EASTWARD = np.array([0.0])
seeds = st.integers(0, 10**6)


def over_square(height, density=10, noise=0.02):
    random = np.random.default_rng(0)
    x, y = random.uniform(1, 21, (2, round(400 * density)))
    return np.column_stack([x, y, height(x, y) + random.normal(0, noise, len(x))])


def lines_of(xyz):
    spacing = point_spacing(xyz, SQUARE.area)
    planes = regularise(xyz, grow_regions(xyz, spacing), EASTWARD)
    return find_lines(edges_of(SQUARE), xyz, planes, EASTWARD, spacing)


def test_the_spacing_leaves_out_the_part_without_points():
    xyz = over_square(np.hypot, density=4)
    assert point_spacing(xyz, 400) == pytest.approx(0.5, rel=0.03)
    assert point_spacing(xyz[xyz[:, 0] < 11], 400) == pytest.approx(0.5, rel=0.15)


def test_thinning_bounds_the_points_and_spares_a_sparse_roof():
    assert len(thinned(over_square(np.hypot, density=600), 400)) <= MAX_POINTS
    assert len(thinned(over_square(np.hypot, density=5), 400)) == 2000


def test_the_main_directions_are_those_of_the_long_walls():
    outline = shapely.Polygon([(0, 0), (30, 0), (30, 9), (29, 10), (10 / math.sqrt(3), 10)])
    assert np.degrees(main_directions(edges_of(outline))) == pytest.approx([0, 60])


@pytest.mark.parametrize(("density", "noise"), [(0.5, 0.02), (4, 0.06), (20, 0.02)])
def test_regions_find_both_slopes_at_any_density(density, noise):
    xyz = over_square(lambda x, y: 12 - 0.7 * abs(y - 11), density, noise)
    planes = regularise(xyz, grow_regions(xyz, density**-0.5), EASTWARD)
    assert sorted(planes.coefficients[:2, 1]) == pytest.approx([-0.7, 0.7], abs=0.02)
    assert np.isin(planes.labels, (0, 1)).mean() > 0.95


def test_a_facade_is_no_roof_plane():
    roof = over_square(lambda x, y: 22.0)
    facade = over_square(lambda x, y: 1.0)[:, [0, 2, 1]]
    planes = grow_regions(np.vstack([roof, facade]), 0.3)
    assert (planes.labels[len(roof) :] < 0).mean() > 0.95
    assert planes.coefficients[0] == pytest.approx([0, 0, 22], abs=0.01)


@pytest.mark.parametrize(
    ("west", "east", "gradients"),
    [
        ((0.002, 0.001, 5), (0, 0.002, 9), [(0, 0), (0, 0)]),
        ((0.003, 0.5, 5), (0, -0.502, 19), [(0, -0.5), (0, 0.5)]),
        ((0, 0.5, 5), (0, 0.5, 5.03), [(0, 0.5)]),
        ((0, 0.05, 5), (0.3, 0.3, 9), [(0, 0.05), (0.3, 0.3)]),
    ],
    ids=["level", "square and symmetric", "coplanar", "left alone"],
)
def test_planes_become_regular_where_their_points_allow_it(west, east, gradients):
    xyz = over_square(lambda x, y: np.where(x < 11, *np.array([west, east]) @ [x, y, x**0]))
    found = regularise(xyz, fit_planes(xyz, (xyz[:, 0] >= 11).astype(np.int64)), EASTWARD)
    slopes = np.array(sorted(found.coefficients[:, :2].round(9).tolist()))
    assert slopes == pytest.approx(np.array(gradients), abs=0.003)
    assert np.array_equal(slopes == 0, np.array(gradients) == 0)
    assert len(set(np.hypot(*slopes.T).round(6))) == len(set(np.hypot(*np.transpose(gradients))))


def test_a_ridge_lies_where_its_planes_cross():
    lines = lines_of(over_square(lambda x, y: 12 - 0.7 * abs(y - 8)))
    assert lines.ridges[0, 1::2] == pytest.approx([8, 8], abs=0.01)
    assert np.ptp(lines.ridges[0, ::2]) > 19


@pytest.mark.parametrize(("drawn", "found", "within"), [(0.5, 0, 1e-6), (35, 35, 1.5)])
def test_a_jump_is_a_wall_in_a_principal_direction_if_it_nearly_has_one(drawn, found, within):
    rise = math.tan(math.radians(drawn))
    x, y, u, v = lines_of(over_square(lambda x, y: 5 + 3 * (y - 11 > rise * (x - 11)))).walls[0]
    assert math.degrees(math.atan((v - y) / (u - x))) == pytest.approx(found, abs=within)
    assert y + (11 - x) * (v - y) / (u - x) == pytest.approx(11, abs=0.15)


@given(seeds)
def test_the_minimum_cut_is_the_best_of_all_subsets(seed):
    random = np.random.default_rng(seed)
    gains, capacities = random.normal(0, 2, 8), random.random((14, 2))
    links = np.array([random.choice(8, 2, replace=False) for _ in capacities])

    def worth(chosen):
        ends = np.asarray(chosen)[links]
        return gains @ chosen - capacities[ends & ~ends[:, ::-1]].sum()

    best = max(map(worth, itertools.product((False, True), repeat=8)))
    assert worth(min_cut(gains, links, capacities)) == pytest.approx(best)


@given(seeds)
def test_sectors_tile_the_footprint_and_share_out_its_points(seed):
    random = np.random.default_rng(seed)
    segments = random.integers(0, 12, (25, 4)) * 2.5 + (0, 0, 0, 1.25)  # many meet or coincide
    xyz = random.uniform(5, 20, (300, 3))
    sectors = cut_sectors(edges_of(YARD), segments, xyz)
    inside = np.flatnonzero(sectors.inside)
    assert sum(centre_and_area(sectors, sector)[2] for sector in inside) == pytest.approx(YARD.area)
    held = np.concatenate([sectors.members[slice(*sectors.spans[sector])] for sector in inside])
    assert sorted(held) == np.flatnonzero(shapely.contains_xy(YARD, xyz[:, :2])).tolist()


@given(seeds)
def test_any_heights_on_a_chequerboard_rise_to_a_valid_solid(seed):
    rules = [line for at in (6, 11, 16) for line in ((at, 0, at, 22), (0, at, 22, at))]
    sectors = cut_sectors(edges_of(SQUARE), np.array(rules, float), np.empty((0, 3)))
    labels = np.where(
        sectors.inside, np.random.default_rng(seed).integers(0, 4, len(sectors.inside)), -1
    )
    planes = np.array([(0, 0, 3.0), (0, 0, 6), (0, 0, 9), (0.4, 0, 2.0)])
    solid = next(raise_plan(plan_of(sectors, labels, planes, np.empty((0, 3))), 0.0))
    tops = [
        planes[labels[sector]] @ (*centre_and_area(sectors, sector)[:2], 1)
        for sector in np.flatnonzero(sectors.inside)
    ]
    assert fault(solid) is None
    assert volume(solid) == pytest.approx(25 * sum(tops), rel=0.005)


def halves(west, east):
    """A 10 m by 4 m plan, parted at x = 5."""
    nothing = np.empty((0, 3))
    sectors = cut_sectors(edges_of(shapely.box(0, 0, 10, 4)), np.array([(5.0, -1, 5, 5)]), nothing)
    labels = np.full(len(sectors.inside), -1)
    for sector in np.flatnonzero(sectors.inside):
        labels[sector] = centre_and_area(sectors, sector).x > 5
    return plan_of(sectors, labels, np.array([west, east], float), nothing)


@pytest.mark.parametrize(
    ("east", "walls"),
    [((-0.5, 0, 8.05), 4), ((-0.5, 0, 9), 5), ((0, 0.5, 4.5), 6)],
    ids=["welded", "step", "crossing"],
)
def test_a_border_is_a_ridge_a_wall_or_two_walls_that_face_apart(east, walls):
    solid = next(raise_plan(halves((0.5, 0, 3), east), 0.0))
    assert fault(solid) is None
    assert solid.kinds.count(Kind.WALL) == walls


def test_two_roofs_in_one_plane_are_one_face():
    solid = next(raise_plan(halves((0.5, 0, 3), (0.5, 0, 3.001)), 0.0))
    assert fault(solid) is None
    assert len(solid.faces) == 6


def test_neighbours_are_the_nearest_points_where_the_density_changes():
    rng = np.random.default_rng(0)
    xyz = np.vstack([rng.random((300, 3)) * (3, 3, 0.2), rng.random((200, 3)) * (12, 12, 0.2)])
    gaps = np.linalg.norm(xyz[:, None] - xyz, axis=2)
    wanted = gaps.argsort(axis=1)[:, :8]
    is_sure = np.take_along_axis(gaps, wanted, 1) < 1.5  # farther ones may be outside the squares
    assert np.array_equal(nearest_points(xyz, 1.5, 8)[is_sure], wanted[is_sure])
