"""The polyhedra between the facets of a partition, and the least costly way to fill them."""

from __future__ import annotations

import numba
import numpy as np

from etl.operators.roofs.kinetic.facet import BOTTOM, BOX, TOP
from etl.operators.roofs.kinetic.growth import Facets
from etl.operators.roofs.mincut import min_cut

EARTH, SKY, AROUND = range(3)  # what lies behind the bottom, the top and the sides of the box


@numba.njit(cache=True)
def polyhedra(facets: Facets) -> np.ndarray:
    """The numbers (n, 2) of the polyhedra behind and in front of each facet."""
    found, count = np.full((len(facets.plane), 2), -1), AROUND + 1
    for facet, plane in enumerate(facets.plane):
        if plane < BOX:
            found[facet, 0] = EARTH if plane == BOTTOM else SKY if plane == TOP else AROUND
    for start in range(found.size):
        if found[start // 2, start % 2] >= 0:
            continue
        found[start // 2, start % 2], waiting = count, [divmod(start, 2)]
        while waiting:
            facet, front = waiting.pop()
            for edge in range(facets.first[facet], facets.first[facet + 1]):
                # Over each edge the boundary turns onto the other plane, or else runs on.
                after, side = (
                    facets.beside[edge, front],
                    facets.sides[facet] >> facets.border[edge] & 1,
                )
                if after < 0:
                    after, side = facets.beside[edge, 2], front
                if found[after, side] < 0:
                    found[after, side] = count
                    waiting.append((after, side))
        count += 1
    return found


def inside(pairs: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Which polyhedra make the building, by a minimum cut between the earth and the sky.

    Each facet parts a pair of polyhedra, and has a cost if it is on the building's surface.
    """
    gains = np.zeros(pairs.max() + 1)
    gains[[EARTH, SKY]] = np.inf, -np.inf
    return min_cut(gains, pairs, np.column_stack([cost, cost]))
