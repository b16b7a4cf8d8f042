"""How badly each plane would fit each sector, in m4: a squared distance over an area."""

from __future__ import annotations

import math

import numba
import numpy as np

from etl.operators.roofs.outlines import lengths_of
from etl.operators.roofs.planes import RoofPlanes
from etl.operators.roofs.sectors import NEXT, TAIL, Sectors, centre_and_area
from etl.operators.solids.block import to_edges
from etl.operators.subroutines import subroutine

HUBER_DISTANCE = 0.5  # metres; a point's cost is quadratic up to this distance and linear beyond
MAX_DISTANCE = 1.5  # metres; a point that is farther from the solid costs no more
# Metres from a wall, assumed for a point that is under a roof and on no plane.
FACADE_DISTANCE = 0.4
# A point on no plane, and up to a chimney's height over the roof, counts as no farther than this.
CLUTTER_DISTANCE, CLUTTER_HEIGHT = 0.3, 2.0  # metres
SURE_WALL_LENGTH = 3.0  # metres; a longer inner wall is assumed to be built
WALL_UNCERTAINTY = 0.5  # metres by which a built wall may miss its detected line
OVERHANG_DISTANCE = 0.2  # metres; the most that a point counts for, over the roof at the outline
OVERHANG_GROWTH = 3.0  # metres added to OVERHANG_DISTANCE for each metre inside the outline
EXTRAPOLATION_PENALTY = 0.01  # per m2 of a sector and metre that it lies beyond the plane's points
SPIKE_PENALTY = 0.2  # per metre of a sector's width and metre that it rises over the plane's points
FORBIDDEN = 1e6  # the cost of a plane that would leave its limits of elevation


def point_reaches(
    edges: np.ndarray, walls: np.ndarray, xyz: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """The cap (n, 2) on each point's distance to the solid: if under the roof, and if over it.

    A point beside a wall is near the solid whichever roof it gets, so it cannot bend that wall. A
    high one just inside the outline is often a neighbour's eave, so it counts as nearer than it is
    and raises no fin.
    """
    x, y = xyz[:, 0].copy(), xyz[:, 1].copy()
    sure = walls.compress(lengths_of(walls) > SURE_WALL_LENGTH, 0)
    over = to_edges(sure, x, y, MAX_DISTANCE - WALL_UNCERTAINTY) + WALL_UNCERTAINTY
    to_outline = to_edges(edges, x, y, MAX_DISTANCE)
    under = np.minimum(to_outline, np.where(labels < 0, FACADE_DISTANCE, over))
    return np.column_stack(
        [under, np.minimum(over, OVERHANG_DISTANCE + OVERHANG_GROWTH * to_outline)]
    )


def sector_costs(
    sectors: Sectors,
    xyz: np.ndarray,
    planes: RoofPlanes,
    reaches: np.ndarray,
    limits: np.ndarray,
    spacing: float,
) -> np.ndarray:
    """The cost of giving each plane (a column) to each sector (a row).

    `limits` (k, 2) are the least and the greatest elevation that each plane may reach.
    """
    count = len(planes.coefficients)
    boxes, costs = np.empty((count, 2, 3)), np.zeros((len(sectors.first), count))
    _fill_costs(sectors, xyz, planes, reaches, limits, spacing, boxes, costs)
    return costs


@numba.njit(cache=True)
def _fill_costs(
    sectors: Sectors,
    xyz: np.ndarray,
    planes: RoofPlanes,
    reaches: np.ndarray,
    limits: np.ndarray,
    spacing: float,
    boxes: np.ndarray,
    costs: np.ndarray,
) -> None:
    (coefficients, labels), halves, at = planes, sectors.halves, sectors.places
    _fill_boxes(xyz, labels, boxes)
    for sector in range(len(costs)):
        if not sectors.inside[sector]:
            continue
        x, y, area = centre_and_area(sectors, sector)
        for k in range(len(coefficients)):
            a, b, c = coefficients[k, 0], coefficients[k, 1], coefficients[k, 2]
            upright, misfit = 1 / math.sqrt(1 + a * a + b * b), 0.0
            for slot in range(sectors.spans[sector, 0], sectors.spans[sector, 1]):
                i = sectors.members[slot]
                over = (xyz[i, 2] - a * xyz[i, 0] - b * xyz[i, 1] - c) * upright
                gap = max(min(over, reaches[i, 1]), min(-over, reaches[i, 0]))
                if labels[i] < 0 and 0 < over < CLUTTER_HEIGHT:
                    gap = min(gap, CLUTTER_DISTANCE)
                misfit += min(gap, HUBER_DISTANCE) * (2 * gap - min(gap, HUBER_DISTANCE))
            astray, centre = 0.0, (x, y, a * x + b * y + c)
            for axis in range(3):
                value = centre[axis]
                astray += max(boxes[k, 0, axis] - value, value - boxes[k, 1, axis], 0.0)
            low, high, half = np.inf, -np.inf, sectors.first[sector]
            while low == np.inf or half != sectors.first[sector]:
                z = a * at[halves[half, TAIL], 0] + b * at[halves[half, TAIL], 1] + c
                low, high, half = min(low, z), max(high, z), halves[half, NEXT]
            rise = min(max(high - boxes[k, 1, 2] - spacing * math.sqrt(a * a + b * b), 0.0), 3.0)
            costs[sector, k] = misfit * spacing**2 + EXTRAPOLATION_PENALTY * area * astray
            costs[sector, k] += SPIKE_PENALTY * rise * math.sqrt(abs(area))
            if low < limits[k, 0] or high > limits[k, 1]:
                costs[sector, k] = FORBIDDEN


@subroutine
def _fill_boxes(xyz: np.ndarray, labels: np.ndarray, boxes: np.ndarray) -> None:
    """Find the 3D bounding box of each plane's points; unbounded for a plane without points."""
    for k in range(len(boxes)):
        for axis in range(3):
            boxes[k, 0, axis], boxes[k, 1, axis] = -np.inf, np.inf
    for i in range(len(xyz)):
        k = labels[i]
        if k >= 0:
            is_first = boxes[k, 0, 0] == -np.inf
            for axis in range(3):
                value = xyz[i, axis]
                boxes[k, 0, axis] = value if is_first else min(boxes[k, 0, axis], value)
                boxes[k, 1, axis] = value if is_first else max(boxes[k, 1, axis], value)
