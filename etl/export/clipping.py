"""Triangles cut off at a rectangle."""

import numpy as np

from etl.operators.geometry.bounds import Bounds


def clip_triangles(corners: np.ndarray, box: Bounds, decimals: int) -> np.ndarray:
    """The parts of anticlockwise triangles (n, 3, 3) that lie in the box, as triangles again."""
    for axis, limit, sign in zip((0, 1, 0, 1), box, (1, 1, -1, -1), strict=True):
        corners = _clip(corners, axis, limit, sign)
    corners = corners.round(decimals)
    u, v = (corners[:, corner] - corners[:, 0] for corner in (1, 2))
    doubled_area = u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]
    return corners[doubled_area > 0]


def _clip(corners: np.ndarray, axis: int, limit: float, sign: int) -> np.ndarray:
    def crossing(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
        # Always from the inner end, so that the two triangles on an edge agree to the bit.
        share = (limit - inner[:, axis]) / (outer[:, axis] - inner[:, axis])
        return inner + share[:, None] * (outer - inner)

    is_inside = sign * (corners[:, :, axis] - limit) >= 0
    count = is_inside.sum(axis=1)
    pieces = [corners[count == 3]]
    a, b, c = _starting_at(corners[count == 1], is_inside[count == 1])
    pieces.append(np.stack([a, crossing(a, b), crossing(a, c)], axis=1))
    a, b, c = _starting_at(corners[count == 2], ~is_inside[count == 2])
    pieces.append(np.stack([crossing(b, a), b, c], axis=1))
    pieces.append(np.stack([crossing(b, a), c, crossing(c, a)], axis=1))
    return np.concatenate(pieces)


def _starting_at(corners: np.ndarray, is_first: np.ndarray) -> list[np.ndarray]:
    """The three corners of each triangle, in their turn, from the one that is marked."""
    rows, first = np.nonzero(is_first)
    return [corners[rows, (first + step) % 3] for step in range(3)]
