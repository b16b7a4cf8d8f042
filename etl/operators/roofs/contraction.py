"""Taking out of a fitted plan what has shrunk to nothing, and finding where it is tangled."""

from __future__ import annotations

from collections import Counter, defaultdict
from itertools import pairwise

import numba
import numpy as np

from etl.operators.roofs.labelling import OUTSIDE
from etl.operators.roofs.plan import Graph
from etl.operators.subroutines import subroutine

TOUCH = 0.003  # metres; a vertex this near another, or an edge, lies on it


def contract(graph: Graph, corners: set[int]) -> set[int]:
    """Join the vertices and edges that coincide, and return the vertices of any tangle.

    Each face is taken as the sum of its directed edges. Where it has lost all width, it runs along
    an edge in both directions, and the two cancel. The outline's `corners` stay as they are.
    """
    edges = np.array([(a, b) for a, fan in graph.left.items() for b in fan if a < b])
    touches, crossed = _contacts(np.array(graph.at), edges)
    stand_in, on_edge = _joined(graph, touches, corners), defaultdict(set)
    for vertex, a, b in touches:
        on_edge[a, b].add(stand_in.get(vertex, vertex))
        is_outline = OUTSIDE in (graph.left[a][b], graph.left[b][a])
        if is_outline and vertex not in stand_in and vertex not in corners:  # it must not bend
            start, way = graph.at[a], graph.at[b] - graph.at[a]
            graph.at[vertex] = start + way * ((graph.at[vertex] - start) / way).real
    sums: Counter[tuple[int, int, int]] = Counter()
    changed = on_edge.keys() | {(min(a, b), max(a, b)) for a in stand_in for b in graph.left[a]}
    for a, b in sorted(changed):
        left, right = graph.unlink(a, b)
        stops = on_edge[a, b] | {stand_in.get(a, a), stand_in.get(b, b)}
        start, way = graph.at[a], (graph.at[b] - graph.at[a]).conjugate()
        for u, v in pairwise(sorted(stops, key=lambda stop: ((graph.at[stop] - start) * way).real)):
            _add_edge(sums, u, v, left, right)
    tangled = _relink(graph, sums)
    tangled |= {stand_in.get(vertex, vertex) for vertex in crossed}
    tangled |= {vertex for vertex in graph.left if not _is_orderly(graph, vertex)}
    return tangled | {vertex for vertex, other in stand_in.items() if other in tangled}


def _joined(graph: Graph, touches: list[tuple[int, int, int]], corners: set[int]) -> dict[int, int]:
    """For each vertex that lies on another, the one that stays. The outline's come first."""
    groups: dict[int, frozenset[int]] = {}
    for vertex, *ends in touches:
        for end in ends:
            if abs(graph.at[vertex] - graph.at[end]) < TOUCH:
                group = frozenset({vertex, end}).union(groups.get(vertex, ()), groups.get(end, ()))
                groups |= dict.fromkeys(group, group)
    return {
        vertex: min(
            group,
            key=lambda other: (
                other not in corners,
                OUTSIDE not in graph.left[other].values(),
                other,
            ),
        )
        for vertex, group in groups.items()
    }


def _add_edge(sums: Counter[tuple[int, int, int]], a: int, b: int, left: int, right: int) -> None:
    """Count an edge once for the face on its left, and minus once for that on its right."""
    ends, sign = ((a, b), 1) if a < b else ((b, a), -1)
    sums[*ends, left] += sign
    sums[*ends, right] -= sign


def _relink(graph: Graph, sums: Counter[tuple[int, int, int]]) -> set[int]:
    """Add the edges that do not cancel. Returns the ends of those with two faces on one side."""
    for a, b in {(a, b) for a, b, _ in sums if b in graph.left.get(a, ())}:
        _add_edge(sums, a, b, *graph.unlink(a, b))
    sides = defaultdict(list)
    for (a, b, face), count in sums.items():
        if count:
            sides[a, b].append((count, face))
    tangled = set()
    for (a, b), faces in sides.items():
        if len(faces) == 2 and max(faces)[0] == 1:
            graph.link(a, b, max(faces)[1], min(faces)[1])
        else:
            tangled |= {a, b}
    return tangled


def _is_orderly(graph: Graph, vertex: int) -> bool:
    """Whether each edge of a vertex agrees with the next on the face between them."""
    left = graph.left
    if len(left[vertex]) == 2:
        (a, one), (b, two) = left[vertex].items()
        return one == left[b][vertex] and two == left[a][vertex]
    fan = graph.fan(vertex)
    return all(left[vertex][fan[k - 1]] == left[other][vertex] for k, other in enumerate(fan))


@numba.njit(cache=True)
def _contacts(at: np.ndarray, edges: np.ndarray) -> tuple[list[tuple[int, int, int]], list[int]]:
    """Each vertex on an edge that is not its own, with that edge; and the ends of crossed edges."""
    touches, crossed = [], []
    for k in range(len(edges)):
        a, b = edges[k, 0], edges[k, 1]
        west, east = min(at[a].real, at[b].real) - TOUCH, max(at[a].real, at[b].real) + TOUCH
        way = at[b] - at[a]
        length = abs(way)
        back = way.conjugate() / length if length else 1 + 0j
        for vertex in range(len(at)):
            if west < at[vertex].real < east and vertex != a and vertex != b:
                place = (at[vertex] - at[a]) * back
                if abs(place - min(max(place.real, 0.0), length)) < TOUCH:
                    touches.append((vertex, a, b))
        for j in range(k):
            c, d = edges[j, 0], edges[j, 1]
            if _straddles(at[a], at[b], at[c], at[d]) and _straddles(at[c], at[d], at[a], at[b]):
                for end in (a, b, c, d):
                    crossed.append(end)
    return touches, crossed


@subroutine
def _straddles(a: complex, b: complex, c: complex, d: complex) -> bool:
    """Whether c and d lie clearly on the two sides of the line through a and b."""
    back = (b - a).conjugate()
    one, two = ((c - a) * back).imag, ((d - a) * back).imag
    return one * two < 0 and min(abs(one), abs(two)) > TOUCH * abs(back)
