"""Removing the faces that do not pay for themselves.

A graph cut can charge for the length of borders, but not for their number. Here each face has a
price, and whole regions, or the cells along one straight border, change plane while that pays.
"""

from __future__ import annotations

import numba
import numpy as np

from etl.operators.roofs.cells import CELL, NEXT, TWIN, Cells
from etl.operators.roofs.labelling import COS, OUTSIDE, SIN, border_cost, edge_table, jump

ROUNDS = 4
LOWEST_WALL = 0.05  # metres; a lower one will be welded shut
WALL_END, RIDGE_END = 0.5, 0.15  # faces
SHARP = 3.0  # times that, on top, for two that meet in the sharpest corner

_PARALLEL = 1 - 1e-6  # a cosine
_PICKED = -2  # a passing label


@numba.njit(cache=True)
def prune(
    cells: Cells, planes: np.ndarray, costs: np.ndarray, labels: np.ndarray, face_cost: float
) -> None:
    """Change the labels in place."""
    halves, first, edges = cells.halves, cells.first, edge_table(cells)
    group, rim = np.empty(len(halves), np.int64), np.empty(len(halves), np.int64)
    for _ in range(ROUNDS):
        changed = False
        for whole in (True, False):
            seen = np.zeros(len(halves), np.bool_)
            for half in range(len(halves)):
                own, other = labels[halves[half, CELL]], labels[halves[halves[half, TWIN], CELL]]
                if own == other or min(own, other) == OUTSIDE or seen[half]:
                    continue
                if whole:
                    picked = group[: _pick_region(halves, first, labels, half, group)]
                else:
                    picked = group[: _pick_strip(halves, edges, labels, half, seen, group)]
                around = rim[: _rim(halves, first, labels, picked, rim)]
                offers = np.zeros(len(planes) + 1, np.bool_)
                offers[other] = True
                for k in range(len(around) if whole else 0):
                    seen[around[k]] = offers[labels[halves[halves[around[k], TWIN], CELL]]] = True
                prices = face_cost, face_cost * whole
                move = picked, around, offers
                changed |= _relabel(halves, edges, planes, costs, labels, own, move, prices) != own
        if not changed:
            break


@numba.njit(cache=True)
def _pick_region(
    halves: np.ndarray, first: np.ndarray, labels: np.ndarray, start: int, group: np.ndarray
) -> int:
    """Pick and list the cells of the region on the left of a half-edge, and count them."""
    group[0], own, done, size = halves[start, CELL], labels[halves[start, CELL]], 0, 1
    labels[group[0]] = _PICKED
    while done < size:
        half = first[group[done]]
        while True:
            other, half = halves[halves[half, TWIN], CELL], halves[half, NEXT]
            if labels[other] == own:
                group[size], labels[other], size = other, _PICKED, size + 1
            if half == first[group[done]]:
                break
        done += 1
    return size


@numba.njit(cache=True)
def _pick_strip(
    halves: np.ndarray,
    edges: np.ndarray,
    labels: np.ndarray,
    start: int,
    seen: np.ndarray,
    group: np.ndarray,
) -> int:
    """The same for the cells along the straight border that a half-edge is on."""
    half, size = halves[start, TWIN], 0
    while half >= 0:
        start, half = halves[half, TWIN], _straight_on(halves, edges, labels, half)
    while start >= 0:
        if size == 0 or group[size - 1] != halves[start, CELL]:
            group[size], size = halves[start, CELL], size + 1
        seen[start] = True
        start = _straight_on(halves, edges, labels, start)
    for cell in group[:size]:
        labels[cell] = _PICKED
    return size


@numba.njit(cache=True)
def _straight_on(halves: np.ndarray, edges: np.ndarray, labels: np.ndarray, half: int) -> int:
    """The half-edge that continues a border between the same two labels in a line, or -1."""
    own, other = labels[halves[half, CELL]], labels[halves[halves[half, TWIN], CELL]]
    after = halves[half, NEXT]
    while labels[halves[halves[after, TWIN], CELL]] == own:
        after = halves[halves[after, TWIN], NEXT]
    same = labels[halves[halves[after, TWIN], CELL]] == other
    return after if same and _cosine(edges, half, after) > _PARALLEL else -1


@numba.njit(cache=True)
def _cosine(edges: np.ndarray, one: int, two: int) -> float:
    return edges[one, COS] * edges[two, COS] + edges[one, SIN] * edges[two, SIN]


@numba.njit(cache=True)
def _rim(
    halves: np.ndarray, first: np.ndarray, labels: np.ndarray, picked: np.ndarray, rim: np.ndarray
) -> int:
    """List the half-edges around the picked cells, and count them."""
    size = 0
    for cell in picked:
        half = first[cell]
        while True:
            if labels[halves[halves[half, TWIN], CELL]] != _PICKED:
                rim[size], size = half, size + 1
            half = halves[half, NEXT]
            if half == first[cell]:
                break
    return size


@numba.njit(cache=True)
def _relabel(
    halves: np.ndarray,
    edges: np.ndarray,
    planes: np.ndarray,
    costs: np.ndarray,
    labels: np.ndarray,
    own: int,
    move: tuple[np.ndarray, np.ndarray, np.ndarray],
    prices: tuple[float, float],
) -> int:
    """Give the picked cells the cheapest of their own label and those on offer, and return it."""
    (picked, rim, offers), (face_cost, saved) = move, prices
    best, least = own, np.inf
    for turn in range(len(planes)):
        offer = (own + turn) % len(planes)
        if turn and not offers[offer]:
            continue
        total = 1e-9 if turn else saved
        for cell in picked:
            total += costs[cell, offer] - costs[cell, own]
            labels[cell] = offer
        for half in rim:
            if total < least:
                other = labels[halves[halves[half, TWIN], CELL]]
                total += border_cost(edges, planes, half, offer, other)
                total += face_cost * _ends(halves, edges, planes, labels, half)
        if total < least:
            best, least = offer, total
    for cell in picked:
        labels[cell] = best
    return best


@numba.njit(cache=True)
def _ends(
    halves: np.ndarray, edges: np.ndarray, planes: np.ndarray, labels: np.ndarray, start: int
) -> float:
    """The walls and ridges that end where a half-edge starts, as a number of faces."""
    half, total = start, 0.0
    while True:
        price = _end_price(halves, edges, planes, labels, half)
        other, ends = halves[halves[half, TWIN], NEXT], True
        while price and other != half:
            if _end_price(halves, edges, planes, labels, other) == price:
                cosine = _cosine(edges, half, other)
                ends &= cosine > -_PARALLEL
                total += price * SHARP * max(cosine, 0.0) ** 2
            other = halves[halves[other, TWIN], NEXT]
        total += price * ends
        half = halves[halves[half, TWIN], NEXT]
        if half == start:
            return total


@numba.njit(cache=True)
def _end_price(
    halves: np.ndarray, edges: np.ndarray, planes: np.ndarray, labels: np.ndarray, half: int
) -> float:
    a, b = labels[halves[half, CELL]], labels[halves[halves[half, TWIN], CELL]]
    is_wall = (min(a, b) == OUTSIDE) | (jump(edges, planes, half, a, b) > LOWEST_WALL)
    return (a != b) * (WALL_END if is_wall else RIDGE_END)
