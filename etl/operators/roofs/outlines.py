"""The lengths of line segments, and the directions in which a footprint's edges run."""

from __future__ import annotations

import math

import numpy as np

MOST_DIRECTIONS = 4
SAME_DIRECTION = math.radians(4)
SHORTEST_WALL = 2.0  # metres; a shorter edge does not give a second direction


def lengths_of(segments: np.ndarray) -> np.ndarray:
    return np.hypot(segments[:, 2] - segments[:, 0], segments[:, 3] - segments[:, 1])


def main_directions(edges: np.ndarray) -> np.ndarray:
    """One or more angles modulo a right angle, that of the longest edge first."""
    walls = [(math.hypot(u - x, v - y), math.atan2(v - y, u - x)) for x, y, u, v in edges.tolist()]
    found: list[float] = []
    for length, angle in sorted(walls, reverse=True):
        if len(found) == MOST_DIRECTIONS or (found and length < SHORTEST_WALL):
            break
        if all(abs(math.remainder(angle - old, math.pi / 2)) > SAME_DIRECTION for old in found):
            found.append(angle % (math.pi / 2))
    return np.array(found)
