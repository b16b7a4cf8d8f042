"""A triangulated map in which every triangle has heights of its own, so that it can have steps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pythoncdt


@dataclass(frozen=True)
class Relief:
    """Side 3t + k of triangle t runs from corner k to the next, with the triangle on its left."""

    points: np.ndarray  # (n, 3): a place, and the height of the ground there
    triangles: np.ndarray  # (m, 3), anticlockwise
    heights: np.ndarray  # (m, 3) of the corners
    roof: np.ndarray  # which triangles are not ground

    @property
    def tail(self) -> np.ndarray:
        return self.triangles.ravel()

    @property
    def head(self) -> np.ndarray:
        return following(self.triangles)

    @cached_property
    def twin(self) -> np.ndarray:
        return twins(self.triangles)

    def only(self, kept: np.ndarray) -> Relief:
        return Relief(self.points, self.triangles[kept], self.heights[kept], self.roof[kept])

    def split(self, sides: np.ndarray, shares: np.ndarray) -> Relief:
        """The relief with a point added part of the way along each side. List no twins.

        A triangle is split once at most: the first side listed wins, and the others must wait.
        """
        rank, twin = np.arange(len(sides)), self.twin[sides]
        first = np.full(len(self.triangles) + 1, len(sides))
        for halves in (sides, twin):
            np.minimum.at(first, halves // 3, rank)
        wins = (first[sides // 3] == rank) & ((first[twin // 3] == rank) | (twin < 0))
        sides, twin, shares = sides[wins], twin[wins], shares[wins]
        start, end = self.points[self.tail[sides]], self.points[self.head[sides]]
        points = np.vstack([self.points, start + shares[:, None] * (end - start)])

        new, inner = np.arange(len(self.points), len(points)), twin >= 0
        row, corner = np.divmod(np.concatenate([sides, twin[inner]]), 3)
        new, shares = np.concatenate([new, new[inner]]), np.concatenate([shares, 1 - shares[inner]])
        after, copy = (corner + 1) % 3, len(self.triangles) + np.arange(len(row))
        low, high = self.heights[row, corner], self.heights[row, after]
        triangles, heights, roof = (
            np.concatenate([column, column[row]])
            for column in (self.triangles, self.heights, self.roof)
        )
        triangles[row, after] = triangles[copy, corner] = new
        heights[row, after] = heights[copy, corner] = low + shares * (high - low)
        return Relief(points, triangles, heights, roof)

    def behind(self, axis: int, limit: float, sign: int) -> Relief:
        """The part in which sign * (coordinate - limit) is not positive."""
        relief = self
        while True:
            beyond = (sign * (relief.points[:, axis] - limit)).round(9)
            start, end = beyond[relief.tail], beyond[relief.head]
            sides = np.flatnonzero(start * end < 0)
            if not len(sides):
                return relief.only(beyond[relief.triangles].max(axis=1) <= 0)
            sides = sides[relief.twin[sides] < sides]
            relief = relief.split(sides, start[sides] / (start - end)[sides])

    def with_heights(self, heights: np.ndarray) -> Relief:
        changed = replace(self, heights=heights.reshape(-1, 3))
        vars(changed)["twin"] = self.twin  # the costly part of the topology, which is the same
        return changed


def following(corners: np.ndarray) -> np.ndarray:
    """Given a value for each corner, the value at the end of each side."""
    return corners.reshape(-1, 3)[:, [1, 2, 0]].ravel()


def edge_names(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A number for the edge between two points, whichever way it runs."""
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)


def twins(triangles: np.ndarray) -> np.ndarray:
    """For each side, the one that runs the other way, or -1 on the rim."""
    names = edge_names(triangles.ravel(), following(triangles))
    order, twin = np.argsort(names), np.full(len(names), -1)
    same = np.flatnonzero(np.diff(names[order]) == 0)
    twin[order[same]], twin[order[same + 1]] = order[same + 1], order[same]
    return twin


def enclosed(xy: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points and constrained Delaunay triangles of the area that some edges enclose.

    The points are the distinct ones given, and then any at which edges crossed.
    """
    mesh = pythoncdt.Triangulation(
        pythoncdt.VertexInsertionOrder.AUTO, pythoncdt.IntersectingConstraintEdges.TRY_RESOLVE, 0.0
    )
    mesh.insert_vertices(np.ascontiguousarray(xy, np.float64))  # type: ignore[call-overload]
    mesh.insert_edges(np.ascontiguousarray(edges, np.uintc))  # type: ignore[call-overload]
    mesh.erase_outer_triangles()
    points = mesh.vertices_array().view(np.float64).reshape(-1, 2)
    return points, mesh.triangles_array()["vertices"].astype(np.int64).reshape(-1, 3)
