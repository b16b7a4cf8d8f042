"""Least-squares planes through the lowest points of any square, each in constant time."""

from typing import NamedTuple

import numba
import numpy as np

from etl.operators.classify.lowest import LowestSurface

UNIT = 64  # steps to a metre across
Z_UNIT = 256  # steps to a metre of height
FULL_WEIGHT = 16  # steps to a weight of 1
FEWEST_POINTS = 6  # whose roughness says anything about a plane
DAMPING = 0.02  # m2 added to the points' spread, which levels a plane through one line of them


class PixelPlanes(NamedTuple):
    z: np.ndarray  # at the pixel's south-west corner; NaN where the square is empty
    rise_east: np.ndarray
    rise_north: np.ndarray
    roughness: np.ndarray  # m, root mean square
    support: np.ndarray  # the summed weights of the points

    def at(self, east: np.ndarray, north: np.ndarray) -> np.ndarray:
        return self.z + self.rise_east * east + self.rise_north * north

    @property
    def slope(self) -> np.ndarray:
        return np.sqrt(self.rise_east**2 + self.rise_north**2)

    @property
    def deviation(self) -> np.ndarray:
        """The roughness, measured square to the plane."""
        return self.roughness / np.sqrt(1 + self.rise_east**2 + self.rise_north**2)


class PlaneFitter:
    """Summed-area tables of moments. They are integers, and so exact whatever the window."""

    def __init__(self, surface: LowestSurface, weights: np.ndarray) -> None:
        """`weights` lie between 0 and 1."""
        steps = (np.where(surface.measured, weights, 0) * FULL_WEIGHT + 0.5).astype(np.int64)
        self._tables = _summed_moments(surface.z, surface.east, surface.north, steps)

    def around(self, pixels: np.ndarray, radius: int, with_centre: bool = True) -> PixelPlanes:
        """The planes of the squares around some pixels, given as flat indices."""
        return PixelPlanes(*_fit(self._tables, pixels, radius, with_centre))

    def tightest(self) -> PixelPlanes:
        """Rasters of the planes through three by three pixels, or five by five if few have points.

        Their roughness is NaN where even those are too few.
        """
        shape = self._tables.shape[0] - 1, self._tables.shape[1] - 1
        bands = _fit(self._tables, np.arange(shape[0] * shape[1]), 1, True)
        lacking = np.flatnonzero(PixelPlanes(*bands).support < FEWEST_POINTS)
        bands[:, lacking] = _fit(self._tables, lacking, 2, True)
        planes = PixelPlanes(*bands.reshape(-1, *shape))
        planes.roughness[planes.support < FEWEST_POINTS] = np.nan
        return planes


@numba.njit(cache=True)
def _summed_moments(
    heights: np.ndarray, east: np.ndarray, north: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    rows, columns = heights.shape
    tables = np.zeros((rows + 1, columns + 1, 10), np.int64)
    for row in range(rows):
        line = np.zeros(10, np.int64)
        for column in range(columns):
            w = weights[row, column]
            if w:
                x = column * UNIT + int(east[row, column] * UNIT)
                y = row * UNIT + int(north[row, column] * UNIT)
                z = int(np.rint(heights[row, column] * Z_UNIT))
                terms = 1, x, y, z, x * x, x * y, y * y, x * z, y * z, z * z
                for k in range(10):
                    line[k] += w * terms[k]
            for k in range(10):
                tables[row + 1, column + 1, k] = tables[row, column + 1, k] + line[k]
    return tables


@numba.njit(cache=True, error_model="numpy")
def _fit(tables: np.ndarray, pixels: np.ndarray, radius: int, with_centre: bool) -> np.ndarray:
    rows, columns = tables.shape[0] - 1, tables.shape[1] - 1
    planes = np.empty((5, len(pixels)), np.float32)
    m = np.empty(10, np.int64)
    for i, pixel in enumerate(pixels):
        row, column = divmod(pixel, columns)
        south, north = max(row - radius, 0), min(row + radius + 1, rows)
        west, east = max(column - radius, 0), min(column + radius + 1, columns)
        for k in range(10):
            m[k] = tables[north, east, k] - tables[north, west, k]
            m[k] -= tables[south, east, k] - tables[south, west, k]
        if not with_centre:
            for k in range(10):
                m[k] -= tables[row + 1, column + 1, k] - tables[row + 1, column, k]
                m[k] += tables[row, column + 1, k] - tables[row, column, k]
        # Move the origin to the pixel while the sums are still exact.
        x0, y0 = column * UNIT, row * UNIT
        sx, sy = m[1] - x0 * m[0], m[2] - y0 * m[0]
        mean = 1 / m[0]
        x, y, z = sx * mean, sy * mean, m[3] * mean
        xx = (m[4] - x0 * (m[1] + sx)) * mean - x * x + DAMPING * UNIT**2
        yy = (m[6] - y0 * (m[2] + sy)) * mean - y * y + DAMPING * UNIT**2
        xy = (m[5] - x0 * m[2] - y0 * sx) * mean - x * y
        xz, yz = (m[7] - x0 * m[3]) * mean - x * z, (m[8] - y0 * m[3]) * mean - y * z
        inverse = 1 / (xx * yy - xy * xy)
        a, b = (xz * yy - yz * xy) * inverse, (yz * xx - xz * xy) * inverse
        planes[0, i] = (z - a * x - b * y) / Z_UNIT
        planes[1, i], planes[2, i] = a * (UNIT / Z_UNIT), b * (UNIT / Z_UNIT)
        planes[3, i] = np.sqrt(abs(m[9] * mean - z * z - a * xz - b * yz)) / Z_UNIT
        planes[4, i] = m[0] / FULL_WEIGHT
    return planes
