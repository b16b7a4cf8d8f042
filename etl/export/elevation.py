"""The pixels of the raster exports, for one window at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
from scipy.ndimage import distance_transform_edt

from etl.db.coordinates import AXES, CLASS, FLAGS
from etl.export.points import is_sound
from etl.export.selection import Points, Selection, taken
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class
from etl.operators.solids.solid import Solid, distances

MAX_FILL_DISTANCE = 2.0  # metres; an empty pixel takes the surface of the nearest within this
MAX_ERROR = 3.0  # metres; Bauchet and Lafarge take farther points for missed or mislabelled
EDGE_TOLERANCE = 1e-4  # in barycentric units, so that no pixel falls between two triangles


@dataclass(frozen=True)
class RasterWindow:
    """Pixels aligned to the CRS origin. Each layer has its rows from the south, and NaN in gaps."""

    selection: Selection
    pixel_m: float
    column: int  # of the south-west pixel
    row: int
    shape: tuple[int, int]

    @cached_property
    def terrain(self) -> np.ndarray:
        """The TIN at each pixel's centre, in the unit of Z."""
        heights = np.full(self.shape, np.nan)
        for _, corners in self._around(0).terrain():
            in_pixels = corners / (self._pixel, self._pixel, 1) - (self.column, self.row, 0)
            _draw_triangles(in_pixels, heights)
        return heights

    @cached_property
    def surface(self) -> np.ndarray:
        """The highest point in each pixel, in the unit of Z; the terrain in wide gaps."""
        rim = math.floor(MAX_FILL_DISTANCE / self.pixel_m)
        tops = np.full(np.add(self.shape, 2 * rim), -np.inf)
        for points in self._around(rim).points([CLASS, FLAGS]):
            points = taken(points, is_sound(points))
            np.maximum.at(tops.ravel(), self._index(points, rim), points["Z"])
        is_empty = np.isinf(tops)
        if is_empty.all():
            return self.terrain
        inner = np.s_[rim : rim + self.shape[0], rim : rim + self.shape[1]]
        gap, nearest = distance_transform_edt(is_empty, self.pixel_m, return_indices=True)
        is_filled = (gap[inner] <= MAX_FILL_DISTANCE) & (~is_empty[inner] | ~np.isnan(self.terrain))
        return np.where(is_filled, tops[*nearest][inner], self.terrain)

    @property
    def height(self) -> np.ndarray:
        """Metres from the terrain up to the surface."""
        return np.maximum(self.surface - self.terrain, 0) * self.selection.dataset.z_unit_m

    @property
    def error(self) -> np.ndarray:
        """Metres from a building point to the nearest solid, as the mean in each pixel."""
        dataset, size = self.selection.dataset, math.prod(self.shape)
        sums, counts = np.zeros(size), np.zeros(size)
        for points in self._around(0).points([CLASS, FLAGS]):
            points = taken(points, is_sound(points) & (points[CLASS] == Class.BUILDING))
            if not len(points[CLASS]):
                continue
            reach = Bounds.around(points["X"], points["Y"]).grown(MAX_ERROR / dataset.unit_m)
            near = self.selection.narrowed(bbox=reach, layer=None).buildings(best=True)
            xyz = np.column_stack([points[axis] for axis in AXES]) * dataset.units_m
            errors = np.full(len(xyz), MAX_ERROR)
            for building in near:
                for shell in building.shells:
                    _lower_to(shell.solid(dataset), xyz, errors)
            index = self._index(points, 0)
            sums += np.bincount(index, errors, size)
            counts += np.bincount(index, minlength=size)
        return (sums / np.where(counts, counts, np.nan)).reshape(self.shape)

    @property
    def _pixel(self) -> float:
        return self.pixel_m / self.selection.dataset.unit_m

    def _around(self, rim: int) -> Selection:
        """All that lies in the window and in some pixels round it."""
        rows, columns = self.shape
        edges = Bounds(self.column, self.row, self.column + columns, self.row + rows).grown(rim)
        return self.selection.narrowed(bbox=np.multiply(edges, self._pixel), layer=None)

    def _index(self, points: Points, rim: int) -> np.ndarray:
        """Each point's pixel, counted row by row through the window and its rim."""
        rows = np.floor(points["Y"] / self._pixel).astype(np.intp) - self.row + rim
        columns = np.floor(points["X"] / self._pixel).astype(np.intp) - self.column + rim
        shape = self.shape[0] + 2 * rim, self.shape[1] + 2 * rim
        return np.asarray(np.ravel_multi_index((rows, columns), shape, mode="clip"))


def _lower_to(solid: Solid, xyz: np.ndarray, errors: np.ndarray) -> None:
    """Lower each error to the distance from the solid, asking only where its box is nearer."""
    low, high = solid.vertices.min(axis=0), solid.vertices.max(axis=0)
    near = np.flatnonzero((xyz[:, 0] > low[0] - errors) & (xyz[:, 0] < high[0] + errors))
    near = near[np.maximum(low - xyz[near], xyz[near] - high).max(axis=1) < errors[near]]
    errors[near] = np.minimum(errors[near], distances(solid, xyz[near]))


@numba.njit(cache=True)
def _draw_triangles(corners: np.ndarray, heights: np.ndarray) -> None:
    """Interpolate anticlockwise triangles (n, 3, 3), in pixels, at the centres that they cover."""
    rows, columns = heights.shape
    for i in range(len(corners)):
        ax, ay, az = corners[i, 0, 0], corners[i, 0, 1], corners[i, 0, 2]
        bx, by, bz = corners[i, 1, 0] - ax, corners[i, 1, 1] - ay, corners[i, 1, 2] - az
        cx, cy, cz = corners[i, 2, 0] - ax, corners[i, 2, 1] - ay, corners[i, 2, 2] - az
        area = bx * cy - by * cx
        if area <= 0:
            continue
        west, east = int(ax + min(0.0, bx, cx)), int(ax + max(0.0, bx, cx))
        south, north = int(ay + min(0.0, by, cy)), int(ay + max(0.0, by, cy))
        for row in range(max(south, 0), min(north + 1, rows)):
            for column in range(max(west, 0), min(east + 1, columns)):
                x, y = column + 0.5 - ax, row + 0.5 - ay
                b, c = (x * cy - y * cx) / area, (y * bx - x * by) / area
                if min(b, c, 1 - b - c) >= -EDGE_TOLERANCE:
                    heights[row, column] = az + b * bz + c * cz
