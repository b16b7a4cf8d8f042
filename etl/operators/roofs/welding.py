"""Making roof planes meet exactly at the vertices where they nearly do."""

from __future__ import annotations

import math
from collections import defaultdict

import numba
import numpy as np

from etl.operators.roofs.plan import Graph, in_line
from etl.operators.roofs.planes import height
from etl.operators.solids.faces import to_segment

SAME_HEIGHT = 0.003  # metres; nearer heights over one place are one vertex
TOUCH_DISTANCE = 0.006  # metres; a vertex this near an edge touches it
CLOSED_GAP = 1e-4  # metres; a weld with a smaller gap is closed
PARALLEL_GRADIENT = 0.03  # planes whose gradients differ less would become one if welded
PLANE_MOBILITY = 0.1  # how readily a plane moves, compared with a vertex
MAX_SHIFT = 0.4  # metres that welding may move a vertex, or a plane at one of its vertices
MAX_SWEEPS = 1_000  # of the solver over all welds
MAX_ATTEMPTS = 6  # at closing the welds; each gives up some that failed in the one before

Welds = dict[int, set[tuple[int, int]]]  # for a vertex, the pairs of planes that meet there


def find_welds(graph: Graph, gap: float) -> Welds:
    """Find the vertices at which neighbouring planes are less than `gap` apart in height."""
    welds: Welds = defaultdict(set)
    for a, b, left, right in graph.edges():
        if min(left, right) >= 0:
            one, two = graph.planes[left], graph.planes[right]
            parallel = math.hypot(one[0] - two[0], one[1] - two[1]) < PARALLEL_GRADIENT
            for vertex in (a, b):
                jump = graph.height(left, vertex) - graph.height(right, vertex)
                if abs(jump) < (2 * SAME_HEIGHT if parallel else gap):
                    welds[vertex].add(_pair(left, right))
    return welds


def walls_at(graph: Graph, welds: Welds, vertex: int) -> list[int]:
    """The neighbours to which a wall leads, rather than a ridge."""
    return [
        other
        for other, left in graph.left[vertex].items()
        if (pair := _pair(left, graph.left[other][vertex])) not in welds[vertex]
        or pair not in welds[other]
    ]


def weld(graph: Graph, welds: Welds) -> None:
    """Move vertices and planes as little as will close the welds. Walls keep to their lines."""
    rows = [
        (vertex, a, b)
        for vertex, pairs in welds.items()
        for a, b in sorted(pairs)
        if vertex in graph.left and {a, b} <= set(graph.left[vertex].values())
    ]
    if all(abs(graph.height(a, v) - graph.height(b, v)) < CLOSED_GAP for v, a, b in rows):
        return
    joints, edges = np.array(rows), np.array([(edge.start, edge.end) for edge in graph.edges()])
    start, freedom = np.array(graph.at).view(float).reshape(-1, 2), np.zeros((len(graph.at), 3))
    for vertex in {row[0] for row in rows}:
        freedom[vertex] = _freedom(graph, welds, vertex)
    spread, regular = _spread(graph), np.array(graph.planes)
    for _ in range(MAX_ATTEMPTS):
        places, planes = start.copy(), regular.copy()
        gaps = _close(joints, places, freedom, planes, spread)
        failed = (gaps > 5 * CLOSED_GAP) | _disturbed(joints, edges, start, places, regular, planes)
        if not failed.any():
            graph.planes, graph.at[:] = planes.tolist(), (places @ (1, 1j)).tolist()
            return
        # The joints that began widest open are the likeliest to have been walls after all.
        vertex, a, b = joints.T
        fold = regular[a] - regular[b]
        opening = failed * np.abs((fold[:, :2] * start[vertex]).sum(axis=1) + fold[:, 2])
        given_up = failed & (opening >= 0.3 * opening.max())
        for place, one, two in joints[given_up].tolist():
            welds[place].discard((one, two))
        joints = joints[~given_up]


def _pair(a: int, b: int) -> tuple[int, int]:
    return (a, b) if a < b else (b, a)


def _freedom(graph: Graph, welds: Welds, vertex: int) -> tuple[float, float, float]:
    """The xx, xy and yy of the projection onto the ways in which a vertex may move."""
    ends, here = [graph.at[other] for other in walls_at(graph, welds, vertex)], graph.at[vertex]
    if not ends:
        return 1.0, 0.0, 1.0
    if len(ends) > 2 or (len(ends) == 2 and not in_line(ends[0], here, ends[1])):
        return 0.0, 0.0, 0.0
    way = (ends[0] - here) / abs(ends[0] - here)
    return way.real**2, way.real * way.imag, way.imag**2


def _spread(graph: Graph) -> np.ndarray:
    """The centre of each plane's vertices, and their mean squared distance from it."""
    corners = defaultdict(list)
    for vertex, fan in graph.left.items():
        for plane in fan.values():
            corners[plane].append(graph.at[vertex])
    spread = np.ones((len(graph.planes) + 1, 3))
    for plane, places in corners.items():
        centre = sum(places) / len(places)
        size = sum(abs(place - centre) ** 2 for place in places) / len(places)
        spread[plane] = centre.real, centre.imag, size + 0.1
    return spread


@numba.njit(cache=True)
def _close(
    joints: np.ndarray,
    places: np.ndarray,
    freedom: np.ndarray,
    planes: np.ndarray,
    spread: np.ndarray,
) -> np.ndarray:
    """Close one joint after another, by Kaczmarz's method, and return the gaps that are left."""
    gaps = np.zeros(len(joints))
    for _ in range(MAX_SWEEPS):
        worst = 0.0
        for k in range(len(joints)):
            v, a, b = joints[k, 0], joints[k, 1], joints[k, 2]
            x, y = places[v, 0], places[v, 1]
            gx, gy = planes[a, 0] - planes[b, 0], planes[a, 1] - planes[b, 1]
            gaps[k] = gx * x + gy * y + planes[a, 2] - planes[b, 2]
            worst = max(worst, abs(gaps[k]))
            mx, my = (
                freedom[v, 0] * gx + freedom[v, 1] * gy,
                freedom[v, 1] * gx + freedom[v, 2] * gy,
            )
            give = mx * gx + my * gy
            for p in (a, b):
                lift, tilt = _mobility(planes, spread, p)
                give += lift + tilt * ((x - spread[p, 0]) ** 2 + (y - spread[p, 1]) ** 2)
            pull = gaps[k] / give
            places[v, 0], places[v, 1] = x - pull * mx, y - pull * my
            for p, signed in ((a, -pull), (b, pull)):
                lift, tilt = _mobility(planes, spread, p)
                dx, dy = signed * tilt * (x - spread[p, 0]), signed * tilt * (y - spread[p, 1])
                planes[p, 0] += dx
                planes[p, 1] += dy
                planes[p, 2] += signed * lift - dx * spread[p, 0] - dy * spread[p, 1]
        if worst < CLOSED_GAP:
            break
    return np.abs(gaps)


@numba.njit(cache=True)
def _mobility(planes: np.ndarray, spread: np.ndarray, plane: int) -> tuple[float, float]:
    """How readily a plane rises, and tilts. A large one moves less; a level one never tilts."""
    lift = PLANE_MOBILITY / math.sqrt(spread[plane, 2])
    level = planes[plane, 0] == 0 and planes[plane, 1] == 0
    return lift, 0.0 if level else lift / spread[plane, 2]


@numba.njit(cache=True)
def _disturbed(
    joints: np.ndarray,
    edges: np.ndarray,
    start: np.ndarray,
    places: np.ndarray,
    regular: np.ndarray,
    planes: np.ndarray,
) -> np.ndarray:
    """Which joints moved their vertex or a plane too far, or an edge onto another."""
    crossed, shifts = np.zeros(len(places), np.bool_), np.empty(len(places))
    for v in range(len(places)):
        shifts[v] = math.hypot(places[v, 0] - start[v, 0], places[v, 1] - start[v, 1])
    for k in range(len(edges)):
        a, b = edges[k, 0], edges[k, 1]
        west = min(places[a, 0], places[b, 0]) - TOUCH_DISTANCE
        east = max(places[a, 0], places[b, 0]) + TOUCH_DISTANCE
        for j in range(len(edges) if max(shifts[a], shifts[b]) > CLOSED_GAP else 0):
            c, d = edges[j, 0], edges[j, 1]
            if min(places[c, 0], places[d, 0]) > east or max(places[c, 0], places[d, 0]) < west:
                continue
            if _straddles(places, a, b, c, d) and _straddles(places, c, d, a, b):
                crossed[a] = crossed[b] = True
            for end, one, two in ((a, c, d), (b, c, d), (c, a, b), (d, a, b)):
                if _rests_on(places, end, one, two) and not _rests_on(start, end, one, two):
                    crossed[end] = crossed[one] = crossed[two] = True
    found = np.empty(len(joints), np.bool_)
    for k in range(len(joints)):
        v = joints[k, 0]
        x, y, moved = places[v, 0], places[v, 1], shifts[v]
        for p in (joints[k, 1], joints[k, 2]):
            moved = max(moved, abs(height(planes, p, x, y) - height(regular, p, x, y)))
        found[k] = crossed[v] or moved > MAX_SHIFT
    return found


@numba.njit(cache=True)
def _straddles(at: np.ndarray, a: int, b: int, c: int, d: int) -> bool:
    """Whether c and d lie on the two sides of the line through a and b."""
    dx, dy = at[b, 0] - at[a, 0], at[b, 1] - at[a, 1]
    one = dx * (at[c, 1] - at[a, 1]) - dy * (at[c, 0] - at[a, 0])
    two = dx * (at[d, 1] - at[a, 1]) - dy * (at[d, 0] - at[a, 0])
    return one * two < -1e-12


@numba.njit(cache=True)
def _rests_on(at: np.ndarray, v: int, a: int, b: int) -> bool:
    """Whether a vertex touches an edge that is not its own."""
    place, start, stop = (
        (at[v, 0], at[v, 1], 0.0),
        (at[a, 0], at[a, 1], 0.0),
        (at[b, 0], at[b, 1], 0.0),
    )
    return v != a and v != b and to_segment(place, start, stop) < TOUCH_DISTANCE
