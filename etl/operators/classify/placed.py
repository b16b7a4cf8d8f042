"""A window's points, placed on the rasters that the scan has left around them."""

from __future__ import annotations

from typing import NamedTuple

import numba
import numpy as np

from etl.operators.classify.lowest import NO_LOWEST, PIXEL, LowestSurface, pixels_of
from etl.operators.classify.segments import SEGMENT_REACH, Segments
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
    segments: Segments  # rasters that reach FLOOR_MARGIN beyond the window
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
        pixel = pixels_of(cloud, verdicts.within(window))
        east, north = np.empty((2, len(cloud)), np.float32)
        lowest_z = trimmed(surface.z, GROUND_REACH)
        points = np.full(lowest_z.shape, -1, np.int32)
        places = cloud.x, cloud.y, z
        _locate(places, pixel.view(np.uint64), lowest_z.ravel(), east, north, points.ravel())
        return cls(
            surface,
            verdicts.within(near).values,
            (near.west, near.south),
            Segments.of(surface.trimmed(FIRST_REACH - SEGMENT_REACH)),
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
    places: tuple,
    pixel: np.ndarray,
    lowest_z: np.ndarray,
    east: np.ndarray,
    north: np.ndarray,
    lowest: np.ndarray,
) -> None:
    """Fill in each point's place in its pixel, and the last point that has each pixel's z."""
    x, y, z = places
    for i in range(len(pixel)):
        east[i], north[i] = x[i] - np.floor(x[i]), y[i] - np.floor(y[i])
        at = pixel[i]
        lowest[at] = max(lowest[at], i | -np.int64(z[i] != lowest_z[at]))  # -1 unless it has
