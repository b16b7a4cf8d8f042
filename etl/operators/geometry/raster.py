"""Rasters aligned to the CRS origin, so that any two of one pixel size share their pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from etl.operators.geometry.bounds import Bounds


@dataclass(frozen=True)
class Raster:
    """`values[row, column]`, with rows from the south. Further axes are bands."""

    values: np.ndarray
    column: int  # of the south-west pixel, counted from the CRS origin
    row: int
    pixel: float  # metres; a power of two, so that dividing by it is exact

    @classmethod
    def covering(
        cls, bounds: Bounds, pixel: float, fill: float, dtype: DTypeLike, *bands: int
    ) -> Raster:
        """The smallest raster that covers the bounds, with one value everywhere."""
        column, row = math.floor(bounds.west / pixel), math.floor(bounds.south / pixel)
        shape = math.ceil(bounds.north / pixel) - row, math.ceil(bounds.east / pixel) - column
        return cls(np.full((*shape, *bands), fill, dtype), column, row, pixel)

    @property
    def bounds(self) -> Bounds:
        rows, columns = self.values.shape[:2]
        edges = self.column, self.row, self.column + columns, self.row + rows
        return Bounds(*(edge * self.pixel for edge in edges))

    def like(self, values: np.ndarray) -> Raster:
        """Other values on the same pixels."""
        return replace(self, values=values)

    def index(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns under some places."""
        return (
            np.floor(y / self.pixel).astype(np.intp) - self.row,
            np.floor(x / self.pixel).astype(np.intp) - self.column,
        )

    def flat_index(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The numbers of the pixels under some places that lie inside, counted row by row."""
        rows, columns = self.index(x, y)
        return rows * self.values.shape[1] + columns

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The values under some places, which must lie inside."""
        return self.values[self.index(x, y)]

    def within(self, bounds: Bounds) -> Raster:
        """A view of the pixels that overlap the bounds; it is empty where none do."""
        west, south = (
            max(math.floor(edge / self.pixel) - first, 0)
            for edge, first in ((bounds.west, self.column), (bounds.south, self.row))
        )
        east, north = (
            max(math.ceil(edge / self.pixel) - first, 0)
            for edge, first in ((bounds.east, self.column), (bounds.north, self.row))
        )
        values = self.values[south:north, west:east]
        return Raster(values, self.column + west, self.row + south, self.pixel)

    def paste(self, other: Raster, combine: np.ufunc | None = None) -> None:
        """Copy in the pixels that another raster shares with this one, or combine the two."""
        mine, theirs = self.within(other.bounds).values, other.within(self.bounds).values
        if mine.size and theirs.size:
            mine[...] = combine(mine, theirs) if combine else theirs
