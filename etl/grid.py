"""The grid of cells, anchored at the CRS origin."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from etl.operators.geometry.bounds import Bounds

FARTHEST = 6.5e7  # metres from the CRS origin; zone-prefixed eastings reach 6.1e7
BITS = 23  # of a column or row: enough for the smallest cells out to FARTHEST
BIAS = 1 << BITS - 1  # added to a column or row, so that none is negative


@dataclass(frozen=True)
class Cell:
    column: int
    row: int
    size: int  # metres

    @classmethod
    def at(cls, x: float, y: float, size: int) -> Cell:
        return cls(math.floor(x / size), math.floor(y / size), size)

    @classmethod
    def from_id(cls, cell_id: int, size: int) -> Cell:
        column, row = (
            sum((cell_id >> 2 * bit + axis & 1) << bit for bit in range(BITS)) for axis in (0, 1)
        )
        return cls(column - BIAS, row - BIAS, size)

    @property
    def id(self) -> int:
        return int(z_order(self.column + BIAS, self.row + BIAS))

    @property
    def bounds(self) -> Bounds:
        edges = self.column, self.row, self.column + 1, self.row + 1
        return Bounds(*(float(edge * self.size) for edge in edges))


def z_order(column: Any, row: Any) -> Any:
    """Interleave the bits of non-negative integers, or of int64 arrays of them."""
    return _spread(column) | _spread(row) << 1


def _spread(bits: Any) -> Any:
    bits = (bits | bits << 16) & 0x0000FFFF0000FFFF
    bits = (bits | bits << 8) & 0x00FF00FF00FF00FF
    bits = (bits | bits << 4) & 0x0F0F0F0F0F0F0F0F
    bits = (bits | bits << 2) & 0x3333333333333333
    return (bits | bits << 1) & 0x5555555555555555
