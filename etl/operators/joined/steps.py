"""The steps of a relief, and the two kinds of place at which no manifold wall could close them."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from etl.operators.joined.relief import Relief, following

WELD_DISTANCE = 0.02  # metres; heights at one point that differ by less are one
NOTCH_SIZE = 0.01  # metres cut from a corner at which buildings only touch


class Steps(NamedTuple):
    """Vertices are numbered upward at each point, so those on a wall's edge follow one another."""

    vertices: np.ndarray  # (n, 3)
    point: np.ndarray  # for each vertex, the relief's point that it stands over
    left: np.ndarray  # (sides, 2): the vertices at each side's start and end, in its own triangle
    right: np.ndarray  # (sides, 2): those vertices in the triangle across the side, or off the rim

    @property
    def drops(self) -> np.ndarray:
        """How many vertices down it is from left to right, at each end of each side."""
        return self.left - self.right


def steps_of(relief: Relief, beyond: np.ndarray) -> Steps:
    """The vertices on both sides of every edge. `beyond` is each point's height off the rim."""
    rim = np.flatnonzero(relief.twin < 0)
    ends = np.column_stack([relief.tail[rim], relief.head[rim]]).ravel()
    point = np.concatenate([relief.tail, ends])
    z = np.concatenate([relief.heights.ravel(), beyond[ends]])
    order = np.lexsort((z, point))
    starts = np.append(True, (np.diff(point[order]) != 0) | (np.diff(z[order]) > WELD_DISTANCE))
    vertex, lowest = np.empty(len(z), np.int64), order[starts]
    vertex[order] = np.cumsum(starts) - 1
    corners = vertex[: relief.heights.size]
    left = np.column_stack([corners, following(corners)])
    right = left[relief.twin, ::-1]
    right[rim] = vertex[len(corners) :].reshape(-1, 2)
    vertices = np.column_stack([relief.points[point[lowest], :2], z[lowest]])
    return Steps(vertices, point[lowest], left, right)


def mended(relief: Relief) -> Relief:
    """A relief in which no wall twists, and no upright edge is between more than two walls."""
    while True:
        steps = steps_of(relief, np.full(len(relief.points), relief.heights.min() - 1))
        z, drops = steps.vertices[:, 2], steps.drops
        relief = relief.with_heights(z[steps.left[:, 0]])
        twisted = np.flatnonzero(drops[:, 0] * drops[:, 1] < 0)
        if len(twisted := twisted[relief.twin[twisted] < twisted]):
            start, end = (z[steps.left[twisted]] - z[steps.right[twisted]]).T
            relief = relief.split(twisted, start / (start - end))
        elif len(pinched := _pinched(steps)):
            relief = _notched(relief, pinched)
        else:
            return relief


def _pinched(steps: Steps) -> np.ndarray:
    """The points around which the surface rises through some height more than once."""
    walled, count = steps.drops > 0, len(steps.point)
    begun, ended = (
        np.bincount(ends[walled], minlength=count) for ends in (steps.right, steps.left)
    )
    return np.unique(steps.point[np.cumsum(begun - ended) > 2])


def _notched(relief: Relief, pinched: np.ndarray) -> Relief:
    """Lower a small patch around some points to the lowest height there, or on the rim remove it.

    A point beside another waits for the next round.
    """
    count = len(relief.points)
    chosen = np.zeros(count, bool)
    chosen[pinched] = True
    both = chosen[relief.tail] & chosen[relief.head]
    chosen[np.maximum(relief.tail[both], relief.head[both])] = False
    centres, lowest = np.flatnonzero(chosen), np.full(count, np.inf)
    np.minimum.at(lowest, relief.tail, relief.heights.ravel())
    lowest[relief.tail[relief.twin < 0]] = -np.inf
    for round_ in itertools.count():
        tail, head = relief.tail, relief.head
        leaves, enters = np.isin(tail, centres), np.isin(head, centres)
        sides = np.flatnonzero(
            (leaves | enters & (relief.twin < 0)) & (np.maximum(tail, head) < count)
        )
        if not len(sides):
            break
        lengths = np.linalg.norm(
            relief.points[head[sides], :2] - relief.points[tail[sides], :2], axis=1
        )
        # Two sides of a sliver are split in different rounds, and so not at almost one place.
        shares = np.minimum(NOTCH_SIZE / lengths, 1 / 3) * (1 - round_ % 7 / 10)
        relief = relief.split(sides, np.where(leaves[sides], shares, 1 - shares))
    heights = relief.heights.copy()
    heights[np.flatnonzero(leaves) // 3] = lowest[tail[leaves], None]
    return relief.with_heights(heights).only(np.isfinite(heights[:, 0]))
