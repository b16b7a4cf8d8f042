"""Cutting rims into straight runs, and choosing the directions that the runs snap to.

Points are complex numbers. For centred points z, let the *moment* be the sum of z**2 and the
*spread* the sum of |z|**2. Their squared distances to a line at angle t then add up to
(spread - Re(moment * exp(-2it))) / 2, which is least at half the moment's phase.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numba
import numpy as np

# Prices are in squared deviations: what a finer outline must save in misfit to be worth drawing.
WALL_PRICE = 9.0
SKEW_PRICE = 9.0  # on top, for a wall that follows no principal direction
OBLIQUE_PRICE = 7.0  # for leaving a principal direction, or coming to one
DIRECTION_PRICE = 14.0  # for each direction of a building
FAMILIAR = 5.0  # off that, for a direction of the neighbourhood
ADOPTION = 2.0  # the misfit that a building takes on to line up exactly with its neighbours
MOST_DIRECTIONS = 4
ALIKE = math.radians(4)  # directions nearer than this are one
FREE = -1


class Runs(NamedTuple):
    """Consecutive stretches of all the rims' points, with an entry for each."""

    stops: np.ndarray  # the index after its last point
    labels: np.ndarray  # FREE, or twice its direction's index, plus one if it is square to that
    moments: np.ndarray
    cost: float  # misfit and prices, of them all


def fit_runs(points: np.ndarray, ends: np.ndarray, local: np.ndarray) -> tuple[Runs, np.ndarray]:
    """The cheapest runs found, and their directions.

    `points` holds the rims end to end, in units of their scatter about a wall, and `ends` the index
    after each rim. Directions are taken one at a time while they pay: from the building's own
    longest walls, or at a discount from `local`, the neighbourhood's.
    """
    chosen: list[float] = []
    best = _cut(points, ends, np.array(chosen))
    offers = _offers(best, local)
    while offers and len(chosen) < MOST_DIRECTIONS:
        gains = {}
        for angle, price in offers.items():
            runs = _cut(points, ends, np.array([*chosen, angle]))
            gains[angle] = best.cost - runs.cost - (price if chosen else price - DIRECTION_PRICE)
        angle = max(gains, key=gains.__getitem__)
        if chosen and gains[angle] <= 0:
            break
        runs = _cut(points, ends, np.array([*chosen, angle]))
        chosen.append(_refined(runs, len(chosen), angle, local))
        best = _cut(points, ends, np.array(chosen))
        offers = {
            other: price
            for other, price in offers.items()
            if gains[other] > 0 and _apart(other, angle) > ALIKE / 2
        }
    return best, np.array(chosen)


def _offers(free: Runs, local: np.ndarray) -> dict[float, float]:
    """Directions worth trying, with their prices."""
    weights, angles = np.abs(free.moments), np.angle(free.moments) / 2
    own: list[float] = []
    for angle in angles[np.argsort(-weights, kind="stable")].tolist():
        if len(own) <= MOST_DIRECTIONS and all(_apart(angle, other) > ALIKE for other in own):
            own.append(angle)
    # In a sparse scan no single wall is reliable, but their mean direction may be.
    own.append(cmath.phase((np.sqrt(weights) * np.exp(4j * angles)).sum()) / 4)
    offers = dict.fromkeys(own, DIRECTION_PRICE)
    return offers | dict.fromkeys(local[:MOST_DIRECTIONS].tolist(), DIRECTION_PRICE - FAMILIAR)


def _refined(runs: Runs, index: int, angle: float, local: np.ndarray) -> float:
    """The direction that fits its runs best, or the neighbourhood's if they can hardly tell."""
    sign = (runs.labels == 2 * index).astype(int) - (runs.labels == 2 * index + 1)
    moment = complex((sign * runs.moments).sum())
    angle = cmath.phase(moment) / 2 if moment else angle
    for other in local.tolist():
        if abs(moment) * math.sin(_apart(angle, other)) ** 2 < ADOPTION:
            return other
    return angle


def _apart(a: float, b: float) -> float:
    return abs(math.remainder(a - b, math.pi / 2))


@numba.njit(cache=True)
def _cut(points: np.ndarray, ends: np.ndarray, directions: np.ndarray) -> Runs:
    """The cheapest cut of each rim, by dynamic programming over where its last run starts."""
    count, free = len(points), 2 * len(directions)
    # costs[j, k] is for the points before j, if their last run has label k; column `free` is FREE.
    costs, starts = (
        np.full((count + 1, free + 1), np.inf),
        np.zeros((count + 1, free + 1), np.int64),
    )
    moments = np.zeros((count + 1, free + 1), np.complex128)
    opening, before = np.zeros((count + 1, free + 1)), np.zeros((count + 1, free + 1), np.int64)
    turns, least = np.empty(free, np.complex128), np.zeros(count + 1)
    for k in range(free):
        turns[k] = cmath.exp(-2j * directions[k // 2]) * (1 - 2 * (k % 2))
    first = rim = 0
    for j in range(1, count + 1):
        total, squares, norms, least[j] = 0j, 0j, 0.0, np.inf
        for i in range(j - 1, first - 1, -1):
            z = points[i] - points[j - 1]
            total, squares, norms = total + z, squares + z * z, norms + z.real**2 + z.imag**2
            moment = squares - total * total * (1 / (j - i))
            spread = norms - (total.real**2 + total.imag**2) / (j - i)
            misfit = (spread - math.sqrt(moment.real**2 + moment.imag**2)) / 2
            if least[i] + misfit > least[j] + 2 * (WALL_PRICE + OBLIQUE_PRICE) + SKEW_PRICE:
                break  # a run that starts earlier still would be better cut here
            for k in range(free + 1):
                own = misfit + SKEW_PRICE if k == free else (spread - (moment * turns[k]).real) / 2
                cost = opening[i, k] + own + WALL_PRICE
                if cost < costs[j, k]:
                    costs[j, k], starts[j, k], moments[j, k] = cost, i, moment
                    least[j] = min(least[j], cost)
        closed = j == ends[rim]
        for k in range(free + 1):
            opening[j, k] = np.inf
            for last in range(free + 1):
                cost = costs[j, last]
                if not closed and last == k != free:
                    cost += WALL_PRICE  # two parallel walls in a row need a third to join them
                elif not closed and last // 2 != k // 2:
                    cost += OBLIQUE_PRICE
                if cost < opening[j, k]:
                    opening[j, k], before[j, k] = cost, last
        if closed:
            first, rim = j, rim + 1
    stops, labels = np.empty((2, count), np.int64)
    found = np.empty(count, np.complex128)
    j, k, slot = count, before[count, free], count
    while j > 0:
        slot -= 1
        stops[slot], labels[slot], found[slot] = j, FREE if k == free else k, moments[j, k]
        j, k = starts[j, k], before[starts[j, k], k]
    return Runs(stops[slot:], labels[slot:], found[slot:], least[count])
