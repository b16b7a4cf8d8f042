"""Removing the faces that improve the fit by less than they cost.

A graph cut can penalise the length of borders, but not their number. Here each face has a penalty,
and whole regions, or the sectors along one straight border, take a neighbour's plane while that
lowers the total cost.
"""

from __future__ import annotations

import numba
import numpy as np

from etl.operators.roofs.labelling import COS, OUTSIDE, SIN, border_cost, edge_table, jump
from etl.operators.roofs.sectors import NEXT, SECTOR, TWIN, Sectors
from etl.operators.subroutines import subroutine

MAX_ROUNDS = 4  # over all borders
MIN_WALL_HEIGHT = 0.05  # metres; a lower wall will be closed by the fit, so it counts as a ridge
WALL_END, RIDGE_END = 0.5, 0.15  # the penalty for each end of a wall or a ridge, in faces
SHARP_CORNER_FACTOR = 3.0  # of an end's penalty, added where two borders meet at a very acute angle

_PARALLEL = 1 - 1e-6  # the least cosine between two edges that are in line
_PICKED = -2  # the temporary label of the sectors whose change is being weighed


def prune(
    sectors: Sectors, planes: np.ndarray, costs: np.ndarray, labels: np.ndarray, face_cost: float
) -> None:
    """Change the labels in place, wherever fewer faces are worth the worse fit."""
    halves, edges = sectors.halves, edge_table(sectors.places, sectors.halves)
    for _ in range(MAX_ROUNDS):
        changed = False
        for whole in (True, False):
            changed |= _sweep(halves, sectors.first, edges, planes, costs, labels, face_cost, whole)
        if not changed:
            break


@numba.njit(cache=True)
def _sweep(
    halves: np.ndarray,
    first: np.ndarray,
    edges: np.ndarray,
    planes: np.ndarray,
    costs: np.ndarray,
    labels: np.ndarray,
    face_cost: float,
    whole: bool,
) -> bool:
    """Weigh each whole region, or else each strip along a border. Says whether any changed."""
    group, rim = np.empty(len(halves), np.int64), np.empty(len(halves), np.int64)
    seen, changed = np.zeros(len(halves), np.bool_), False
    for half in range(len(halves)):
        own, other = labels[halves[half, SECTOR]], labels[halves[halves[half, TWIN], SECTOR]]
        if own == other or min(own, other) == OUTSIDE or seen[half]:
            continue
        if whole:
            size = _pick_region(halves, first, labels, half, group)
        else:
            size = _pick_strip(halves, edges, labels, half, seen, group)
        picked = group[:size]
        around = rim[: _rim(halves, first, labels, picked, rim)]
        offers = np.zeros(len(planes) + 1, np.bool_)
        offers[other] = True
        for k in range(len(around) if whole else 0):
            seen[around[k]] = offers[labels[halves[halves[around[k], TWIN], SECTOR]]] = True
        move, penalties = (picked, around, offers), (face_cost, face_cost * whole)
        changed |= _relabel(halves, edges, planes, costs, labels, own, move, penalties) != own
    return changed


@subroutine
def _pick_region(
    halves: np.ndarray, first: np.ndarray, labels: np.ndarray, start: int, group: np.ndarray
) -> int:
    """Pick and list the sectors of the region on the left of a half-edge, and count them."""
    group[0], own, done, size = halves[start, SECTOR], labels[halves[start, SECTOR]], 0, 1
    labels[group[0]] = _PICKED
    while done < size:
        half = first[group[done]]
        while True:
            other, half = halves[halves[half, TWIN], SECTOR], halves[half, NEXT]
            if labels[other] == own:
                group[size], labels[other], size = other, _PICKED, size + 1
            if half == first[group[done]]:
                break
        done += 1
    return size


@subroutine
def _pick_strip(
    halves: np.ndarray,
    edges: np.ndarray,
    labels: np.ndarray,
    start: int,
    seen: np.ndarray,
    group: np.ndarray,
) -> int:
    """Pick and list the sectors along a half-edge's straight border, and count them."""
    half, size = halves[start, TWIN], 0
    while half >= 0:
        start, half = halves[half, TWIN], _straight_on(halves, edges, labels, half)
    while start >= 0:
        if size == 0 or group[size - 1] != halves[start, SECTOR]:
            group[size], size = halves[start, SECTOR], size + 1
        seen[start] = True
        start = _straight_on(halves, edges, labels, start)
    for sector in group[:size]:
        labels[sector] = _PICKED
    return size


@subroutine
def _straight_on(halves: np.ndarray, edges: np.ndarray, labels: np.ndarray, half: int) -> int:
    """The half-edge that continues a border between the same two labels in a line, or -1."""
    own, other = labels[halves[half, SECTOR]], labels[halves[halves[half, TWIN], SECTOR]]
    after = halves[half, NEXT]
    while labels[halves[halves[after, TWIN], SECTOR]] == own:
        after = halves[halves[after, TWIN], NEXT]
    same = labels[halves[halves[after, TWIN], SECTOR]] == other
    return after if same and _cosine(edges, half, after) > _PARALLEL else -1


@subroutine
def _cosine(edges: np.ndarray, one: int, two: int) -> float:
    return edges[one, COS] * edges[two, COS] + edges[one, SIN] * edges[two, SIN]


@subroutine
def _rim(
    halves: np.ndarray, first: np.ndarray, labels: np.ndarray, picked: np.ndarray, rim: np.ndarray
) -> int:
    """List the half-edges around the picked sectors, and count them."""
    size = 0
    for sector in picked:
        half = first[sector]
        while True:
            if labels[halves[halves[half, TWIN], SECTOR]] != _PICKED:
                rim[size], size = half, size + 1
            half = halves[half, NEXT]
            if half == first[sector]:
                break
    return size


@subroutine
def _relabel(
    halves: np.ndarray,
    edges: np.ndarray,
    planes: np.ndarray,
    costs: np.ndarray,
    labels: np.ndarray,
    own: int,
    move: tuple[np.ndarray, np.ndarray, np.ndarray],
    penalties: tuple[float, float],
) -> int:
    """Give the picked sectors the cheapest of their own label and those on offer, and return it."""
    (picked, rim, offers), (face_cost, saved) = move, penalties
    best, least = own, np.inf
    for turn in range(len(planes)):
        offer = (own + turn) % len(planes)
        if turn and not offers[offer]:
            continue
        total = 1e-9 if turn else saved
        for sector in picked:
            total += costs[sector, offer] - costs[sector, own]
            labels[sector] = offer
        for half in rim:
            if total < least:
                other = labels[halves[halves[half, TWIN], SECTOR]]
                total += border_cost(edges, planes, half, offer, other)
                total += face_cost * _ends(halves, edges, planes, labels, half)
        if total < least:
            best, least = offer, total
    for sector in picked:
        labels[sector] = best
    return best


@subroutine
def _ends(
    halves: np.ndarray, edges: np.ndarray, planes: np.ndarray, labels: np.ndarray, start: int
) -> float:
    """The walls and ridges that end where a half-edge starts, as a number of faces."""
    half, total = start, 0.0
    while True:
        penalty = _end_penalty(halves, edges, planes, labels, half)
        other, ends = halves[halves[half, TWIN], NEXT], True
        while penalty and other != half:
            if _end_penalty(halves, edges, planes, labels, other) == penalty:
                cosine = _cosine(edges, half, other)
                ends &= cosine > -_PARALLEL
                total += penalty * SHARP_CORNER_FACTOR * max(cosine, 0.0) ** 2
            other = halves[halves[other, TWIN], NEXT]
        total += penalty * ends
        half = halves[halves[half, TWIN], NEXT]
        if half == start:
            return total


@subroutine
def _end_penalty(
    halves: np.ndarray, edges: np.ndarray, planes: np.ndarray, labels: np.ndarray, half: int
) -> float:
    """The penalty for one end of a half-edge: as a wall, as a ridge, or 0 within a face."""
    a, b = labels[halves[half, SECTOR]], labels[halves[halves[half, TWIN], SECTOR]]
    is_wall = (min(a, b) == OUTSIDE) | (jump(edges, planes, half, a, b) > MIN_WALL_HEIGHT)
    return (a != b) * (WALL_END if is_wall else RIDGE_END)
