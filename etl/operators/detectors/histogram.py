"""Jia, Sun, Zheng and Ai: a threshold from the elevation histogram, tested against Kriging.

The paper has one threshold for its whole, flat town. Here each square of a fixed grid has its own,
from the window around it. No classes are read.
"""

from __future__ import annotations

import itertools

import numpy as np

from etl.operators.detectors import lows
from etl.operators.detectors.base import ENVELOPE, Detector, Rasters, whole_outline
from etl.operators.detectors.kriging import Kriging, fit_variogram
from etl.operators.detectors.pixels import aligned, centres, gaps_filled, resampled, squares
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.morphology import summed
from etl.operators.geometry.raster import Raster

WINDOW_CORE = 32.0  # metres; the side of the squares that each get their own threshold and terrain
WINDOW_MARGIN = 48.0  # metres around a window's core, whose heights are used too
CONTROL_SPACING = 8.0  # metres; each square of this side gives Kriging one control point
CONTROL_QUANTILE = 0.05  # of a square's heights, for its control; the lowest may be a stray
TERRAIN_PIXEL = 2.0  # metres
BIN_WIDTH = 0.5  # metres of height in one bar of the histogram
MAX_RELIEF = 1000.0  # metres from the median control; a wild height would make the histogram huge
PEAK_SHARE = 0.2  # of the tallest bar; the lowest peak of this size is the ground
TROUGH_SPAN = 3.0  # metres within which a trough is sought
GROSS_ERROR = 1.5  # metres; a control this near the terrain is ground, and one farther off is not
GROSS_SHARE = 0.01  # of the controls; with more gross errors the threshold is chosen again
MAX_ROUNDS = 16  # of choosing a threshold, and of removing outliers
MIN_ROOF_HEIGHT = 2.0  # metres over the terrain
MAX_GAP = 3  # pixels; empty pixels this near a point take its height

_MARGIN = lows.ROOF_REACH + 2  # metres read around the bounds, to judge roofs and to fill gaps


def reduce_by_threshold(cloud: Cloud, rasters: Rasters, bounds: Bounds) -> Rasters:
    """The mask of roofs that stand over the Kriging terrain, with their floor and top."""
    surface = rasters["lows"].within(bounds.grown(_MARGIN))
    floor = resampled(terrain(rasters["lows"], surface.bounds), surface)
    heights = gaps_filled(surface.values, MAX_GAP)
    is_seen = np.isfinite(surface.values)
    is_high = np.isfinite(heights) & (heights > floor + MIN_ROOF_HEIGHT)
    votes = summed(is_seen * np.where(is_high, 1, -1), 1)  # for a pixel without a point
    raised = surface.like(is_high | ~is_seen & (votes > 0))
    top = lows.roof_top(surface.values)
    found = {
        "mask": lows.roofs_among(raised, heights, resampled(rasters["planarity"], surface)),
        "floor": surface.like(floor),
        "top": surface.like(np.where(top > floor + MIN_ROOF_HEIGHT + lows.HEADROOM, top, np.nan)),
    }
    return {name: raster.within(bounds) for name, raster in found.items()}


def terrain(surface: Raster, bounds: Bounds) -> Raster:
    """The Kriging terrain over some bounds, window by window; NaN where no point is near."""
    west, south, east, north = aligned(bounds, WINDOW_CORE)
    heights = Raster.covering(Bounds(west, south, east, north), TERRAIN_PIXEL, np.nan, np.float32)
    for x, y in itertools.product(
        np.arange(west, east, WINDOW_CORE), np.arange(south, north, WINDOW_CORE)
    ):
        core = Bounds(x, y, x + WINDOW_CORE, y + WINDOW_CORE)
        if np.isfinite(surface.within(core).values).any():
            model = _tested_terrain(surface.within(core.grown(WINDOW_MARGIN)))
            part = heights.within(core)
            across, up = centres(part)
            places = across - x - WINDOW_CORE / 2 + 1j * (up - y - WINDOW_CORE / 2)
            # Rounding hides the last bits, which differ between builds of LAPACK.
            part.values[...] = model.at(places.ravel()).reshape(places.shape).round(2)
    return heights


def _tested_terrain(window: Raster) -> Kriging:
    """Raise the threshold until hardly any control above it lies on the terrain of those below."""
    places, heights = _controls(window)
    is_sane = np.abs(heights - np.sort(heights)[len(heights) // 2]) < MAX_RELIEF
    places, heights = places[is_sane], heights[is_sane]
    histogram = Histogram(window.values, heights.min(), heights.max())
    peak = histogram.ground_peak()
    threshold = histogram.trough_after(peak)
    rejected = np.zeros(len(heights), bool)
    for _ in range(MAX_ROUNDS):
        model = _without_outliers(places, heights, heights <= threshold, peak, rejected)
        above = heights > threshold
        gross = heights[above][heights[above] < model.at(places[above]) + GROSS_ERROR]
        if len(gross) <= GROSS_SHARE * len(heights):
            break
        threshold = histogram.trough_after(gross.max())
    return model


def _without_outliers(
    places: np.ndarray, heights: np.ndarray, ground: np.ndarray, peak: float, rejected: np.ndarray
) -> Kriging:
    """Krige the ground controls, marking as `rejected` those off the trend, like a low roof."""
    for _ in range(MAX_ROUNDS):
        used = np.flatnonzero(ground & ~rejected)
        samples = places[used], heights[used]
        model = Kriging(*samples, fit_variogram(*samples))
        residuals = model.residuals()
        # A pit makes its neighbours look high, so it goes first.
        pits = (residuals < -GROSS_ERROR) & (heights[used] < peak - GROSS_ERROR)
        outliers = pits if pits.any() else residuals > GROSS_ERROR
        if outliers.all() or not outliers.any():
            break
        rejected[used[outliers]] = True
    return model


def _controls(window: Raster) -> tuple[np.ndarray, np.ndarray]:
    """A low pixel of each square that has points: its place from the middle, and its height."""
    side = round(CONTROL_SPACING / window.pixel)
    heights = squares(window, side)
    counts = np.isfinite(heights).sum(axis=2)
    rows, columns = np.nonzero(counts)
    heights, ranks = heights[rows, columns], (CONTROL_QUANTILE * counts[rows, columns]).astype(int)
    chosen = np.sort(heights)[np.arange(len(rows)), ranks]
    up, across = np.divmod((heights == chosen[:, None]).argmax(axis=1), side)
    places = columns * side + across + 1j * (rows * side + up)
    return (places - (len(window.values) - 1) * (0.5 + 0.5j)) * window.pixel, chosen.astype(float)


class Histogram:
    """The counts of heights from `low` to a little over `high`."""

    def __init__(self, heights: np.ndarray, low: float, high: float) -> None:
        self.low, self.span = low, round(TROUGH_SPAN / BIN_WIDTH)
        bars = (heights[(heights >= low) & (heights <= high + TROUGH_SPAN)] - low) / BIN_WIDTH
        self.counts = np.pad(np.bincount(bars.astype(int)), (0, self.span + 1))

    def ground_peak(self) -> float:
        """The height of the lowest large peak. In a dense town the tallest may be roofs."""
        tall = self.counts[:-1] >= PEAK_SHARE * self.counts.max()
        return self.low + BIN_WIDTH * int(np.argmax(tall & (self.counts[:-1] > self.counts[1:])))

    def trough_after(self, height: float) -> float:
        """The height of the emptiest bar within TROUGH_SPAN above a height."""
        first = int((height - self.low) / BIN_WIDTH) + 1
        return self.low + BIN_WIDTH * (first + int(self.counts[first : first + self.span].argmin()))


DETECTOR = Detector(
    reduce_by_threshold,
    whole_outline,
    lows.map_lows,
    mapped=lows.layers(reach=_MARGIN + WINDOW_CORE + WINDOW_MARGIN),
    kept=ENVELOPE,
)
