"""Whether a solid is valid under ISO 19107, with room to spare for other tools' tolerances."""

from __future__ import annotations

import math
from itertools import accumulate
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.solids.faces import (
    Faces,
    Vector,
    cross,
    dot,
    encloses,
    minus,
    moved,
    row,
    to_face,
    to_segment,
)
from etl.operators.solids.solid import Solid, volume
from etl.operators.subroutines import subroutine

CLEARANCE = 0.002  # metres between parts that do not share a vertex; val3dity snaps at half this
PLANARITY = 0.005  # metres from a vertex to its face's plane; val3dity allows twice this
MAX_WARP = 0.05  # a vertex's distance from its plane, as a share of the face's narrowest width


_FACE_FAULTS = (
    None,
    "vertices too close together",
    "face crosses itself",
    "face not planar",
    "hole outside its face, or turning the wrong way",
)
_CROWDED, _CROSSED, _WARPED, _STRAY_HOLE = range(1, 5)


class Grid(NamedTuple):
    """The steps in metres that stored coordinates are rounded to."""

    horizontal: float
    vertical: float


def rounded(solid: Solid, grid: Grid) -> Solid:
    """The solid as it will be stored and exported."""
    horizontal, vertical = grid
    steps = np.array([horizontal, horizontal, vertical])
    return Solid(np.rint(solid.vertices / steps) * steps, solid.faces, solid.kinds)


def fault(solid: Solid) -> str | None:
    """The first rule that the solid breaks, or None where it is valid."""
    return _listing_fault(solid) or _topology_fault(solid) or shape_fault(solid)


def shape_fault(solid: Solid) -> str | None:
    """The same for a solid whose faces are known to be joined properly, such as a prism."""
    if not np.isfinite(solid.vertices).all():
        return "coordinate not finite"
    ring_ends = np.array([*accumulate(len(ring) for face in solid.faces for ring in face)])
    if why := _FACE_FAULTS[_face_fault(solid.packed, ring_ends)]:
        return why
    if _shell_meets_itself(solid.packed, np.full(len(solid.vertices), -1)):
        return "shell crosses or touches itself"
    return None if volume(solid) > 0 else "faces point inward"


def _listing_fault(solid: Solid) -> str | None:
    if len(solid.faces) < 4:
        return "too few faces"
    used: set[int] = set()
    for face in solid.faces:
        own: set[int] = set()
        corners = 0
        for ring in face or [[]]:
            if len(ring) < 3:
                return "ring has too few vertices"
            own.update(ring)
            corners += len(ring)
        if len(own) < corners:
            return "face repeats a vertex"
        used |= own
    return None if used == set(range(len(solid.vertices))) else "vertex unused or missing"


def _topology_fault(solid: Solid) -> str | None:
    # Each edge that leaves a vertex leads to the next edge around that vertex.
    around: dict[tuple[int, int], int] = {}
    for face in solid.faces:
        for ring in face:
            before, vertex = ring[-2:]
            for after in ring:
                around[vertex, after] = before
                before, vertex = vertex, after
    if len(around) < len(solid.packed.tail):
        return "edge not manifold, or face flipped"
    if any((b, a) not in around for a, b in around):
        return "shell not closed"
    fans: dict[int, list[int]] = {}
    while around:
        (vertex, start), neighbour = around.popitem()
        if vertex in fans:
            return "vertex not manifold"
        fans[vertex] = [start]
        while neighbour != start:
            fans[vertex].append(neighbour)
            neighbour = around.pop((vertex, neighbour))
    return None if _connected(solid, fans) else "shell in several pieces"


def _connected(solid: Solid, neighbours: dict[int, list[int]]) -> bool:
    """Whether edges, and faces between their rings, lead to every vertex. Uses up `neighbours`."""
    for outer, *holes in solid.faces:
        for hole in holes:
            neighbours[outer[0]].append(hole[0])
            neighbours[hole[0]].append(outer[0])
    waiting = [0]
    while waiting:
        waiting += neighbours.pop(waiting.pop(), ())
    return not neighbours


@numba.njit(cache=True)
def _face_fault(faces: Faces, ring_ends: np.ndarray) -> int:
    """The first fault of any face, as an index into _FACE_FAULTS; 0 for none."""
    at, tail, head, ring = faces.vertices, faces.tail, faces.head, 0
    for face in range(len(faces.areas)):
        start, stop, normal = faces.first[face], faces.first[face + 1], row(faces.normals, face)
        narrowest, warp = np.inf, 0.0
        for i in range(start, stop):
            a, b = row(at, tail[i]), row(at, head[i])
            if dot(minus(b, a), minus(b, a)) < CLEARANCE**2:
                return _CROWDED
            warp = max(warp, abs(dot(normal, a) - faces.offsets[face]))
            for j in range(start, stop):
                if tail[i] != tail[j] and tail[i] != head[j]:
                    c, d = row(at, tail[j]), row(at, head[j])
                    narrowest = min(narrowest, to_segment(a, c, d))
                    if head[i] != tail[j] and _pass_within(a, b, c, d, CLEARANCE + 2 * PLANARITY):
                        return _CROSSED
        if narrowest < CLEARANCE or faces.areas[face] == 0:
            return _CROSSED
        if warp > min(PLANARITY, MAX_WARP * narrowest):
            return _WARPED
        outer_end = ring_ends[ring]
        while ring_ends[ring] < stop:
            if not _is_hole(faces, face, outer_end, ring_ends[ring], ring_ends[ring + 1]):
                return _STRAY_HOLE
            ring += 1
        ring += 1
    return 0


@subroutine
def _is_hole(faces: Faces, face: int, outer_end: int, start: int, stop: int) -> bool:
    """Whether a ring that crosses no other is clockwise, in the outer ring and in no other hole."""
    normal, place, turn = row(faces.normals, face), row(faces.vertices, faces.tail[start]), 0.0
    for corner in range(start, stop):
        a, b = row(faces.vertices, faces.tail[corner]), row(faces.vertices, faces.head[corner])
        turn += dot(normal, cross(minus(a, place), minus(b, place)))
    return (
        turn < 0
        and encloses(faces, normal, faces.first[face], outer_end, place)
        and not encloses(faces, normal, outer_end, start, place)
        and not encloses(faces, normal, stop, faces.first[face + 1], place)
    )


@numba.njit(cache=True)
def _shell_meets_itself(faces: Faces, owner: np.ndarray) -> bool:
    """Whether any two faces come within CLEARANCE, except at vertices and edges that they share.

    `owner` takes, for each vertex, the latest face that has it.
    """
    low, high = faces.low, faces.high
    for face in range(len(faces.areas)):
        for corner in range(faces.first[face], faces.first[face + 1]):
            owner[faces.tail[corner]] = face
        for other in range(len(faces.areas)):
            apart = other == face
            for axis in range(3):
                gap = max(low[face, axis] - high[other, axis], low[other, axis] - high[face, axis])
                apart |= gap > CLEARANCE
            if not apart and (
                _edges_meet(faces, face, other, owner) or _chord_meets(faces, face, other, owner)
            ):
                return True
    return False


@subroutine
def _edges_meet(faces: Faces, face: int, other: int, owner: np.ndarray) -> bool:
    """Whether an edge of `other` touches or pierces `face`, whose vertices `owner` marks."""
    at, normal, offset = faces.vertices, row(faces.normals, face), faces.offsets[face]
    for corner in range(faces.first[other], faces.first[other + 1]):
        i, j = faces.tail[corner], faces.head[corner]
        a, b = row(at, i), row(at, j)
        above_a, above_b = dot(normal, a) - offset, dot(normal, b) - offset
        if min(above_a, above_b) > CLEARANCE or max(above_a, above_b) < -CLEARANCE:
            continue
        if owner[i] != face and to_face(faces, face, a, CLEARANCE) < CLEARANCE:
            return True
        start, stop = faces.first[face], faces.first[face + 1]
        if owner[i] != face and owner[j] != face and above_a * above_b < 0:
            hit = moved(a, minus(b, a), above_a / (above_a - above_b))
            if encloses(faces, normal, start, stop, hit):
                return True
        for edge in range(start, stop):
            k, m = faces.tail[edge], faces.head[edge]
            shares = (i - k) * (i - m) == 0 or (j - k) * (j - m) == 0
            if not shares and _pass_within(a, b, row(at, k), row(at, m), CLEARANCE):
                return True
    return False


@subroutine
def _chord_meets(faces: Faces, face: int, other: int, owner: np.ndarray) -> bool:
    """Whether the line between two shared vertices runs inside `face`, and on `other` too."""
    at, tail = faces.vertices, faces.tail
    for i in range(faces.first[other], faces.first[other + 1]):
        if owner[tail[i]] != face:
            continue
        for j in range(faces.first[other], i):
            if owner[tail[j]] != face:
                continue
            middle = moved(row(at, tail[i]), minus(row(at, tail[j]), row(at, tail[i])), 0.5)
            if (
                _to_rim(faces, face, middle) > CLEARANCE
                and to_face(faces, face, middle, CLEARANCE) < CLEARANCE
                and to_face(faces, other, middle, CLEARANCE) < CLEARANCE
            ):
                return True
    return False


@subroutine
def _to_rim(faces: Faces, face: int, place: Vector) -> float:
    best = np.inf
    for corner in range(faces.first[face], faces.first[face + 1]):
        a, b = row(faces.vertices, faces.tail[corner]), row(faces.vertices, faces.head[corner])
        best = min(best, to_segment(place, a, b))
    return best


@subroutine
def _pass_within(a: Vector, b: Vector, c: Vector, d: Vector, limit: float) -> bool:
    """Whether segments ab and cd are nearest between their ends, and nearer than the limit."""
    one, two, gap = minus(b, a), minus(d, c), minus(c, a)
    normal = cross(one, two)
    size = dot(normal, normal)
    return (
        size > 1e-18 * dot(one, one) * dot(two, two)
        and abs(dot(gap, normal)) < limit * math.sqrt(size)
        and 0 < dot(cross(gap, two), normal) < size
        and 0 < dot(cross(gap, one), normal) < size
    )
