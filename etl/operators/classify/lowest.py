"""The lowest surface: the lowest point of each square metre, without pits and small gaps."""

from __future__ import annotations

from typing import NamedTuple

import numba
import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.morphology import Step, ahead, trimmed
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


def lowest_surface(cloud: Cloud, bounds: Bounds, is_false: np.ndarray | None = None) -> Raster:
    """The first three bands of `LowestSurface`, passing over the points marked as false echoes.

    They are right but for PIT_REACH + GAP_REACH at the edge.
    """
    z = cloud.z if is_false is None else np.where(is_false, np.nan, cloud.z)
    lowest = Raster.covering(bounds, PIXEL, NO_LOWEST, np.float32, len(LowestSurface._fields))
    _keep_lowest(cloud.x, cloud.y, z, lowest.column, lowest.row, lowest.values)
    lowest.values[_pits(np.ascontiguousarray(lowest.values[..., 0]))] = NO_LOWEST
    return lowest.like(_gaps_closed(lowest.values))


def highest_surface(cloud: Cloud, pixel: np.ndarray, shape: tuple[int, ...]) -> LowestSurface:
    """The first three bands for the highest point of each pixel, given each point's flat index."""
    bands = np.full((len(LowestSurface._fields), *shape), np.nan, np.float32)
    _keep_highest(cloud.x, cloud.y, cloud.z, pixel, bands.reshape(len(bands), -1))
    return LowestSurface(*bands)


@numba.njit(cache=True)
def _keep_highest(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, pixel: np.ndarray, bands: np.ndarray
) -> None:
    for i, at in enumerate(pixel):
        if not bands[0, at] >= np.float32(z[i]):
            bands[0, at] = z[i]
            bands[1, at] = np.floor((x[i] - np.floor(x[i])) * 64) / 64
            bands[2, at] = np.floor((y[i] - np.floor(y[i])) * 64) / 64


@numba.njit(cache=True)
def _keep_lowest(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, west: int, south: int, bands: np.ndarray
) -> None:
    for i in range(len(x)):
        left, bottom = np.floor(x[i]), np.floor(y[i])
        row, column = int(bottom) - south, int(left) - west
        inside = 0 <= row < bands.shape[0] and 0 <= column < bands.shape[1]
        if inside and z[i] == z[i] and not bands[row, column, 0] <= np.float32(z[i]):
            bands[row, column, 0] = z[i]
            # Steps of 1/64 m are exact in float32, stay below 1, and compress well.
            bands[row, column, 1] = np.floor((x[i] - left) * 64) / 64
            bands[row, column, 2] = np.floor((y[i] - bottom) * 64) / 64


@numba.njit(cache=True)
def _pits(z: np.ndarray) -> np.ndarray:
    """The pixels far below nearly all those around them."""
    rows, columns = z.shape
    pits = np.zeros(z.shape, np.bool_)
    for row in range(rows):
        for column in range(columns):
            if np.isnan(z[row, column]):
                continue
            rim = z[row, column] + PIT_DEPTH
            as_low, higher = -1, 0
            for r in range(max(row - PIT_REACH, 0), min(row + PIT_REACH + 1, rows)):
                for c in range(max(column - PIT_REACH, 0), min(column + PIT_REACH + 1, columns)):
                    as_low += z[r, c] < rim
                    higher += z[r, c] >= rim
                if as_low >= PIT_COMPANY:
                    break
            pits[row, column] = as_low < PIT_COMPANY and higher >= PIT_WITNESSES
    return pits


@numba.njit(cache=True)
def _gaps_closed(bands: np.ndarray) -> np.ndarray:
    rows, columns = bands.shape[:2]
    closed = bands.copy()
    for row in range(rows):
        for column in range(columns):
            if not np.isnan(bands[row, column, 0]):
                continue
            nearest = float(GAP_REACH**2)
            for r in range(max(row - GAP_REACH, 0), min(row + GAP_REACH + 1, rows)):
                for c in range(max(column - GAP_REACH, 0), min(column + GAP_REACH + 1, columns)):
                    east, north = bands[r, c, 1] + (c - column), bands[r, c, 2] + (r - row)
                    distance = (east - 0.5) ** 2 + (north - 0.5) ** 2
                    if distance < nearest:
                        nearest = distance
                        closed[row, column, 0] = bands[r, c, 0]
                        closed[row, column, 1] = east
                        closed[row, column, 2] = north
    return closed
