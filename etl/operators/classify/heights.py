"""A terrain through the floor pixels, and the height of each point above it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.classify.floor import FIRST_REACH, SECOND_REACH
from etl.operators.classify.lowest import LowestSurface
from etl.operators.classify.planes import PixelPlanes, PlaneFitter
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.morphology import eroded, trimmed
from etl.operators.geometry.raster import Raster

TERRAIN_RADII = 1, 2, 4, 7, 12  # pixels; the first square with enough ground gives the plane
TERRAIN_SUPPORT = 4  # floor pixels that are enough
GROUND_REACH = FIRST_REACH + SECOND_REACH + TERRAIN_RADII[-1]  # pixels of raster beyond the points
UNSEEN_DEPTH = 5.0  # m from the lowest surface down to a terrain that is out of reach
LOW_NOISE_DEPTH = 1.5  # m below the terrain


class PlacedPoints(NamedTuple):
    """Points placed on rasters that reach GROUND_REACH beyond their window."""

    surface: LowestSurface
    raised: np.ndarray
    lowest_point: np.ndarray  # raster of indices in the cloud; -1 where the surface has none
    pixel: np.ndarray  # for each point, its flat index in the window
    east: np.ndarray  # m from that pixel's corner
    north: np.ndarray
    z: np.ndarray

    @classmethod
    def of(cls, cloud: Cloud, lowest: Raster, raised: Raster) -> PlacedPoints:
        surface, z = LowestSurface.of(lowest), cloud.z.astype(np.float32)
        rows, columns = (size - 2 * GROUND_REACH for size in surface.z.shape)
        corner = lowest.column + GROUND_REACH, lowest.row + GROUND_REACH
        pixel, east, north, points = _locate(cloud.x, cloud.y, cloud.z, *corner, rows, columns)
        points = np.pad(points, GROUND_REACH, constant_values=-1)
        if len(z):
            points[z[points] != surface.z] = -1  # a pit, which the surface leaves out
        return cls(surface, raised.values, points, pixel, east, north, z)


@dataclass(frozen=True)
class Heights:
    """The rasters cover the points' window."""

    surface: LowestSurface
    raised: np.ndarray  # raster
    floor: np.ndarray  # raster of log odds; NaN where a pixel has no point
    planes: PixelPlanes  # the terrain of each pixel, flat
    pixel: np.ndarray  # for each point, its flat index in the rasters
    height: np.ndarray  # m above the terrain
    is_ground: np.ndarray  # all false, for the ground filter to fill in

    @classmethod
    def of(cls, placed: PlacedPoints, floor: np.ndarray) -> Heights:
        """`floor` is positive on the ground, and FIRST_REACH smaller than the rasters each side."""
        margin, pixel = GROUND_REACH - FIRST_REACH, placed.pixel
        planes = _terrain(placed.surface.trimmed(FIRST_REACH), floor, margin)
        rise = planes.rise_east[pixel] * placed.east + planes.rise_north[pixel] * placed.north
        return cls(
            placed.surface.trimmed(GROUND_REACH),
            trimmed(placed.raised, GROUND_REACH),
            trimmed(floor, margin),
            planes,
            pixel,
            placed.z - (planes.z[pixel] + rise),
            np.zeros(len(pixel), bool),
        )

    @property
    def terrain(self) -> np.ndarray:
        return self.planes.z.reshape(self.floor.shape)

    @cached_property
    def everything(self) -> np.ndarray:
        return self.count(slice(None))

    def count(self, chosen: np.ndarray | slice, weights: np.ndarray | None = None) -> np.ndarray:
        """A raster of how many of some points each pixel holds."""
        counts = np.bincount(self.pixel[chosen], weights, self.floor.size)
        return counts.reshape(self.floor.shape)

    def sunken(self, z: np.ndarray) -> np.ndarray:
        """Which points lie far under the terrain, and are no part of a sheet that does."""
        sheets = eroded(np.where(self.surface.smooth == 1, self.surface.z, np.nan), 1)
        deep = self.height < -LOW_NOISE_DEPTH
        deep[deep] = ~(z[deep] > sheets.take(self.pixel[deep]) - LOW_NOISE_DEPTH)
        return deep


@numba.njit(cache=True)
def _locate(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, west: int, south: int, rows: int, columns: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each point's pixel and place in it, and each pixel's lowest point."""
    pixel = np.empty(len(x), np.int64)
    east, north = np.empty(len(x), np.float32), np.empty(len(x), np.float32)
    lowest = np.full(rows * columns, -1, np.int32)
    for i in range(len(x)):
        left, bottom = np.floor(x[i]), np.floor(y[i])
        pixel[i] = (int(bottom) - south) * columns + int(left) - west
        east[i], north[i] = x[i] - left, y[i] - bottom
        if lowest[pixel[i]] < 0 or z[i] < z[lowest[pixel[i]]]:
            lowest[pixel[i]] = i
    return pixel, east, north, lowest.reshape(rows, columns)


def _terrain(surface: LowestSurface, odds: np.ndarray, margin: int) -> PixelPlanes:
    """A plane for each pixel that is `margin` inside, row by row."""
    fitter = PlaneFitter(surface, odds > 0)
    pixels = trimmed(np.arange(odds.size).reshape(odds.shape), margin).ravel()
    planes = fitter.around(pixels, TERRAIN_RADII[0])
    lacking = np.flatnonzero(planes.support < TERRAIN_SUPPORT)
    for radius in TERRAIN_RADII[1:]:
        wider = fitter.around(pixels[lacking], radius)
        for band, values in zip(planes, wider, strict=True):
            band[lacking] = values
        lacking = lacking[wider.support < TERRAIN_SUPPORT]
    # Far from any ground, a slope taken from a few points at one side would run away.
    unseen = lacking[planes.support[lacking] == 0]
    planes.z[lacking] = eroded(np.where(odds > 0, surface.z, np.nan), radius).take(pixels[lacking])
    planes.z[unseen] = eroded(surface.z, radius).take(pixels[unseen]) - UNSEEN_DEPTH
    planes.rise_east[lacking] = planes.rise_north[lacking] = 0
    return planes
