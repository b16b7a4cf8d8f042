"""A terrain through the floor pixels, and the height of each point above it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np

from etl.operators.classify.lowest import LowestSurface
from etl.operators.classify.placed import (
    FIRST_REACH,
    FLOOR_MARGIN,
    GROUND_REACH,
    TERRAIN_REACH,
    PlacedPoints,
)
from etl.operators.classify.planes import PixelPlanes, PlaneFitter
from etl.operators.classify.segments import Segments
from etl.operators.classify.surroundings import Surroundings
from etl.operators.geometry.morphology import eroded, only, trimmed

TERRAIN_RADII = 1, 2, 4, 7, TERRAIN_REACH  # pixels; the first square with enough floor counts
TERRAIN_SUPPORT = 4  # floor pixels that are enough
UNSEEN_DEPTH = 5.0  # m from the lowest surface down to a terrain that is out of reach
LOW_NOISE_DEPTH = 1.5  # m below the terrain
ECHO_DEPTH = 0.3  # m below the terrain that are enough, for a point that the scan took for false


@dataclass(frozen=True)
class Heights:
    """The rasters cover the points' window."""

    surface: LowestSurface
    verdicts: np.ndarray  # raster of the verdicts on the sheets
    segments: Segments
    surroundings: Surroundings
    floor: np.ndarray  # raster of log odds; NaN where a pixel has no point
    planes: PixelPlanes  # the terrain of each pixel, flat
    pixel: np.ndarray  # for each point, its flat index in the rasters
    height: np.ndarray  # m above the terrain
    is_ground: np.ndarray  # all false, for the ground filter to fill in

    @classmethod
    def of(cls, placed: PlacedPoints, floor: np.ndarray) -> Heights:
        """`floor` is positive on the ground, and FIRST_REACH smaller than the rasters each side."""
        margin, pixel = FLOOR_MARGIN, placed.pixel
        planes = _terrain(placed.surface.trimmed(FIRST_REACH), floor, margin)
        height, places = np.empty_like(placed.z), (placed.east, placed.north, placed.z)
        _measure_heights(places, pixel.view(np.uint64), planes, height)
        return cls(
            placed.surface.trimmed(GROUND_REACH),
            trimmed(placed.verdicts, GROUND_REACH),
            placed.segments.trimmed(margin),
            placed.surroundings,
            trimmed(floor, margin),
            planes,
            pixel,
            height,
            np.zeros(len(pixel), bool),
        )

    @property
    def terrain(self) -> np.ndarray:
        return self.planes.z.reshape(self.floor.shape)

    @cached_property
    def everything(self) -> np.ndarray:
        return self.count(np.ones(len(self.pixel), bool))

    def count(self, weights: np.ndarray) -> np.ndarray:
        """A raster of the sums of a bool or an int8 for each point."""
        counts = np.zeros(self.floor.shape, np.int32)
        _add_up(self.pixel.view(np.uint64), weights.view(np.int8), counts.ravel())
        return counts

    def sunken(self, z: np.ndarray) -> np.ndarray:
        """Which points are false echoes under the terrain, or far under it and on no sheet."""
        sheets = eroded(only(self.surface.z, self.surface.smooth == 1), 1)
        deep = self.height < -LOW_NOISE_DEPTH
        deep[deep] = ~(z[deep] > sheets.take(self.pixel[deep]) - LOW_NOISE_DEPTH)
        low = np.flatnonzero(self.height < -ECHO_DEPTH)
        pixel = self.pixel[low]
        deep[low] |= self.surface.measured.take(pixel) & (z[low] < self.surface.z.take(pixel))
        return deep


def _terrain(surface: LowestSurface, odds: np.ndarray, margin: int) -> PixelPlanes:
    """A plane for each pixel that is `margin` inside, row by row."""
    fitter = PlaneFitter(surface, odds > 0)
    pixels = trimmed(np.arange(odds.size).reshape(odds.shape), margin).ravel()
    planes = fitter.around(pixels, *TERRAIN_RADII, enough=TERRAIN_SUPPORT)
    # Far from any ground, a slope taken from a few points at one side would run away.
    lacking = np.flatnonzero(planes.support < TERRAIN_SUPPORT)
    unseen = lacking[planes.support[lacking] == 0]
    planes.z[lacking] = eroded(only(surface.z, odds > 0), TERRAIN_REACH).take(pixels[lacking])
    planes.z[unseen] = eroded(surface.z, TERRAIN_REACH).take(pixels[unseen]) - UNSEEN_DEPTH
    planes.rise_east[lacking] = planes.rise_north[lacking] = 0
    return planes


@numba.njit(cache=True)
def _measure_heights(
    places: tuple, pixel: np.ndarray, planes: PixelPlanes, height: np.ndarray
) -> None:
    east, north, z = places
    for i in range(len(pixel)):
        at = pixel[i]
        rise = planes.rise_east[at] * east[i] + planes.rise_north[at] * north[i]
        height[i] = z[i] - (planes.z[at] + rise)


@numba.njit(cache=True)
def _add_up(pixel: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    for i in range(len(pixel)):
        sums[pixel[i]] += weights[i]
