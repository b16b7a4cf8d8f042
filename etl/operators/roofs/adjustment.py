"""Least squares under those of some proposed relations that the observations do not contradict.

The unknowns are vectors of three numbers, each with an estimate and a covariance. A relation is
one or more equations, each a sum of products of two vectors that should be zero.

Scaled by their standard errors, the unknowns' best change is the shortest one that satisfies the
equations. So each equation adds a step in one new direction, found by Gram and Schmidt's method.
The step's square is what the equation adds to chi-squared, and a relation that adds too much is
taken out again.
"""

from __future__ import annotations

import math
from itertools import chain
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.subroutines import subroutine

DOT, CROSS = range(2)  # the products of two vectors; CROSS is of their first two numbers

SATISFIED = 2e-4  # the residual of an equation that holds; equations are scaled to about metres
# Many equations nearly follow from others, which would make Newton's method diverge. So they are
# given a standard error, as in Levenberg and Marquardt's method, that shrinks from pass to pass.
SLACKS = (3e-3, 2e-4, 2e-4)
MAX_SWEEPS = 8  # over the equations after each pass, along that pass's directions
MAX_ENTRIES = 2_000_000  # in the directions of one pass; beyond them relations are refused
_NEGLIGIBLE = 1.0  # squared slacks; a smaller entry of a direction is left out

Term = tuple[float, int, int, int]  # a weight, DOT or CROSS, and the numbers of two vectors
Equation = list[Term]


class Relation(NamedTuple):
    """Equations that are kept or refused together."""

    limit: float  # the most that they may add to chi-squared
    equations: list[Equation]


class Unknowns(NamedTuple):
    """Vectors (n, 3), and what was observed of them."""

    start: np.ndarray  # a guess near the answer, at which the equations are first linearised
    estimates: np.ndarray  # the best fit without relations
    errors: np.ndarray  # (n, 3, 3): a square root of each covariance


class _System(NamedTuple):
    weights: np.ndarray  # of each term
    factors: np.ndarray  # int64 (terms, 3): the product and its two vectors
    first_term: np.ndarray  # of each equation, and one more
    first_equation: np.ndarray  # of each relation, and one more
    limits: np.ndarray  # of each relation


class _Directions(NamedTuple):
    """A sparse matrix with a row for each equation, which can be read by column too."""

    first: np.ndarray  # the first entry of each row, and one more
    errors: np.ndarray  # the standard error of each row's equation, given the earlier ones
    values: np.ndarray  # of each entry
    columns: np.ndarray
    rows: np.ndarray
    above: np.ndarray  # the entry before it in its column, or -1


def adjust(unknowns: Unknowns, constants: np.ndarray, relations: list[Relation]) -> np.ndarray:
    """The vectors that fit best under the relations that are kept. Earlier ones take precedence.

    The constant vectors are numbered after the unknown ones.
    """
    system = _system_of(relations)
    rows, size = len(system.first_term) - 1, unknowns.start.size
    room = min(size * rows, MAX_ENTRIES + size)
    directions = _Directions(
        np.zeros(rows + 1, np.int64),
        np.empty(rows),
        np.empty(room),
        np.empty(room, np.uint32),
        np.empty(room, np.uint32),
        np.empty(room, np.int32),
    )
    around, vectors = (np.concatenate([given, constants]) for given in unknowns[:2])
    kept = np.ones(len(relations), bool)
    for slack in SLACKS:
        vectors = _impose(
            system, kept, directions, Unknowns(around, vectors, unknowns.errors), slack
        )
        if _polish(system, kept, directions, vectors, unknowns.errors) < SATISFIED:
            break
        around = vectors
    return vectors[: len(unknowns.start)]


def _system_of(relations: list[Relation]) -> _System:
    equations = [equation for relation in relations for equation in relation.equations]
    terms = np.fromiter(chain.from_iterable(chain.from_iterable(equations)), float).reshape(-1, 4)
    return _System(
        terms[:, 0].copy(),
        terms[:, 1:].astype(np.int64),
        np.array([0, *map(len, equations)]).cumsum(),
        np.array([0] + [len(relation.equations) for relation in relations]).cumsum(),
        np.array([relation.limit for relation in relations], float),
    )


@numba.njit(cache=True)
def _impose(
    system: _System, kept: np.ndarray, directions: _Directions, unknowns: Unknowns, slack: float
) -> np.ndarray:
    """Solve with the equations linearised. The relations that are refused are cleared in `kept`."""
    first, errors, values, columns, rows, above = directions
    gradient = np.zeros(3 * len(unknowns.errors))
    lowest = np.empty(len(gradient), np.int64)  # the latest entry of each column
    for column in range(len(lowest)):
        lowest[column] = -1
    steps, overlaps, entry = np.zeros(len(errors)), np.zeros(len(errors)), 0
    for relation in range(len(kept)):
        start, stop, cost = (
            system.first_equation[relation],
            system.first_equation[relation + 1],
            0.0,
        )
        for row in range(start, stop):
            if kept[relation]:
                residual = _linearise(system, row, unknowns, gradient)
                variance, change = _orthogonalise(
                    directions, lowest, steps[:row], gradient, overlaps
                )
                errors[row] = math.sqrt(max(variance, 0.0) + slack**2)
                steps[row] = -(residual + change) / errors[row]
                cost += steps[row] ** 2
                kept[relation] = cost <= system.limits[relation] and entry <= MAX_ENTRIES
                least = _NEGLIGIBLE * slack**2 * errors[row] if kept[relation] else np.inf
                for column in range(len(gradient)):
                    if abs(gradient[column]) > least:
                        values[entry], columns[entry] = gradient[column] / errors[row], column
                        rows[entry], above[entry], lowest[column] = row, lowest[column], entry
                        entry += 1
                    gradient[column] = 0.0
            first[row + 1] = entry
        if not kept[relation]:
            while entry > first[start]:
                entry -= 1
                lowest[columns[entry]] = above[entry]
            for row in range(start, stop + 1):
                first[row] = entry
    vectors = unknowns.estimates.copy()
    for row in range(len(steps)):
        _move(directions, row, steps[row], vectors, unknowns.errors)
    return vectors


@subroutine
def _linearise(system: _System, row: int, unknowns: Unknowns, gradient: np.ndarray) -> float:
    """Add up an equation's scaled gradient, and return its residual at the estimates."""
    weights, factors, (around, estimates, errors) = system.weights, system.factors, unknowns
    residual = _residual(system, row, around)
    for term in range(system.first_term[row], system.first_term[row + 1]):
        for side in (1, 2):
            own, other = factors[term, side], factors[term, 3 - side]
            slopes = around[other, 0], around[other, 1], around[other, 2]
            if factors[term, 0] == CROSS:
                sign = 1.0 if side == 1 else -1.0
                slopes = sign * slopes[1], -sign * slopes[0], 0.0
            for axis in range(3 if own < len(errors) else 0):
                slope = weights[term] * slopes[axis]
                residual += slope * (estimates[own, axis] - around[own, axis])
                for part in range(3):
                    gradient[3 * own + part] += slope * errors[own, axis, part]
    return residual


@subroutine
def _orthogonalise(
    directions: _Directions,
    lowest: np.ndarray,
    steps: np.ndarray,
    gradient: np.ndarray,
    overlaps: np.ndarray,
) -> tuple[float, float]:
    """Take the earlier directions out of a gradient.

    Returns the variance that they leave its equation, and what their steps do to its residual.
    """
    first, _, values, columns, rows, above = directions
    variance = change = 0.0
    for column in range(len(gradient)):
        if gradient[column]:
            variance, entry = variance + gradient[column] ** 2, lowest[column]
            while entry >= 0:
                overlaps[rows[entry]] += values[entry] * gradient[column]
                entry = above[entry]
    for row in range(len(steps)):
        if overlaps[row]:
            overlap, overlaps[row] = overlaps[row], 0.0
            variance, change = variance - overlap**2, change + overlap * steps[row]
            for k in range(np.uint64(first[row]), np.uint64(first[row + 1])):  # unsigned is faster
                gradient[columns[k]] -= overlap * values[k]
    return variance, change


@numba.njit(cache=True)
def _polish(
    system: _System, kept: np.ndarray, directions: _Directions, at: np.ndarray, errors: np.ndarray
) -> float:
    """Step along each direction in turn, while that lessens the worst residual, and return that."""
    worst = _worst_residual(system, kept, at)
    for _ in range(MAX_SWEEPS):
        if worst < SATISFIED / 100:
            break
        moved = at.copy()
        for row in range(len(directions.errors)):
            if directions.first[row] < directions.first[row + 1]:
                step = -_residual(system, row, moved) / directions.errors[row]
                _move(directions, row, step, moved, errors)
        before, worst = worst, _worst_residual(system, kept, moved)
        if not worst < before:
            return before
        for k in range(len(at)):
            at[k, 0], at[k, 1], at[k, 2] = moved[k, 0], moved[k, 1], moved[k, 2]
    return worst


@subroutine
def _move(
    directions: _Directions, row: int, step: float, at: np.ndarray, errors: np.ndarray
) -> None:
    first, _, values, columns, _, _ = directions
    for entry in range(first[row], first[row + 1]):
        vector, part = columns[entry] // 3, columns[entry] % 3
        for axis in range(3):
            at[vector, axis] += errors[vector, axis, part] * step * values[entry]


@subroutine
def _residual(system: _System, row: int, at: np.ndarray) -> float:
    total = 0.0
    for term in range(system.first_term[row], system.first_term[row + 1]):
        a, b = system.factors[term, 1], system.factors[term, 2]
        if system.factors[term, 0] == CROSS:
            product = at[a, 0] * at[b, 1] - at[a, 1] * at[b, 0]
        else:
            product = at[a, 0] * at[b, 0] + at[a, 1] * at[b, 1] + at[a, 2] * at[b, 2]
        total += system.weights[term] * product
    return total


@subroutine
def _worst_residual(system: _System, kept: np.ndarray, at: np.ndarray) -> float:
    worst = 0.0
    for relation in range(len(kept)):
        for row in range(system.first_equation[relation], system.first_equation[relation + 1]):
            worst = max(worst, kept[relation] * abs(_residual(system, row, at)))
    return worst
