"""The ground samples of a window, rid of pits and spikes."""

import math
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.geometry.raster import Raster
from etl.operators.terrain.layers import FIRST_PLACE, HEIGHT_UNIT, STEPS_PER_METRE, steps_in_pixel

NEIGHBOURHOOD = 3  # pixels on each side that a sample is compared with
SPIKE_HEIGHT = 1.0  # metres over or under its neighbours; more than a bank rises in one pixel
MIN_NEIGHBOURS = 4  # that must differ from a sample for it to be a spike
# For each code of a place, the metres from its pixel's corner.
_ACROSS, _ALONG = np.transpose([*map(steps_in_pixel, range(256))]) / STEPS_PER_METRE


class Samples(NamedTuple):
    """Arrays in the shape of the 1 m pixels."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray  # NaN where a pixel has no sample
    column: int
    row: int


def read_samples(rasters: dict[str, Raster]) -> Samples:
    height, place = rasters["height"], rasters["place"]
    codes = place.values[..., 0]
    rows, columns = np.ogrid[: codes.shape[0], : codes.shape[1]]
    x, y = place.column + columns + _ACROSS.take(codes), place.row + rows + _ALONG.take(codes)
    z = np.where(codes >= FIRST_PLACE, height.values[..., 0] * HEIGHT_UNIT, np.nan)
    z[_spikes(z)] = np.nan
    return Samples(x, y, z, place.column, place.row)


@numba.njit(cache=True)
def _spikes(z: np.ndarray) -> np.ndarray:
    """Which samples lie far over, or far under, all their neighbours but at most one."""
    spikes = np.zeros(z.shape, np.bool_)
    for row in range(NEIGHBOURHOOD, z.shape[0] - NEIGHBOURHOOD):
        for column in range(NEIGHBOURHOOD, z.shape[1] - NEIGHBOURHOOD):
            here = z[row, column]
            if math.isnan(here):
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
