"""A cell's share of the streaming union-find: its own components, and their links outward."""

from dataclasses import dataclass

import numba
import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.raster import Raster
from etl.operators.subroutines import subroutine


@dataclass(frozen=True)
class Components:
    labels: Raster  # int32 over the cell; 0 is background, and components count from 1
    count: int
    link_keys: np.ndarray  # names of joins across the border; the other cell finds the same ones
    link_labels: np.ndarray  # the component on this side of each


def find_components(
    mask: Raster, own: Bounds, east: np.ndarray | None = None, north: np.ndarray | None = None
) -> Components:
    """Label the 4-connected components of a mask inside `own`.

    The mask reaches at least one pixel beyond `own`, whose edges lie on pixel edges. `east` and
    `north` have its shape, and say which pixels may join their neighbour on that side.
    """
    on = mask.values
    joins_east, joins_north = np.zeros_like(on), np.zeros_like(on)
    joins_east[:, :-1], joins_north[:-1] = on[:, :-1] & on[:, 1:], on[:-1] & on[1:]
    if east is not None:
        joins_east &= east
    if north is not None:
        joins_north &= north
    inside, rimmed = mask.within(own), own.grown(mask.pixel)
    east, north = (mask.like(joins).within(rimmed).values for joins in (joins_east, joins_north))
    labels, parent = np.zeros(inside.values.shape, np.int32), np.arange(inside.values.size)
    masks = (values.flatten() for values in (inside.values, east[1:-1, 1:-1], north[1:-1, 1:-1]))
    count = _label(tuple(masks), inside.values.shape[1], parent, labels.ravel())
    keys, owners = zip(
        *_links(labels, east, north, inside.column, inside.row, axis=0),
        *_links(labels.T, north.T, east.T, inside.row, inside.column, axis=1),
        strict=True,
    )
    return Components(inside.like(labels), count, np.concatenate(keys), np.concatenate(owners))


def _links(
    labels: np.ndarray, across: np.ndarray, along: np.ndarray, column: int, row: int, axis: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The keys and labels of the joins over the first and the last column's outer edge."""
    found = []
    for edge, side in ((0, 0), (labels.shape[1], -1)):
        crosses = across[1:-1, edge].copy()
        # A join that closes a square with the one before it adds nothing, as both cells can see.
        crosses[1:] &= ~(across[1:-2, edge] & along[1:-2, edge] & along[1:-2, edge + 1])
        rows = np.flatnonzero(crosses)
        found.append((((column + edge) * 2**31 + row + rows) * 2 + axis, labels[rows, side]))
    return found


def extents(labels: np.ndarray, count: int) -> np.ndarray:
    """For each component: its west, south, east and north edge, and its first pixel's column."""
    boxes = np.zeros((count + 1, 5), np.int64)
    _grow_boxes(np.ascontiguousarray(labels), boxes)
    return boxes[1:]


@numba.njit(cache=True)
def _grow_boxes(labels: np.ndarray, boxes: np.ndarray) -> None:
    for row in range(labels.shape[0]):
        for column in range(labels.shape[1]):
            k = labels[row, column]
            if k:
                if boxes[k, 3] == 0:
                    boxes[k, 0], boxes[k, 1], boxes[k, 4] = column, row, column
                boxes[k, 0], boxes[k, 2] = min(boxes[k, 0], column), max(boxes[k, 2], column + 1)
                boxes[k, 3] = row + 1


@numba.njit(cache=True)
def _label(masks: tuple, columns: int, parent: np.ndarray, labels: np.ndarray) -> int:
    """Number the components in the order of their first pixels, row by row. Gives their count."""
    on, east, north = masks
    for first in range(0, len(on), columns):
        for here in range(first, first + columns):
            if east[here] and here + 1 < first + columns:
                _unite(parent, here, here + 1)
            if north[here] and here + columns < len(on):
                _unite(parent, here, here + columns)
    count = 0
    for here in range(len(on)):
        if on[here]:
            # A parent comes before its child, so it has its label by now.
            count += parent[here] == here
            labels[here] = count if parent[here] == here else labels[parent[here]]
    return count


@subroutine
def _find(parent: np.ndarray, item: int) -> int:
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@subroutine
def _unite(parent: np.ndarray, a: int, b: int) -> None:
    a, b = _find(parent, a), _find(parent, b)
    parent[max(a, b)] = min(a, b)
