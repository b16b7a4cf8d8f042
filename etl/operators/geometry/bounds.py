"""Axis-aligned rectangles on the map."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Bounds(NamedTuple):
    """A rectangle that holds its west and south edges, but not its east and north ones."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def around(cls, x: np.ndarray, y: np.ndarray) -> Bounds:
        """From the least to the greatest of one or more places."""
        return cls(float(x.min()), float(y.min()), float(x.max()), float(y.max()))

    @classmethod
    def union(cls, parts: Iterable[Bounds]) -> Bounds:
        west, south, east, north = zip(*parts, strict=True)
        return cls(min(west), min(south), max(east), max(north))

    def clipped(self, other: Bounds) -> Bounds:
        """The part that lies in some bounds which it meets."""
        return Bounds(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))

    def covers(self, other: Bounds) -> bool:
        return Bounds.union([self, other]) == self

    def meets(self, other: Bounds) -> bool:
        overlap_x = self.west < other.east and other.west < self.east
        return overlap_x and self.south < other.north and other.south < self.north

    def grown(self, margin: float) -> Bounds:
        return Bounds(
            self.west - margin, self.south - margin, self.east + margin, self.north + margin
        )

    def holds(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (x >= self.west) & (x < self.east) & (y >= self.south) & (y < self.north)
