"""Axis-aligned rectangles on the map."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Bounds(NamedTuple):
    """A rectangle that holds its west and south edges, but not its east and north ones."""

    west: float
    south: float
    east: float
    north: float

    def grown(self, margin: float) -> Bounds:
        return Bounds(
            self.west - margin, self.south - margin, self.east + margin, self.north + margin
        )

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (x >= self.west) & (x < self.east) & (y >= self.south) & (y < self.north)
