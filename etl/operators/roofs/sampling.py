"""How a footprint is covered by its points: their spacing, an even subset, and its pixels."""

from __future__ import annotations

import math

import numba
import numpy as np

MIN_SPACING = 0.22  # metres; points nearer together than this add time and no detail
MAX_POINTS = 40_000  # from which one roof is modelled


def point_spacing(xyz: np.ndarray, area: float) -> float:
    """The usual distance between points, not counting the parts of the area that have none."""
    side = 2 * math.sqrt(area / len(xyz))
    keys = np.sort(np.floor(xyz[:, 0] / side) * 2**26 + np.floor(xyz[:, 1] / side))
    squares = 1 + np.count_nonzero(keys[1:] != keys[:-1])
    return max(math.sqrt(min(area, squares * side**2) / len(xyz)), MIN_SPACING / 2)


def thinned(xyz: np.ndarray, area: float) -> np.ndarray:
    """Thin a dense or a vast roof's points to one in each voxel, and to MAX_POINTS at most."""
    side = max(MIN_SPACING, math.sqrt(1.5 * area / MAX_POINTS))
    if len(xyz) * side**2 > area:
        voxels = np.floor(xyz / side).astype(np.int64) @ (2**42, 2**21, 1)
        xyz = xyz[np.sort(np.unique(voxels, return_index=True)[1])]
    return np.ascontiguousarray(xyz[:: math.ceil(len(xyz) / MAX_POINTS)])


def pixels_inside(edges: np.ndarray, pixel: float) -> np.ndarray:
    """Which pixels, in rows from (0, 0), have their centres inside an outline's edges (n, 4)."""
    rows, columns = int(edges[:, 1].max() / pixel) + 1, int(edges[:, 0].max() / pixel) + 1
    inside = np.zeros((rows, columns + 1), bool)
    _fill(edges, pixel, inside)
    return inside


@numba.njit(cache=True)
def _fill(edges: np.ndarray, pixel: float, inside: np.ndarray) -> None:
    """Mark where each edge crosses each row, and fill between the marks."""
    for k in range(len(edges)):
        ax, ay, bx, by = edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3]
        first, stop = math.ceil(min(ay, by) / pixel - 0.5), math.ceil(max(ay, by) / pixel - 0.5)
        for row in range(first, stop):
            x = ax + ((row + 0.5) * pixel - ay) / (by - ay) * (bx - ax)
            inside[row, math.ceil(x / pixel - 0.5)] ^= True
    for row in range(inside.shape[0]):
        for column in range(1, inside.shape[1]):
            inside[row, column] ^= inside[row, column - 1]
