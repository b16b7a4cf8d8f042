"""A footprint cut into convex sectors by line segments.

A segment cuts each sector that it enters from side to side, so it runs on until it meets an earlier
cut. That closes the gaps between lines without the cost of a full arrangement.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.roofs.outlines import lengths_of
from etl.operators.subroutines import subroutine

MAX_SECTORS = 12_000  # once there are this many, the remaining (shorter) segments cut nothing
ON_LINE = 1e-7  # metres from a line within which a place is on it; well above rounding error

TAIL, NEXT, TWIN, SECTOR = range(4)  # the columns of a half-edge, whose sector is on its left


class Sectors(NamedTuple):
    """The convex parts of a roof plan, as a half-edge structure.

    Sector 0 is the rest of the world, around a box that is larger than the footprint.
    """

    places: np.ndarray  # (n, 2): the x and y of each vertex
    halves: np.ndarray  # int64 (m, 4): the half-edges, as TAIL, NEXT, TWIN and SECTOR
    first: np.ndarray  # a half-edge of each sector
    inside: np.ndarray  # whether each sector is in the footprint
    members: np.ndarray  # the indices of the points, sector by sector
    spans: np.ndarray  # (sectors, 2): where each sector's points start and stop in `members`


class SectorShape(NamedTuple):
    """The mean of a sector's corners, and its area."""

    x: float
    y: float
    area: float


def cut_sectors(edges: np.ndarray, segments: np.ndarray, xyz: np.ndarray) -> Sectors:
    """Cut by a footprint's edges and then by segments inside it, longest first in both cases."""
    lines = np.concatenate(
        [part.take((-lengths_of(part)).argsort(kind="stable"), 0) for part in (edges, segments)]
    )
    most = min(len(lines) * (len(lines) + 1) // 2 + 2, MAX_SECTORS + 4 * len(edges))
    x, y = edges[:, :2].T.tolist()
    west, south, east, north = min(x) - 1, min(y) - 1, max(x) + 1, max(y) + 1
    sectors = Sectors(
        np.empty((2 * most + 4, 2)),
        np.empty((6 * most + 8, 4), np.int64),
        np.zeros(most, np.int64),
        np.zeros(most, bool),
        np.arange(len(xyz)),
        np.zeros((most, 2), np.int64),
    )
    sectors.places[:4] = (west, south), (east, south), (east, north), (west, north)
    sectors.halves[:8], sectors.first[0], sectors.spans[1, 1] = _BOX, 4, len(xyz)
    used = np.array([4, 8, 2])
    _cut(sectors, used, lines, len(edges), xyz)
    places, halves, count = used.tolist()
    return Sectors(
        sectors.places[:places],
        sectors.halves[:halves],
        sectors.first[:count],
        sectors.inside[:count],
        sectors.members,
        sectors.spans[:count],
    )


_BOX = np.array(
    [(k, (k + 1) % 4, k + 4, 1) for k in range(4)]
    + [((k + 1) % 4, (k - 1) % 4 + 4, k, 0) for k in range(4)]
)


@numba.njit(cache=True)
def _cut(
    sectors: Sectors, used: np.ndarray, lines: np.ndarray, outline: int, xyz: np.ndarray
) -> None:
    """Fill the arrays. `used` counts their places, half-edges and sectors."""
    boxes = np.empty((len(sectors.first), 4))
    at, halves, first, inside, members, spans = sectors
    _update_box(at, halves, first, used[2] - 1, boxes)
    for k in range(len(lines)):
        x, y, u, v = lines[k, 0], lines[k, 1], lines[k, 2], lines[k, 3]
        west, south, east, north = min(x, u), min(y, v), max(x, u), max(y, v)
        length = math.hypot(u - x, v - y)
        cos, sin = (u - x) / length, (v - y) / length
        for sector in range(1, used[2]):
            apart = max(boxes[sector, 0] - east, west - boxes[sector, 2])
            apart = max(apart, boxes[sector, 1] - north, south - boxes[sector, 3])
            if apart > 0 or (k >= outline and not inside[sector]) or used[2] == len(boxes):
                continue
            down, share_down, enters = _exit(at, halves, first[sector], x, y, cos, sin)
            up, share_up, behind = _exit(at, halves, first[sector], x, y, -cos, -sin)
            if min(down, up) >= 0 and min(-behind, length) - max(enters, 0.0) > ON_LINE:
                _split_edge(at, halves, used, down, share_down)
                _split_edge(at, halves, used, up, share_up)
                _split_sector(halves, first, used, down, up)
                inside[used[2] - 1] = inside[sector]
                _share_points(
                    members, spans, sector, used[2] - 1, xyz, (-sin, cos, y * cos - x * sin)
                )
                _update_box(at, halves, first, sector, boxes)
                _update_box(at, halves, first, used[2] - 1, boxes)
        if k == outline - 1:
            _mark_inside(sectors, used[2], lines[:outline])


@subroutine
def _update_box(
    at: np.ndarray, halves: np.ndarray, first: np.ndarray, sector: int, boxes: np.ndarray
) -> None:
    """Write a sector's bounding box to its row of `boxes`."""
    for axis in range(2):
        low, high, half = np.inf, -np.inf, first[sector]
        while low == np.inf or half != first[sector]:
            value, half = at[halves[half, TAIL], axis], halves[half, NEXT]
            low, high = min(low, value), max(high, value)
        boxes[sector, axis], boxes[sector, axis + 2] = low, high


@subroutine
def _exit(
    at: np.ndarray, halves: np.ndarray, first: int, x: float, y: float, cos: float, sin: float
) -> tuple[int, float, float]:
    """Find where a sector's boundary passes from the left of a line to its right.

    Returns the half-edge (or -1), the share of its length, and the distance along the line.
    """
    half = first
    while True:
        a, b = halves[half, TAIL], halves[halves[half, NEXT], TAIL]
        before = (at[a, 1] - y) * cos - (at[a, 0] - x) * sin
        after = (at[b, 1] - y) * cos - (at[b, 0] - x) * sin
        if before > ON_LINE >= after:
            share = 1.0 if after >= -ON_LINE else before / (before - after)
            along = (at[a, 0] + share * (at[b, 0] - at[a, 0]) - x) * cos
            return half, share, along + (at[a, 1] + share * (at[b, 1] - at[a, 1]) - y) * sin
        half = halves[half, NEXT]
        if half == first:
            return -1, 0.0, 0.0


@subroutine
def _split_edge(
    at: np.ndarray, halves: np.ndarray, used: np.ndarray, half: int, share: float
) -> None:
    """Make a half-edge end at a share of its length."""
    if share == 1.0:
        return
    twin = halves[half, TWIN]
    a, b = halves[half, TAIL], halves[twin, TAIL]
    for axis in range(2):
        at[used[0], axis] = at[a, axis] + share * (at[b, axis] - at[a, axis])
    for old, new, opposite in ((half, used[1], twin), (twin, used[1] + 1, half)):
        halves[new, TAIL], halves[new, SECTOR] = used[0], halves[old, SECTOR]
        halves[new, NEXT], halves[old, NEXT] = halves[old, NEXT], new
        halves[new, TWIN], halves[opposite, TWIN] = opposite, new
    used[0] += 1
    used[1] += 2


@subroutine
def _split_sector(
    halves: np.ndarray, first: np.ndarray, used: np.ndarray, down: int, up: int
) -> None:
    """Join the ends of two half-edges. The side of `up` becomes a new sector."""
    sector, new = halves[down, SECTOR], used[2]
    left, right = used[1], used[1] + 1
    halves[left, NEXT], halves[right, NEXT] = halves[up, NEXT], halves[down, NEXT]
    halves[left, TAIL] = halves[halves[down, NEXT], TAIL]
    halves[right, TAIL] = halves[halves[up, NEXT], TAIL]
    halves[down, NEXT], halves[up, NEXT] = left, right
    halves[left, TWIN], halves[right, TWIN] = right, left
    halves[left, SECTOR], halves[right, SECTOR] = sector, new
    half = halves[right, NEXT]
    while half != right:
        halves[half, SECTOR], half = new, halves[half, NEXT]
    first[sector], first[new] = left, right
    used[1] += 2
    used[2] += 1


@subroutine
def _share_points(
    members: np.ndarray,
    spans: np.ndarray,
    left: int,
    right: int,
    xyz: np.ndarray,
    line: tuple[float, float, float],
) -> None:
    """Divide the points of a sector that was just split between its two halves."""
    middle, stop = spans[left, 0], spans[left, 1]
    for slot in range(middle, stop):
        i = members[slot]
        is_left = xyz[i, 0] * line[0] + xyz[i, 1] * line[1] > line[2]
        other = middle if is_left else slot
        members[slot], members[other] = members[other], i
        middle += is_left
    spans[left, 1], spans[right, 0], spans[right, 1] = middle, middle, stop


@subroutine
def _mark_inside(sectors: Sectors, count: int, edges: np.ndarray) -> None:
    """Mark the sectors whose centres are in the footprint, by the even-odd rule."""
    for sector in range(1, count):
        x, y, _ = centre_and_area(sectors, sector)
        for k in range(len(edges)):
            ax, ay, bx, by = edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3]
            if (ay > y) != (by > y):
                sectors.inside[sector] ^= x < ax + (y - ay) / (by - ay) * (bx - ax)


@subroutine
def centre_and_area(sectors: Sectors, sector: int) -> SectorShape:
    """Measure one sector."""
    at, halves = sectors.places, sectors.halves
    half = first = sectors.first[sector]
    x = y = area = corners = 0.0
    while not corners or half != first:
        a, half = halves[half, TAIL], halves[half, NEXT]
        b = halves[half, TAIL]
        x, y, corners = x + at[a, 0], y + at[a, 1], corners + 1
        area += (at[a, 0] - at[b, 0]) * (at[a, 1] + at[b, 1]) / 2
    return SectorShape(x / corners, y / corners, area)
