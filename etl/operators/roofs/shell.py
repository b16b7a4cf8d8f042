"""Raising a plan into a solid: its roofs, a wall at every jump in height, and a floor."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np
import shapely

from etl.operators.roofs.fitting import fits
from etl.operators.roofs.labelling import OUTSIDE
from etl.operators.roofs.mending import open_pinches, split_crossings
from etl.operators.roofs.plan import SAME_HEIGHT, Graph, Plan, in_line, turn
from etl.operators.solids.faces import Face
from etl.operators.solids.solid import Kind, Solid

_Levels = dict[int, dict[int, int]]  # for a place and a plane, the vertex of the solid


def raise_plan(plan: Plan, ground_z: float) -> Iterator[Solid]:
    """Drafts of a plan's solid, from the tidiest to the most literal."""
    for graph in fits(plan):
        open_pinches(graph)
        split_crossings(graph)
        yield _shell(graph, ground_z)


def _shell(graph: Graph, ground_z: float) -> Solid:
    vertices, levels = _stack(graph, ground_z)
    faces, kinds = [], []
    for plane, rings in sorted(_rings(graph).items()):
        for face in _nested(graph, rings, -1 if plane == OUTSIDE else 1):
            faces.append([[levels[place][plane] for place in ring] for ring in face])
            kinds.append(Kind.FLOOR if plane == OUTSIDE else Kind.ROOF)
    walls = [[_wall(graph, levels, run)] for run in _wall_runs(graph, levels)]
    return _without_idle_vertices(vertices, faces + walls, kinds + [Kind.WALL] * len(walls))


def _stack(graph: Graph, ground_z: float) -> tuple[list[tuple[float, float, float]], _Levels]:
    """The solid's vertices over each place, numbered upward, and which one each plane uses."""
    vertices: list[tuple[float, float, float]] = []
    levels: _Levels = {}
    for place, fan in graph.left.items():
        own, below, at = levels.setdefault(place, {}), -np.inf, graph.at[place]
        heights = [(ground_z if p == OUTSIDE else graph.height(p, place), p) for p in fan.values()]
        for z, plane in sorted(heights):
            if z - below > SAME_HEIGHT:
                vertices.append((at.real, at.imag, z))
            own[plane], below = len(vertices) - 1, z
    return vertices, levels


def _rings(graph: Graph) -> dict[int, list[list[int]]]:
    """The rings of places that have each plane on their left."""
    following = {(plane, a): b for a, fan in graph.left.items() for b, plane in fan.items()}
    rings = defaultdict(list)
    while following:
        (plane, start), place = following.popitem()
        ring = [start]
        while (plane, place) in following:
            ring.append(place)
            place = following.pop((plane, place))
        rings[plane].append(ring)
    return rings


def _nested(graph: Graph, rings: list[list[int]], way: int) -> list[Face]:
    """Each ring that turns the given way, with the holes that are directly in it."""
    if len(rings) == 1:
        return [rings]
    drawn = [[graph.at[place] for place in ring] for ring in rings]
    areas = [way * sum(turn(xy[0], a, b) for a, b in pairwise(xy)) for xy in drawn]
    faces = {
        k: [rings[k]] for k in sorted(range(len(rings)), key=areas.__getitem__) if areas[k] > 0
    }
    for hole in range(len(rings)):
        if hole not in faces:
            hosts = (k for k in faces if len(faces) == 1 or _holds(drawn[k], drawn[hole][0]))
            faces.setdefault(next(hosts, hole), []).append(rings[hole])
    return list(faces.values())


def _holds(ring: list[complex], place: complex) -> bool:
    shape = shapely.Polygon([(corner.real, corner.imag) for corner in ring])
    return bool(shapely.contains_xy(shape, place.real, place.imag))


def _wall_runs(graph: Graph, levels: _Levels) -> Iterator[list[int]]:
    """The places along each flat, unbroken wall, which has its higher side on the left."""
    at = graph.at
    spans: dict[int, dict[int, tuple[range, range]]] = defaultdict(dict)
    for a, fan in graph.left.items():
        for b, high in fan.items():
            low = graph.left[b][a]
            here, there = levels[a], levels[b]
            if here[low] < here[high] or there[low] < there[high]:
                spans[a][b] = range(here[low], here[high]), range(there[low], there[high])
    following = {
        (a, b): c
        for a, fan in spans.items()
        for b, (_, stop) in fan.items()
        for c, (start, _) in spans.get(b, {}).items()
        if in_line(at[a], at[b], at[c])
        and max(start.start, stop.start) < min(start.stop, stop.stop)
    }
    continued = {(b, c) for (_, b), c in following.items()}
    for run in ([a, b] for a, fan in spans.items() for b in fan if (a, b) not in continued):
        while (run[-2], run[-1]) in following:
            end = following.pop((run[-2], run[-1]))
            # Beside a short edge a bend passes for straight, so the whole run is looked at.
            if not all(in_line(at[run[0]], at[place], at[end]) for place in run[1:]):
                yield run
                run = run[-1:]
            run.append(end)
        yield run


def _wall(graph: Graph, levels: _Levels, run: list[int]) -> list[int]:
    """A wall's ring: along its foot and back along its top, with every vertex on its ends."""
    left, there_and_back = graph.left, run + run[-2::-1] + run[1:2]
    ring: list[int] = []
    before, place = there_and_back[:2]
    for after in there_and_back[2:]:
        start, stop = levels[place][left[place][before]], levels[place][left[after][place]]
        ring += range(start, stop + 1) if start <= stop else range(start, stop - 1, -1)
        before, place = place, after
    return ring


def _without_idle_vertices(
    vertices: list[tuple[float, float, float]], faces: list[Face], kinds: list[Kind]
) -> Solid:
    """The solid without the vertices of only two faces, which lie midway along an edge."""
    uses = Counter(chain.from_iterable(chain.from_iterable(faces)))
    numbers = {old: new for new, old in enumerate(old for old in uses if uses[old] > 2)}
    faces = [[[numbers[old] for old in ring if old in numbers] for ring in face] for face in faces]
    return Solid(np.array([vertices[old] for old in numbers]), faces, kinds)
