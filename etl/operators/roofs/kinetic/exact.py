"""RoofPlanes with integer coefficients, and exact answers about the corners where three meet.

A plane is a row (a, b, c, d), and a place is in front of it where ax + by + cz + d > 0. A corner
is named by its three planes; its coordinates are only ever an estimate.

Each plane counts as pushed back by an infinitesimal, and each by far less than the one before.
No corner then lies on a fourth plane, and no line on a third: a pyramid's apex, a wall through a
ridge and a plane given twice need no special case.
"""

from __future__ import annotations

from typing import NamedTuple

import numba
import numpy as np

UNIT = 2**20  # the length of a normal, so that the determinant of three fits 64 bits
_SURE = 2.0**62  # an estimate beyond this has the right sign, anywhere within 1,000 km


class Corner(NamedTuple):
    """Where three planes meet, in homogeneous coordinates with a positive w."""

    xw: float
    yw: float
    zw: float
    w: float


def integer_planes(planes: np.ndarray) -> np.ndarray:
    """Scale and round planes to integers, which turns each by under a millionth of a radian."""
    lengths = np.linalg.norm(planes[:, :3], axis=1, keepdims=True)
    return np.rint(UNIT * planes / lengths).astype(np.int64)


@numba.njit(cache=True)
def meet(planes: np.ndarray, p: int, q: int, r: int) -> Corner:
    """Where three planes meet. Their normals are not in one plane."""
    x = y = z = 0.0
    for i, j, k in ((p, q, r), (q, r, p), (r, p, q)):
        offset = float(planes[i, 3])
        x -= offset * (planes[j, 1] * planes[k, 2] - planes[j, 2] * planes[k, 1])
        y -= offset * (planes[j, 2] * planes[k, 0] - planes[j, 0] * planes[k, 2])
        z -= offset * (planes[j, 0] * planes[k, 1] - planes[j, 1] * planes[k, 0])
    w = float(_determinant(planes, p, q, r))
    return Corner(x, y, z, w) if w > 0 else Corner(-x, -y, -z, -w)


@numba.njit(cache=True, inline="always")
def in_front(planes: np.ndarray, s: int, corner: Corner, p: int, q: int, r: int) -> bool:
    """Whether the corner of planes p, q and r is in front of a fourth plane, s."""
    x, y, z, w = corner
    estimate = planes[s, 0] * x + planes[s, 1] * y + planes[s, 2] * z + planes[s, 3] * w
    return estimate > 0 if abs(estimate) > _SURE else _exactly_in_front(planes, s, p, q, r)


@numba.njit(cache=True)
def _exactly_in_front(planes: np.ndarray, s: int, p: int, q: int, r: int) -> bool:
    """Decide `in_front` in integers. The terms may overflow, but their sum fits 64 bits."""
    w = _determinant(planes, p, q, r)
    total, first, tie = np.uint64(0), len(planes), 0
    for plane, factor in (
        (s, w),
        (p, -_determinant(planes, s, q, r)),
        (q, -_determinant(planes, p, s, r)),
        (r, -_determinant(planes, p, q, s)),
    ):
        total += np.uint64(planes[plane, 3]) * np.uint64(factor)
        if factor != 0 and plane < first:
            first, tie = plane, factor
    return bool((np.int64(total) > 0 if total else tie > 0) == (w > 0))


@numba.njit(cache=True)
def _determinant(planes: np.ndarray, p: int, q: int, r: int) -> int:
    return (
        planes[p, 0] * (planes[q, 1] * planes[r, 2] - planes[q, 2] * planes[r, 1])
        + planes[p, 1] * (planes[q, 2] * planes[r, 0] - planes[q, 0] * planes[r, 2])
        + planes[p, 2] * (planes[q, 0] * planes[r, 1] - planes[q, 1] * planes[r, 0])
    )
