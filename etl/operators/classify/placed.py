"""A window's points, placed on the rasters that the scan has left around them."""

from __future__ import annotations

from typing import NamedTuple

import numba
import numpy as np

from etl.operators.classify.lowest import NO_LOWEST, PIXEL, LowestSurface
from etl.operators.classify.questions import Features
from etl.operators.classify.segments import SEGMENT_REACH, segment_rasters
from etl.operators.classify.surroundings import FAR_REACH, Surroundings
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.morphology import trimmed
from etl.operators.geometry.raster import Raster

# Each step looks so many pixels around it, and so works that far beyond the window of the next.
FIRST_REACH = 32  # the first round of the floor
SECOND_REACH = 6  # the second round: 2 for the texture of the first, and 4 of its own
TERRAIN_REACH = 12  # the terrain through the floor
FLOOR_MARGIN = SECOND_REACH + TERRAIN_REACH  # pixels beyond the points that the floor covers
GROUND_REACH = FIRST_REACH + FLOOR_MARGIN
SCANNED_REACH = FAR_REACH + FLOOR_MARGIN  # pixels of scanned raster needed beyond the points


class PlacedPoints(NamedTuple):
    """The rasters reach GROUND_REACH beyond the points' window, unless they say otherwise."""

    surface: LowestSurface
    verdicts: np.ndarray  # raster of the verdicts on the sheets
    corner: tuple[float, float]  # the x and y of the rasters' south-west corner
    segments: Features  # rasters that reach FLOOR_MARGIN beyond the window
    surroundings: Surroundings
    lowest_point: np.ndarray  # raster of indices in the cloud; -1 where the surface has none
    pixel: np.ndarray  # for each point, its flat index in the window
    east: np.ndarray  # m from that pixel's corner
    north: np.ndarray
    z: np.ndarray

    @classmethod
    def of(cls, cloud: Cloud, window: Bounds, lowest: Raster, verdicts: Raster) -> PlacedPoints:
        lowest = _framed(lowest, window.grown(SCANNED_REACH), NO_LOWEST)
        verdicts = _framed(verdicts, lowest.bounds, 0)
        near = window.grown(GROUND_REACH)
        surface, z = LowestSurface.of(lowest.within(near)), cloud.z.astype(np.float32)
        segments = segment_rasters(surface.trimmed(FIRST_REACH - SEGMENT_REACH))
        pixel, east, north, points = _locate(
            cloud.x,
            cloud.y,
            z,
            int(window.west),
            int(window.south),
            trimmed(surface.z, GROUND_REACH),
        )
        return cls(
            surface,
            verdicts.within(near).values,
            (near.west, near.south),
            {name: trimmed(raster, SEGMENT_REACH) for name, raster in segments.items()},
            Surroundings.of(lowest, verdicts),
            np.pad(points, GROUND_REACH, constant_values=-1),
            pixel,
            east,
            north,
            z,
        )

    @property
    def raised(self) -> np.ndarray:
        return self.verdicts > 0


def _framed(raster: Raster, bounds: Bounds, fill: float) -> Raster:
    if raster.bounds.covers(bounds):
        return raster.within(bounds)
    framed = Raster.covering(bounds, PIXEL, fill, raster.values.dtype, *raster.values.shape[2:])
    framed.paste(raster)
    return framed


@numba.njit(cache=True)
def _locate(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, west: int, south: int, lowest_z: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each point's pixel and place in it, and the point that each pixel's z is of."""
    pixel = np.empty(len(x), np.int64)
    east, north = np.empty(len(x), np.float32), np.empty(len(x), np.float32)
    lowest, columns = np.full(lowest_z.shape, -1, np.int32), lowest_z.shape[1]
    for i in range(len(x)):
        left, bottom = np.floor(x[i]), np.floor(y[i])
        row, column = int(bottom) - south, int(left) - west
        pixel[i], east[i], north[i] = row * columns + column, x[i] - left, y[i] - bottom
        if z[i] == lowest_z[row, column]:
            lowest[row, column] = i
    return pixel, east, north, lowest
