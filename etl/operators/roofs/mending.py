"""Changes to a plan that let it rise into a clean and valid solid."""

from __future__ import annotations

import cmath
import math

from etl.operators.roofs.labelling import OUTSIDE
from etl.operators.roofs.plan import Graph, in_line, turn
from etl.operators.roofs.welding import SAME_HEIGHT, Welds, walls_at

TINY = 0.015  # metres; an edge this short goes, whatever that bends
NECK = 0.05  # metres of width given to a place where a roof or a solid would touch itself


def collapse_short_edges(graph: Graph, welds: Welds, longest: float) -> None:
    """Merge the ends of short edges, so that hips end in corners and a pyramid has one tip."""
    at = graph.at
    short = [(abs(at[a] - at[b]), a, b) for a, b, _, _ in graph.edges()]
    for length, a, b in sorted(edge for edge in short if edge[0] < longest):
        if b not in graph.left.get(a, ()):
            continue
        for gone, kept in sorted([(a, b), (b, a)], key=lambda ends: _ties(graph, welds, ends[0])):
            if _may_slide(graph, welds, gone, kept, length < TINY) and _stays_planar(
                graph, gone, kept, length < TINY
            ):
                _merge(graph, gone, kept)
                welds[kept] |= welds.pop(gone, set())
                break
    graph.drop_straight_vertices()


def _ties(graph: Graph, welds: Welds, vertex: int) -> tuple[bool, int]:
    return OUTSIDE in graph.left[vertex].values(), len(walls_at(graph, welds, vertex))


def _may_slide(graph: Graph, welds: Welds, gone: int, kept: int, tiny: bool) -> bool:
    """Whether moving a vertex keeps the footprint, and keeps the inner walls in their lines."""
    at = graph.at
    for other in walls_at(graph, welds, gone):
        outer = math.isinf(graph.jump(gone, other))
        if other == kept or in_line(at[other], at[gone], at[kept]) or (tiny and not outer):
            continue
        if outer or not in_line(at[other], at[kept], at[gone]):
            return False
    touches = OUTSIDE in graph.left[gone].values()
    return not touches or math.isinf(graph.jump(gone, kept))


def _stays_planar(graph: Graph, gone: int, kept: int, tiny: bool) -> bool:
    """Whether no edge would sweep over a vertex, and no roof come to touch itself."""
    at, left = graph.at, graph.left
    sides = {left[gone][kept], left[kept][gone]}
    if not tiny and set(left[gone].values()) & set(left[kept].values()) != sides:
        return False
    for other in left[gone].keys() - {kept}:
        area = turn(at[gone], at[kept], at[other])
        if other in left[kept]:
            a, b = (gone, kept) if area > 0 else (kept, gone)
            if (
                not left[a][b] == left[b][other] == left[other][a]
                or left[a][other] == left[other][b]
            ):
                return False
        for near in (left[gone].keys() | left[kept] | left[other].keys()) - {gone, kept, other}:
            corners = at[gone], at[kept], at[other], at[gone]
            if all(turn(corners[k], corners[k + 1], at[near]) * area > 0 for k in range(3)):
                return False
    return True


def _merge(graph: Graph, gone: int, kept: int) -> None:
    for other in list(graph.left[gone]):
        left, right = graph.unlink(gone, other)
        if other == kept:
            continue
        if other in graph.left[kept]:  # a triangle closes, and its two outer sides meet
            if turn(graph.at[gone], graph.at[kept], graph.at[other]) > 0:
                right = graph.left[other][kept]
            else:
                left = graph.left[kept][other]
        graph.link(kept, other, left, right)


def open_pinches(graph: Graph) -> None:
    """Part the vertices around which a roof comes twice, or the heights go up and down twice.

    One wall's end is moved a little along the next edge, which costs no face.
    """
    for vertex in [vertex for vertex, fan in graph.left.items() if len(fan) > 3]:
        while len(graph.left[vertex]) > 3 and _pinched(graph, vertex) and _shift(graph, vertex):
            pass


def _pinched(graph: Graph, vertex: int) -> bool:
    fan = graph.fan(vertex)
    rising = [jump > 0 for other in fan if abs(jump := graph.jump(vertex, other)) > SAME_HEIGHT]
    reversals = sum(rising[k] != rising[k - 1] for k in range(len(rising)))
    return reversals > 2 or len(set(graph.left[vertex].values())) < len(fan)


def _shift(graph: Graph, vertex: int) -> bool:
    at, fan, options = graph.at, graph.fan(vertex), []
    for k, wall in enumerate(fan):
        for rail, side in ((fan[k - 1], -1), (fan[(k + 1) % len(fan)], 1)):
            angle = side * cmath.phase((at[rail] - at[vertex]) / (at[wall] - at[vertex]))
            room = min(abs(at[rail] - at[vertex]) / 3, NECK)
            jump = abs(graph.jump(vertex, wall))
            if angle > 0 and not math.isinf(jump):
                options.append((room * math.sin(angle) * min(jump + 1e-3, 0.3), wall, rail, side))
    if not options:
        return False
    _, wall, rail, side = max(options)
    end = graph.split(vertex, rail, min(1 / 3, NECK / abs(at[rail] - at[vertex])))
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
    for a, b, _, _ in list(graph.edges()):
        start, stop = graph.jump(a, b), -graph.jump(b, a)
        if start * stop < 0 and min(abs(start), abs(stop)) > SAME_HEIGHT:
            graph.split(a, b, start / (start - stop))
