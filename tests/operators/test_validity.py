from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import affinity

from etl.operators.solids.solid import Kind, Solid, extrude
from etl.operators.solids.validity import fault, rounded

FLOOR, ROOF = 0, 1  # the first two faces of a prism
YARD = shapely.box(0, 0, 30, 20).difference(shapely.box(10, 6, 20, 14))


def cube(x=0, y=0, z=0):
    return extrude(shapely.box(x, y, x + 4, y + 4), z, z + 4)


def with_faces(solid, faces):
    return Solid(solid.vertices, faces, [Kind.WALL] * len(faces))


def with_vertex(solid, index, step):
    vertices = solid.vertices.copy()
    vertices[index] += step
    return replace(solid, vertices=vertices)


def together(*solids):
    """One list of faces, in which vertices at the same place are the same."""
    vertices, numbers = np.unique(
        np.vstack([s.vertices for s in solids]), axis=0, return_inverse=True
    )
    faces = [
        [[int(numbers[8 * k + index]) for index in ring] for ring in face]
        for k, solid in enumerate(solids)
        for face in solid.faces
    ]
    return Solid(vertices, faces, [Kind.WALL] * len(faces))


def dented(depth):
    """A cube whose roof is four triangles that meet at some depth under its rim."""
    box = cube()
    rim = box.faces[ROOF][0]
    fan = [[[a, b, 8]] for a, b in zip(rim, rim[1:] + rim[:1], strict=True)]
    faces = [box.faces[FLOOR], *box.faces[2:], *fan]
    return Solid(np.vstack([box.vertices, (2, 2, 4 - depth)]), faces, [Kind.WALL] * len(faces))


def flipped(face):
    return [ring[::-1] for ring in face]


def prism_over(*rings):
    return extrude(shapely.Polygon(rings[0], rings[1:]), 0, 3)


SQUARE = [(0, 0), (9, 0), (9, 9), (0, 9)]
DAMAGED = [
    (with_faces(cube(), cube().faces[:3]), "too few faces"),
    (with_vertex(cube(), 0, np.nan), "coordinate not finite"),
    (with_faces(cube(), [*cube().faces, [[0, 1]]]), "ring has too few vertices"),
    (with_faces(cube(), [*cube().faces, [[0, 1, 2, 1]]]), "face repeats a vertex"),
    (replace(cube(), vertices=dented(1).vertices), "vertex unused or missing"),
    (with_faces(cube(), cube().faces[1:]), "shell not closed"),
    (
        with_faces(cube(), [flipped(cube().faces[0]), *cube().faces[1:]]),
        "edge not manifold, or face flipped",
    ),
    (together(cube(), cube(4, 4)), "edge not manifold, or face flipped"),
    (together(cube(), cube(4, 4, 4)), "vertex not manifold"),
    (together(cube(), cube(9, 9)), "shell in several pieces"),
    (with_faces(cube(), [flipped(face) for face in cube().faces]), "faces point inward"),
    (with_vertex(cube(), 7, (0, 0, 0.05)), "face not planar"),
    (extrude(shapely.box(0, 0, 4, 4), 0, 0.001), "vertices too close together"),
    (prism_over([(0, 0), (6, 4), (6, 0), (0, 3)]), "face crosses itself"),
    (prism_over([(0, 0), (9, 0), (9, 9), (4, 0.0015), (0, 9)]), "face crosses itself"),
    (
        prism_over(SQUARE, [(12, 2), (14, 2), (14, 4)]),
        "hole outside its face, or turning the wrong way",
    ),
    (dented(5), "shell crosses or touches itself"),
    (dented(3.999), "shell crosses or touches itself"),
]


@pytest.mark.parametrize(("solid", "why"), DAMAGED, ids=[why for _, why in DAMAGED])
def test_a_damaged_solid_is_told_by_its_fault(solid, why):
    assert fault(solid) == why


@pytest.mark.parametrize("solid", [cube(), extrude(YARD, -5, -1), dented(3.9), dented(-2)])
def test_a_sound_solid_has_no_fault(solid):
    assert fault(solid) is None


@given(st.floats(0, 360), st.floats(1e5, 9e6), st.sampled_from([1e-4, 3.048e-5, 1e-3]))
def test_a_prism_stays_valid_wherever_it_is_turned_moved_and_rounded(angle, offset, step):
    outline = affinity.translate(affinity.rotate(YARD, angle), offset, offset / 3)
    solid = rounded(extrude(outline, 3.14159, 12.71828), (step, step))
    assert fault(solid) is None
    assert solid.vertices / step == pytest.approx(np.round(solid.vertices / step), rel=0, abs=1e-3)


def test_rounding_can_spoil_a_solid():
    thin = extrude(shapely.box(0, 0, 5, 0.004), 0, 3)
    assert fault(thin) is None
    assert fault(rounded(thin, (0.01, 0.01))) == "vertices too close together"
