"""Voxels of the points above ground, which make a dense survey look like a moderate one."""

from __future__ import annotations

from dataclasses import dataclass

import numba
import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.raster import Raster

VOXEL = 0.5  # m
TILE = 2.0  # m; the voxels of a tile share one list of candidate neighbours
_ACROSS = int(TILE / VOXEL)
_LEVELS = 2**20  # voxels in a column: more than the height of any atmosphere


@dataclass(frozen=True)
class Voxels:
    """Ordered tile by tile, row by row from the south."""

    place: np.ndarray  # float32 rows: the centroid's x and y from its tile's corner, and its z
    tiles: Raster  # the first voxel of each tile
    starts: np.ndarray  # the same, flat, and one more
    tile: np.ndarray  # for each voxel
    size: np.ndarray  # its number of points
    point: np.ndarray  # one of them, as an index in the cloud
    of_point: np.ndarray  # the voxel of each point given

    @classmethod
    def of(cls, cloud: Cloud, points: np.ndarray, window: Bounds) -> Voxels:
        """The voxels of some of a cloud's points, which lie in a window."""
        x, y, z = cloud.x[points], cloud.y[points], cloud.z[points]
        tiles = Raster.covering(window, TILE, 0, np.int64)
        row, column = tiles.index(x, y)
        x, y = x - (column + tiles.column) * TILE, y - (row + tiles.row) * TILE
        level = np.clip(np.floor(z / VOXEL) + _LEVELS // 2, 0, _LEVELS - 1).astype(np.int64)
        key = (row * tiles.values.shape[1] + column) * _LEVELS + level
        for along in (y, x):
            key = key * _ACROSS + np.minimum((along / VOXEL).astype(np.int64), _ACROSS - 1)
        keys, of_point, size = np.unique(key, return_inverse=True, return_counts=True)
        tile = keys // (_LEVELS * _ACROSS**2)
        starts = np.append(0, np.cumsum(np.bincount(tile, minlength=tiles.values.size)))
        point = np.zeros(len(keys), np.int64)
        np.maximum.at(point, of_point, points)
        place = np.array([np.bincount(of_point, axis) / size for axis in (x, y, z)], np.float32)
        tiles = tiles.like(starts[:-1].reshape(tiles.values.shape))
        return cls(place, tiles, starts, tile, size, point, of_point)

    def __len__(self) -> int:
        return len(self.size)

    @property
    def columns(self) -> int:
        """The tiles in a row."""
        return self.tiles.values.shape[1]

    def mean(self, values: np.ndarray) -> np.ndarray:
        """For each voxel, the mean of a value of its points."""
        return (np.bincount(self.of_point, values) / self.size).astype(np.float32)

    def scatter(self, cloud: Cloud, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """How far each voxel's points spread along its normal, in m; 0 for a single point.

        A centroid hides this, and in a dense scan it tells tiles from clipped leaves.
        """
        low, high = np.zeros((2, len(self)), np.float32)
        places = cloud.x, cloud.y, cloud.z
        _measure_scatter(places, points, self.of_point, self.point, normals, low, high)
        return high - low

    def near(self, bounds: Bounds) -> np.ndarray:
        """Whether each voxel's tile overlaps the bounds."""
        chosen = self.tiles.like(np.zeros(self.tiles.values.shape, bool))
        chosen.within(bounds).values[:] = True
        return chosen.values.take(self.tile)


@numba.njit(cache=True)
def _measure_scatter(
    places: tuple,
    points: np.ndarray,
    of_point: np.ndarray,
    origins: np.ndarray,
    normals: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> None:
    x, y, z = places
    for k in range(len(points)):
        i, voxel = points[k], of_point[k]
        j = origins[voxel]
        along = (x[i] - x[j]) * normals[0, voxel] + (y[i] - y[j]) * normals[1, voxel]
        along += (z[i] - z[j]) * normals[2, voxel]
        low[voxel], high[voxel] = min(low[voxel], along), max(high[voxel], along)
