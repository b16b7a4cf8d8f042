"""Cutting points into patches: compact squares, each inside one cell."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from etl.db.coordinates import coordinates
from etl.db.layout import Dimension
from etl.grid import BIAS, z_order

LEVELS = 6  # of the quadtree in a cell, which is 16 to 33 of the smallest squares wide
PATCH_POINTS = 8192  # fewer would repeat more headers; more would slow a query about one place


class PatchPoints(NamedTuple):
    cell_id: int
    indices: np.ndarray  # of the patch's points, among those that were cut


def cut(
    stored: Sequence[np.ndarray], axes: Sequence[Dimension], unit_m: float, cell_size: int
) -> Iterator[PatchPoints]:
    """Each patch's cell id and point indices, from the stored integers of X and Y.

    The squares are aligned to powers of two of those integers, so that a patch's points share all
    their high bits, which are then stored once. Points keep their order within a patch, because
    times and flags compress best as flown.
    """
    column, row = (
        _strips(values, axis, unit_m, cell_size) for values, axis in zip(stored, axes, strict=True)
    )
    west, width = column.min(), np.ptp(column) + 1
    keys, square_of_point = _numbered(row * width + (column - west))
    squares = z_order(keys % width + west, keys // width)
    counts = np.bincount(square_of_point)
    blocks, block_of_square = np.unique(_blocks(squares, counts), return_inverse=True)
    small = np.min_scalar_type(len(blocks))  # NumPy sorts 16 bits or fewer by radix
    order = np.argsort(block_of_square.astype(small).take(square_of_point), kind="stable")
    ends = np.cumsum(np.bincount(block_of_square, counts)).astype(int)
    for block, points in zip(blocks.tolist(), np.split(order, ends[:-1]), strict=True):
        for start in range(0, len(points), 2 * PATCH_POINTS):
            yield PatchPoints(block >> 2 * LEVELS, points[start : start + 2 * PATCH_POINTS])


def _numbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys, and where each key is among them. Close keys need no sorting."""
    least = keys.min()
    if keys.max() - least > len(keys):
        return np.unique(keys, return_inverse=True)
    keys = keys - least
    is_used = np.zeros(keys.max() + 1, bool)
    is_used[keys] = True
    return np.flatnonzero(is_used) + least, (np.cumsum(is_used) - 1).take(keys)


def _strips(stored: np.ndarray, axis: Dimension, unit_m: float, cell_size: int) -> np.ndarray:
    """Each point's place on one axis: its cell in the high bits, its square in the low ones."""
    cell = np.floor(coordinates(stored, axis, unit_m) / cell_size).astype(np.int64) + BIAS
    shift = int(math.log2(cell_size / (axis.scale * unit_m) / 16))
    return cell << LEVELS | stored >> shift & 2**LEVELS - 1


def _blocks(squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each square, the first of the largest quadtree block round it that is not too full."""
    blocks = squares.copy()
    for level in range(1, LEVELS + 1):
        parents = squares >> 2 * level << 2 * level
        parent = np.unique(parents, return_inverse=True)[1]
        fits = np.bincount(parent, counts)[parent] <= PATCH_POINTS
        blocks[fits] = parents[fits]
    return blocks
