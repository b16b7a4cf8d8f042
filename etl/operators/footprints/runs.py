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

# Penalties are in squared standard deviations of the rim: what a finer outline must save in
# squared error to be chosen.
WALL_PENALTY = 9.0  # for each wall
SKEW_PENALTY = 9.0  # added for a wall that follows no principal direction
OBLIQUE_PENALTY = 7.0  # for a corner between walls of different principal directions
DIRECTION_PENALTY = 14.0  # for each principal direction of a building
LOCAL_DISCOUNT = 5.0  # off DIRECTION_PENALTY, for a direction that the neighbourhood has
MAX_ALIGNMENT_ERROR = 2.0  # the squared error accepted to line up with the neighbourhood
MAX_DIRECTIONS = 4  # principal directions of one building
SAME_DIRECTION = math.radians(4)  # directions that differ by less count as one
FREE = -1  # the label of a run that follows no principal direction


class Runs(NamedTuple):
    """Consecutive stretches of all the rims' points, with an entry for each."""

    stops: np.ndarray  # the index after its last point
    labels: np.ndarray  # FREE, or twice its direction's index, plus one if it is square to that
    moments: np.ndarray  # of each run's points, as defined above
    cost: float  # the squared error plus the penalties, summed over all runs


class FittedRuns(NamedTuple):
    runs: Runs
    directions: np.ndarray  # the angles in radians that the runs' labels refer to


def fit_runs(points: np.ndarray, ends: np.ndarray, local: np.ndarray) -> FittedRuns:
    """The cheapest runs found, and their directions.

    `points` holds the rims end to end, in units of their scatter about a wall, and `ends` the index
    after each rim. Directions are taken one at a time while they pay: from the building's own
    longest walls, or at a discount from `local`, the neighbourhood's.
    """
    chosen: list[float] = []
    best = _cut(points, ends, np.array(chosen))
    candidates = _candidates(best, local)
    while candidates and len(chosen) < MAX_DIRECTIONS:
        gains = {}
        for angle, penalty in candidates.items():
            runs = _cut(points, ends, np.array([*chosen, angle]))
            gains[angle] = (
                best.cost - runs.cost - (penalty if chosen else penalty - DIRECTION_PENALTY)
            )
        angle = max(gains, key=gains.__getitem__)
        if chosen and gains[angle] <= 0:
            break
        runs = _cut(points, ends, np.array([*chosen, angle]))
        chosen.append(_refined(runs, len(chosen), angle, local))
        best = _cut(points, ends, np.array(chosen))
        candidates = {
            other: penalty
            for other, penalty in candidates.items()
            if gains[other] > 0 and _apart(other, angle) > SAME_DIRECTION / 2
        }
    return FittedRuns(best, np.array(chosen))


def _candidates(free: Runs, local: np.ndarray) -> dict[float, float]:
    """Directions worth trying, with their penalties."""
    weights, angles = np.abs(free.moments), np.angle(free.moments) / 2
    own: list[float] = []
    for angle in angles[np.argsort(-weights, kind="stable")].tolist():
        if len(own) <= MAX_DIRECTIONS and all(
            _apart(angle, other) > SAME_DIRECTION for other in own
        ):
            own.append(angle)
    # In a sparse scan no single wall is reliable, but their mean direction may be.
    own.append(cmath.phase((np.sqrt(weights) * np.exp(4j * angles)).sum()) / 4)
    candidates = dict.fromkeys(own, DIRECTION_PENALTY)
    return candidates | dict.fromkeys(
        local[:MAX_DIRECTIONS].tolist(), DIRECTION_PENALTY - LOCAL_DISCOUNT
    )


def _refined(runs: Runs, index: int, angle: float, local: np.ndarray) -> float:
    """The direction that fits its runs best, or the neighbourhood's if they can hardly tell."""
    sign = (runs.labels == 2 * index).astype(int) - (runs.labels == 2 * index + 1)
    moment = complex((sign * runs.moments).sum())
    angle = cmath.phase(moment) / 2 if moment else angle
    for other in local.tolist():
        if abs(moment) * math.sin(_apart(angle, other)) ** 2 < MAX_ALIGNMENT_ERROR:
            return other
    return angle


def _apart(a: float, b: float) -> float:
    """The angle between two directions, modulo a right angle."""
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
            if least[i] + misfit > least[j] + 2 * (WALL_PENALTY + OBLIQUE_PENALTY) + SKEW_PENALTY:
                break  # a run that starts earlier still would be better cut here
            for k in range(free + 1):
                own = (
                    misfit + SKEW_PENALTY if k == free else (spread - (moment * turns[k]).real) / 2
                )
                cost = opening[i, k] + own + WALL_PENALTY
                if cost < costs[j, k]:
                    costs[j, k], starts[j, k], moments[j, k] = cost, i, moment
                    least[j] = min(least[j], cost)
        closed = j == ends[rim]
        for k in range(free + 1):
            opening[j, k] = np.inf
            for last in range(free + 1):
                cost = costs[j, last]
                if not closed and last == k != free:
                    cost += WALL_PENALTY  # two parallel walls in a row need a third to join them
                elif not closed and last // 2 != k // 2:
                    cost += OBLIQUE_PENALTY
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
