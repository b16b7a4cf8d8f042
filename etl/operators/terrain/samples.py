"""The ground samples of a window, rid of pits and spikes."""

from typing import NamedTuple

import numba
import numpy as np

from etl.operators.geometry.raster import Raster
from etl.operators.terrain.layers import FIRST_PLACE, HEIGHT_UNIT, STEPS_PER_METRE, steps_in_pixel

NEIGHBOURHOOD = 3  # pixels on each side that a sample is compared with
SPIKE_HEIGHT = 1.0  # metres over or under its neighbours; more than a bank rises in one pixel
MIN_NEIGHBOURS = 4  # that must differ from a sample for it to be a spike


class Samples(NamedTuple):
    """Arrays in the shape of the 1 m pixels."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray  # NaN where a pixel has no sample
    column: int
    row: int


def read_samples(rasters: dict[str, Raster]) -> Samples:
    height, place = rasters["height"], rasters["place"]
    heights, places = map(np.ascontiguousarray, (height.values, place.values))
    x, y, z = _decoded(heights, places, place.column, place.row)
    z[_spikes(z)] = np.nan
    return Samples(x, y, z, place.column, place.row)


@numba.njit(cache=True)
def _decoded(
    height: np.ndarray, place: np.ndarray, west: int, south: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    shape = place.shape[0], place.shape[1]
    x, y, z = np.empty(shape), np.empty(shape), np.empty(shape)
    for row in range(shape[0]):
        for column in range(shape[1]):
            code = place[row, column, 0]
            across, along = steps_in_pixel(code)
            x[row, column] = west + column + across / STEPS_PER_METRE
            y[row, column] = south + row + along / STEPS_PER_METRE
            z[row, column] = height[row, column, 0] * HEIGHT_UNIT if code >= FIRST_PLACE else np.nan
    return x, y, z


@numba.njit(cache=True)
def _spikes(z: np.ndarray) -> np.ndarray:
    """Which samples lie far over, or far under, all their neighbours but at most one."""
    spikes = np.zeros(z.shape, np.bool_)
    for row in range(NEIGHBOURHOOD, z.shape[0] - NEIGHBOURHOOD):
        for column in range(NEIGHBOURHOOD, z.shape[1] - NEIGHBOURHOOD):
            here = z[row, column]
            if np.isnan(here):
                continue
            level, over, under = -1, 0, 0  # a sample is not its own neighbour
            for i in range(row - NEIGHBOURHOOD, row + NEIGHBOURHOOD + 1):
                for j in range(column - NEIGHBOURHOOD, column + NEIGHBOURHOOD + 1):
                    level += abs(z[i, j] - here) <= SPIKE_HEIGHT
                    over += z[i, j] - here > SPIKE_HEIGHT
                    under += here - z[i, j] > SPIKE_HEIGHT
                if level > 1:
                    break
            alone = level + min(over, under) <= 1
            spikes[row, column] = alone and max(over, under) >= MIN_NEIGHBOURS
    return spikes
