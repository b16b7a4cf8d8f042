"""The exact tests, the growth of primitives, and the cut."""

from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest
import shapely
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from etl.operators.geometry.bounds import Bounds
from etl.operators.roofs.kinetic.box import roof_of
from etl.operators.roofs.kinetic.evidence import Evidence, parts
from etl.operators.roofs.kinetic.exact import UNIT, in_front, integer_planes, meet
from etl.operators.roofs.kinetic.facet import BOX
from etl.operators.roofs.kinetic.growth import MAX_BOX_PLANES, grow
from etl.operators.roofs.kinetic.polyhedra import AROUND, EARTH, SKY, inside, polyhedra
from etl.operators.roofs.kinetic.primitives import hulls

CUBE = [(1, 0, 0, 0), (-1, 0, 0, 10), (0, 1, 0, 0), (0, -1, 0, 10), (0, 0, 1, 0), (0, 0, -1, 10)]
seeds = st.integers(0, 2**32)


def determinant(rows):
    if len(rows) == 1:
        return rows[0][0]
    minors = ([row[:k] + row[k + 1 :] for row in rows[1:]] for k in range(len(rows)))
    return sum((-1) ** k * rows[0][k] * determinant(minor) for k, minor in enumerate(minors))


def partition(*polygons):
    """The facets in a cube of 10 m, from polygons given by their corners."""
    corners = np.array(polygons, float)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    planes = np.vstack([CUBE, np.column_stack([normals, -(normals * corners[:, 0]).sum(axis=1)])])
    count, each, _ = corners.shape
    own = np.arange(count)
    return grow(
        integer_planes(planes), hulls(planes, BOX + own, corners.reshape(-1, 3), each * own)
    )


def volumes(facets):
    """Of each polyhedron's convex hull. Only convex ones add up to the cube."""
    around = polyhedra(facets)[facets.owners()]
    corners = (facets.xyz[(around == k).any(axis=1)] for k in range(AROUND + 1, around.max() + 1))
    return sorted(ConvexHull(np.vstack([xyz, xyz]), qhull_options="QJ").volume for xyz in corners)


def level(z, low, high):
    return [(low, low, z), (high, low, z), (high, high, z), (low, high, z)]


def wall(x, low, high):
    return [(x, low, low), (x, high, low), (x, high, high), (x, low, high)]


@given(seeds, st.sampled_from([0, 1, UNIT]))
def test_a_corner_is_placed_as_rational_arithmetic_places_it(seed, miss):
    random = np.random.default_rng(seed)
    normals = integer_planes(random.normal(size=(4, 4)))[:, :3]
    offsets = random.integers(-miss, miss + 1, 4) - normals @ random.integers(-900, 900, 3)
    planes = np.column_stack([normals, offsets])
    nudged = [
        [*row[:3], row[3] + Fraction(1, 10 ** (40 * k + 40))]
        for k, row in enumerate(planes.tolist())
    ]
    for *three, fourth in permutations(range(4)):
        w = determinant([nudged[k][:3] for k in three])
        assume(w)
        expected = determinant([nudged[k] for k in (*three, fourth)]) * w > 0
        assert in_front(planes, fourth, meet(planes, *three), *three) == expected


def test_a_corner_is_placed_when_floats_would_lose_it():
    """The planes are almost parallel, so large terms cancel down to 1 or -1."""
    a, b = UNIT // 2 + 1, UNIT // 2 + 3
    normals = np.array([(a, b, 1), (a + 1, b, 1), (a, b + 1, 1), (a, b, 2)])
    for miss in (-1, 1):
        planes = np.column_stack([normals, (0, 0, 0, miss) - normals @ (901, 703, 505)])
        assert in_front(planes, 3, meet(planes, 0, 1, 2), 0, 1, 2) == (miss > 0)


def test_the_primitive_that_arrives_second_is_stopped():
    assert volumes(partition(level(3, 1, 9), wall(4, 6, 7))) == pytest.approx(
        [280, 300, 420], abs=0.01
    )
    assert volumes(partition(level(3, 6, 7), wall(4, 1, 9))) == pytest.approx(
        [180, 400, 420], abs=0.01
    )


def test_primitives_that_cross_at_the_start_stay_crossed():
    facets = partition(level(3, 1, 9), wall(4, 1, 9))
    assert volumes(facets) == pytest.approx([120, 180, 280, 420], abs=0.01)


def test_collisions_leave_a_small_part_of_the_full_arrangement():
    random = np.random.default_rng(0)
    centres, shapes = random.uniform(1, 9, (40, 1, 3)), random.normal(size=(40, 3, 3))
    shapes -= shapes.mean(axis=1, keepdims=True)
    small, endless = (polyhedra(partition(*(centres + size * shapes))).max() for size in (0.4, 1e4))
    assert small < endless / 10


@given(seeds, st.booleans())
def test_any_primitives_fill_the_box_with_convex_polyhedra(seed, degenerate):
    random = np.random.default_rng(seed)
    corners = random.uniform(2, 8, (8, 1, 3)) + random.uniform(-2, 2, (8, 3, 3))
    if degenerate:  # shared planes, lines and points, and planes along the box's sides
        corners = 5 * random.integers(0, 3, (8, 3, 3))
        corners = corners[
            np.cross(*(corners[:, 1:] - corners[:, :1]).transpose(1, 0, 2)).any(axis=1)
        ]
    facets = partition(*corners)
    behind, front = polyhedra(facets).T
    assert (behind != front).all()
    assert sum(volumes(facets)) == pytest.approx(1000, abs=0.05)


def test_a_plane_outside_the_box_has_no_facets():
    assert volumes(partition(level(12, 1, 9))) == pytest.approx([1000], abs=0.01)


def test_too_many_planes_are_refused():
    with pytest.raises(ValueError, match="57 planes at most"):
        partition(*(level(z / 10, 1, 9) for z in range(MAX_BOX_PLANES)))


def test_the_cut_takes_the_cheapest_surface_between_earth_and_sky():
    pile = np.array([[EARTH, 3], [3, 4], [4, 5], [SKY, 5]])
    assert inside(pile, np.array([5, 1, 5, 2.0]))[3:].tolist() == [True, False, False]
    assert inside(pile, np.array([5, 3, 5, 2.0]))[3:].tolist() == [True, True, True]


def evidence_of(xyz, labels, walls):
    """In a box of 4 m, with a level plane at each point's height."""
    xyz, footprint = np.array(xyz, float), shapely.box(0, 0, 4, 4)
    planes = np.array([(0, 0, z) for z in (*xyz[:, 2], 0.1, 9)])
    labels, reaches = np.array(labels), np.full((len(xyz), 2), 9.0)
    walls = np.reshape(walls, (-1, 4)).astype(float)
    return Evidence(footprint, Bounds(0, 0, 4, 4), 1, planes, walls, xyz, labels, labels, reaches)


def test_the_points_vote_for_a_step():
    roof = roof_of(evidence_of([(1, 2, 3), (3, 2, 6)], [0, 1], [2, 0, 2, 4]))
    assert roof.planes_over(np.array([(1.9, 1), (2.1, 1)])).tolist() == [0, 1]
    assert roof.seams()[:, ::2] == pytest.approx(2)


def test_a_box_without_primitives_gets_the_nearer_of_its_bottom_and_top():
    for z, lid in ((1, 1), (8, 2)):
        roof = roof_of(evidence_of([(1, 2, z)], [-1], []))
        assert roof.planes_over(np.array([(3.0, 3.0)])).tolist() == [lid]


def test_a_box_too_crowded_to_hold_and_too_small_to_divide_keeps_its_first_primitives():
    random = np.random.default_rng(0)
    crowd = evidence_of(random.uniform(1, 3, (80, 3)), range(80), random.uniform(0, 4, (80, 4)))
    [(part, _)] = parts(crowd, crowd.box)
    assert part.size == 50
    assert (roof_of(part).planes_over(random.uniform(0, 4, (100, 2))) >= 0).all()
