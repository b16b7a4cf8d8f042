"""A footprint cut into convex cells by line segments.

A segment cuts each cell that it enters from side to side, so it runs on until it meets an earlier
cut. That closes the gaps between lines without the cost of a full arrangement.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.roofs.outlines import lengths_of

MOST_CELLS = 12_000  # after which the remaining, shorter segments cut nothing
ON_LINE = 1e-7  # metres; far above the arithmetic's error, and far below any feature

TAIL, NEXT, TWIN, CELL = range(4)  # the columns of a half-edge, which has its cell on the left


class Cells(NamedTuple):
    """Cell 0 is the rest of the world, around a box that is larger than the footprint."""

    places: np.ndarray  # (n, 2)
    halves: np.ndarray  # int64 (m, 4)
    first: np.ndarray  # a half-edge of each cell
    inside: np.ndarray  # whether each is in the footprint
    members: np.ndarray  # the indices of the points, cell by cell
    spans: np.ndarray  # (cells, 2): where each cell's points start and stop in `members`


def cut_cells(edges: np.ndarray, segments: np.ndarray, xyz: np.ndarray) -> Cells:
    """Cut by a footprint's edges and then by segments inside it, longest first in both cases."""
    lines = np.concatenate(
        [part[np.argsort(-lengths_of(part), kind="stable")] for part in (edges, segments)]
    )
    most = min(len(lines) * (len(lines) + 1) // 2 + 2, MOST_CELLS + 4 * len(edges))
    (west, south), (east, north) = edges[:, :2].min(axis=0) - 1, edges[:, :2].max(axis=0) + 1
    cells = Cells(
        np.empty((2 * most + 4, 2)),
        np.empty((6 * most + 8, 4), np.int64),
        np.zeros(most, np.int64),
        np.zeros(most, bool),
        np.arange(len(xyz)),
        np.zeros((most, 2), np.int64),
    )
    cells.places[:4] = (west, south), (east, south), (east, north), (west, north)
    cells.halves[:8], cells.first[0], cells.spans[1, 1] = _BOX, 4, len(xyz)
    places, halves, count = _cut(cells, lines, len(edges), xyz)
    return Cells(
        cells.places[:places],
        cells.halves[:halves],
        cells.first[:count],
        cells.inside[:count],
        cells.members,
        cells.spans[:count],
    )


_BOX = np.array(
    [(k, (k + 1) % 4, k + 4, 1) for k in range(4)]
    + [((k + 1) % 4, (k - 1) % 4 + 4, k, 0) for k in range(4)]
)


@numba.njit(cache=True)
def _cut(cells: Cells, lines: np.ndarray, outline: int, xyz: np.ndarray) -> np.ndarray:
    """Fill the arrays, and return how many places, half-edges and cells there are."""
    used, boxes = np.array([4, 8, 2]), np.empty((len(cells.first), 4))
    _bound(cells, used[2] - 1, boxes)
    for k in range(len(lines)):
        x, y, u, v = lines[k, 0], lines[k, 1], lines[k, 2], lines[k, 3]
        west, south, east, north = min(x, u), min(y, v), max(x, u), max(y, v)
        length = math.hypot(u - x, v - y)
        cos, sin = (u - x) / length, (v - y) / length
        for cell in range(1, used[2]):
            apart = max(boxes[cell, 0] - east, west - boxes[cell, 2])
            apart = max(apart, boxes[cell, 1] - north, south - boxes[cell, 3])
            if apart > 0 or (k >= outline and not cells.inside[cell]) or used[2] == len(boxes):
                continue
            down, share_down, enters = _exit(cells, cell, x, y, cos, sin)
            up, share_up, behind = _exit(cells, cell, x, y, -cos, -sin)
            if min(down, up) >= 0 and min(-behind, length) - max(enters, 0.0) > ON_LINE:
                _split_edge(cells, used, down, share_down)
                _split_edge(cells, used, up, share_up)
                _split_cell(cells, used, down, up)
                _share_points(cells, cell, used[2] - 1, xyz, (-sin, cos, y * cos - x * sin))
                _bound(cells, cell, boxes)
                _bound(cells, used[2] - 1, boxes)
        if k == outline - 1:
            _mark_inside(cells, used[2], lines[:outline])
    return used


@numba.njit(cache=True)
def _bound(cells: Cells, cell: int, boxes: np.ndarray) -> None:
    at, halves = cells.places, cells.halves
    for axis in range(2):
        low, high, half = np.inf, -np.inf, cells.first[cell]
        while low == np.inf or half != cells.first[cell]:
            value, half = at[halves[half, TAIL], axis], halves[half, NEXT]
            low, high = min(low, value), max(high, value)
        boxes[cell, axis], boxes[cell, axis + 2] = low, high


@numba.njit(cache=True)
def _exit(
    cells: Cells, cell: int, x: float, y: float, cos: float, sin: float
) -> tuple[int, float, float]:
    """The half-edge by which a rim leaves the left of a line, or -1, and how far along both."""
    at, halves, half = cells.places, cells.halves, cells.first[cell]
    while True:
        a, b = halves[half, TAIL], halves[halves[half, NEXT], TAIL]
        before = (at[a, 1] - y) * cos - (at[a, 0] - x) * sin
        after = (at[b, 1] - y) * cos - (at[b, 0] - x) * sin
        if before > ON_LINE >= after:
            share = 1.0 if after >= -ON_LINE else before / (before - after)
            along = (at[a, 0] + share * (at[b, 0] - at[a, 0]) - x) * cos
            return half, share, along + (at[a, 1] + share * (at[b, 1] - at[a, 1]) - y) * sin
        half = halves[half, NEXT]
        if half == cells.first[cell]:
            return -1, 0.0, 0.0


@numba.njit(cache=True)
def _split_edge(cells: Cells, used: np.ndarray, half: int, share: float) -> None:
    """Make a half-edge end at a share of its length."""
    if share == 1.0:
        return
    at, halves, twin = cells.places, cells.halves, cells.halves[half, TWIN]
    a, b = halves[half, TAIL], halves[twin, TAIL]
    for axis in range(2):
        at[used[0], axis] = at[a, axis] + share * (at[b, axis] - at[a, axis])
    for old, new, opposite in ((half, used[1], twin), (twin, used[1] + 1, half)):
        halves[new, TAIL], halves[new, CELL] = used[0], halves[old, CELL]
        halves[new, NEXT], halves[old, NEXT] = halves[old, NEXT], new
        halves[new, TWIN], halves[opposite, TWIN] = opposite, new
    used[0] += 1
    used[1] += 2


@numba.njit(cache=True)
def _split_cell(cells: Cells, used: np.ndarray, down: int, up: int) -> None:
    """Join the ends of two half-edges. The side of `up` becomes a new cell."""
    halves, cell, new = cells.halves, cells.halves[down, CELL], used[2]
    left, right = used[1], used[1] + 1
    halves[left, NEXT], halves[right, NEXT] = halves[up, NEXT], halves[down, NEXT]
    halves[left, TAIL] = halves[halves[down, NEXT], TAIL]
    halves[right, TAIL] = halves[halves[up, NEXT], TAIL]
    halves[down, NEXT], halves[up, NEXT] = left, right
    halves[left, TWIN], halves[right, TWIN] = right, left
    halves[left, CELL], halves[right, CELL] = cell, new
    half = halves[right, NEXT]
    while half != right:
        halves[half, CELL], half = new, halves[half, NEXT]
    cells.first[cell], cells.first[new], cells.inside[new] = left, right, cells.inside[cell]
    used[1] += 2
    used[2] += 1


@numba.njit(cache=True)
def _share_points(
    cells: Cells, left: int, right: int, xyz: np.ndarray, line: tuple[float, float, float]
) -> None:
    members, middle, stop = cells.members, cells.spans[left, 0], cells.spans[left, 1]
    for slot in range(middle, stop):
        i = members[slot]
        if xyz[i, 0] * line[0] + xyz[i, 1] * line[1] > line[2]:
            members[slot], members[middle] = members[middle], i
            middle += 1
    cells.spans[left, 1], cells.spans[right, 0], cells.spans[right, 1] = middle, middle, stop


@numba.njit(cache=True)
def _mark_inside(cells: Cells, count: int, edges: np.ndarray) -> None:
    for cell in range(1, count):
        x, y, _ = centre_and_area(cells, cell)
        for k in range(len(edges)):
            ax, ay, bx, by = edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3]
            if (ay > y) != (by > y):
                cells.inside[cell] ^= x < ax + (y - ay) / (by - ay) * (bx - ax)


@numba.njit(cache=True)
def centre_and_area(cells: Cells, cell: int) -> tuple[float, float, float]:
    """The centre is the mean of the corners."""
    at, halves, half = cells.places, cells.halves, cells.first[cell]
    x = y = area = corners = 0.0
    while not corners or half != cells.first[cell]:
        a, half = halves[half, TAIL], halves[half, NEXT]
        b = halves[half, TAIL]
        x, y, corners = x + at[a, 0], y + at[a, 1], corners + 1
        area += (at[a, 0] - at[b, 0]) * (at[a, 1] + at[b, 1]) / 2
    return x / corners, y / corners, area
