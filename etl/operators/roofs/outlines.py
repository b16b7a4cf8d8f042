"""The lengths of line segments, and the directions in which a footprint's edges run."""

from __future__ import annotations

import math

import numpy as np

MAX_DIRECTIONS = 4  # of one footprint
SAME_DIRECTION = math.radians(4)  # edges that differ by less have one direction
MIN_WALL_LENGTH = 2.0  # metres; a shorter edge does not give a second direction


def lengths_of(segments: np.ndarray) -> np.ndarray:
    """The length of each segment, which is a row of x, y, next x and next y."""
    return np.hypot(segments[:, 2] - segments[:, 0], segments[:, 3] - segments[:, 1])


def main_directions(edges: np.ndarray) -> np.ndarray:
    """A footprint's principal directions, in radians modulo a right angle, longest first."""
    walls = [(math.hypot(u - x, v - y), math.atan2(v - y, u - x)) for x, y, u, v in edges.tolist()]
    found: list[float] = []
    for length, angle in sorted(walls, reverse=True):
        if len(found) == MAX_DIRECTIONS or (found and length < MIN_WALL_LENGTH):
            break
        if all(abs(math.remainder(angle - old, math.pi / 2)) > SAME_DIRECTION for old in found):
            found.append(angle % (math.pi / 2))
    return np.array(found)
