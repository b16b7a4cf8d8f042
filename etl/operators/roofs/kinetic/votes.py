"""What each facet would cost as part of the building's surface.

Costs are in m4: a squared distance over an area.
"""

from __future__ import annotations

import math

import numba
import numpy as np
import shapely

from etl.operators.roofs.costs import HUBER_DISTANCE
from etl.operators.roofs.kinetic.evidence import Evidence
from etl.operators.roofs.kinetic.facet import BOX
from etl.operators.roofs.kinetic.growth import MAX_BOX_PLANES, Facets
from etl.operators.solids.faces import cross, dot, minus, row

WALL_COST = 0.025  # per m2 of wall
ROOF_COST = 0.01  # per m2 of roof
LID_COST = 0.05  # per m2 of the box's top or bottom, if it serves as a roof
OUTSIDE_SHARE = 0.01  # of a facet's area cost, that is paid if it is outside the footprint


def facet_costs(facets: Facets, source: np.ndarray, evidence: Evidence) -> np.ndarray:
    """The votes of the points over and under each facet, and the cost of its area.

    `source` is the building's roof plane for each of the partition's planes, or -1 for a wall.
    """
    roof = source[facets.plane]
    facet, point = places_under(facets, roof >= 0, evidence.xyz)
    (a, b, c), (x, y, z) = evidence.planes[roof[facet]].T, evidence.xyz[point].T
    under = (a * x + b * y + c - z) / np.sqrt(1 + a * a + b * b)
    gaps = np.minimum(np.abs(under), evidence.reaches[point, (under < 0).astype(int)])
    near = np.minimum(gaps, HUBER_DISTANCE)
    votes = np.bincount(facet, near * (2 * gaps - near), len(roof))
    rates = np.select([roof < 0, facets.plane < BOX], [WALL_COST, LID_COST], ROOF_COST)
    return evidence.spacing**2 * votes + rates * _areas(facets, evidence.footprint)


def places_under(facets: Facets, chosen: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Pair the chosen facets (row 0) with the places straight over or under them (row 1)."""
    order = np.argsort(places[:, 0], kind="stable")
    pairs = _places_under(
        facets.xyz, facets.first, np.flatnonzero(chosen), *places[order, :2].T.copy()
    )
    pairs[1] = order[pairs[1]]
    return pairs


def _areas(facets: Facets, footprint: shapely.Polygon) -> np.ndarray:
    """The facets' areas, discounted for those whose centres are outside the footprint."""
    areas, x, y = _measured(facets.xyz, facets.first)
    return areas * np.where(shapely.contains_xy(footprint, x, y), 1, OUTSIDE_SHARE)


@numba.njit(cache=True)
def _measured(corners: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Rows of the facets' areas, and of the x and y of their centres."""
    found = np.zeros((3, len(first) - 1))
    for facet in range(len(first) - 1):
        apex, count = row(corners, first[facet]), first[facet + 1] - first[facet]
        last = (0.0, 0.0, 0.0)
        for corner in range(first[facet], first[facet + 1]):
            spoke = minus(row(corners, corner), apex)
            wedge, last = cross(last, spoke), spoke
            found[0, facet] += math.sqrt(dot(wedge, wedge)) / 2
            found[1, facet] += corners[corner, 0] / count
            found[2, facet] += corners[corner, 1] / count
    return found


@numba.njit(cache=True)
def _places_under(
    corners: np.ndarray, first: np.ndarray, chosen: np.ndarray, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Pair facets with places sorted by x. A place meets at most one facet of each plane."""
    pairs, count = np.empty((2, MAX_BOX_PLANES * len(x)), np.int64), 0
    for facet in chosen:
        ring = corners[first[facet] : first[facet + 1]]
        west, south, east, north = np.inf, np.inf, -np.inf, -np.inf
        for k in range(len(ring)):
            west, east = min(west, ring[k, 0]), max(east, ring[k, 0])
            south, north = min(south, ring[k, 1]), max(north, ring[k, 1])
        for i in range(np.searchsorted(x, west), np.searchsorted(x, east)):
            inside = False
            for k in range(len(ring) if south <= y[i] <= north else 0):
                ax, ay, bx, by = ring[k - 1, 0], ring[k - 1, 1], ring[k, 0], ring[k, 1]
                if (ay > y[i]) != (by > y[i]):
                    inside ^= x[i] < ax + (y[i] - ay) / (by - ay) * (bx - ax)
            if inside and count < pairs.shape[1]:
                pairs[0, count], pairs[1, count], count = facet, i, count + 1
    return pairs[:, :count]
