"""The borders between roof planes as seen from above, in a Voronoi diagram of pixels."""

from __future__ import annotations

import math

import numba
import numpy as np

from etl.operators.roofs.planes import Planes
from etl.operators.roofs.sampling import pixels_inside

PIXEL = 0.7  # point spacings
MOST_PIXELS = 400_000


def find_contacts(
    edges: np.ndarray, xyz: np.ndarray, planes: Planes, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel side that parts two planes, and those planes, sorted by them.

    A contact is a row of three vectors: a place on the border, the step from the first plane's
    point to the second's, and the pixel side's normal, as long as that side.
    """
    pixel = max(PIXEL * spacing, math.sqrt(edges[:, 0].max() * edges[:, 1].max() / MOST_PIXELS))
    owners = _nearest_points(xyz, planes.labels, pixels_inside(edges, pixel), pixel)
    contacts, pairs = _contacts(xyz, planes.labels, owners, pixel, spacing)
    order = np.lexsort(pairs.T)
    return contacts[order], pairs[order]


@numba.njit(cache=True)
def _nearest_points(
    xyz: np.ndarray, labels: np.ndarray, inside: np.ndarray, pixel: float
) -> np.ndarray:
    """For each pixel inside, its highest point on a plane, or else the nearest such point."""
    rows, columns = inside.shape
    owners, gaps = np.full((rows, columns), -1), np.full((rows, columns), np.inf)
    for i in range(len(xyz)):
        row, column = int(xyz[i, 1] / pixel), int(xyz[i, 0] / pixel)
        if labels[i] >= 0 and 0 <= row < rows and 0 <= column < columns and inside[row, column]:
            rival = owners[row, column]
            if rival < 0 or xyz[i, 2] > xyz[rival, 2]:
                owners[row, column], gaps[row, column] = i, 0.0
    for step in (1, -1):
        for r in range(rows):
            for c in range(columns):
                row, column = (r, c) if step > 0 else (rows - 1 - r, columns - 1 - c)
                if not inside[row, column] or gaps[row, column] == 0:
                    continue
                x, y = (column + 0.5) * pixel, (row + 0.5) * pixel
                for up, across in ((0, -1), (-1, -1), (-1, 0), (-1, 1)):
                    v, u = row + step * up, column + step * across
                    if 0 <= v < rows and 0 <= u < columns and owners[v, u] >= 0:
                        i = owners[v, u]
                        gap = (xyz[i, 0] - x) ** 2 + (xyz[i, 1] - y) ** 2
                        if gap < gaps[row, column]:
                            owners[row, column], gaps[row, column] = i, gap
    return owners


@numba.njit(cache=True)
def _contacts(
    xyz: np.ndarray, labels: np.ndarray, owners: np.ndarray, pixel: float, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = owners.shape
    found, pairs = np.empty((2 * owners.size, 6)), np.empty((2 * owners.size, 2), np.int64)
    count = 0
    for row in range(rows):
        for column in range(columns - 1):
            for up in range(min(2, rows - row)):
                i, j, side = owners[row, column], owners[row + up, column + 1 - up], pixel
                if i < 0 or j < 0 or labels[i] == labels[j]:
                    continue
                if labels[i] > labels[j]:
                    i, j, side = j, i, -pixel
                dx, dy = xyz[j, 0] - xyz[i, 0], xyz[j, 1] - xyz[i, 1]
                # A gap in the points is the shadow of the higher roof, so the border keeps to that.
                share = min(0.5, 0.7 * spacing / max(math.hypot(dx, dy), 1e-9))
                share = share if xyz[i, 2] > xyz[j, 2] else 1 - share
                found[count, 0], found[count, 1] = xyz[i, 0] + share * dx, xyz[i, 1] + share * dy
                found[count, 2], found[count, 3] = dx, dy
                found[count, 4], found[count, 5] = side * (1 - up), side * up
                pairs[count, 0], pairs[count, 1] = labels[i], labels[j]
                count += 1
    return found[:count], pairs[:count]
