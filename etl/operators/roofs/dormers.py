"""Dormers as boxes in a slope, with a width, a place, a height and a depth that may repeat."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from etl.operators.roofs.adjustment import CROSS, Equation, Relation
from etl.operators.roofs.equations import COMMON, Border, Roof

MIN_GRADIENT = 0.25  # of a slope that can have dormers
MAX_SKEW = 0.25  # the tangent of the angle between a cheek and the slope that it stands in
MAX_WIDTH = 6.0  # metres
SAME_SIZE = 0.5  # metres by which two dormers may differ in each measure, and be proposed as alike


class Dormer(NamedTuple):
    """Two cheeks that run down one slope, each with that slope on its right.

    The start of a cheek is at the back of the dormer, and its end at the front.
    """

    one: Border
    two: Border

    @property
    def host(self) -> int:
        return self.one.right


def dormer_relations(roof: Roof, walls: list[Border], ridges: list[Border]) -> Iterator[Relation]:
    """Each dormer is square and symmetric, and of one size with an earlier one like it."""
    models: list[Dormer] = []
    for dormer in _find_dormers(roof, walls, ridges):
        (one, two), host = dormer, dormer.host
        for cheek in dormer:
            along = roof.runs_along(cheek, roof.plane(host), 1 / abs(roof.slopes[host]))
            yield Relation(COMMON, [along])
        yield Relation(COMMON, [roof.same_height(host, one.end, host, two.end)])
        yield Relation(COMMON, [roof.same_height(one.left, one.end, two.left, two.end)])
        if model := next((model for model in models if _are_alike(roof, dormer, model)), None):
            yield from (Relation(COMMON, [same]) for same in _same_size(roof, dormer, model))
        else:
            models.append(dormer)


def _find_dormers(roof: Roof, walls: list[Border], ridges: list[Border]) -> Iterator[Dormer]:
    """Pairs of cheeks that face apart, under one face or under two that share a ridge."""
    cheeks: dict[int, tuple[list[Border], list[Border]]] = defaultdict(lambda: ([], []))
    for wall in walls:
        start, end, left, right, way, (a, b) = wall
        top, host = (left, right) if a + b > 0 else (right, left)
        run = way * roof.slopes[host].conjugate()
        if abs(roof.slopes[host]) < MIN_GRADIENT or abs(run.imag) > MAX_SKEW * abs(run.real):
            continue
        if run.real > 0:
            start, end, way, a, b = end, start, -way, b, a
        if abs(a) < abs(b) / 2:
            side = (run.real > 0) == (top == left)
            cheeks[host][side].append(Border(start, end, top, host, way, (abs(a), abs(b))))
    joined = {frozenset((ridge.left, ridge.right)) for ridge in ridges} if cheeks else set()
    for ones, twos in cheeks.values():
        for one in ones:
            for two in twos:
                front = (roof.at[two.end] - roof.at[one.end]) / one.heading
                is_covered = one.left == two.left or frozenset((one.left, two.left)) in joined
                if is_covered and 0 < front.imag < MAX_WIDTH and abs(front.real) < SAME_SIZE:
                    yield Dormer(one, two)
                    break


def _are_alike(roof: Roof, dormer: Dormer, model: Dormer) -> bool:
    """Whether two dormers stand in a row in one slope, and have nearly the same measures."""

    def measures(dormer: Dormer) -> tuple[float, ...]:
        one, two = dormer
        width, foot = (
            abs(roof.at[two.end] - roof.at[one.end]),
            roof.graph.height(one.right, one.end),
        )
        return width, foot, one.jumps[1], abs(one.way)

    pairs = zip(measures(dormer), measures(model), strict=True)
    return dormer.host == model.host and all(abs(a - b) < SAME_SIZE for a, b in pairs)


def _same_size(roof: Roof, dormer: Dormer, model: Dormer) -> list[Equation]:
    """The same width, and the same heights at the front's foot, the front's top and the back."""
    host, own, other = dormer.host, dormer.one, model.one
    slope, weight = roof.plane(host), 1 / abs(roof.slopes[host])
    fronts = (own.end, 1), (dormer.two.end, -1), (other.end, -1), (model.two.end, 1)
    return [
        [(sign * weight, CROSS, vertex, slope) for vertex, sign in fronts],
        roof.same_height(host, own.end, host, other.end),
        roof.same_height(own.left, own.end, other.left, other.end),
        roof.same_height(host, own.start, host, other.start),
    ]
