"""The other slope of a gabled dormer, where too few points lie on it to be found by themselves."""

from __future__ import annotations

import math

import numba
import numpy as np

from etl.operators.roofs.planes import RoofPlanes
from etl.operators.subroutines import subroutine

MAX_AREA = 6.0  # m2 of a dormer's slope
GRADIENT_RANGE = (0.3, 1.8)  # of that slope
ON_PLANE = 0.1  # metres over or under the mirror image, for a point to lie on it
MIN_POINTS = 3  # on the mirror image; they must also be most of the spare points there


def with_mirror_images(xyz: np.ndarray, planes: RoofPlanes, spacing: float) -> RoofPlanes:
    """The planes, and the mirror image of each small slope that spare points bear out.

    A point is spare if it is on no plane, or on a small level one.
    """
    coefficients, labels = planes.coefficients, planes.labels.copy()
    counts = np.bincount(labels + 1, minlength=len(coefficients) + 1)[1:]
    is_small, pitches = counts * spacing**2 < MAX_AREA, np.hypot(*coefficients[:, :2].T)
    low, high = GRADIENT_RANGE
    slopes = np.flatnonzero(is_small & (counts > 0) & (low < pitches) & (pitches < high))
    if not len(slopes):
        return planes
    is_spare = np.append(is_small & (pitches <= low), True)[labels]
    images = _add_images(xyz, coefficients, slopes, labels, np.flatnonzero(is_spare), spacing)
    return RoofPlanes(np.vstack([coefficients, images]), labels)


@numba.njit(cache=True)
def _add_images(
    xyz: np.ndarray,
    planes: np.ndarray,
    slopes: np.ndarray,
    labels: np.ndarray,
    spare: np.ndarray,
    spacing: float,
) -> np.ndarray:
    """The images that are borne out. Their points are labelled in place, after the planes."""
    images, count = np.empty((len(slopes), 3)), 0
    beyond, intercepts = np.empty(len(spare), np.int64), np.empty(len(spare))
    for k in slopes:
        pitch = math.hypot(planes[k, 0], planes[k, 1])
        turn = complex(planes[k, 0], -planes[k, 1]) / pitch
        foot, top, first, last = _extent(xyz, labels, k, turn)
        size = 0
        for i in spare:
            place = complex(xyz[i, 0], xyz[i, 1]) * turn
            is_beside = first - spacing / 2 < place.imag < last + spacing / 2
            if (
                is_beside
                and 0 < place.real - top < top - foot + spacing
                and labels[i] < len(planes)
            ):
                beyond[size], intercepts[size] = i, xyz[i, 2] + pitch * place.real
                size += 1
        intercept, support = _commonest(intercepts[:size])
        ridge = (intercept - planes[k, 2]) / (2 * pitch)
        if support >= max(MIN_POINTS, size / 2) and abs(ridge - top) < spacing:
            for j in range(size):
                if abs(intercepts[j] - intercept) < ON_PLANE:
                    labels[beyond[j]] = len(planes) + count
            images[count, 0], images[count, 1] = -planes[k, 0], -planes[k, 1]
            images[count, 2], count = intercept, count + 1
    return images[:count]


@subroutine
def _extent(
    xyz: np.ndarray, labels: np.ndarray, plane: int, turn: complex
) -> tuple[float, float, float, float]:
    """The range of a plane's points uphill and then along its ridge, which `turn` makes x and y."""
    foot, top, first, last = np.inf, -np.inf, np.inf, -np.inf
    for i in range(len(labels)):
        if labels[i] == plane:
            place = complex(xyz[i, 0], xyz[i, 1]) * turn
            foot, top = min(foot, place.real), max(top, place.real)
            first, last = min(first, place.imag), max(last, place.imag)
    return foot, top, first, last


@subroutine
def _commonest(values: np.ndarray) -> tuple[float, int]:
    """The value that has the most others within ON_PLANE, and their number, itself included."""
    best, most = 0.0, 0
    for value in values:
        near = 0
        for other in values:
            near += abs(other - value) < ON_PLANE
        if near > most:
            best, most = value, near
    return best, most
