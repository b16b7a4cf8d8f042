"""What the terrain keeps of a cell's points: one ground sample per square metre.

The rasters of several cells are joined by adding them up, with 0 where there is no cell. Cells
are whole metres, so only the coarse pixels are ever shared, and those hold sums.
"""

from typing import NamedTuple

import numba
import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.raster import Raster
from etl.operators.subroutines import subroutine


class TerrainLayer(NamedTuple):
    pixel: float  # metres
    reach: float  # metres around a cell that its terrain depends on
    bands: int  # the length of the third axis
    dtype: type[np.integer]


LAYERS = {
    "height": TerrainLayer(1, 40, 1, np.int32),  # the sample's height, in HEIGHT_UNIT
    "place": TerrainLayer(1, 40, 1, np.uint8),  # EMPTY, NO_GROUND, or the sample's spot
    "coarse": TerrainLayer(8, 512, 5, np.int32),  # sums over its square metres
}
# The bands of "coarse": two counts, and the sums of the samples' coordinates.
SURVEYED, SAMPLES, SUM_X, SUM_Y, SUM_Z = range(5)  # x and y in steps from the pixel's corner

EMPTY, NO_GROUND, FIRST_PLACE = 0, 1, 2  # codes of "place"; each spot has one from FIRST_PLACE up
PLACES = 8  # spots that a sample can take along each axis of its pixel
STEPS_PER_METRE = 2 * PLACES  # samples lie on odd steps, so never on a cell's border
HEIGHT_UNIT = 0.01  # metres
SAME_LEVEL = 0.5  # metres from a pixel's median; ground farther off is an outlier or another level


def ground_rasters(cloud: Cloud, own: Bounds) -> dict[str, Raster]:
    """The `LAYERS` of the classified points inside a cell. With no points they are all 0."""
    rasters = {
        name: Raster.covering(own, layer.pixel, 0, layer.dtype, layer.bands)
        for name, layer in LAYERS.items()
    }
    height, place, coarse = rasters["height"], rasters["place"], rasters["coarse"]
    x, y, z, classes = map(np.ascontiguousarray, (cloud.x, cloud.y, cloud.z, cloud.classes))
    _sample(x, y, z, classes, place.column, place.row, height.values, place.values)
    _sum_up(height.values, place.values, place.column, place.row, int(coarse.pixel), coarse.values)
    return rasters


@subroutine
def steps_in_pixel(place: int) -> tuple[int, int]:
    """How far east and north of its pixel's corner a sample lies."""
    return (place - FIRST_PLACE) % PLACES * 2 + 1, (place - FIRST_PLACE) // PLACES * 2 + 1


@numba.njit(cache=True)
def _sample(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    classes: np.ndarray,
    west: int,
    south: int,
    height: np.ndarray,
    place: np.ndarray,
) -> None:
    """Fill in each pixel's ground sample. A cloud keeps a square metre's points together."""
    ground, end = np.empty(len(x), np.int64), 0
    while end < len(x):
        left, bottom = np.floor(x[end]), np.floor(y[end])
        first, count, surveyed = end, 0, False
        while end < len(x) and np.floor(x[end]) == left and np.floor(y[end]) == bottom:
            surveyed |= (
                classes[end] != Class.LOW_NOISE.value and classes[end] != Class.HIGH_NOISE.value
            )
            ground[count] = end
            count += classes[end] == Class.GROUND.value
            end += 1
        for i in range(first, first if count else end):  # without ground, water sets the level
            ground[count] = i
            count += classes[i] == Class.WATER.value
        row, column = int(bottom) - south, int(left) - west
        if not (surveyed and 0 <= row < place.shape[0] and 0 <= column < place.shape[1]):
            continue
        place[row, column, 0] = NO_GROUND
        if count:
            east, north, up = _centroid(x, y, z, ground[:count], left, bottom)
            across, along = (
                min(int(east * PLACES), PLACES - 1),
                min(int(north * PLACES), PLACES - 1),
            )
            place[row, column, 0] = FIRST_PLACE + along * PLACES + across
            height[row, column, 0] = round(up / HEIGHT_UNIT)


@subroutine
def _centroid(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, chosen: np.ndarray, left: float, bottom: float
) -> tuple[float, float, float]:
    """The centroid, from the pixel's corner, of the points that are level with their median."""
    low = high = z[chosen[0]]
    for i in chosen:
        low, high = min(low, z[i]), max(high, z[i])
    # Any point will do for the median where all are level with one another.
    median = low if high - low <= SAME_LEVEL else _lower_median(z, chosen)
    east = north = up = count = 0.0
    for i in chosen:
        if abs(z[i] - median) <= SAME_LEVEL:
            east, north, up, count = (
                east + (x[i] - left),
                north + (y[i] - bottom),
                up + z[i],
                count + 1,
            )
    return east / count, north / count, up / count


@subroutine
def _lower_median(z: np.ndarray, chosen: np.ndarray) -> float:
    """The lower median by counting: a pixel has few points, and a sort compiles slowly."""
    median = np.inf
    for i in chosen:
        if z[i] < median:
            not_higher = 0
            for j in chosen:
                not_higher += z[j] <= z[i]
            if 2 * not_higher >= len(chosen):
                median = z[i]
    return median


@numba.njit(cache=True)
def _sum_up(
    height: np.ndarray, place: np.ndarray, west: int, south: int, side: int, coarse: np.ndarray
) -> None:
    """Add each square metre's sample to the bands of its coarse pixel."""
    for row in range(place.shape[0]):
        coarse_row, north = divmod(south % side + row, side)
        for column in range(place.shape[1]):
            coarse_column, east = divmod(west % side + column, side)
            code = place[row, column, 0]
            coarse[coarse_row, coarse_column, SURVEYED] += code != EMPTY
            if code >= FIRST_PLACE:
                across, along = steps_in_pixel(code)
                coarse[coarse_row, coarse_column, SAMPLES] += 1
                coarse[coarse_row, coarse_column, SUM_X] += east * STEPS_PER_METRE + across
                coarse[coarse_row, coarse_column, SUM_Y] += north * STEPS_PER_METRE + along
                coarse[coarse_row, coarse_column, SUM_Z] += height[row, column, 0]
