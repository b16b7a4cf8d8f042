"""A roof seen from above: a planar graph with a plane on each side of every edge."""

from __future__ import annotations

import cmath
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from etl.operators.roofs.labelling import OUTSIDE
from etl.operators.roofs.sectors import SECTOR, TAIL, TWIN, Sectors

IN_LINE = 5e-4  # metres; a vertex this near the line between its neighbours is no corner
EXACTLY_IN_LINE = 1e-6  # metres; a vertex this near a straight border is left over from a cut


class Plan(NamedTuple):
    """The borders between a roof's faces, seen from above."""

    places: np.ndarray  # (n, 2): the x and y of each vertex; some may be unused
    borders: np.ndarray  # int64 (m, 4): from, to, and the plane or OUTSIDE on the left and right
    planes: np.ndarray  # (k, 3): z = a x + b y + c


def plan_of(sectors: Sectors, labels: np.ndarray, planes: np.ndarray) -> Plan:
    """The borders between sectors that have different labels."""
    tails, twins, left = (
        sectors.halves[:, TAIL],
        sectors.halves[:, TWIN],
        labels[sectors.halves[:, SECTOR]],
    )
    borders = np.column_stack([tails, tails[twins], left, left[twins]])
    return Plan(sectors.places, borders[borders[:, 2] > borders[:, 3]], planes)


class Edge(NamedTuple):
    """Two vertices of a plan, and the plane or OUTSIDE on each side of the way between them."""

    start: int
    end: int
    left: int
    right: int


class Sides(NamedTuple):
    """The plane or OUTSIDE on each side of an edge."""

    left: int
    right: int


class Graph:
    """A plan that can be edited. Places are complex numbers."""

    def __init__(self, plan: Plan) -> None:
        self.at: list[complex] = (plan.places @ (1, 1j)).tolist()
        self.planes: list[list[float]] = plan.planes.tolist()
        # left[a][b] is the plane on the left of the edge from a to b.
        self.left: dict[int, dict[int, int]] = defaultdict(dict)
        for a, b, left, right in plan.borders.tolist():
            self.left[a][b], self.left[b][a] = left, right
        for vertex in [vertex for vertex, fan in self.left.items() if len(fan) == 2]:
            a, b = self.left[vertex]
            if b not in self.left[a] and in_line(
                self.at[a], self.at[vertex], self.at[b], EXACTLY_IN_LINE
            ):
                self.bypass(vertex)

    def edges(self) -> Iterator[Edge]:
        """Yield each edge once."""
        for a, fan in self.left.items():
            for b, left in fan.items():
                if a < b:
                    yield Edge(a, b, left, self.left[b][a])

    def fan(self, vertex: int) -> list[int]:
        """A vertex's neighbours, in anticlockwise order."""
        here = self.at[vertex]
        return sorted(self.left[vertex], key=lambda other: cmath.phase(self.at[other] - here))

    def height(self, plane: int, vertex: int) -> float:
        (a, b, c), place = self.planes[plane], self.at[vertex]
        return a * place.real + b * place.imag + c

    def jump(self, a: int, b: int) -> float:
        """By how much the left side of an edge is the higher, at its start."""
        left, right = self.left[a][b], self.left[b][a]
        if left == OUTSIDE or right == OUTSIDE:
            return np.inf if right == OUTSIDE else -np.inf
        return self.height(left, a) - self.height(right, a)

    def link(self, a: int, b: int, left: int, right: int) -> None:
        self.left[a][b], self.left[b][a] = left, right

    def unlink(self, a: int, b: int) -> Sides:
        """Remove an edge, and return what was on its two sides."""
        sides = Sides(self.left[a].pop(b), self.left[b].pop(a))
        for vertex in (a, b):
            if not self.left[vertex]:
                del self.left[vertex]
        return sides

    def split(self, a: int, b: int, share: float) -> int:
        """Put a new vertex on an edge."""
        self.at.append(self.at[a] + share * (self.at[b] - self.at[a]))
        middle, sides = len(self.at) - 1, self.unlink(a, b)
        self.link(a, middle, *sides)
        self.link(middle, b, *sides)
        return middle

    def bypass(self, vertex: int) -> None:
        """Remove a vertex that has two edges, and join its neighbours."""
        a, b = self.left[vertex]
        self.link(a, b, *self.unlink(a, vertex))
        self.unlink(vertex, b)


def turn(a: complex, b: complex, c: complex) -> float:
    """Twice the area of a triangle, positive if it runs anticlockwise."""
    return ((b - a).conjugate() * (c - a)).imag


def in_line(a: complex, b: complex, c: complex, tolerance: float = IN_LINE) -> bool:
    """Whether b is on the way from a to c."""
    bend = (b - a).conjugate() * (c - b)
    return bend.real > 0 and abs(bend.imag) <= tolerance * abs(c - a)
