"""A roof plan as the unknowns of an adjustment, and the equations that can be written on them.

A vertex is the vector (x, y, 1) and a plane is (a, b, c), so their dot product is the height of
the plane over the vertex. The vertices are numbered first, then the planes, and then constants.
"""

from __future__ import annotations

from typing import NamedTuple

from etl.operators.roofs.adjustment import CROSS, DOT, Equation
from etl.operators.roofs.labelling import OUTSIDE
from etl.operators.roofs.plan import Graph

LEVEL = 1e-4  # a plane with a smaller gradient is level
LEVER = 3.0  # metres over which an error in a gradient is measured, to scale it as a height

# The most that a relation may add to chi-squared, by how often real roofs that nearly have it do.
CERTAIN = 1000.0  # it holds already, and the solid is worse without it
USUAL = 100.0
COMMON = 30.0
POSSIBLE = 12.0


class Border(NamedTuple):
    """An edge of a plan, measured. On the outline, its face is on the left."""

    start: int
    end: int
    left: int
    right: int
    way: complex  # from start to end
    jumps: tuple[float, float]  # by how much the left is the higher at each end; 0 on the outline

    @property
    def heading(self) -> complex:
        return self.way / abs(self.way)


class Roof:
    """A plan with its borders measured, longest first. Its methods write equations."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.at = graph, graph.at
        self.slopes = [complex(a, b) for a, b, _ in graph.planes]  # each plane's gradient
        self.outline: list[Border] = []
        self.inner: list[Border] = []
        for start, end, left, right in graph.edges():
            way = self.at[end] - self.at[start]
            if right == OUTSIDE:
                self.outline.append(Border(start, end, left, right, way, (0, 0)))
            elif left == OUTSIDE:
                self.outline.append(Border(end, start, right, left, -way, (0, 0)))
            else:
                jump = graph.height(left, start) - graph.height(right, start)
                growth = ((self.slopes[left] - self.slopes[right]).conjugate() * way).real
                self.inner.append(Border(start, end, left, right, way, (jump, jump + growth)))
        for borders in (self.outline, self.inner):
            borders.sort(key=lambda border: -abs(border.way))
        self.constants: list[tuple[float, float, float]] = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
        self._first_plane = len(graph.at)
        self._first_constant = len(graph.at) + len(graph.planes)

    def plane(self, face: int) -> int:
        """The number of a face's plane among the vectors."""
        return self._first_plane + face

    def constant(self, xy: complex, last: float = 0) -> int:
        """The number of a new constant vector: a direction, or with a last 1 a place."""
        self.constants.append((xy.real, xy.imag, last))
        return self._first_constant + len(self.constants) - 1

    def same_height(self, face: int, place: int, other_face: int, other_place: int) -> Equation:
        first = self._first_plane
        return [(1, DOT, first + face, place), (-1, DOT, first + other_face, other_place)]

    def meet(self, border: Border, vertex: int) -> Equation:
        """The planes on both sides of a border have one height at a vertex."""
        return self.same_height(border.left, vertex, border.right, vertex)

    def same_place(self, a: int, b: int) -> list[Equation]:
        return self._equal(a, b, 2)

    def same_plane(self, a: int, b: int) -> list[Equation]:
        return self._equal(self.plane(a), self.plane(b), 3)

    def level(self, face: int) -> list[Equation]:
        return [[(LEVER, DOT, self.plane(face), self._first_constant + axis)] for axis in range(2)]

    def in_line(self, a: int, b: int, c: int) -> Equation:
        """Vertex b lies on the line from a to c."""
        weight = 1 / abs(self.at[c] - self.at[a])
        return [(weight, CROSS, a, b), (weight, CROSS, b, c), (weight, CROSS, c, a)]

    def runs_along(self, border: Border, vector: int, weight: float = 1) -> Equation:
        """A border is parallel to a direction, or to the slope of a plane."""
        return [(weight, CROSS, border.start, vector), (-weight, CROSS, border.end, vector)]

    def _equal(self, a: int, b: int, parts: int) -> list[Equation]:
        axes = range(self._first_constant, self._first_constant + parts)
        return [[(1, DOT, a, axis), (-1, DOT, b, axis)] for axis in axes]
