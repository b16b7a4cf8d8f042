"""The borders between roof planes as seen from above, in a Voronoi diagram of pixels."""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.roofs.planes import RoofPlanes
from etl.operators.roofs.sampling import pixels_inside

PIXEL = 0.7  # point spacings; the side of the diagram's pixels
# Metres; a point with others this much higher on opposite sides is under a roof.
MIN_COVER_HEIGHT = 0.5
MAX_PIXELS = 400_000  # in the diagram of one building; a larger building gets coarser pixels


class Contacts(NamedTuple):
    """The pixel sides that part two planes. Those of one border follow one another."""

    # (n, 6), three vectors: a place on the border; the step from the first plane's point to the
    # second's; and the pixel side's normal, as long as that side.
    vectors: np.ndarray
    pairs: np.ndarray  # int64 (n, 3): the two planes, and the number of their border


def find_contacts(
    edges: np.ndarray, xyz: np.ndarray, planes: RoofPlanes, spacing: float
) -> Contacts:
    """Find the pixel sides at which the plane of the nearest point changes.

    A border lies between two connected regions, so two planes can have several.
    """
    pixel = max(PIXEL * spacing, math.sqrt(edges[:, 0].max() * edges[:, 1].max() / MAX_PIXELS))
    inside = pixels_inside(edges, pixel)
    owners, regions = np.full((2, *inside.shape), -1)
    tops = np.full([side + 4 for side in inside.shape], -np.inf)
    _mark_visible(xyz, planes.labels, inside, pixel, owners, tops)
    _spread(xyz, owners, np.where(owners < 0, np.inf, 0.0), inside, pixel)
    _number_regions(np.where(owners < 0, -1, planes.labels.take(owners)), regions)
    contacts, pairs = _contacts(xyz, planes.labels, owners, regions, pixel, spacing)
    order = pairs[:, 2].argsort(kind="stable")
    return Contacts(contacts.take(order, 0), pairs.take(order, 0))


@numba.njit(cache=True)
def _mark_visible(
    xyz: np.ndarray,
    labels: np.ndarray,
    inside: np.ndarray,
    pixel: float,
    owners: np.ndarray,
    tops: np.ndarray,
) -> None:
    """Give each pixel its highest point on a plane, if any. Points under eaves are left out.

    `tops` takes their heights, and has two more pixels on each side.
    """
    rows, columns = inside.shape
    for i in range(len(xyz)):
        row, column = int(xyz[i, 1] / pixel), int(xyz[i, 0] / pixel)
        held = labels[i] >= 0 and 0 <= row < rows and 0 <= column < columns and inside[row, column]
        if held and xyz[i, 2] > tops[row + 2, column + 2]:
            owners[row, column], tops[row + 2, column + 2] = i, xyz[i, 2]
    for v in range(2, rows + 2):
        for u in range(2, columns + 2):
            if owners[v - 2, u - 2] < 0:
                continue
            for up, across in ((0, 1), (1, 1), (1, 0), (1, -1)):
                ahead = max(tops[v + up, u + across], tops[v + 2 * up, u + 2 * across])
                behind = max(tops[v - up, u - across], tops[v - 2 * up, u - 2 * across])
                if min(ahead, behind) > tops[v, u] + MIN_COVER_HEIGHT:
                    owners[v - 2, u - 2] = -1


@numba.njit(cache=True)
def _spread(
    xyz: np.ndarray, owners: np.ndarray, gaps: np.ndarray, inside: np.ndarray, pixel: float
) -> None:
    """Give each empty pixel in the footprint its nearest point, in two raster sweeps."""
    rows, columns = inside.shape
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


@numba.njit(cache=True)
def _number_regions(labels: np.ndarray, regions: np.ndarray) -> None:
    """Give the 8-connected pixels that share a label the number of the first of them."""
    rows, columns = labels.shape
    waiting = np.empty((labels.size, 2), np.int64)
    for first_row in range(rows):
        for first_column in range(columns):
            label, seed = labels[first_row, first_column], first_row * columns + first_column
            if label < 0 or regions[first_row, first_column] >= 0:
                continue
            regions[first_row, first_column] = seed
            waiting[0, 0], waiting[0, 1], size = first_row, first_column, 1
            while size:
                size -= 1
                row, column = waiting[size, 0], waiting[size, 1]
                for v in range(max(row - 1, 0), min(row + 2, rows)):
                    for u in range(max(column - 1, 0), min(column + 2, columns)):
                        if regions[v, u] < 0 and labels[v, u] == label:
                            regions[v, u], waiting[size, 0], waiting[size, 1] = seed, v, u
                            size += 1


@numba.njit(cache=True)
def _contacts(
    xyz: np.ndarray,
    labels: np.ndarray,
    owners: np.ndarray,
    regions: np.ndarray,
    pixel: float,
    spacing: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The two arrays of `Contacts`, in raster order."""
    rows, columns = owners.shape
    found, pairs = np.empty((2 * owners.size, 6)), np.empty((2 * owners.size, 3), np.int64)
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
                one, two = regions[row, column], regions[row + up, column + 1 - up]
                pairs[count, 2] = min(one, two) * owners.size + max(one, two)
                count += 1
    return found[:count], pairs[:count]
