"""Removing the faces that do not pay for themselves.

A graph cut can charge for the length of borders, but not for their number. Here each face has a
price, and whole regions, or the cells along one straight border, change plane while that pays.
"""

from __future__ import annotations

import numba
import numpy as np

from etl.operators.roofs.cells import CELL, NEXT, TAIL, TWIN, Cells
from etl.operators.roofs.labelling import OUTSIDE, border_cost, jump, step_of

ROUNDS = 4
LOWEST_WALL = 0.05  # metres; a lower one will be welded shut
WALL_END, RIDGE_END = 0.5, 0.15  # faces


@numba.njit(cache=True)
def prune(
    cells: Cells, planes: np.ndarray, costs: np.ndarray, labels: np.ndarray, face_cost: float
) -> None:
    """Change the labels in place."""
    halves, group = cells.halves, np.empty(len(cells.halves), np.int64)
    for _ in range(ROUNDS):
        changed, seen = False, np.zeros(len(labels), np.bool_)
        for cell in range(len(labels)):
            if labels[cell] != OUTSIDE and not seen[cell]:
                size, offers = _region(cells, labels, cell, seen, group, len(planes))
                changed |= _move(cells, planes, costs, labels, group[:size], offers, face_cost, 1.0)
        seen = np.zeros(len(halves), np.bool_)
        for half in range(len(halves)):
            own, other = labels[halves[half, CELL]], labels[halves[halves[half, TWIN], CELL]]
            if own != other and min(own, other) != OUTSIDE and not seen[half]:
                strip, offers = group[: _strip(cells, labels, half, seen, group)], np.full(1, other)
                changed |= _move(cells, planes, costs, labels, strip, offers, face_cost, 0.0)
        if not changed:
            break


@numba.njit(cache=True)
def _region(
    cells: Cells, labels: np.ndarray, seed: int, seen: np.ndarray, group: np.ndarray, planes: int
) -> tuple[int, np.ndarray]:
    """List the cells that its label joins to a seed. Returns their count and the labels around."""
    halves, touched = cells.halves, np.zeros(planes + 1, np.bool_)
    group[0], seen[seed], done, size = seed, True, 0, 1
    while done < size:
        half = cells.first[group[done]]
        while True:
            other, half = halves[halves[half, TWIN], CELL], halves[half, NEXT]
            if labels[other] != labels[seed]:
                touched[labels[other]] = True
            elif not seen[other]:
                group[size], seen[other], size = other, True, size + 1
            if half == cells.first[group[done]]:
                break
        done += 1
    return size, np.nonzero(touched[:planes])[0]


@numba.njit(cache=True)
def _strip(
    cells: Cells, labels: np.ndarray, start: int, seen: np.ndarray, group: np.ndarray
) -> int:
    """List the cells on the left of the straight border that a half-edge is on, and count them."""
    halves, half, size = cells.halves, cells.halves[start, TWIN], 0
    while half >= 0:
        start, half = halves[half, TWIN], _straight_on(cells, labels, half)
    while start >= 0:
        if size == 0 or group[size - 1] != halves[start, CELL]:
            group[size], size = halves[start, CELL], size + 1
        seen[start] = True
        start = _straight_on(cells, labels, start)
    return size


@numba.njit(cache=True)
def _straight_on(cells: Cells, labels: np.ndarray, half: int) -> int:
    """The half-edge that continues a border between the same two labels in a line, or -1."""
    halves = cells.halves
    own, other = labels[halves[half, CELL]], labels[halves[halves[half, TWIN], CELL]]
    after = halves[half, NEXT]
    while labels[halves[halves[after, TWIN], CELL]] == own:
        after = halves[halves[after, TWIN], NEXT]
    same = labels[halves[halves[after, TWIN], CELL]] == other
    return after if same and _cosine(cells, half, after) > 1 - 1e-6 else -1


@numba.njit(cache=True)
def _cosine(cells: Cells, one: int, two: int) -> float:
    a, b = step_of(cells, one), step_of(cells, two)
    return (a[0] * b[0] + a[1] * b[1]) / max(a[2] * b[2], 1e-300)


@numba.njit(cache=True)
def _move(
    cells: Cells,
    planes: np.ndarray,
    costs: np.ndarray,
    labels: np.ndarray,
    group: np.ndarray,
    offers: np.ndarray,
    face_cost: float,
    faces_saved: float,
) -> bool:
    """Give cells of one label the best of some others, if that is cheaper."""
    own = best = labels[group[0]]
    shape = _shape_cost(cells, planes, labels, group, face_cost) + faces_saved * face_cost
    least = shape - 1e-9
    for offer in offers:
        total = 0.0
        for cell in group:
            total += costs[cell, offer] - costs[cell, own]
        if total < least:
            for cell in group:
                labels[cell] = offer
            total += _shape_cost(cells, planes, labels, group, face_cost)
            if total < least:
                least, best = total, offer
    for cell in group:
        labels[cell] = best
    return best != own


@numba.njit(cache=True)
def _shape_cost(
    cells: Cells, planes: np.ndarray, labels: np.ndarray, group: np.ndarray, face_cost: float
) -> float:
    """The cost of the borders and corners that a group of cells touches."""
    halves, total, met = cells.halves, 0.0, np.zeros(len(cells.places), np.bool_)
    for cell in group:
        half = cells.first[cell]
        while True:
            other = labels[halves[halves[half, TWIN], CELL]]
            total += border_cost(cells, planes, half, labels[cell], other)
            if not met[halves[half, TAIL]]:
                met[halves[half, TAIL]] = True
                total += face_cost * _ends(cells, planes, labels, half)
            half = halves[half, NEXT]
            if half == cells.first[cell]:
                break
    return total


@numba.njit(cache=True)
def _ends(cells: Cells, planes: np.ndarray, labels: np.ndarray, start: int) -> float:
    """The walls and ridges that end where a half-edge starts, as a number of faces."""
    halves, half, total = cells.halves, start, 0.0
    while True:
        price = _end_price(cells, planes, labels, half)
        if price:
            other = halves[halves[half, TWIN], NEXT]
            while other != half and not (
                _end_price(cells, planes, labels, other) == price
                and _cosine(cells, half, other) < 1e-6 - 1
            ):
                other = halves[halves[other, TWIN], NEXT]
            total += price if other == half else 0.0
        half = halves[halves[half, TWIN], NEXT]
        if half == start:
            return total


@numba.njit(cache=True)
def _end_price(cells: Cells, planes: np.ndarray, labels: np.ndarray, half: int) -> float:
    a, b = labels[cells.halves[half, CELL]], labels[cells.halves[cells.halves[half, TWIN], CELL]]
    if a == b:
        return 0.0
    is_wall = min(a, b) == OUTSIDE or jump(cells, planes, half, a, b) > LOWEST_WALL
    return WALL_END if is_wall else RIDGE_END
