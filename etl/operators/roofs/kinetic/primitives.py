"""The polygons that start to grow: the roof planes' regions, and the walls between them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etl.operators.roofs.kinetic.growth import Primitives

HULL_SIDES = 16  # a primitive is its points' convex hull, drawn with sides in so many directions
MIN_RADIUS = 0.1  # metres from a primitive's centre to any of its sides
SAME_WALL = 0.001  # metres; a wall whose ends are this near another's plane shares that plane
WALL_REACH = 2.5  # point spacings; points this near a wall show how high it is
WALL_OVERLAP = 0.3  # metres by which a wall starts out over and under those points

_ANGLES = np.arange(HULL_SIDES) * 2 * np.pi / HULL_SIDES


class WallPlanes(NamedTuple):
    """The upright planes that some walls lie on."""

    planes: np.ndarray  # distinct rows of a, b, c, d
    of_wall: np.ndarray  # each wall's row in `planes`


def wall_corners(walls: np.ndarray, xyz: np.ndarray, spacing: float) -> np.ndarray:
    """The four corners (n, 4, 3) of the upright rectangle on each segment."""
    start, step = walls[:, :2] @ (1, 1j), (walls[:, 2:] - walls[:, :2]) @ (1, 1j)
    along = (xyz[:, :2] @ (1, 1j) - start[:, None]) / step[:, None]
    gaps = np.abs((along - along.real.clip(0, 1)) * step[:, None])
    near = gaps <= gaps.min(axis=1, keepdims=True) + WALL_REACH * spacing
    low = np.where(near, xyz[:, 2], np.inf).min(axis=1) - WALL_OVERLAP
    high = np.where(near, xyz[:, 2], -np.inf).max(axis=1) + WALL_OVERLAP
    ends = walls.reshape(-1, 2, 2)[:, [0, 1, 1, 0]]
    return np.dstack([ends, np.column_stack([low, low, high, high])])


def wall_planes(walls: np.ndarray) -> WallPlanes:
    """The distinct planes of some segments, and which of them each segment is on."""
    x, y, u, v = walls.T
    planes = np.column_stack([v - y, x - u, 0 * x, y * u - x * v]) / np.hypot(u - x, v - y)[:, None]
    gaps = np.abs(walls.reshape(-1, 2, 2) @ planes[:, :2].T + planes[:, 3]).max(axis=1)
    earliest = (gaps < SAME_WALL).argmax(axis=1) if len(walls) else np.empty(0, np.int64)
    used, wall = np.unique(earliest, return_inverse=True)
    return WallPlanes(planes[used], wall)


def hulls(planes: np.ndarray, plane: np.ndarray, xyz: np.ndarray, first: np.ndarray) -> Primitives:
    """A primitive on each `plane`, around the points from its `first` up to the next one's."""
    counts = np.diff(first, append=len(xyz))
    centre = np.add.reduceat(xyz, first) / counts[:, None]
    normal = planes[plane, :3] / np.linalg.norm(planes[plane, :3], axis=1, keepdims=True)
    aspect = np.arctan2(normal[:, 1], normal[:, 0])
    level = np.column_stack([-np.sin(aspect), np.cos(aspect), np.zeros(len(plane))])
    outward = (
        np.cos(_ANGLES)[:, None] * level[:, None]
        + np.sin(_ANGLES)[:, None] * np.cross(normal, level)[:, None]
    )
    owner = np.repeat(np.arange(len(plane)), counts)
    reach = np.maximum.reduceat(np.einsum("ijk,ik->ij", outward[owner], xyz - centre[owner]), first)
    return Primitives(plane, centre, outward / np.maximum(reach, MIN_RADIUS)[..., None])
