"""Making one face of neighbours that have neither a clear fold nor a clear step between them."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from etl.operators.roofs.equations import LEVEL
from etl.operators.roofs.labelling import OUTSIDE
from etl.operators.roofs.plan import IN_LINE, SAME_HEIGHT, Graph
from etl.operators.roofs.planes import best_plane, misfit, through_centre

MIN_FOLD = math.radians(6)  # between two faces that are clearly two
MIN_STEP = 0.25  # metres, on average along the border of two faces that are clearly two
# The mean squared distance of each face's points from the common plane may be the sum of:
MAX_SHIFT = 0.05  # metres, squared
MAX_MISFIT_RATIO = 3.0  # times that from the face's own plane
MAX_SUMMED_MISFIT = 2.0  # m2, divided among its points, so that a small face gives way


def merge_faces(graph: Graph) -> bool:
    """Merge the faces that one plane can stand for, and say whether there were any."""
    into = list(range(len(graph.planes)))
    for a, b in _faint_borders(graph):
        a, b = into[a], into[b]
        if a != b and (plane := _common_plane(graph, a, b)):
            graph.planes[a] = list(plane)
            graph.moments[a] += graph.moments[b]
            into = [a if face == b else face for face in into]
    if len(set(into)) == len(into):
        return False
    for start, end, *sides in list(graph.edges()):
        left, right = (OUTSIDE if face == OUTSIDE else into[face] for face in sides)
        graph.link(start, end, left, right)
        if left == right:
            graph.unlink(start, end)
    graph.drop_idle_vertices(IN_LINE)
    return True


def _faint_borders(graph: Graph) -> list[tuple[int, int]]:
    """The pairs of nearly parallel faces with a low step between them, lowest first."""
    normals = [(a / (size := math.hypot(a, b, 1)), b / size, 1 / size) for a, b, _ in graph.planes]
    areas: dict[tuple[int, int], float] = defaultdict(float)
    lengths = areas.copy()
    for start, end, left, right in graph.edges():
        if left != OUTSIDE != right and math.dist(normals[left], normals[right]) < MIN_FOLD:
            pair, length = (
                (min(left, right), max(left, right)),
                abs(graph.at[end] - graph.at[start]),
            )
            areas[pair] += length * (abs(graph.jump(start, end)) + abs(graph.jump(end, start))) / 2
            lengths[pair] += length
    steps = sorted((areas[pair] / length, pair) for pair, length in lengths.items() if length)
    return [pair for step, pair in steps if step < MIN_STEP]


def _common_plane(graph: Graph, a: int, b: int) -> tuple[float, float, float] | None:
    """The plane that can stand for two faces, if there is one. It is level if the larger is."""
    moments = graph.moments[a], graph.moments[b]
    both, larger = np.add(*moments), a if moments[0][3, 3] > moments[1][3, 3] else b
    offers = [best_plane(both)]
    if math.hypot(*graph.planes[larger][:2]) < LEVEL:
        offers.insert(0, through_centre(both, 0.0, 0.0))
    are_one = math.dist(graph.planes[a], graph.planes[b]) < 3 * SAME_HEIGHT  # as fitted already
    allowed = (plane for plane in offers if all(_allows(own, plane) for own in moments))
    return next(allowed, offers[0] if are_one else None)


def _allows(moments: np.ndarray, plane: tuple[float, float, float]) -> bool:
    upright = 1 + plane[0] ** 2 + plane[1] ** 2
    allowance = upright * (MAX_SHIFT**2 + MAX_SUMMED_MISFIT / moments[3, 3])
    return misfit(moments, plane) < allowance + MAX_MISFIT_RATIO * misfit(
        moments, best_plane(moments)
    )
