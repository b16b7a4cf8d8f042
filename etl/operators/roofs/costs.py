"""How badly each plane would fit each cell, in m4: a squared distance over an area."""

from __future__ import annotations

import math

import numba
import numpy as np

from etl.operators.roofs.cells import NEXT, TAIL, Cells, centre_and_area
from etl.operators.roofs.outlines import lengths_of
from etl.operators.roofs.planes import Planes
from etl.operators.solids.block import to_edges

KNEE = 0.5  # metres; beyond it a point's cost grows as its distance, since a wall may be nearer
FARTHEST = 1.5  # metres; and beyond this not at all
FACADE = 0.4  # metres; a point on no plane that is under a roof is taken to be this near a wall
SURE_WALL = 3.0  # metres; an inner wall this long will be built
WALL_PLAY = 0.5  # metres from its line
OVERHANG = (0.2, 3.0)  # the reach of a high point on the outline in metres, and its growth inward
ASTRAY = 0.01  # per m2 and metre that a plane is carried beyond its own points
SPIKE = 0.2  # per metre of a cell's width and metre that it would rise over the plane's points
FORBIDDEN = 1e6


def point_reaches(
    edges: np.ndarray, walls: np.ndarray, xyz: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """How far each point can be from the solid if it ends under the roof, and if over it (n, 2).

    A point beside a wall is near the solid whichever roof it gets, so it cannot bend that wall.
    A high one just inside the outline is often a neighbour's eave, so it counts as nearer than it
    is and raises no fin.
    """
    x, y = xyz[:, 0].copy(), xyz[:, 1].copy()
    over = to_edges(walls[lengths_of(walls) > SURE_WALL], x, y, FARTHEST - WALL_PLAY) + WALL_PLAY
    to_outline = to_edges(edges, x, y, FARTHEST)
    under = np.minimum(to_outline, np.where(labels < 0, FACADE, over))
    return np.column_stack([under, np.minimum(over, OVERHANG[0] + OVERHANG[1] * to_outline)])


@numba.njit(cache=True)
def cell_costs(
    cells: Cells,
    xyz: np.ndarray,
    planes: Planes,
    reaches: np.ndarray,
    limits: np.ndarray,
    spacing: float,
) -> np.ndarray:
    """A row for each cell. `limits` (k, 2) are the least and greatest elevation of each plane."""
    coefficients, halves, at = planes.coefficients, cells.halves, cells.places
    boxes = _boxes(xyz, planes)
    costs = np.zeros((len(cells.first), len(coefficients)))
    for cell in range(len(costs)):
        if not cells.inside[cell]:
            continue
        x, y, area = centre_and_area(cells, cell)
        for k in range(len(coefficients)):
            a, b, c = coefficients[k, 0], coefficients[k, 1], coefficients[k, 2]
            upright, misfit = 1 / math.sqrt(1 + a * a + b * b), 0.0
            for slot in range(cells.spans[cell, 0], cells.spans[cell, 1]):
                i = cells.members[slot]
                over = (xyz[i, 2] - a * xyz[i, 0] - b * xyz[i, 1] - c) * upright
                gap = max(min(over, reaches[i, 1]), min(-over, reaches[i, 0]))
                misfit += min(gap, KNEE) * (2 * gap - min(gap, KNEE))
            astray = 0.0
            for axis, value in enumerate((x, y, a * x + b * y + c)):
                astray += max(boxes[k, 0, axis] - value, value - boxes[k, 1, axis], 0.0)
            low, high, half = np.inf, -np.inf, cells.first[cell]
            while low == np.inf or half != cells.first[cell]:
                z = a * at[halves[half, TAIL], 0] + b * at[halves[half, TAIL], 1] + c
                low, high, half = min(low, z), max(high, z), halves[half, NEXT]
            rise = min(max(high - boxes[k, 1, 2] - spacing * math.sqrt(a * a + b * b), 0.0), 3.0)
            costs[cell, k] = misfit * spacing**2 + ASTRAY * area * astray
            costs[cell, k] += SPIKE * rise * math.sqrt(abs(area))
            if low < limits[k, 0] or high > limits[k, 1]:
                costs[cell, k] = FORBIDDEN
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
