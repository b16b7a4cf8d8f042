"""Zhou and Neumann's principal direction grid: the ways that walls run in each neighbourhood.

Angles are radians anticlockwise from east, modulo a right angle, so one stands for a wall and
for those square to it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from etl.operators.footprints.mask import MASK_PIXEL, MASK_REACH
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.morphology import trimmed
from etl.operators.geometry.raster import Raster
from etl.operators.pixels import set_pixels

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
_STEPS = np.mgrid[-TANGENT_RADIUS : TANGENT_RADIUS + 1, -TANGENT_RADIUS : TANGENT_RADIUS + 1]
_WEIGHTS = np.maximum(TANGENT_RADIUS**2 + 1 - (_STEPS**2).sum(axis=0), 0)
_LEVERS = (_WEIGHTS * _STEPS).reshape(2, -1).T.astype(float)  # whole numbers, so sums are exact


def tangent_histograms(mask: Raster, own: Bounds) -> Raster:
    """Counts of the mask's boundary pixels inside `own`, with a band for each direction.

    The mask reaches TANGENT_RADIUS pixels beyond `own`. Where neighbouring cells share a pixel
    of the result, their counts add up to what one large cell would give.
    """
    histograms = Raster.covering(own, DIRECTION_PIXEL, 0, np.int32, DIRECTION_BINS)
    window = mask.within(own.grown(DIRECTION_MARGIN))
    on, radius = window.values, TANGENT_RADIUS
    is_boundary = on[1:-1, 1:-1] & ~(on[:-2, 1:-1] & on[2:, 1:-1] & on[1:-1, :-2] & on[1:-1, 2:])
    rows, columns = set_pixels(trimmed(is_boundary, radius - 1))
    around = sliding_window_view(on, _WEIGHTS.shape)[rows, columns].reshape(-1, _WEIGHTS.size)
    north, east = (around @ _LEVERS).T  # from each pixel to the mask's centre of mass around it
    # Beside a straight wall the moment is near radius**5 / 4; a speck has far less.
    is_wall = east**2 + north**2 > (radius**5 / 6) ** 2
    rows, columns = rows[is_wall] + radius, columns[is_wall] + radius
    # NumPy's own arctangent rounds differently on some processors.
    angles = np.array([*map(math.atan2, north[is_wall].tolist(), east[is_wall].tolist())])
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
