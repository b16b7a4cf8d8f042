"""The walls that a building shares with its neighbours."""

from __future__ import annotations

import math

import numpy as np
import shapely

from etl.operators.solids.solid import Kind, Solid

TOUCHING = 0.1  # metres between two walls that count as one
FACING = math.cos(math.radians(5))


def party_wall_area(solid: Solid, neighbours: list[Solid]) -> float:
    """The area of the solid's walls that stands against a wall of a neighbour."""
    own, origin = solid.packed, solid.vertices[0]
    walls = np.array([kind == Kind.WALL for kind in solid.kinds])
    against: dict[int, list[shapely.Geometry]] = {}
    for neighbour in neighbours:
        other, shift = neighbour.packed, neighbour.vertices[0] - origin
        low, high = other.low + shift - TOUCHING, other.high + shift + TOUCHING
        facing = np.nonzero((own.normals @ other.normals.T < -FACING) & walls[:, None])
        near = (own.low[facing[0]] < high[facing[1]]) & (own.high[facing[0]] > low[facing[1]])
        for wall, rival in np.transpose(facing)[near.all(axis=1)].tolist():
            frame = _frame(own.normals[wall])
            places = (other.vertices + shift) @ frame - (0, 0, own.offsets[wall])
            if strip := _touching_part(places, neighbour.faces[rival]):
                against.setdefault(wall, []).append(strip)
    return sum(
        _drawn(own.vertices @ _frame(own.normals[wall]), solid.faces[wall])
        .intersection(shapely.union_all(strips))
        .area
        for wall, strips in against.items()
    )


def _frame(normal: np.ndarray) -> np.ndarray:
    """Turns a place into its distances along a wall, up it and out of it."""
    east, north, _ = normal
    return np.array([[-north, 0, east], [east, 0, north], [0, 1, 0]])


def _drawn(places: np.ndarray, face: list[list[int]]) -> shapely.Geometry:
    shape = shapely.Polygon(places[face[0], :2], [places[ring, :2] for ring in face[1:]])
    return shape if shape.is_valid else shape.buffer(0)


def _touching_part(places: np.ndarray, face: list[list[int]]) -> shapely.Geometry | None:
    """The part of a face, given in a wall's frame, that is within TOUCHING of the wall's plane."""
    along, up, out = places[face[0]].T
    if np.abs(out).max() <= TOUCHING:
        return _drawn(places, face)
    if out.min() >= TOUCHING or out.max() <= -TOUCHING:
        return None
    ends = [out.argmin(), out.argmax()]
    start, stop = sorted(np.interp((-TOUCHING, TOUCHING), out[ends], along[ends]))
    return _drawn(places, face).intersection(shapely.box(start, up.min(), stop, up.max()))
