"""Roof planes: fitting them to labelled points, and making them regular."""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.subroutines import subroutine

MAX_PLANES = 400  # of one building; the smallest are dropped
MAX_ROOF_GRADIENT = math.tan(math.radians(76))  # a steeper plane is a wall

# How far each kind of regularity may move a plane's points, as a root mean square in metres.
COPLANAR_SHIFT = 0.05  # to merge two planes
LEVEL_SHIFT = 0.04  # to make a plane level
ALIGNED_SHIFT = 0.03  # to turn a slope square to a wall or to a larger plane
SYMMETRIC_SHIFT = 0.02  # to take the pitch of a larger plane


class RoofPlanes(NamedTuple):
    """The planes of one roof, and which points lie on each."""

    coefficients: np.ndarray  # float64 (k, 3): z = a x + b y + c. None of them is a wall.
    labels: np.ndarray  # int64: each point's plane, or -1


def fit_planes(xyz: np.ndarray, labels: np.ndarray) -> RoofPlanes:
    """The least-squares plane of each label, largest first. Walls and unused labels are dropped."""
    return _fitted(_moments(xyz, labels), labels)[0]


def regularise(xyz: np.ndarray, planes: RoofPlanes, directions: np.ndarray) -> RoofPlanes:
    """The planes made coplanar, level, square to the walls or equal in pitch, if they nearly are.

    `directions` are those of the walls, in radians modulo a right angle.
    """
    moments = _moments(xyz, planes.labels)
    into = np.append(np.arange(len(moments)), -1)
    _merge_coplanar(moments, into)
    planes, moments = _fitted(moments, into[planes.labels])
    _straighten(planes.coefficients, moments, directions)
    return planes


def _fitted(moments: np.ndarray, labels: np.ndarray) -> tuple[RoofPlanes, np.ndarray]:
    coefficients, counts = _solve_all(moments), moments[:, 3, 3]
    roofs = (counts > 0) & (np.hypot(coefficients[:, 0], coefficients[:, 1]) <= MAX_ROOF_GRADIENT)
    order = np.argsort(-counts, kind="stable")
    kept = order[roofs[order]][:MAX_PLANES]
    renumbered = np.full(len(moments) + 1, -1)
    renumbered[kept] = np.arange(len(kept))
    return RoofPlanes(coefficients[kept], renumbered[labels]), moments[kept]


def _moments(xyz: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each label, the sums of the products of x, y, z and 1."""
    moments = np.zeros((labels.max() + 1, 4, 4))
    _add_points(moments, xyz, labels)
    return moments


@numba.njit(cache=True)
def _add_points(moments: np.ndarray, xyz: np.ndarray, labels: np.ndarray) -> None:
    for i in range(len(xyz)):
        if labels[i] >= 0:
            add_point(moments, labels[i], (xyz[i, 0], xyz[i, 1], xyz[i, 2], 1.0), 1.0)


@subroutine
def add_point(
    moments: np.ndarray, plane: int, terms: tuple[float, float, float, float], weight: float
) -> None:
    """Add a point's x, y, z and 1 to the moments of a plane."""
    for j in range(4):
        for k in range(4):
            moments[plane, j, k] += weight * terms[j] * terms[k]


@numba.njit(cache=True)
def best_plane(m: np.ndarray) -> tuple[float, float, float]:
    """The least-squares plane z = a x + b y + c of the points that have these moments."""
    count = m[3, 3]
    x, y, z = m[0, 3] / count, m[1, 3] / count, m[2, 3] / count
    xy, xz, yz = m[0, 1] / count - x * y, m[0, 2] / count - x * z, m[1, 2] / count - y * z
    # The small extra spread keeps a plane through points in a row level across that row.
    xx, yy = m[0, 0] / count - x * x + 1e-4, m[1, 1] / count - y * y + 1e-4
    determinant = xx * yy - xy * xy
    return through_centre(m, (xz * yy - yz * xy) / determinant, (yz * xx - xz * xy) / determinant)


@numba.njit(cache=True)
def _solve_all(moments: np.ndarray) -> np.ndarray:
    found = np.zeros((len(moments), 3))
    for k in range(len(moments)):
        if moments[k, 3, 3]:
            found[k, 0], found[k, 1], found[k, 2] = best_plane(moments[k])
    return found


@numba.njit(cache=True)
def through_centre(m: np.ndarray, a: float, b: float) -> tuple[float, float, float]:
    return a, b, (m[2, 3] - a * m[0, 3] - b * m[1, 3]) / m[3, 3]


@numba.njit(cache=True)
def misfit(m: np.ndarray, plane: tuple[float, float, float]) -> float:
    """The mean squared height of some points over a plane."""
    terms, total = (plane[0], plane[1], -1.0, plane[2]), 0.0
    for j in range(4):
        for k in range(4):
            total += terms[j] * terms[k] * m[j, k]
    return total / m[3, 3]


@numba.njit(cache=True)
def _allows(m: np.ndarray, plane: tuple[float, float, float], shift: float) -> bool:
    """Whether a plane is within `shift` of the points' best fit, or within their noise of it."""
    best = best_plane(m)
    least = misfit(m, best)
    upright = 1 + min(best[0] ** 2 + best[1] ** 2, plane[0] ** 2 + plane[1] ** 2)
    return misfit(m, plane) - least < upright * shift**2 + least * (0.2 + 6 / m[3, 3])


@numba.njit(cache=True)
def _merge_coplanar(moments: np.ndarray, into: np.ndarray) -> None:
    """Add each plane's moments to those of an earlier one that it continues, and note which."""
    both = np.empty((4, 4))
    for k in range(len(moments)):
        for host in range(k):
            if into[host] != host or moments[host, 3, 3] == 0 or moments[k, 3, 3] == 0:
                continue
            for i in range(4):
                for j in range(4):
                    both[i, j] = moments[host, i, j] + moments[k, i, j]
            plane = best_plane(both)
            if _allows(moments[k], plane, COPLANAR_SHIFT) and _allows(
                moments[host], plane, COPLANAR_SHIFT / 2
            ):
                for i in range(4):
                    for j in range(4):
                        moments[host, i, j], moments[k, i, j] = both[i, j], 0.0
                into[k] = host


@numba.njit(cache=True)
def _straighten(coefficients: np.ndarray, moments: np.ndarray, directions: np.ndarray) -> None:
    """Snap each plane's pitch and aspect, in place, to the walls or to a larger plane."""
    count = len(moments)
    pitches, aspects = np.zeros(count), np.zeros(count)
    for k in range(count):
        m, a, b = moments[k], coefficients[k, 0], coefficients[k, 1]
        pitch, aspect = math.hypot(a, b), math.atan2(b, a)
        if _allows(m, through_centre(m, 0.0, 0.0), LEVEL_SHIFT):
            pitch, aspect = 0.0, directions[0]
        for j in range(len(directions) + k):
            offer = directions[j] if j < len(directions) else aspects[j - len(directions)]
            offer += round((aspect - offer) / (math.pi / 2)) * math.pi / 2
            if _allows(m, _sloping(m, pitch, offer), ALIGNED_SHIFT):
                aspect = offer
                break
        for j in range(k if pitch else 0):
            if pitches[j] and _allows(m, _sloping(m, pitches[j], aspect), SYMMETRIC_SHIFT):
                pitch = pitches[j]
                break
        pitches[k], aspects[k] = pitch, aspect
        coefficients[k, 0], coefficients[k, 1], coefficients[k, 2] = _sloping(m, pitch, aspect)


@subroutine
def _sloping(m: np.ndarray, pitch: float, aspect: float) -> tuple[float, float, float]:
    return through_centre(m, pitch * math.cos(aspect), pitch * math.sin(aspect))


@numba.njit(cache=True)
def height(coefficients: np.ndarray, plane: int, x: float, y: float) -> float:
    """The elevation of one plane at a place."""
    return coefficients[plane, 0] * x + coefficients[plane, 1] * y + coefficients[plane, 2]
