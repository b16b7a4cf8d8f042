"""The constrained fit: its solver, and the relations that it keeps and refuses."""

import numpy as np
import pytest
import shapely

from etl.operators.roofs.adjustment import DOT, Relation, Unknowns, adjust
from etl.operators.roofs.mirroring import with_mirror_images
from etl.operators.roofs.plan import plan_of
from etl.operators.roofs.planes import RoofPlanes, fit_planes
from etl.operators.roofs.sectors import centre_and_area, cut_sectors
from etl.operators.roofs.shell import raise_plan
from etl.operators.solids.block import edges_of
from etl.operators.solids.solid import Kind
from etl.operators.solids.validity import fault
from etl.simulate import Ground, Town, houses
from etl.simulate.villas import villas
from etl.simulate.wireframes import wireframe


def levelled(values, errors, pairs):
    """Numbers with standard errors, adjusted under the proposal that some pairs are equal."""
    vectors, unit = np.outer(values, (1.0, 0, 0)), len(values)
    unknowns = Unknowns(vectors, vectors, np.multiply.outer(errors, np.eye(3)))
    relations = [Relation(9, [[(1, DOT, a, unit), (-1, DOT, b, unit)]]) for a, b in pairs]
    return adjust(unknowns, np.array([(1.0, 0, 0)]), relations)[:, 0]


def test_numbers_made_equal_take_their_weighted_mean_however_often_it_is_said():
    found = levelled([1, 2, 3], [1, 1, 0.5], [(0, 1), (1, 2), (0, 2)])
    assert found == pytest.approx([2.5] * 3, abs=1e-4)


def test_a_relation_that_the_observations_contradict_is_refused_and_leaves_no_trace():
    found = levelled([0, 1, 9], [1, 1, 1], [(1, 2), (0, 1)])
    assert found == pytest.approx([0.5, 0.5, 9], abs=1e-4)


def raised(face_of, heights, cuts, length=12):
    """The solid over a plan 8 m wide, from noisy points, with each face's plane fitted alone."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, (length, 8), (80 * length, 2)).T
    own = np.array(list(map(face_of, x, y)), int)
    planes = np.array(heights, float)
    z = (planes[own] * np.column_stack([x, y, x**0])).sum(axis=1) + random.normal(0, 0.03, len(x))
    xyz = np.column_stack([x, y, z])
    planes = np.array([fit_planes(xyz, (own == k) - 1).coefficients[0] for k in range(len(planes))])
    sectors = cut_sectors(edges_of(shapely.box(0, 0, length, 8)), np.array(cuts, float), xyz)
    labels = np.full(len(sectors.inside), -1)
    for sector in np.flatnonzero(sectors.inside):
        labels[sector] = face_of(*centre_and_area(sectors, sector)[:2])
    solid = next(raise_plan(plan_of(sectors, labels, planes, xyz), 0.0))
    assert fault(solid) is None
    return solid


@pytest.mark.parametrize(("rise", "found"), [(0.08, 0), (0.8, 0.8)], ids=["level", "really skew"])
def test_a_ridge_is_level_unless_its_points_say_otherwise(rise, found):
    slopes = (rise / 12, 0.7, 5), (rise / 12, -0.7, 10.6)
    solid = raised(lambda x, y: y > 4, slopes, [(0, 4, 12, 4)])
    assert len(solid.vertices) == 10
    assert np.ptp(np.sort(solid.vertices[:, 2])[-2:]) == pytest.approx(found, rel=0.1, abs=1e-3)


@pytest.mark.parametrize(("step", "faces"), [(0.06, 6), (0.5, 8)])
def test_a_hairline_step_goes_and_a_real_one_stays(step, faces):
    solid = raised(lambda x, y: x > 6, [(0, 0, 5), (0, 0, 5 + step)], [(6, 0, 6, 8)])
    assert len(solid.faces) == faces


@pytest.mark.parametrize(("jog", "walls"), [(0.2, 5), (1.5, 7)])
def test_a_stub_of_inner_wall_goes_and_a_real_jog_stays(jog, walls):
    cuts = (0, 4, 12, 4), (6, 0, 6, 4), (6 + jog, 4, 6 + jog, 8)
    solid = raised(lambda x, y: x > 6 + jog * (y > 4), [(0, 0, 5), (0, 0, 8)], cuts)
    assert solid.kinds.count(Kind.WALL) == walls


@pytest.mark.parametrize(("second", "widths"), [(2.3, [2.15, 2.15]), (3.5, [2, 3.5])])
def test_dormers_that_are_nearly_alike_get_one_size(second, widths):
    def face_of(x, y):
        return (1 < y < 4) * ((2 < x < 4) + 2 * (7 < x < 7 + second))

    cuts = [(0, y, 12, y) for y in (1, 4)] + [(x, 1, x, 4) for x in (2, 4, 7, 7 + second)]
    solid = raised(face_of, [(0, 0.7, 5), (0, 0, 7.8), (0, 0, 7.8)], cuts)
    tops = [solid.vertices[face[0]] for face in solid.faces]
    tops = [top for top in tops if np.abs(top[:, 2] - 7.8).max() < 0.1]
    assert sorted(np.ptp(top[:, 0]) for top in tops) == pytest.approx(widths, abs=0.03)


@pytest.mark.parametrize(
    ("house", "corners", "edges"),
    [(houses.gable(), 6, 7), (houses.hip(), 6, 9), (houses.hip(10, 10), 5, 8)],
    ids=["gable", "hip", "pyramid"],
)
def test_a_true_wireframe_lists_each_corner_and_edge_once(house, corners, edges, tmp_path):
    wireframe(Town([house.at(100, 50, 30)], Ground.flat(20))).write(tmp_path / "true.obj")
    rows = [line.split() for line in (tmp_path / "true.obj").read_text().splitlines()]
    found = np.array([row[1:] for row in rows if row[0] == "v"], float)
    lines = np.array([row[1:] for row in rows if row[0] == "l"], int)
    assert (len(found), len(lines), lines.min(), lines.max()) == (corners, edges, 1, corners)
    assert found[:, :2].mean(axis=0) == pytest.approx((100, 50), abs=1e-3)
    assert (found[:, 2].min(), found[:, 2].max()) == (25, 28)


def test_the_wireframe_of_villas_has_no_loose_edge_and_no_chimney():
    town = villas(4)
    corners, edges = wireframe(town)
    assert np.bincount(edges.ravel(), minlength=len(corners)).min() >= 2
    ridge = max(town.floor(house) + house.ridge for house in town.houses)
    assert corners[:, 2].max() == pytest.approx(ridge)


@pytest.mark.parametrize(("gradient", "is_mirrored"), [(-0.7, True), (0.7, False)])
def test_spare_points_beyond_a_small_slope_get_its_mirror_image(gradient, is_mirrored):
    x, y = np.mgrid[-1:1.1:0.4, 0:2:0.5].reshape(2, -1)
    xyz = np.column_stack([x, y, 8 + np.where(x < 0, 0.7, gradient) * x])
    half = RoofPlanes(np.array([(0.7, 0, 8)]), np.where(x < 0, 0, -1))
    planes, labels = with_mirror_images(xyz, half, 0.45)
    assert planes[1:] == pytest.approx(np.array([(-0.7, 0, 8)] * is_mirrored).reshape(-1, 3))
    assert set(labels[x > 0]) == {1 if is_mirrored else -1}
