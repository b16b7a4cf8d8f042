"""The lowest surface: the lowest point of each square metre, without pits and small gaps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.morphology import Step, ahead, dilated, trimmed
from etl.operators.geometry.raster import Raster

PIXEL = 1.0  # m
NO_LOWEST = np.nan

PIT_REACH = 5  # pixels searched for others as low
PIT_DEPTH = 2.0  # m; a gutter or a stairwell is shallower, or has more points
PIT_COMPANY = 3  # pixels as low that make a real hollow
PIT_WITNESSES = 12  # higher pixels needed to call one a pit
GAP_REACH = 3  # pixels; closes the gaps of a survey with 0.2 points per m2

STEP_NOISE = 0.25  # m between neighbours of one surface, beside what its slope explains
STEP_SLOPE = 0.6  # rise over run
STEP_LIMIT = 1.6  # m; lower than any eave, however far apart the points


class LowestSurface(NamedTuple):
    """The bands of the `lowest` raster. A gap holds the point of the nearest pixel with one."""

    z: np.ndarray
    east: np.ndarray  # m from the pixel's south-west corner to the point
    north: np.ndarray
    smooth: np.ndarray  # 1 where the pixel belongs to a sheet
    thickness: np.ndarray  # m from the point to the top of its surface; NaN if it is alone there
    covered: np.ndarray  # 1 where something hangs over that surface

    @classmethod
    def of(cls, lowest: Raster) -> LowestSurface:
        return cls(*np.ascontiguousarray(np.moveaxis(lowest.values, 2, 0)))

    def trimmed(self, margin: int) -> LowestSurface:
        return LowestSurface(*(trimmed(band, margin) for band in self))

    @property
    def measured(self) -> np.ndarray:
        """The pixels that hold a point of their own."""
        return (self.east >= 0) & (self.east < 1) & (self.north >= 0) & (self.north < 1)

    def joins(self, step: Step) -> np.ndarray:
        """Whether each pixel and the next lie on one surface, with no wall between them."""
        east = ahead(self.east, step) - self.east + step[1]
        north = ahead(self.north, step) - self.north + step[0]
        allowed = STEP_NOISE + STEP_SLOPE * np.sqrt(east * east + north * north)
        return np.abs(ahead(self.z, step) - self.z) <= np.minimum(allowed, STEP_LIMIT)


def pixels_of(cloud: Cloud, frame: Raster) -> np.ndarray:
    """Each point's flat index in a raster of square metres. A cloud's order is that of these."""
    pixel = np.empty(len(cloud), np.int64)
    _number_pixels(cloud.x, cloud.y, frame.column, frame.row, frame.values.shape[1], pixel)
    return pixel


def lowest_surface(
    cloud: Cloud, pixel: np.ndarray, shape: tuple[int, ...], left_out: np.ndarray
) -> LowestSurface:
    """The first three bands, from each point's flat index, and those of the points to pass over.

    They are right but for PIT_REACH + GAP_REACH at the edge.
    """
    z = cloud.z.astype(np.float32)
    z[left_out] = np.nan
    bands = _lowest_points(cloud, z, pixel, shape)
    is_pit = np.zeros(shape, bool)
    _find_pits(bands[0], is_pit)
    np.copyto(bands[:3], NO_LOWEST, where=is_pit)
    closed = bands.copy()
    _close_gaps(bands, np.isnan(bands[0]) & dilated(np.isfinite(bands[0]), GAP_REACH), closed)
    return LowestSurface(*closed)


def highest_surface(cloud: Cloud, pixel: np.ndarray, shape: tuple[int, ...]) -> LowestSurface:
    """The first three bands for the highest point of each pixel, given each point's flat index."""
    bands = _lowest_points(cloud, -cloud.z.astype(np.float32), pixel, shape)
    bands[0] *= -1
    return LowestSurface(*bands)


def _lowest_points(
    cloud: Cloud, z: np.ndarray, pixel: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """The bands of each pixel's first lowest point. Points whose z is NaN do not count."""
    bands = np.full((len(LowestSurface._fields), math.prod(shape)), NO_LOWEST, np.float32)
    least, first = np.full_like(bands[0], np.inf), np.full(bands.shape[1], len(z))
    _keep_lowest(cloud.x, cloud.y, z, pixel.view(np.uint64), least, first, bands)
    return bands.reshape(-1, *shape)


@numba.njit(cache=True)
def _number_pixels(
    x: np.ndarray, y: np.ndarray, west: int, south: int, columns: int, pixel: np.ndarray
) -> None:
    for i in range(len(x)):
        pixel[i] = np.int32((np.floor(y[i]) - south) * columns + (np.floor(x[i]) - west))


@numba.njit(cache=True)
def _keep_lowest(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    pixel: np.ndarray,
    least: np.ndarray,
    first: np.ndarray,
    bands: np.ndarray,
) -> None:
    """In three loops, since one would branch on each point, and often be mispredicted."""
    for i in range(len(z)):
        least[pixel[i]] = min(least[pixel[i]], z[i])
    for i in range(len(z)):
        first[pixel[i]] = min(first[pixel[i]], i + (np.int64(z[i] != least[pixel[i]]) << 32))
    for at in range(len(first)):
        i = first[at]
        if i < len(z):
            bands[0, at] = z[i]
            # Steps of 1/64 m are exact in float32, stay below 1, and compress well.
            bands[1, at] = np.floor((x[i] - np.floor(x[i])) * 64) / 64
            bands[2, at] = np.floor((y[i] - np.floor(y[i])) * 64) / 64


@numba.njit(cache=True)
def _find_pits(z: np.ndarray, pits: np.ndarray) -> None:
    """Mark the pixels far below nearly all those around them."""
    rows, columns = z.shape
    for row in range(rows):
        for column in range(columns):
            rim = z[row, column] + PIT_DEPTH
            if np.isnan(rim):
                continue
            as_low, higher = -1, 0
            for r in range(max(row - PIT_REACH, 0), min(row + PIT_REACH + 1, rows)):
                for c in range(max(column - PIT_REACH, 0), min(column + PIT_REACH + 1, columns)):
                    as_low += z[r, c] < rim
                    higher += z[r, c] >= rim
                    if as_low >= PIT_COMPANY:
                        break
                if as_low >= PIT_COMPANY:
                    break
            pits[row, column] = as_low < PIT_COMPANY and higher >= PIT_WITNESSES


@numba.njit(cache=True)
def _close_gaps(bands: np.ndarray, is_gap: np.ndarray, closed: np.ndarray) -> None:
    rows, columns = is_gap.shape
    for row in range(rows):
        for column in range(columns):
            if not is_gap[row, column]:
                continue
            nearest = float(GAP_REACH**2)
            for r in range(max(row - GAP_REACH, 0), min(row + GAP_REACH + 1, rows)):
                for c in range(max(column - GAP_REACH, 0), min(column + GAP_REACH + 1, columns)):
                    east, north = bands[1, r, c] + (c - column), bands[2, r, c] + (r - row)
                    distance = (east - 0.5) ** 2 + (north - 0.5) ** 2
                    if distance < nearest:
                        nearest = distance
                        closed[0, row, column] = bands[0, r, c]
                        closed[1, row, column] = east
                        closed[2, row, column] = north
