"""Least-squares planes through the lowest points of any square, each in constant time."""

import math
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.classify.lowest import LowestSurface
from etl.operators.subroutines import subroutine

UNIT = 64  # steps to a metre across
Z_UNIT = 256  # steps to a metre of height
FULL_WEIGHT = 16  # steps to a weight of 1
FEWEST_POINTS = 6  # whose roughness says anything about a plane
DAMPING = 0.02  # m2 added to the points' spread, which levels a plane through one line of them
MOMENTS = 10  # the sums of 1, x, y, z, xx, xy, yy, xz, yz and zz
BATCH = 256  # pixels whose moments stay in cache until they are solved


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

    def __init__(self, surface: LowestSurface, weights: np.ndarray | None = None) -> None:
        """`weights` lie between 0 and 1, and are 1 unless given."""
        self._shape = rows, columns = surface.z.shape
        steps = surface.measured * np.uint8(FULL_WEIGHT)
        if weights is not None:
            scaled = np.fmax(weights, 0, dtype=np.float32) * steps
            steps = (scaled + 0.5).astype(np.uint8)
        tables = np.empty((rows + 1, columns + 1, MOMENTS), np.int64)
        tables[0] = tables[:, 0] = 0
        self._tables = tables.ravel()
        _sum_moments(surface.z, surface.east, surface.north, steps, self._tables)

    def around(
        self, pixels: np.ndarray, *radii: int, enough: int = 0, with_centre: bool = True
    ) -> PixelPlanes:
        """The planes of the squares around some pixels, given as flat indices.

        Of several radii, each pixel takes the first that gives `enough` support, or else the last.
        """
        planes = np.empty((len(PixelPlanes._fields), len(pixels)), np.float32)
        squares = np.array(radii), enough * FULL_WEIGHT, with_centre
        _fit(self._tables, self._shape, pixels, squares, planes)
        return PixelPlanes(*planes)

    def tightest(self, wanted: np.ndarray | None = None) -> PixelPlanes:
        """Rasters of the planes through three by three pixels, or five by five if few have points.

        Their roughness is NaN where even those are too few. All is NaN outside a `wanted` mask.
        """
        size = math.prod(self._shape)
        pixels = np.arange(size) if wanted is None else np.flatnonzero(wanted)
        bands = found = self.around(pixels, 1, 2, enough=FEWEST_POINTS)
        if wanted is not None:
            bands = PixelPlanes(*np.full((len(found), size), np.nan, np.float32))
            for band, values in zip(bands, found, strict=True):
                band[pixels] = values
        planes = PixelPlanes(*(band.reshape(self._shape) for band in bands))
        planes.roughness[planes.support < FEWEST_POINTS] = np.nan
        return planes


@numba.njit(cache=True)
def _sum_moments(
    heights: np.ndarray,
    east: np.ndarray,
    north: np.ndarray,
    weights: np.ndarray,
    tables: np.ndarray,
) -> None:
    """Fill the tables, which have an entry for each corner of a pixel, row by row."""
    rows, columns = heights.shape
    for row in range(rows):
        n = sx = sy = sz = xx = xy = yy = xz = yz = zz = 0
        for column in range(columns):
            w = weights[row, column]
            if w:
                x = column * UNIT + int(east[row, column] * UNIT)
                y = row * UNIT + int(north[row, column] * UNIT)
                z = int(np.rint(heights[row, column] * Z_UNIT))
                n, sx, sy, sz = n + w, sx + w * x, sy + w * y, sz + w * z
                xx, xy, yy = xx + w * x * x, xy + w * x * y, yy + w * y * y
                xz, yz, zz = xz + w * x * z, yz + w * y * z, zz + w * z * z
            line = n, sx, sy, sz, xx, xy, yy, xz, yz, zz
            below = (row * (columns + 1) + column + 1) * MOMENTS
            above = below + (columns + 1) * MOMENTS
            for k in range(MOMENTS):
                tables[np.uint64(above + k)] = tables[np.uint64(below + k)] + line[k]


@numba.njit(cache=True, error_model="numpy")
def _fit(
    tables: np.ndarray,
    shape: tuple[int, ...],
    pixels: np.ndarray,
    squares: tuple[np.ndarray, int, bool],
    planes: np.ndarray,
) -> None:
    """Look up the moments of a batch of pixels, and then solve them all without a branch."""
    radii, enough, with_centre = squares
    m, moments = np.empty(MOMENTS, np.int64), np.empty((MOMENTS, BATCH))
    row = 0
    for first in range(0, len(pixels), BATCH):
        count = min(BATCH, len(pixels) - first)
        for i in range(count):
            pixel = pixels[np.uint64(first + i)]
            if not 0 <= pixel - row * shape[1] < shape[1]:
                row = pixel // shape[1]
            column = pixel - row * shape[1]
            square = centre = _corners(shape, row, column, 0)
            for k in range(len(radii)):
                square = _corners(shape, row, column, radii[k])
                if _inside(tables, square, 0) >= enough:
                    break
            for k in range(MOMENTS):
                m[k] = _inside(tables, square, k)
            if not with_centre:
                for k in range(MOMENTS):
                    m[k] -= _inside(tables, centre, k)
            # Move the origin to the pixel while the sums are still exact.
            x0, y0 = column * UNIT, row * UNIT
            sx, sy = m[1] - x0 * m[0], m[2] - y0 * m[0]
            moments[0, i], moments[1, i], moments[2, i], moments[3, i] = m[0], sx, sy, m[3]
            moments[4, i], moments[6, i] = m[4] - x0 * (m[1] + sx), m[6] - y0 * (m[2] + sy)
            moments[5, i] = m[5] - x0 * m[2] - y0 * sx
            moments[7, i], moments[8, i], moments[9, i] = m[7] - x0 * m[3], m[8] - y0 * m[3], m[9]
        for i in range(count):
            mean = 1 / moments[0, i]
            x, y, z = moments[1, i] * mean, moments[2, i] * mean, moments[3, i] * mean
            xx = moments[4, i] * mean - x * x + DAMPING * UNIT**2
            yy = moments[6, i] * mean - y * y + DAMPING * UNIT**2
            xy = moments[5, i] * mean - x * y
            xz, yz = moments[7, i] * mean - x * z, moments[8, i] * mean - y * z
            inverse = 1 / (xx * yy - xy * xy)
            a, b = (xz * yy - yz * xy) * inverse, (yz * xx - xz * xy) * inverse
            at = np.uint64(first + i)
            planes[0, at] = (z - a * x - b * y) / Z_UNIT
            planes[1, at], planes[2, at] = a * (UNIT / Z_UNIT), b * (UNIT / Z_UNIT)
            planes[3, at] = np.sqrt(abs(moments[9, i] * mean - z * z - a * xz - b * yz)) / Z_UNIT
            planes[4, at] = moments[0, i] / FULL_WEIGHT


@subroutine
def _corners(shape: tuple[int, ...], row: int, column: int, radius: int) -> tuple:
    """The table's entries for a square."""
    south = max(row - radius, 0) * (shape[1] + 1)
    north = min(row + radius + 1, shape[0]) * (shape[1] + 1)
    west, east = max(column - radius, 0), min(column + radius + 1, shape[1])
    return south + west, south + east, north + west, north + east


@subroutine
def _inside(tables: np.ndarray, corners: tuple, moment: int) -> int:
    a, b, c, d = corners
    u = np.uint64  # unsigned, so that Numba does not test each index for a sign
    north = tables[u(d * MOMENTS + moment)] - tables[u(c * MOMENTS + moment)]
    return north - tables[u(b * MOMENTS + moment)] + tables[u(a * MOMENTS + moment)]
