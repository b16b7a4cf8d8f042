"""The pixels that may be water: class 9, voids, and sparse echoes.

Whether they are is decided for each whole body, in `water`.
"""

import math

import numba
import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.morphology import closed, dilated, eroded, summed
from etl.operators.geometry.raster import Raster
from etl.operators.pixels import set_pixels
from etl.operators.scene.layers import DECK, GROUND, PAVED, ROOF, WATER, Land

WIDEST_VOID = 400  # metres from bank to bank; a wider gap is outside the survey
SPARSE_SHARE = 0.2  # of the usual pulses, that a window on water returns at most
WINDOW_PULSES = 30  # that a window must expect, so that it is never sparse by chance
MAX_RADIUS = 5  # pixels round the middle of the largest window
MIN_SPREADING_DENSITY = 2.0  # pulses per m2; with fewer, dry land has pixels without ground
SPREAD = 8  # pixels that water is followed under trees, and over dense echoes at its level
SAME_LEVEL = 0.1  # metres
MIN_DEPTH = 0.25  # metres from the banks down to the echoes; a kerb is less
WET_REACH = 2 * MAX_RADIUS + 2 + SPREAD  # pixels


def outside_survey(along_rows: Raster, along_columns: Raster, window: Bounds) -> np.ndarray:
    """The empty pixels of a window that lie between points in neither their row nor their column.

    The rasters are 0 where there is no point. They cover the window, and WIDEST_VOID more
    along their axis.
    """
    between = along_rows.like(_between(along_rows.values)).within(window).values
    turned = _between(np.ascontiguousarray(along_columns.values.T)).T
    return ~(between | along_columns.like(turned).within(window).values)


def wet_pixels(land: Land, outside: np.ndarray) -> np.ndarray:
    """Which pixels may be water. Those within WET_REACH of the window's edge may be wrong."""
    radii = window_radii(land.density)
    is_thin = land.pulses <= np.maximum(1, 2 * SPARSE_SHARE * land.density)
    free = ~(outside | land.has(ROOF | DECK))
    labelled, wet = land.has(WATER), np.zeros_like(free)
    for radius in range(int(radii.min()), int(radii.max()) + 1):
        most = land.density * (SPARSE_SHARE * (2 * radius + 1) ** 2)
        sparse = (radii == radius) & free & (summed(land.pulses, radius) <= most)
        if sparse.any():
            wet |= dilated(sparse & eroded(free, radius), radius) & is_thin
        if labelled.any():
            wet |= (radii == radius) & closed(labelled, radius) & free & ~land.has(GROUND)
    if not wet.any():
        return wet
    is_dense = land.density >= MIN_SPREADING_DENSITY
    paved = land.has(PAVED) & (summed(land.has(PAVED), 1) > 2)  # fewer pixels are a branch
    unseen = free & is_dense & ~(land.has(GROUND | WATER) | paved)
    levels = np.where(land.has(GROUND | WATER), land.floor, np.nan)
    if (is_echo := eroded(wet, 1) & is_dense & ~np.isnan(levels)).any():
        # Echoes that are flush with the land would flood it.
        is_echo &= dilated(levels, SPREAD) - levels >= MIN_DEPTH
    levels[~is_echo] = np.nan
    floor = np.where(free, land.floor, np.nan)
    for _ in range(SPREAD):
        rows, columns = set_pixels(wet[1:-1, 1:-1])
        _spread(rows + 1, columns + 1, levels.copy(), unseen, floor, wet, levels)
    return wet


def window_radii(density: np.ndarray) -> np.ndarray:
    """For each pixel, the radius of the least square that expects WINDOW_PULSES."""
    sides = np.sqrt(WINDOW_PULSES / np.maximum(density, 1e-3))
    return np.clip(np.ceil((sides - 1) / 2), 1, MAX_RADIUS).astype(np.uint8)


@numba.njit(cache=True)
def _between(hits: np.ndarray) -> np.ndarray:
    """The pixels with points, and the gaps up to WIDEST_VOID between them along each row."""
    found = np.zeros(hits.shape, np.bool_)
    for row in range(hits.shape[0]):
        last = -2 * WIDEST_VOID
        for column in range(hits.shape[1]):
            if hits[row, column]:
                found[row, column] = True
                if 1 < column - last <= WIDEST_VOID:
                    for gap in range(last, column):
                        found[row, gap] = True
                last = column
    return found


@numba.njit(cache=True)
def _spread(
    rows: np.ndarray,
    columns: np.ndarray,
    known: np.ndarray,
    unseen: np.ndarray,
    floor: np.ndarray,
    wet: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Grow some water by a pixel, where the floor is unseen or at the `known` level of its echoes.

    Straight under the aircraft water is a mirror, and returns as many pulses as the land.
    """
    for k in range(len(rows)):
        level = known[rows[k], columns[k]]
        for north, east in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            i, j = rows[k] + north, columns[k] + east
            if math.isnan(known[i, j]) and abs(floor[i, j] - level) <= SAME_LEVEL:
                wet[i, j], levels[i, j] = True, levels[i, j] if levels[i, j] < level else level
            wet[i, j] |= unseen[i, j]
