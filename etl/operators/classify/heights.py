"""A terrain through the floor pixels, and the height of each point above it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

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
from etl.operators.classify.questions import Features
from etl.operators.classify.surroundings import Surroundings
from etl.operators.geometry.morphology import eroded, trimmed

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
    segments: Features  # rasters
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
        rise = planes.rise_east[pixel] * placed.east + planes.rise_north[pixel] * placed.north
        return cls(
            placed.surface.trimmed(GROUND_REACH),
            trimmed(placed.verdicts, GROUND_REACH),
            {name: trimmed(raster, margin) for name, raster in placed.segments.items()},
            placed.surroundings,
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
        """Which points are false echoes under the terrain, or far under it and on no sheet."""
        sheets = eroded(np.where(self.surface.smooth == 1, self.surface.z, np.nan), 1)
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
