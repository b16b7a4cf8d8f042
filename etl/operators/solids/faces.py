"""A solid's faces as flat arrays, and the plane geometry that compiled code does on them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.subroutines import subroutine

Face = list[list[int]]  # rings of vertex indices, the outer ring first
Vector = tuple[float, float, float]

_STRIDE = 2.0  # metres; points this near one another share a short list of faces


class Faces(NamedTuple):
    """A corner is one use of a vertex by a ring. It also names the edge that leaves it."""

    vertices: np.ndarray  # around a local origin, which keeps products of coordinates exact enough
    tail: np.ndarray  # the vertex of each corner
    head: np.ndarray  # the vertex that follows it in its ring
    first: np.ndarray  # each face's first corner, and then the number of corners
    normals: np.ndarray  # outward and of unit length; zero where a face has no area
    offsets: np.ndarray  # normal . place, for the places on each face's plane
    areas: np.ndarray
    low: np.ndarray  # the two ends of each face's bounding box
    high: np.ndarray


def pack(vertices: np.ndarray, faces: list[Face]) -> Faces:
    """The faces around the first vertex as origin. No face or ring may be empty."""
    tails: list[int] = []
    heads: list[int] = []
    starts = [0]
    for face in faces:
        for ring in face:
            tails += ring
            heads += ring[1:]
            heads.append(ring[0])
        starts.append(len(tails))
    tail, head, first = (np.array(indices, np.int64) for indices in (tails, heads, starts))
    local = np.ascontiguousarray(vertices - vertices[0], np.float64)
    return Faces(local, tail, head, first, *_planes(local, tail, head, first))


@numba.njit(cache=True)
def _planes(
    vertices: np.ndarray, tail: np.ndarray, head: np.ndarray, first: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each face's normal, offset, area and box, by Newell's method. Holes count negatively."""
    count = len(first) - 1
    normals, offsets, areas = np.zeros((count, 3)), np.zeros(count), np.zeros(count)
    low, high = np.zeros((count, 3)), np.zeros((count, 3))
    for face in range(count):
        start = row(vertices, tail[first[face]])
        total = (0.0, 0.0, 0.0)
        for corner in range(first[face], first[face + 1]):
            a, b = row(vertices, tail[corner]), row(vertices, head[corner])
            total = moved(total, cross(minus(a, start), minus(b, start)), 0.5)
        areas[face] = math.sqrt(dot(total, total))
        for axis in range(3):
            normals[face, axis] = total[axis] / max(areas[face], 1e-300)
            low[face, axis] = high[face, axis] = start[axis]
            for corner in range(first[face], first[face + 1]):
                value = vertices[tail[corner], axis]
                offsets[face] += normals[face, axis] * value
                low[face, axis] = min(low[face, axis], value)
                high[face, axis] = max(high[face, axis], value)
        offsets[face] /= first[face + 1] - first[face]
    return normals, offsets, areas, low, high


@numba.njit(cache=True)
def nearest_distances(faces: Faces, places: np.ndarray) -> np.ndarray:
    """The distance from each place to the nearest face; quickest on sorted places."""
    found = np.empty(len(places))
    nearby, gaps = np.empty(len(faces.areas), np.int64), np.empty(len(faces.areas))
    _measure(faces, places, nearby, gaps, found)
    return found


@subroutine
def _measure(
    faces: Faces, places: np.ndarray, nearby: np.ndarray, gaps: np.ndarray, found: np.ndarray
) -> None:
    """Each place tries the face of the one before, and then those near an earlier anchor.

    `nearby` lists those faces, and `gaps` the least that each may be from the anchor.
    """
    low, high, normals, offsets = faces.low, faces.high, faces.normals, faces.offsets
    anchor, nearest, count = (np.inf, np.inf, np.inf), 0, 0
    for i in range(len(places)):
        place = row(places, i)
        best, step = to_face(faces, nearest, place, np.inf), minus(place, anchor)
        strayed = math.sqrt(dot(step, step))
        if strayed > _STRIDE:
            anchor, strayed, count = place, 0.0, 0
            for face in range(len(nearby)):
                height = abs(dot(row(normals, face), place) - offsets[face])
                gap = max(math.sqrt(_to_box(low, high, face, place)), height) - 1e-9
                nearby[count], gaps[count] = face, gap
                count += gap <= best + 2 * _STRIDE
        tried = nearest
        for k in range(count):
            face = nearby[k]
            if (
                gaps[k] < best + strayed
                and face != tried
                and abs(dot(row(normals, face), place) - offsets[face]) < best
                and _to_box(low, high, face, place) < best**2
            ):
                distance = to_face(faces, face, place, best)
                if distance < best:
                    best, nearest = distance, face
        found[i] = best


@subroutine
def _to_box(low: np.ndarray, high: np.ndarray, face: int, place: Vector) -> float:
    """The squared distance from a place to a face's bounding box."""
    total = 0.0
    for axis in range(3):
        total += max(low[face, axis] - place[axis], place[axis] - high[face, axis], 0.0) ** 2
    return total


@subroutine
def to_face(faces: Faces, face: int, place: Vector, limit: float) -> float:
    """The distance from a place to a face, or `limit` if that is less."""
    normal = row(faces.normals, face)
    height = dot(normal, place) - faces.offsets[face]
    if abs(height) >= limit:
        return limit
    start, stop = faces.first[face], faces.first[face + 1]
    if faces.areas[face] > 0 and encloses(
        faces, normal, start, stop, moved(place, normal, -height)
    ):
        return abs(height)
    for corner in range(start, stop):
        a, b = row(faces.vertices, faces.tail[corner]), row(faces.vertices, faces.head[corner])
        limit = min(limit, to_segment(place, a, b))
    return limit


@subroutine
def encloses(faces: Faces, normal: Vector, start: int, stop: int, place: Vector) -> bool:
    """Whether the rings of some corners enclose a place on their plane, by the even-odd rule."""
    x, y, z = abs(normal[0]), abs(normal[1]), abs(normal[2])
    u, v = (0, 1) if z >= max(x, y) else (0, 2) if y >= x else (1, 2)
    at, across, along, inside = faces.vertices, place[u], place[v], False
    for corner in range(np.uint64(start), np.uint64(stop)):  # unsigned indices are faster
        a, b = np.uint64(faces.tail[corner]), np.uint64(faces.head[corner])
        if (at[a, v] > along) != (at[b, v] > along):
            share = (along - at[a, v]) / (at[b, v] - at[a, v])
            inside ^= across < at[a, u] + share * (at[b, u] - at[a, u])
    return inside


@subroutine
def to_segment(place: Vector, a: Vector, b: Vector) -> float:
    """The distance from a place to the line segment from a to b."""
    step, offset = minus(b, a), minus(place, a)
    share = min(max(dot(offset, step) / max(dot(step, step), 1e-300), 0.0), 1.0)
    gap = moved(offset, step, -share)
    return math.sqrt(dot(gap, gap))


# Vectors are tuples, which Numba keeps in registers; a small array would be allocated.


@subroutine
def row(array: np.ndarray, index: int) -> Vector:
    return array[index, 0], array[index, 1], array[index, 2]


@subroutine
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@subroutine
def moved(a: Vector, step: Vector, times: float) -> Vector:
    return a[0] + times * step[0], a[1] + times * step[1], a[2] + times * step[2]


@subroutine
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@subroutine
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
