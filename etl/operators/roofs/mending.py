"""Changes to a plan that let it rise into a clean and valid solid."""

from __future__ import annotations

import cmath
import math

from etl.operators.roofs.labelling import OUTSIDE
from etl.operators.roofs.plan import SAME_HEIGHT, Graph

NECK_WIDTH = 0.05  # metres; the width given to a place where a roof or a solid would touch itself


def open_pinches(graph: Graph) -> None:
    """Part the vertices around which a roof comes twice, or the heights go up and down twice.

    One wall's end is moved a little along the next edge, which costs no face.
    """
    for vertex in [vertex for vertex, fan in graph.left.items() if len(fan) > 3]:
        while len(graph.left[vertex]) > 3 and _pinched(graph, vertex) and _shift(graph, vertex):
            pass


def _pinched(graph: Graph, vertex: int) -> bool:
    """Whether a solid would touch itself over a vertex."""
    fan = graph.fan(vertex)
    rising = [jump > 0 for other in fan if abs(jump := graph.jump(vertex, other)) > SAME_HEIGHT]
    reversals = sum(rising[k] != rising[k - 1] for k in range(len(rising)))
    return reversals > 2 or len(set(graph.left[vertex].values())) < len(fan)


def _shift(graph: Graph, vertex: int) -> bool:
    """Move one wall's end off a vertex, along the next edge. Returns whether one could move."""
    at, fan, options = graph.at, graph.fan(vertex), []
    for k, wall in enumerate(fan):
        for rail, side in ((fan[k - 1], -1), (fan[(k + 1) % len(fan)], 1)):
            angle = side * cmath.phase((at[rail] - at[vertex]) / (at[wall] - at[vertex]))
            room = min(abs(at[rail] - at[vertex]) / 3, NECK_WIDTH)
            jump = abs(graph.jump(vertex, wall))
            first, second = (wall, rail) if side > 0 else (rail, wall)
            beside = graph.left[vertex][first] == graph.left[second][vertex]
            if angle > 0 and beside and not math.isinf(jump):
                options.append((room * math.sin(angle) * min(jump + 1e-3, 0.3), wall, rail, side))
    if not options:
        return False
    _, wall, rail, side = max(options)
    end = graph.split(vertex, rail, min(1 / 3, NECK_WIDTH / abs(at[rail] - at[vertex])))
    left, right = graph.unlink(vertex, wall)
    graph.link(end, wall, left, right)
    if side > 0:
        graph.left[end][vertex] = right
    else:
        graph.left[vertex][end] = left
    if graph.left[end][vertex] == graph.left[vertex][end]:
        graph.unlink(vertex, end)
    return True


def split_crossings(graph: Graph) -> None:
    """Put a vertex where a wall turns from one side being the higher to the other."""
    for a, b in [(a, b) for a, b, left, right in graph.edges() if left != OUTSIDE != right]:
        start, stop = graph.jump(a, b), -graph.jump(b, a)
        if start * stop < 0 and min(abs(start), abs(stop)) > SAME_HEIGHT:
            graph.split(a, b, start / (start - stop))
