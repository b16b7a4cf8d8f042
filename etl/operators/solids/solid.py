"""A building's shell at one level of detail, and its measures."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from etl.operators.solids.faces import Face, Faces, nearest_distances, pack

MAX_LEVEL_SLOPE = 0.05  # degrees; a flatter face has no azimuth, as rounding can tilt it this much
COLLINEAR_TOLERANCE = 0.001  # metres; a vertex this near the line of its wall is no corner


class Kind(StrEnum):
    ROOF = "roof"
    WALL = "wall"
    FLOOR = "floor"


@dataclass(frozen=True, eq=False)
class Solid:
    """Planar faces over shared vertices, in metres.

    A face is its outer ring, anticlockwise from outside, and then its holes, clockwise. A ring
    does not repeat its first vertex.
    """

    vertices: np.ndarray  # float64 (n, 3)
    faces: list[Face]
    kinds: list[Kind]  # of each face

    @cached_property
    def packed(self) -> Faces:
        return pack(self.vertices, self.faces)


class FaceMeasures(NamedTuple):
    area: np.ndarray
    slope_deg: np.ndarray  # 0 for a level roof or a floor, and 90 for a wall
    azimuth_deg: np.ndarray  # the way a face looks, clockwise from north; NaN where it is level


def extrude(polygon: shapely.Polygon, floor_z: float, roof_z: float) -> Solid:
    """The prism over a polygon: its floor, its roof, and a wall for each straight side."""
    polygon = shapely.orient_polygons(shapely.simplify(polygon, COLLINEAR_TOLERANCE))
    outlines = shapely.get_rings(polygon) if shapely.get_num_interior_rings(polygon) else [polygon]
    corners = [shapely.get_coordinates(ring)[:-1] for ring in outlines]
    count = sum(map(len, corners))
    vertices = np.empty((2, count, 3))
    vertices[:, :, :2] = np.concatenate(corners)
    vertices[0, :, 2], vertices[1, :, 2] = floor_z, roof_z
    indices = iter(range(count))
    rings = [[next(indices) for _ in ring] for ring in corners]
    floor = [ring[::-1] for ring in rings]
    roof = [[index + count for index in ring] for ring in rings]
    walls = [
        [[a, b, b + count, a + count]]
        for ring in rings
        for a, b in zip(ring, ring[1:] + ring[:1], strict=True)
    ]
    kinds = [Kind.FLOOR, Kind.ROOF] + [Kind.WALL] * count
    return Solid(vertices.reshape(-1, 3), [floor, roof, *walls], kinds)


def volume(solid: Solid) -> float:
    """The enclosed volume in cubic metres; negative where the faces look inward."""
    return float((solid.packed.areas * solid.packed.offsets).sum() / 3)


def face_measures(solid: Solid) -> FaceMeasures:
    east, north, up = solid.packed.normals.T
    slope = np.degrees(np.arctan2(np.hypot(east, north), np.abs(up)))
    azimuth = (np.degrees(np.arctan2(east, north)) + 360) % 360
    return FaceMeasures(
        solid.packed.areas, slope, np.where(slope < MAX_LEVEL_SLOPE, np.nan, azimuth)
    )


def distances(solid: Solid, xyz: np.ndarray) -> np.ndarray:
    """The distance from each point (n, 3) to the nearest face, from inside or outside."""
    return nearest_distances(solid.packed, np.ascontiguousarray(xyz - solid.vertices[0]))


def rmse(solid: Solid, xyz: np.ndarray) -> float:
    """The root mean square of the `distances` of one or more points."""
    return math.sqrt((distances(solid, xyz) ** 2).sum() / len(xyz))
