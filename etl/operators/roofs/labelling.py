"""Giving each cell a plane, by graph cuts: Boykov, Veksler and Zabih's alpha expansion.

Costs are in m4: a squared distance over an area.
"""

from __future__ import annotations

import math

import numba
import numpy as np

from etl.operators.roofs.cells import CELL, NEXT, TAIL, TWIN, Cells
from etl.operators.roofs.mincut import min_cut

OUTSIDE = -1  # the label of what is not in the footprint
SWEEPS = 2  # over all planes

RIDGE_COST = 0.015  # per metre
WALL_COST = 0.03  # per metre, on top of that
WALL_AREA_COST = 0.005  # per m2, on top again; keeps a few high points from making a needle
FULL_WALL = 0.3  # metres; a lower wall costs its share

X, Y, COS, SIN, LENGTH = range(5)  # the columns of the edge table


@numba.njit(cache=True)
def edge_table(cells: Cells) -> np.ndarray:
    """For each half-edge the x and y of its start, its direction and its length."""
    at, halves, edges = cells.places, cells.halves, np.empty((len(cells.halves), 5))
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


@numba.njit(cache=True)
def border_cost(edges: np.ndarray, planes: np.ndarray, half: int, a: int, b: int) -> float:
    """A metric on the planes, as alpha expansion needs."""
    wall = jump(edges, planes, half, a, b)
    per_metre = RIDGE_COST + WALL_COST * min(wall / FULL_WALL, 1.0) + WALL_AREA_COST * wall
    return edges[half, LENGTH] * per_metre * (a != b and min(a, b) != OUTSIDE)


@numba.njit(cache=True)
def expand(cells: Cells, planes: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The plane of each cell, for the least cost of cells and borders together."""
    halves, first, edges, count = cells.halves, cells.first, edge_table(cells), len(costs)
    labels, rims = np.full(count, OUTSIDE), np.zeros(count)
    for half in range(len(halves)):
        rims[halves[half, CELL]] += edges[half, LENGTH] * (RIDGE_COST + WALL_COST)
    for cell in range(count):
        if cells.inside[cell]:
            labels[cell] = costs[cell].argmin()
    nodes, movable, gains = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    links, capacities = np.empty((len(halves), 2), np.int64), np.zeros((len(halves), 2))
    for turn in range(SWEEPS * len(planes)):
        alpha, linked = turn % len(planes), 0
        size = _gather(cells, costs, rims, labels, alpha, nodes, movable)
        for node in range(size):
            cell = movable[node]
            own, half = labels[cell], first[cell]
            gains[node] = costs[cell, own] - costs[cell, alpha]
            while True:
                other = halves[halves[half, TWIN], CELL]
                now = border_cost(edges, planes, half, own, labels[other])
                moved = border_cost(edges, planes, half, alpha, labels[other])
                if nodes[other] < 0:
                    gains[node] += now - moved
                elif nodes[other] < node:
                    stayed = border_cost(edges, planes, half, own, alpha)
                    gains[node] += stayed
                    gains[nodes[other]] += now - stayed
                    links[linked, 0], links[linked, 1] = node, nodes[other]
                    capacities[linked, 0], linked = moved + stayed - now, linked + 1
                half = halves[half, NEXT]
                if half == first[cell]:
                    break
        moves = min_cut(gains[:size], links[:linked], capacities[:linked])
        for node in range(size):
            if moves[node]:
                labels[movable[node]] = alpha
    return labels


@numba.njit(cache=True)
def _gather(
    cells: Cells,
    costs: np.ndarray,
    rims: np.ndarray,
    labels: np.ndarray,
    alpha: int,
    nodes: np.ndarray,
    movable: np.ndarray,
) -> int:
    """List and number the cells that a plane could win, and count them.

    They lose less by it than walls all around them cost, and they are joined to a cell that has the
    plane or gains by it.
    """
    halves, first, size, done = cells.halves, cells.first, 0, 0
    for cell in range(len(labels)):
        nodes[cell] = -1
        if labels[cell] != OUTSIDE and costs[cell, alpha] <= costs[cell, labels[cell]]:
            nodes[cell], movable[size], size = size, cell, size + 1
    while done < size:
        half = first[movable[done]]
        while True:
            cell, half = halves[halves[half, TWIN], CELL], halves[half, NEXT]
            fresh = nodes[cell] < 0 and labels[cell] != OUTSIDE
            if fresh and costs[cell, alpha] - costs[cell, labels[cell]] < rims[cell]:
                nodes[cell], movable[size], size = size, cell, size + 1
            if half == first[movable[done]]:
                break
        done += 1
    return size
