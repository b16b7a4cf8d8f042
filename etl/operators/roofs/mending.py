"""Changes to a plan that let it rise into a clean and valid solid."""

from __future__ import annotations

import cmath
import math
from itertools import permutations

from etl.operators.roofs.labelling import OUTSIDE
from etl.operators.roofs.plan import IN_LINE, Graph, in_line, turn
from etl.operators.roofs.welding import SAME_HEIGHT, Welds, walls_at

TINY_EDGE = 0.015  # metres; an edge this short is collapsed even if that bends an inner wall
COLLAPSE_PASSES = 4  # over the short edges, since each collapse changes its neighbours
MAX_BEND_RATIO = 0.08  # a bend that stands out by less than this share of its wall is straightened
NECK_WIDTH = 0.05  # metres; the width given to a place where a roof or a solid would touch itself


def collapse_short_edges(graph: Graph, welds: Welds, longest: float) -> None:
    """Merge the ends of short edges, so that hips end in corners and a pyramid has one tip."""
    at = graph.at
    for _ in range(COLLAPSE_PASSES):
        count = len(graph.left)
        short = [(abs(at[a] - at[b]), a, b) for a, b, _, _ in graph.edges()]
        for length, a, b in sorted(edge for edge in short if edge[0] < longest):
            if b in graph.left.get(a, ()):
                a, b = sorted((a, b), key=lambda end: _constraints(graph, welds, end))
                if not _collapse(graph, welds, a, b, length < TINY_EDGE):
                    _collapse(graph, welds, b, a, length < TINY_EDGE)
        if len(graph.left) == count:
            break


def straighten_borders(graph: Graph, welds: Welds, widest: float) -> None:
    """Remove the bends of ridges, and the bends of inner walls that are slight."""
    at = graph.at
    for vertex in [vertex for vertex, fan in graph.left.items() if len(fan) == 2]:
        if len(graph.left.get(vertex, ())) != 2:
            continue
        near, far = sorted(graph.left[vertex], key=lambda end: abs(at[end] - at[vertex]))
        slight = min(widest, MAX_BEND_RATIO * abs(at[far] - at[near]))
        if OUTSIDE in graph.left[vertex].values():
            slight = IN_LINE
        idle = in_line(at[near], at[vertex], at[far], slight) or not walls_at(graph, welds, vertex)
        if idle and _stays_planar(graph, vertex, near):
            _merge(graph, welds, vertex, near)


def close_slivers(graph: Graph, welds: Welds, widest: float) -> None:
    """Where two edges leave a vertex almost together, lay the shorter one onto the longer."""
    at, left = graph.at, graph.left
    wedges = [
        (tip, short, long)
        for tip, fan in left.items()
        for short, long in permutations(fan, 2)
        if in_line(at[tip], at[short], at[long], widest)
    ]
    for tip, short, long in wedges:
        if not {short, long} <= left.get(tip, {}).keys() or OUTSIDE in left[short].values():
            continue
        foot = graph.split(tip, long, ((at[short] - at[tip]) / (at[long] - at[tip])).real)
        plane = left[tip][short if turn(at[tip], at[short], at[long]) > 0 else foot]
        graph.link(short, foot, plane, plane)
        if _stays_planar(graph, short, foot):
            welds[foot] = welds[tip] & welds[long]
            _merge(graph, welds, short, foot)
        else:
            graph.unlink(short, foot)
            graph.bypass(foot)


def _collapse(graph: Graph, welds: Welds, gone: int, kept: int, tiny: bool) -> bool:
    """Merge vertex `gone` into `kept` if the plan stays sound, and say whether it was done."""
    left = graph.left
    on_both = set(left[gone].values()) & set(left[kept].values())
    pinches = on_both != {left[gone][kept], left[kept][gone]}
    if (pinches and not tiny) or not _may_slide(graph, welds, gone, kept, tiny):
        return False
    if allowed := _stays_planar(graph, gone, kept):
        _merge(graph, welds, gone, kept)
    return allowed


def _constraints(graph: Graph, welds: Welds, vertex: int) -> tuple[bool, int]:
    """How firmly a vertex is held: whether it is on the outline, and how many walls it has."""
    return OUTSIDE in graph.left[vertex].values(), len(walls_at(graph, welds, vertex))


def _may_slide(graph: Graph, welds: Welds, gone: int, kept: int, tiny: bool) -> bool:
    """Whether moving a vertex keeps the footprint, and keeps the inner walls in their lines."""
    at = graph.at
    imperceptible = abs(at[gone] - at[kept]) <= IN_LINE
    for other in [] if imperceptible else walls_at(graph, welds, gone):
        outer = math.isinf(graph.jump(gone, other))
        if other == kept or in_line(at[other], at[gone], at[kept]) or (tiny and not outer):
            continue
        if outer or not in_line(at[other], at[kept], at[gone]):
            return False
    touches = OUTSIDE in graph.left[gone].values()
    return not touches or math.isinf(graph.jump(gone, kept))


def _stays_planar(graph: Graph, gone: int, kept: int) -> bool:
    """Whether no edge would sweep over a vertex, or come to rest against one."""
    at, left = graph.at, graph.left
    for other in left[gone].keys() - {kept}:
        area = turn(at[gone], at[kept], at[other])
        if other in left[kept] and not (
            _is_face(graph, gone, kept, other) or _is_face(graph, kept, gone, other)
        ):
            return False
        corners = at[gone], at[kept], at[other], at[gone]
        middle = (at[gone] + at[other]) / 2
        reach = max(abs(at[gone] - middle), abs(at[kept] - middle)) + TINY_EDGE
        for near in [vertex for vertex in left if abs(at[vertex] - middle) < reach]:
            if min(abs(at[near] - corner) for corner in corners) > TINY_EDGE and (
                all(turn(corners[k], corners[k + 1], at[near]) * area > 0 for k in range(3))
                or (
                    other not in left[kept]
                    and in_line(at[kept], at[near], at[other], TINY_EDGE / 3)
                )
            ):
                return False
    return True


def _is_face(graph: Graph, a: int, b: int, c: int) -> bool:
    """Whether a triangle is anticlockwise, or flat, and has one roof along its inside."""
    upright = turn(graph.at[a], graph.at[b], graph.at[c]) > -1e-9
    return upright and graph.left[a][b] == graph.left[b][c] == graph.left[c][a] != OUTSIDE


def _merge(graph: Graph, welds: Welds, gone: int, kept: int) -> None:
    """Move the edges of vertex `gone` to `kept`."""
    moved = {}
    for other in graph.left[gone].keys() - {kept}:
        left, right = graph.left[gone][other], graph.left[other][gone]
        if other in graph.left[kept]:  # a triangle closes, and its two outer sides meet
            if _is_face(graph, gone, kept, other):
                right = graph.left[other][kept]
            else:
                left = graph.left[kept][other]
        moved[other] = left, right
    for other in list(graph.left[gone]):
        graph.unlink(gone, other)
    for other, (left, right) in moved.items():
        graph.link(kept, other, left, right)
        if left == right:
            graph.unlink(kept, other)
    welds[kept] |= welds.pop(gone, set())


def merge_coplanar(graph: Graph) -> None:
    """Give a roof its neighbour's plane, where welding or clipping has made the two the same."""
    planes, left = graph.planes, graph.left
    pairs = {(one, two) for _, _, one, two in graph.edges() if min(one, two) != OUTSIDE}
    for kept, gone in sorted(pairs):
        if math.dist(planes[kept][:2], planes[gone][:2]) > SAME_HEIGHT:
            continue
        rim = [(a, b) for a, fan in left.items() for b, plane in fan.items() if plane == gone]
        if all(abs(graph.height(kept, a) - graph.height(gone, a)) < SAME_HEIGHT for a, _ in rim):
            for a, b in rim:
                left[a][b] = kept
                if left[b][a] == kept:
                    graph.unlink(a, b)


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
    for a, b, _, _ in list(graph.edges()):
        start, stop = graph.jump(a, b), -graph.jump(b, a)
        if start * stop < 0 and min(abs(start), abs(stop)) > SAME_HEIGHT:
            graph.split(a, b, start / (start - stop))
