"""The walls that a building shares with its neighbours."""

from __future__ import annotations

import math

import numpy as np
import shapely

from etl.operators.solids.solid import Kind, Solid

MAX_WALL_GAP = 0.1  # metres between two walls that still count as one party wall
FACING = math.cos(math.radians(5))  # the cosine of the largest angle between two walls that touch


def party_wall_area(solid: Solid, neighbours: list[Solid]) -> float:
    """The area of the solid's walls that stands against a wall of a neighbour."""
    own, origin = solid.packed, solid.vertices[0]
    walls = np.array([kind == Kind.WALL for kind in solid.kinds])
    against: dict[int, list[shapely.Geometry]] = {}
    for neighbour in neighbours:
        other, shift = neighbour.packed, neighbour.vertices[0] - origin
        low, high = other.low + shift - MAX_WALL_GAP, other.high + shift + MAX_WALL_GAP
        facing = np.nonzero((own.normals @ other.normals.T < -FACING) & walls[:, None])
        near = (own.low[facing[0]] < high[facing[1]]) & (own.high[facing[0]] > low[facing[1]])
        for wall, rival in np.transpose(facing)[near.all(axis=1)].tolist():
            frame = _frame(own.normals[wall])
            places = (other.vertices + shift) @ frame - (0, 0, own.offsets[wall])
            if strip := _touching_part(places, neighbour.faces[rival]):
                against.setdefault(wall, []).append(strip)
    return sum(
        _polygon_of(own.vertices @ _frame(own.normals[wall]), solid.faces[wall])
        .intersection(shapely.union_all(strips))
        .area
        for wall, strips in against.items()
    )


def _frame(normal: np.ndarray) -> np.ndarray:
    """The matrix that turns a place into its distances along a wall, up it and out of it."""
    east, north, _ = normal
    return np.array([[-north, 0, east], [east, 0, north], [0, 1, 0]])


def _polygon_of(places: np.ndarray, face: list[list[int]]) -> shapely.Geometry:
    shape = shapely.Polygon(places[face[0], :2], [places[ring, :2] for ring in face[1:]])
    return shape if shape.is_valid else shape.buffer(0)


def _touching_part(places: np.ndarray, face: list[list[int]]) -> shapely.Geometry | None:
    """The part of a face, given in a wall's frame, that touches the wall's plane; or None."""
    along, up, out = places[face[0]].T
    if np.abs(out).max() <= MAX_WALL_GAP:
        return _polygon_of(places, face)
    if out.min() >= MAX_WALL_GAP or out.max() <= -MAX_WALL_GAP:
        return None
    ends = [out.argmin(), out.argmax()]
    start, stop = sorted(np.interp((-MAX_WALL_GAP, MAX_WALL_GAP), out[ends], along[ends]))
    return _polygon_of(places, face).intersection(shapely.box(start, up.min(), stop, up.max()))
