"""Giving each sector a plane, by graph cuts: Boykov, Veksler and Zabih's alpha expansion.

Costs are in m4: a squared distance over an area.
"""

from __future__ import annotations

import math

import numba
import numpy as np

from etl.operators.roofs.mincut import SCRATCH_ROWS, push_flow
from etl.operators.roofs.sectors import NEXT, SECTOR, TAIL, TWIN, Sectors
from etl.operators.subroutines import subroutine

OUTSIDE = -1  # the label of what is not in the footprint
SWEEPS = 2  # times that each plane gets its turn to expand

RIDGE_COST = 0.015  # per metre of any border between two planes
WALL_COST = 0.015  # added per metre of a border that is a wall
WALL_AREA_COST = 0.005  # added per m2 of wall; keeps a few high points from making a needle
FULL_WALL_HEIGHT = 0.3  # metres; a lower wall pays WALL_COST in proportion to its height

X, Y, COS, SIN, LENGTH = range(5)  # the columns of the edge table


@numba.njit(cache=True)
def edge_table(at: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """For each half-edge the x and y of its start, its direction and its length."""
    edges = np.empty((len(halves), 5))
    for half in range(len(halves)):
        a, b = halves[half, TAIL], halves[halves[half, TWIN], TAIL]
        dx, dy = at[b, 0] - at[a, 0], at[b, 1] - at[a, 1]
        length = max(math.sqrt(dx * dx + dy * dy), 1e-300)
        edges[half, X], edges[half, Y], edges[half, LENGTH] = at[a, 0], at[a, 1], length
        edges[half, COS], edges[half, SIN] = dx / length, dy / length
    return edges


@numba.njit(cache=True)
def jump(edges: np.ndarray, planes: np.ndarray, half: int, a: int, b: int) -> float:
    """The mean difference in height of two planes at the ends of an edge."""
    gx, gy = planes[a, 0] - planes[b, 0], planes[a, 1] - planes[b, 1]
    start = gx * edges[half, X] + gy * edges[half, Y] + planes[a, 2] - planes[b, 2]
    stop = start + (gx * edges[half, COS] + gy * edges[half, SIN]) * edges[half, LENGTH]
    return (abs(start) + abs(stop)) / 2


@subroutine
def border_cost(edges: np.ndarray, planes: np.ndarray, half: int, a: int, b: int) -> float:
    """The cost of an edge between planes a and b. It is a metric, as alpha expansion needs."""
    wall = jump(edges, planes, half, a, b)
    per_metre = RIDGE_COST + WALL_COST * min(wall / FULL_WALL_HEIGHT, 1.0) + WALL_AREA_COST * wall
    return edges[half, LENGTH] * per_metre * (a != b and min(a, b) != OUTSIDE)


def expand(sectors: Sectors, planes: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Choose each sector's plane, so that sectors and borders together cost the least."""
    halves, edges = sectors.halves, edge_table(sectors.places, sectors.halves)
    labels = np.where(sectors.inside, costs.argmin(axis=1), OUTSIDE)
    perimeter_costs = np.bincount(halves[:, SECTOR], edges[:, LENGTH] * (RIDGE_COST + WALL_COST))
    _expand(halves, sectors.first, edges, planes, costs, perimeter_costs, labels)
    return labels


@numba.njit(cache=True)
def _expand(
    halves: np.ndarray,
    first: np.ndarray,
    edges: np.ndarray,
    planes: np.ndarray,
    costs: np.ndarray,
    perimeter_costs: np.ndarray,
    labels: np.ndarray,
) -> None:
    count = len(costs)
    nodes, movable, gains = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    links, room = np.empty((len(halves), 2), np.int64), np.empty(len(halves))
    depths, scratch = np.empty(count, np.int64), np.empty((SCRATCH_ROWS, len(halves)), np.int64)
    for turn in range(SWEEPS * len(planes)):
        alpha, linked = turn % len(planes), 0
        size = _gather(halves, first, costs, perimeter_costs, labels, alpha, nodes, movable)
        for node in range(size):
            sector = movable[node]
            own, half = labels[sector], first[sector]
            gains[node] = costs[sector, own] - costs[sector, alpha]
            while True:
                other = halves[halves[half, TWIN], SECTOR]
                now = border_cost(edges, planes, half, own, labels[other])
                moved = border_cost(edges, planes, half, alpha, labels[other])
                if nodes[other] < 0:
                    gains[node] += now - moved
                elif nodes[other] < node:
                    stayed = border_cost(edges, planes, half, own, alpha)
                    gains[node] += stayed
                    gains[nodes[other]] += now - stayed
                    links[linked, 0], links[linked, 1] = node, nodes[other]
                    room[2 * linked], room[2 * linked + 1] = moved + stayed - now, 0.0
                    linked += 1
                half = halves[half, NEXT]
                if half == first[sector]:
                    break
        push_flow(gains[:size], links[:linked], room, depths, scratch)
        for node in range(size):
            if depths[node] >= 0:
                labels[movable[node]] = alpha


@subroutine
def _gather(
    halves: np.ndarray,
    first: np.ndarray,
    costs: np.ndarray,
    perimeter_costs: np.ndarray,
    labels: np.ndarray,
    alpha: int,
    nodes: np.ndarray,
    movable: np.ndarray,
) -> int:
    """List and number the sectors that plane `alpha` could win, and return their count.

    Each would lose less by the change than walls all around it cost, and is connected to a sector
    that has the plane or gains by it.
    """
    size = done = 0
    for sector in range(len(labels)):
        nodes[sector] = -1
        if labels[sector] != OUTSIDE and costs[sector, alpha] <= costs[sector, labels[sector]]:
            nodes[sector], movable[size], size = size, sector, size + 1
    while done < size:
        half = first[movable[done]]
        while True:
            sector, half = halves[halves[half, TWIN], SECTOR], halves[half, NEXT]
            fresh = nodes[sector] < 0 and labels[sector] != OUTSIDE
            if (
                fresh
                and costs[sector, alpha] - costs[sector, labels[sector]] < perimeter_costs[sector]
            ):
                nodes[sector], movable[size], size = size, sector, size + 1
            if half == first[movable[done]]:
                break
        done += 1
    return size
