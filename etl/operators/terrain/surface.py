"""The ground as a continuous surface, with its gaps filled by Laplace's equation.

The equation is relaxed on a pyramid of rasters, coarsest first (cascadic multigrid). Each level
takes a fixed number of Jacobi sweeps, and a sweep carries a value by one pixel. So a height has a
finite reach, and any two windows that hold that reach compute the same bits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numba
import numpy as np

from etl.operators.geometry.raster import Raster
from etl.operators.pixels import set_pixels
from etl.operators.subroutines import subroutine
from etl.operators.terrain.layers import HEIGHT_UNIT, SAMPLES, STEPS_PER_METRE, SUM_X, SUM_Y, SUM_Z
from etl.operators.terrain.samples import Samples, read_samples

# The reaches in LAYERS are the sums of these, with room for interpolation and spike removal.
SEARCH_DISTANCE = 50  # coarse pixels within which ground is sought to fill a gap
COARSE_SWEEPS = 6  # Jacobi sweeps on the coarsest level
FINE_LEVELS = ((4, 4), (2, 4))  # metres per pixel, and sweeps
SAMPLE_RADIUS = 3  # metres within which a sample corrects the finest level

DIRECTIONS = ((0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1))
RIDGE_PENALTY = 0.01  # square pixels; it keeps a plane through too few samples level


def ground_height(rasters: dict[str, Raster], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The filled ground under some places; NaN where there is no ground within some 400 m.

    The rasters cover those places grown by each layer's reach.
    """
    return Surface.of(rasters).height(x, y)


@dataclass(frozen=True)
class Surface:
    samples: Samples
    filled: Raster  # heights at the centres of the finest level's pixels

    @classmethod
    def of(cls, rasters: dict[str, Raster]) -> Surface:
        samples, window = read_samples(rasters), rasters["place"].bounds
        coarse = rasters["coarse"]
        level = Raster.covering(window.grown(COARSE_SWEEPS * coarse.pixel), coarse.pixel, 0, float)
        offsets = level.row - coarse.row, level.column - coarse.column
        known = _first_guess(
            np.ascontiguousarray(coarse.values), *offsets, coarse.pixel, level.values
        )
        _relax(level.values, known, COARSE_SWEEPS)
        for pixel, sweeps in FINE_LEVELS:
            parent, level = level, Raster.covering(window, pixel, 0, float)
            _relax(level.values, _refine(_grid(parent), _grid(level), samples) > 0, sweeps)
        return cls(samples, level)

    def height(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The surface's height at some places. At a sample it is that sample's height."""
        places = (np.array(axis, np.float64).ravel() for axis in (x, y))
        return _heights(_grid(self.filled), self.samples, *places).reshape(np.shape(x))


RasterFields = tuple[np.ndarray, int, int, float]  # a raster, as a kernel can take it


def _grid(raster: Raster) -> RasterFields:
    return raster.values, raster.column, raster.row, float(raster.pixel)


@numba.njit(cache=True)
def _first_guess(
    sums: np.ndarray, first_row: int, first_column: int, pixel: float, heights: np.ndarray
) -> np.ndarray:
    """Set each pixel on a plane through the ground in sight. Says which have ground of their own.

    A few sweeps could never carry a slope across a large roof, so the guess has to hold it.
    """
    known = np.zeros(heights.shape, np.bool_)
    found = np.empty((len(DIRECTIONS) + 1, 3))
    for row in range(heights.shape[0]):
        for column in range(heights.shape[1]):
            i, j = first_row + row, first_column + column
            count = _look_around(sums, i, j, pixel * STEPS_PER_METRE, found)
            heights[row, column] = (
                _plane_at_origin(found[:count]) if count else _nearest(sums, i, j)
            )
            known[row, column] = _has_ground(sums, i, j)
    return known


@subroutine
def _has_ground(sums: np.ndarray, i: int, j: int) -> bool:
    return 0 <= i < sums.shape[0] and 0 <= j < sums.shape[1] and sums[i, j, SAMPLES] > 0


@subroutine
def _look_around(sums: np.ndarray, row: int, column: int, steps: float, found: np.ndarray) -> int:
    """List a pixel's ground and the first in each direction: x and y in pixels from it, and z."""
    count = 0
    for north, east in ((0, 0), *DIRECTIONS):
        for distance in range(1, SEARCH_DISTANCE + 1):
            i, j = row + north * distance, column + east * distance
            if _has_ground(sums, i, j):
                samples = sums[i, j, SAMPLES]
                found[count, 0] = j - column - 0.5 + sums[i, j, SUM_X] / (samples * steps)
                found[count, 1] = i - row - 0.5 + sums[i, j, SUM_Y] / (samples * steps)
                found[count, 2] = sums[i, j, SUM_Z] * HEIGHT_UNIT / samples
                count += 1
                break
    return count


@subroutine
def _plane_at_origin(points: np.ndarray) -> float:
    """The height at (0, 0) of a plane fitted with most weight on near points."""
    # The result is clamped to the points' range of heights.
    total = mx = my = mz = xx = xy = yy = xz = yz = 0.0
    low, high = np.inf, -np.inf
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        w = 1 / (x * x + y * y + 0.01)
        total, mx, my, mz = total + w, mx + w * x, my + w * y, mz + w * z
        xx, xy, yy = xx + w * x * x, xy + w * x * y, yy + w * y * y
        xz, yz = xz + w * x * z, yz + w * y * z
        low, high = min(low, z), max(high, z)
    mx, my, mz = mx / total, my / total, mz / total
    xx, yy = xx - total * mx * mx + RIDGE_PENALTY, yy - total * my * my + RIDGE_PENALTY
    xy, xz, yz = xy - total * mx * my, xz - total * mx * mz, yz - total * my * mz
    rise = (mx * (xz * yy - yz * xy) + my * (yz * xx - xz * xy)) / (xx * yy - xy * xy)
    return min(max(mz - rise, low), high)


@subroutine
def _nearest(sums: np.ndarray, row: int, column: int) -> float:
    """The height of the nearest ground, for when all of it lies between the directions."""
    height, least = np.nan, np.inf
    for i in range(max(row - SEARCH_DISTANCE, 0), min(row + SEARCH_DISTANCE + 1, sums.shape[0])):
        for j in range(
            max(column - SEARCH_DISTANCE, 0), min(column + SEARCH_DISTANCE + 1, sums.shape[1])
        ):
            if sums[i, j, SAMPLES] and (i - row) ** 2 + (j - column) ** 2 < least:
                least = (i - row) ** 2 + (j - column) ** 2
                height = sums[i, j, SUM_Z] * HEIGHT_UNIT / sums[i, j, SAMPLES]
    return height


def _relax(heights: np.ndarray, known: np.ndarray, sweeps: int) -> None:
    """Jacobi sweeps of the nine-point Laplacian over the pixels that are not known."""
    z, width = heights.ravel(), heights.shape[1]
    rows, columns = set_pixels(~known[1:-1, 1:-1])
    gaps = (rows + 1) * width + columns + 1
    south, north = gaps - width, gaps + width
    for _ in range(sweeps):
        sides = z[south] + z[north] + z[gaps - 1] + z[gaps + 1]
        corners = z[south - 1] + z[south + 1] + z[north - 1] + z[north + 1]
        z[gaps] = (4 * sides + corners) / 20


@numba.njit(cache=True)
def _refine(parent: RasterFields, level: RasterFields, samples: Samples) -> np.ndarray:
    """Set a level to its parent, moved by how far each pixel's samples are off that.

    Averaging the offsets, and not the heights, keeps a slope true where the samples are off
    centre. Returns the number of samples in each pixel.
    """
    heights, west, south, pixel = level
    x, y, z, _, _ = samples
    counts, per_metre = np.zeros(heights.shape), 1 / pixel
    for i in range(z.shape[0]):
        for j in range(z.shape[1]):
            if not math.isnan(z[i, j]):
                row = math.floor(y[i, j] * per_metre) - south
                column = math.floor(x[i, j] * per_metre) - west
                heights[row, column] += z[i, j] - _bilinear(parent, x[i, j], y[i, j])
                counts[row, column] += 1
    for row in range(heights.shape[0]):
        for column in range(heights.shape[1]):
            base = _bilinear(parent, (west + column + 0.5) * pixel, (south + row + 0.5) * pixel)
            heights[row, column] = base + heights[row, column] / max(counts[row, column], 1)
    return counts


@subroutine
def _bilinear(grid: RasterFields, x: float, y: float) -> float:
    z, west, south, pixel = grid
    u, v = x / pixel - 0.5, y / pixel - 0.5
    j = min(max(math.floor(u) - west, 0), z.shape[1] - 2)
    i = min(max(math.floor(v) - south, 0), z.shape[0] - 2)
    u, v = min(max(u - (west + j), 0.0), 1.0), min(max(v - (south + i), 0.0), 1.0)
    below = z[i, j] + u * (z[i, j + 1] - z[i, j])
    above = z[i + 1, j] + u * (z[i + 1, j + 1] - z[i + 1, j])
    return below + v * (above - below)


@numba.njit(cache=True)
def _heights(
    filled: RasterFields, samples: Samples, at_x: np.ndarray, at_y: np.ndarray
) -> np.ndarray:
    """The finest level, plus the offsets of the samples nearby by inverse distance."""
    x, y, z, west, south = samples
    heights = np.empty(len(at_x))
    for k in range(len(at_x)):
        row, column = math.floor(at_y[k]) - south, math.floor(at_x[k]) - west
        offset, total = 0.0, 1 / SAMPLE_RADIUS**4  # the level's own say, so that samples fade out
        for i in range(max(row - SAMPLE_RADIUS, 0), min(row + SAMPLE_RADIUS + 1, z.shape[0])):
            for j in range(
                max(column - SAMPLE_RADIUS, 0), min(column + SAMPLE_RADIUS + 1, z.shape[1])
            ):
                squared = (x[i, j] - at_x[k]) ** 2 + (y[i, j] - at_y[k]) ** 2
                if squared < SAMPLE_RADIUS**2 and not math.isnan(z[i, j]):
                    weight = 1 / (squared**2 + 1e-9) - 1 / SAMPLE_RADIUS**4
                    offset += weight * (z[i, j] - _bilinear(filled, x[i, j], y[i, j]))
                    total += weight
        heights[k] = _bilinear(filled, at_x[k], at_y[k]) + offset / total
    return heights
