"""Giving each cell a plane, by graph cuts: Boykov, Veksler and Zabih's alpha expansion.

Costs are in m4: a squared distance over an area.
"""

from __future__ import annotations

import math

import numba
import numpy as np

from etl.operators.roofs.cells import CELL, NEXT, TAIL, TWIN, Cells, centre_and_area
from etl.operators.roofs.mincut import min_cut
from etl.operators.roofs.planes import Planes, height

OUTSIDE = -1  # the label of what is not in the footprint
SWEEPS = 2  # over all planes

KNEE = 0.5  # metres; beyond it a point's cost grows as its distance, since a wall may be nearer
FARTHEST = 3.0  # metres; and beyond this not at all
FACADE = 0.4  # metres; a point on no plane that is under a roof is taken to be this near a wall
ASTRAY = 0.01  # per m2 and metre that a plane is carried beyond its own points
FORBIDDEN = 1e6

RIDGE_COST = 0.02  # per metre
WALL_COST = 0.05  # per metre, on top of that
FULL_WALL = 0.3  # metres; a lower wall costs its share


@numba.njit(cache=True)
def cell_costs(
    cells: Cells,
    xyz: np.ndarray,
    planes: Planes,
    to_wall: np.ndarray,
    limits: np.ndarray,
    spacing: float,
) -> np.ndarray:
    """How badly each plane would fit each cell. `limits` (k, 2) are its least and greatest z."""
    coefficients, halves = planes.coefficients, cells.halves
    boxes = _boxes(xyz, planes)
    costs = np.zeros((len(cells.first), len(coefficients)))
    for cell in range(len(costs)):
        if not cells.inside[cell]:
            continue
        x, y, area = centre_and_area(cells, cell)
        for k in range(len(coefficients)):
            upright = 1 / math.sqrt(1 + coefficients[k, 0] ** 2 + coefficients[k, 1] ** 2)
            total = 0.0
            for slot in range(cells.spans[cell, 0], cells.spans[cell, 1]):
                i = cells.members[slot]
                over = (xyz[i, 2] - height(coefficients, k, xyz[i, 0], xyz[i, 1])) * upright
                wall = to_wall[i] if planes.labels[i] >= 0 else min(to_wall[i], FACADE)
                gap = min(over if over > 0 else min(-over, wall), FARTHEST)
                total += min(gap, KNEE) * (2 * gap - min(gap, KNEE))
            astray = 0.0
            for axis, value in enumerate((x, y, height(coefficients, k, x, y))):
                astray += max(boxes[k, 0, axis] - value, value - boxes[k, 1, axis], 0.0)
            costs[cell, k] = total * spacing**2 + ASTRAY * area * astray
            half = cells.first[cell]
            while True:
                corner, half = halves[half, TAIL], halves[half, NEXT]
                z = height(coefficients, k, cells.places[corner, 0], cells.places[corner, 1])
                if not limits[k, 0] <= z <= limits[k, 1]:
                    costs[cell, k] = FORBIDDEN
                if half == cells.first[cell]:
                    break
    return costs


@numba.njit(cache=True)
def _boxes(xyz: np.ndarray, planes: Planes) -> np.ndarray:
    """The bounds of each plane's points. One without points is at home anywhere."""
    boxes = np.empty((len(planes.coefficients), 2, 3))
    seen = np.zeros(len(boxes), np.bool_)
    boxes[:, 0], boxes[:, 1] = -np.inf, np.inf
    for i in range(len(xyz)):
        k = planes.labels[i]
        if k >= 0:
            for axis in range(3):
                value = xyz[i, axis]
                boxes[k, 0, axis] = min(boxes[k, 0, axis], value) if seen[k] else value
                boxes[k, 1, axis] = max(boxes[k, 1, axis], value) if seen[k] else value
            seen[k] = True
    return boxes


@numba.njit(cache=True)
def jump(cells: Cells, planes: np.ndarray, half: int, a: int, b: int) -> float:
    """The mean difference in height of two planes at the ends of an edge."""
    total = 0.0
    for end in (half, cells.halves[half, TWIN]):
        x, y = cells.places[cells.halves[end, TAIL], 0], cells.places[cells.halves[end, TAIL], 1]
        total += abs(height(planes, a, x, y) - height(planes, b, x, y))
    return total / 2


@numba.njit(cache=True)
def step_of(cells: Cells, half: int) -> tuple[float, float, float]:
    """The way along a half-edge, and its length."""
    a, b = cells.halves[half, TAIL], cells.halves[cells.halves[half, TWIN], TAIL]
    dx, dy = cells.places[b, 0] - cells.places[a, 0], cells.places[b, 1] - cells.places[a, 1]
    return dx, dy, math.sqrt(dx * dx + dy * dy)


@numba.njit(cache=True)
def border_cost(cells: Cells, planes: np.ndarray, half: int, a: int, b: int) -> float:
    """A metric on the planes, as alpha expansion needs."""
    if a == b or min(a, b) == OUTSIDE:
        return 0.0
    wall = min(jump(cells, planes, half, a, b) / FULL_WALL, 1.0)
    return step_of(cells, half)[2] * (RIDGE_COST + WALL_COST * wall)


@numba.njit(cache=True)
def expand(cells: Cells, planes: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The plane of each cell, for the least cost of cells and borders together."""
    halves, count = cells.halves, len(costs)
    labels, rims = np.full(count, OUTSIDE), np.zeros(count)
    for half in range(len(halves)):
        rims[halves[half, CELL]] += step_of(cells, half)[2] * (RIDGE_COST + WALL_COST)
    for cell in range(count):
        if cells.inside[cell]:
            labels[cell] = costs[cell].argmin()
    nodes, movable, gains = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    links, capacities = np.empty((len(halves), 2), np.int64), np.zeros((len(halves), 2))
    for turn in range(SWEEPS * len(planes)):
        alpha, size, linked = turn % len(planes), 0, 0
        for cell in range(count):
            nodes[cell] = -1
            # A cell that would lose more than its whole rim can cost is left out of the graph.
            if labels[cell] != OUTSIDE and labels[cell] != alpha:
                gain = costs[cell, labels[cell]] - costs[cell, alpha]
                if gain > -rims[cell]:
                    nodes[cell], movable[size], gains[size], size = size, cell, gain, size + 1
        for node in range(size):
            own, half = labels[movable[node]], cells.first[movable[node]]
            while True:
                other = halves[halves[half, TWIN], CELL]
                now = border_cost(cells, planes, half, own, labels[other])
                moved = border_cost(cells, planes, half, alpha, labels[other])
                if nodes[other] < 0:
                    gains[node] += now - moved
                elif nodes[other] < node:
                    stayed = border_cost(cells, planes, half, own, alpha)
                    gains[node] += stayed
                    gains[nodes[other]] += now - stayed
                    links[linked, 0], links[linked, 1] = node, nodes[other]
                    capacities[linked, 0], linked = moved + stayed - now, linked + 1
                half = halves[half, NEXT]
                if half == cells.first[movable[node]]:
                    break
        moves = min_cut(gains[:size], links[:linked], capacities[:linked])
        for node in range(size):
            if moves[node]:
                labels[movable[node]] = alpha
    return labels
