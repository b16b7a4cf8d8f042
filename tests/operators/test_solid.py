import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from etl.operators.solids.block import are_inside, edges_of, to_edges
from etl.operators.solids.solid import (
    Kind,
    Solid,
    distances,
    extrude,
    face_measures,
    volume,
)
from etl.operators.solids.triangulation import triangulate

YARD = shapely.box(0, 0, 30, 20).difference(shapely.box(10, 6, 20, 14))
FAR = np.array([2_600_000, 5_400_000, 0])


def wedge():
    """A 4 m by 3 m shed that rises to the north, from 2 m to 5 m."""
    box = extrude(shapely.box(0, 0, 4, 3), 0, 2)
    vertices = box.vertices.copy()
    vertices[:, 2] += (vertices[:, 2] > 0) * vertices[:, 1]
    return Solid(vertices, box.faces, box.kinds)


def test_a_courtyard_is_left_out_of_the_areas_and_the_volume():
    solid = extrude(YARD, -2, 8)
    areas, kinds = face_measures(solid).area, np.array(solid.kinds)
    assert volume(solid) == pytest.approx(5200)
    assert areas[kinds == Kind.ROOF] == pytest.approx([520])
    assert areas[kinds == Kind.WALL].sum() == pytest.approx(1360)


def test_a_straight_wall_drawn_in_pieces_is_one_face():
    outline = shapely.Polygon([(5, 0), (10, 0), (10, 3), (10.0004, 5), (10, 8), (0, 8), (0, 0)])
    assert extrude(outline, 0, 3).kinds.count(Kind.WALL) == 4


def test_a_clockwise_outline_still_faces_outward():
    assert volume(extrude(shapely.box(0, 0, 2, 3, ccw=False), 0, 4)) == pytest.approx(24)


def test_the_volume_is_exact_at_coordinates_in_the_millions():
    near = wedge()
    assert volume(Solid(near.vertices + FAR, near.faces, near.kinds)) == pytest.approx(42, abs=1e-6)


def test_a_face_has_the_slope_and_azimuth_of_a_compass():
    solid = wedge()
    measures, roof = face_measures(solid), solid.kinds.index(Kind.ROOF)
    assert measures.slope_deg[roof] == pytest.approx(45)
    assert measures.azimuth_deg[roof] == pytest.approx(180)
    assert np.isnan(measures.azimuth_deg[solid.kinds.index(Kind.FLOOR)])
    assert sorted(measures.azimuth_deg[measures.slope_deg > 89]) == pytest.approx([0, 90, 180, 270])


def test_triangles_cover_the_faces_and_turn_outward():
    solid = extrude(YARD, 0, 10)
    corners = solid.vertices[triangulate(solid).triangles]
    sides = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    assert np.linalg.norm(sides, axis=1).sum() / 2 == pytest.approx(2 * 520 + 1360)
    assert np.linalg.det(corners).sum() / 6 == pytest.approx(5200)


@given(st.integers(0, 1000))
def test_distances_to_a_prism_agree_with_those_in_the_plane(seed):
    xyz = np.random.default_rng(seed).uniform((-5, -5, -5), (35, 25, 15), (200, 3))
    places = shapely.points(xyz[:, :2])
    beside, over = shapely.distance(YARD, places), np.abs(xyz[:, 2] - 5) - 5
    outside = np.hypot(beside, np.maximum(over, 0))
    inside = np.minimum(shapely.distance(YARD.boundary, places), -over)
    expected = np.where(outside > 0, outside, inside)
    assert distances(extrude(YARD, 0, 10), xyz) == pytest.approx(expected)


@pytest.mark.parametrize("limit", [1.0, np.inf])
def test_distances_to_an_outline_and_its_inside_are_shapelys(limit):
    yard = shapely.Point(0, 0).buffer(20, quad_segs=6) - shapely.box(-5, -3, 8, 4)
    x, y = np.random.default_rng(0).normal(0, 0.7, (2, 3_001)).cumsum(axis=1)
    wanted = np.minimum(shapely.distance(yard.boundary, shapely.points(x, y)), limit)
    assert to_edges(edges_of(yard), x, y, limit) == pytest.approx(wanted)
    assert np.array_equal(are_inside(edges_of(yard), x, y), shapely.contains_xy(yard, x, y))
