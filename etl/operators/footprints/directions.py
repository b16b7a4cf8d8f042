"""Zhou and Neumann's principal direction grid: the ways that walls run in each neighbourhood.

Angles are radians anticlockwise from east, modulo a right angle, so one stands for a wall and
for those square to it.
"""

from __future__ import annotations

import math

import numba
import numpy as np

from etl.operators.footprints.mask import MASK_PIXEL, MASK_REACH
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.raster import Raster

DIRECTION_PIXEL = 16.0  # metres along the square that has one histogram
DIRECTION_BINS = 45  # bins of a histogram, which together span a right angle
TANGENT_RADIUS = 6  # mask pixels that a tangent is fitted over, to see past their staircase
DIRECTION_MARGIN = TANGENT_RADIUS * MASK_PIXEL  # metres of mask round a cell
DIRECTION_REACH = MASK_REACH + DIRECTION_MARGIN  # metres of points needed round a cell
NEIGHBOURHOOD = 3 * DIRECTION_PIXEL  # metres; no histogram farther from a place is read for it

SMOOTHING = math.radians(5)  # the Gaussian's standard deviation: about a tangent's scatter
MIN_PEAK_TANGENTS = 30  # tangents that make a peak; some 20 m of wall
MIN_PEAK_SHARE = 0.4  # a peak's height as a share of the highest peak's

_BIN = math.pi / 2 / DIRECTION_BINS
_TURNS = (np.arange(DIRECTION_BINS) - np.arange(DIRECTION_BINS)[:, None]) % DIRECTION_BINS
_GAUSSIAN = np.exp(-0.5 * (np.minimum(_TURNS, DIRECTION_BINS - _TURNS) * _BIN / SMOOTHING) ** 2)


def tangent_histograms(mask: Raster, own: Bounds) -> Raster:
    """Counts of the mask's boundary pixels inside `own`, with a band for each direction.

    The mask reaches TANGENT_RADIUS pixels beyond `own`. Where neighbouring cells share a pixel
    of the result, their counts add up to what one large cell would give.
    """
    histograms = Raster.covering(own, DIRECTION_PIXEL, 0, np.int32, DIRECTION_BINS)
    window = mask.within(own.grown(DIRECTION_MARGIN))
    rows, columns, angles = _tangents(np.ascontiguousarray(window.values)).T
    x, y = (window.column + columns) * MASK_PIXEL, (window.row + rows) * MASK_PIXEL
    bins = np.round(angles / _BIN).astype(int) % DIRECTION_BINS
    np.add.at(histograms.values, (*histograms.index(x, y), bins), 1)
    return histograms


def principal_directions(histograms: Raster, x: float, y: float) -> np.ndarray:
    """The peaks of the smoothed histogram around a place, highest first; there may be none."""
    around = Bounds(x, y, x, y).grown(NEIGHBOURHOOD - DIRECTION_PIXEL)
    smooth = (_GAUSSIAN * histograms.within(around).values.sum(axis=(0, 1))).sum(axis=1)
    wrapped = np.concatenate([smooth[-1:], smooth, smooth[:1]])
    before, after = wrapped[:-2], wrapped[2:]
    high = smooth >= max(MIN_PEAK_TANGENTS, MIN_PEAK_SHARE * smooth.max())
    peaks = np.flatnonzero(high & (smooth > before) & (smooth >= after))
    peaks = peaks[np.argsort(-smooth[peaks], kind="stable")]
    # The top of the parabola through a peak and its two neighbours lies between the bins.
    shift = (after - before)[peaks] / (2 * (2 * smooth - before - after)[peaks])
    return (peaks + shift) * _BIN % (math.pi / 2)


@numba.njit(cache=True)
def _tangents(on: np.ndarray) -> np.ndarray:
    """Row, column and angle of each boundary pixel, from the mask's centre of mass around it."""
    radius = TANGENT_RADIUS
    found = np.empty((np.count_nonzero(on), 3))
    count = 0
    for row in range(radius, on.shape[0] - radius):
        for column in range(radius, on.shape[1] - radius):
            if not on[row, column] or (
                on[row - 1, column]
                & on[row + 1, column]
                & on[row, column - 1]
                & on[row, column + 1]
            ):
                continue
            east = north = 0
            for up in range(-radius, radius + 1):
                for across in range(-radius, radius + 1):
                    weight = max(radius**2 + 1 - up**2 - across**2, 0)
                    weight *= on[row + up, column + across]
                    east, north = east + weight * across, north + weight * up
            # Beside a straight wall the moment is near radius**5 / 4; a speck has far less.
            if math.hypot(east, north) > radius**5 / 6:
                found[count, 0], found[count, 1] = row, column
                found[count, 2] = math.atan2(north, east)
                count += 1
    return found[:count]
