"""Cutting rims into straight runs, and choosing the directions that the runs snap to.

Points are complex numbers. For centred points z, let the *moment* be the sum of z**2 and the
*spread* the sum of |z|**2. Their squared distances to a line at angle t then add up to
(spread - Re(moment * exp(-2it))) / 2, which is least at half the moment's phase.
"""

from __future__ import annotations

import cmath
import math
from functools import cache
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
    cut = cache(lambda *directions: _cut(points, ends, directions))
    chosen: list[float] = []
    best = cut()
    candidates = _candidates(best, local)
    while candidates and len(chosen) < MAX_DIRECTIONS:
        gains = {
            angle: best.cost
            - cut(*chosen, angle).cost
            - (penalty if chosen else penalty - DIRECTION_PENALTY)
            for angle, penalty in candidates.items()
        }
        angle = max(gains, key=gains.__getitem__)
        if chosen and gains[angle] <= 0:
            break
        chosen.append(_refined(cut(*chosen, angle), len(chosen), angle, local))
        best = cut(*chosen)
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


def _cut(points: np.ndarray, ends: np.ndarray, directions: tuple[float, ...]) -> Runs:
    """The cheapest cut of each rim into runs that follow some directions, or are free."""
    turns = [cmath.exp(-2j * angle) * sign for angle in directions for sign in (1, -1)]
    stops, labels = np.empty((2, len(points)), np.int64)
    moments = np.empty((len(points) + 1, len(turns) + 1), complex)
    first, cost = _cheapest(points, ends, np.array(turns, complex), moments, stops, labels)
    stops, labels = stops[first:], labels[first:]
    return Runs(stops, labels, moments[stops, labels], cost)


@numba.njit(cache=True, error_model="numpy")
def _cheapest(
    points: np.ndarray,
    ends: np.ndarray,
    turns: np.ndarray,
    moments: np.ndarray,
    stops: np.ndarray,
    labels: np.ndarray,
) -> tuple[int, float]:
    """Dynamic programming over where the last run starts.

    Row j and column k of each table are for the points before j, if their last run has label k.
    The last column is for FREE. The runs are written to the ends of `stops` and `labels`, and the
    result is the index of the first, and their cost.
    """
    count, free, shape = len(points), len(turns), moments.shape
    costs, opening, least = np.zeros(shape), np.zeros(shape), np.zeros(count + 1)
    starts, before = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    first = rim = 0
    for j in range(1, count + 1):
        for k in range(free + 1):
            costs[j, k] = np.inf
        east = north = real = imaginary = norms = 0.0
        cheapest = np.inf
        for i in range(j - 1, first - 1, -1):
            x, y = points[i].real - points[j - 1].real, points[i].imag - points[j - 1].imag
            east, north, norms = east + x, north + y, norms + x * x + y * y
            real, imaginary = real + (x * x - y * y), imaginary + 2 * x * y
            a = real - (east * east - north * north) * (1 / (j - i))
            b = imaginary - 2 * east * north * (1 / (j - i))  # the moment is a + ib
            spread = norms - (east * east + north * north) / (j - i)
            misfit = (spread - math.sqrt(a * a + b * b)) / 2
            if least[i] + misfit > cheapest + 2 * (WALL_PENALTY + OBLIQUE_PENALTY) + SKEW_PENALTY:
                break  # a run that starts earlier still would be better cut here
            for k in range(free + 1):
                own = misfit + SKEW_PENALTY
                if k < free:
                    own = (spread - (a * turns[k].real - b * turns[k].imag)) / 2
                cost = opening[i, k] + own + WALL_PENALTY
                if cost < costs[j, k]:
                    costs[j, k], starts[j, k], moments[j, k] = cost, i, complex(a, b)
                    cheapest = min(cheapest, cost)
        least[j], closed = cheapest, j == ends[rim]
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
    j, k, slot = count, before[count, free], count
    while j > 0:
        slot -= 1
        stops[slot], labels[slot] = j, FREE if k == free else k
        j, k = starts[j, k], before[starts[j, k], k]
    return slot, least[count]
