"""A roof seen from above: a planar graph with a plane on each side of every edge."""

from __future__ import annotations

import cmath
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from etl.operators.roofs.faces import find_faces
from etl.operators.roofs.labelling import OUTSIDE
from etl.operators.roofs.sectors import SECTOR, TAIL, TWIN, Sectors

IN_LINE = 5e-4  # metres; a vertex this near the line between its neighbours is no corner
SAME_HEIGHT = 0.003  # metres; nearer heights over one place are one vertex
EXACTLY_IN_LINE = 1e-6  # metres; a vertex this near a straight border is left over from a cut


class Plan(NamedTuple):
    """The borders between a roof's faces, seen from above."""

    places: np.ndarray  # (n, 2): the x and y of each vertex; some may be unused
    borders: np.ndarray  # int64 (m, 4): from, to, and the face or OUTSIDE on the left and right
    planes: np.ndarray  # (k, 3): z = a x + b y + c, for each face
    moments: np.ndarray  # (k, 4, 4): the sums of the products of each face's x, y, z and 1


def plan_of(sectors: Sectors, labels: np.ndarray, planes: np.ndarray, xyz: np.ndarray) -> Plan:
    """The faces that labelled sectors form, with their borders and their points."""
    faces = find_faces(sectors, labels, planes, xyz)
    tails, twins = sectors.halves[:, TAIL], sectors.halves[:, TWIN]
    left = faces.of_sector[sectors.halves[:, SECTOR]]
    kept = (left > left[twins]).nonzero()[0]
    twins = twins[kept]
    borders = np.array([tails[kept], tails[twins], left[kept], left[twins]]).T
    return Plan(sectors.places, borders, faces.planes, faces.moments)


class Sides(NamedTuple):
    """The plane or OUTSIDE on each side of an edge."""

    left: int
    right: int


class Graph:
    """A plan that can be edited. Places are complex numbers."""

    def __init__(self, plan: Plan) -> None:
        self.at: list[complex] = plan.places.view(complex).ravel().tolist()
        self.planes: list[list[float]] = plan.planes.tolist()
        self.moments = plan.moments.copy()
        # left[a][b] is the face on the left of the edge from a to b.
        self.left: dict[int, dict[int, int]] = defaultdict(dict)
        for a, b, left, right in plan.borders.tolist():
            self.left[a][b], self.left[b][a] = left, right
        self.drop_idle_vertices(EXACTLY_IN_LINE)

    def drop_idle_vertices(self, tolerance: float) -> None:
        """Remove the vertices midway along straight borders, and number the others anew."""
        at, left = self.at, self.left
        for vertex in [vertex for vertex, fan in left.items() if len(fan) == 2]:
            a, b = left[vertex]
            if b not in left[a] and in_line(at[a], at[vertex], at[b], tolerance):
                left[a][b], left[b][a] = left[a].pop(vertex), left[b].pop(vertex)
                del left[vertex]
        if len(left) < len(at):
            new = {old: number for number, old in enumerate(left)}
            self.at = [at[old] for old in new]
            fans = ({new[b]: face for b, face in fan.items()} for fan in left.values())
            self.left = defaultdict(dict, enumerate(fans))

    def copy(self) -> Graph:
        twin = object.__new__(Graph)
        twin.at, twin.planes, twin.moments = self.at.copy(), self.planes.copy(), self.moments.copy()
        twin.left = defaultdict(dict, {vertex: fan.copy() for vertex, fan in self.left.items()})
        return twin

    def edges(self) -> Iterator[tuple[int, int, int, int]]:
        """Yield each edge once: its start, its end, and the faces on its left and right."""
        for a, fan in self.left.items():
            for b, left in fan.items():
                if a < b:
                    yield a, b, left, self.left[b][a]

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


def turn(a: complex, b: complex, c: complex) -> float:
    """Twice the area of a triangle, positive if it runs anticlockwise."""
    return ((b - a).conjugate() * (c - a)).imag


def in_line(a: complex, b: complex, c: complex, tolerance: float = IN_LINE) -> bool:
    """Whether b is on the way from a to c."""
    bend = (b - a).conjugate() * (c - b)
    return bend.real > 0 and abs(bend.imag) <= tolerance * abs(c - a)
