"""One constrained least-squares fit of all a roof's planes and vertices."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from etl.operators.roofs.adjustment import Unknowns, adjust
from etl.operators.roofs.contraction import contract
from etl.operators.roofs.equations import Roof
from etl.operators.roofs.merging import merge_faces
from etl.operators.roofs.plan import IN_LINE, Graph, Plan, in_line
from etl.operators.roofs.relations import Proposals

MIN_NOISE = 0.02  # metres; added to the scatter of a face's points about their plane
# Tiles, sag and offsets between flight strips do not average out, so a face with any number of
# points is known only as well as from this many independent ones.
MAX_INDEPENDENT_POINTS = 40
VERTEX_ERROR = 0.15  # metres; the standard error of a vertex's place, unless a wall holds it
WALL_WEIGHT = 10.0  # per m2 of error and metre of wall; how firmly a wall holds its ends in line
FULL_WALL_HEIGHT = 1.0  # metres; a lower wall holds them less, in proportion

MAX_VERTICES = 4_000  # of a plan that is fitted; the work grows with their square
MAX_ROUNDS = 2  # of proposing and fitting; one more follows if faces merge after the last
# The share of their errors that the vertices of a tangle keep, attempt by attempt.
RESTRAINTS = (0.1, 0.0, 0.0, 0.0, 0.0, 0.0)

_XY1 = np.array([0, 1, 3])  # the rows and columns of the moments that leave out z


def fits(plan: Plan) -> Iterator[Graph]:
    """Yield the plan as it is fitted, from the tidiest to the most literal."""
    given = Graph(plan)
    if len(given.at) <= MAX_VERTICES:
        yield from reversed(list(_rounds(given)))
        given = Graph(plan)
        if cautious := _fit(Proposals(Roof(given)), simplify=False):
            yield cautious
    if not contract(given, set()):
        yield given


def _rounds(graph: Graph) -> Iterator[Graph]:
    """Fit a plan, and fit it again while that leaves faces to merge or small flaws."""
    for done in range(MAX_ROUNDS + 1):
        is_merged = merge_faces(graph)
        if done == MAX_ROUNDS and not is_merged:
            return
        proposals = Proposals(Roof(graph))
        if done and not is_merged and not proposals.closings:
            return
        if not any(proposals.roof.slopes) and not proposals.closings and not proposals.alignments:
            yield graph  # flat layers without a flaw, which no relation would change
            return
        if not (fitted := _fit(proposals)):
            return
        yield fitted
        graph = fitted.copy()


def _fit(proposals: Proposals, simplify: bool = True) -> Graph | None:
    """The plan under the relations that its points allow; None if that always tangles it."""
    roof, relations = proposals.roof, proposals.ranked(simplify)
    graph, count = roof.graph, len(roof.at)
    places = np.array([(place.real, place.imag, 1.0) for place in graph.at])
    planes, plane_errors = _least_squares_planes(graph.moments)
    unknowns = Unknowns(
        np.concatenate([places, graph.planes]),
        np.concatenate([places, planes]),
        np.concatenate([_vertex_errors(roof), plane_errors]),
    )
    corners = set(np.flatnonzero(~unknowns.errors.any(axis=(1, 2))).tolist())
    for restraint in RESTRAINTS:
        vectors = adjust(unknowns, np.array(roof.constants, float), relations)
        fitted = graph.copy()
        fitted.at, fitted.planes = (
            vectors[:count, :2].view(complex).ravel().tolist(),
            vectors[count:].tolist(),
        )
        if not (tangled := contract(fitted, corners)):
            fitted.drop_idle_vertices(IN_LINE)
            return fitted
        # A vertex that is held already has been tangled by its neighbours.
        held = [vertex for vertex in tangled if not unknowns.errors[vertex].any()]
        unknowns.errors[list(tangled.union(*(graph.left[vertex] for vertex in held)))] *= restraint
    return None


def _least_squares_planes(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each face's own best plane, and errors that follow from the scatter of its points."""
    rows, counts = moments.take(_XY1, 1), moments[:, 3, 3]
    inverse, products = np.linalg.inv(rows.take(_XY1, 2)), rows[:, :, 2]
    planes = (inverse @ products[:, :, None])[:, :, 0]
    scatter = (moments[:, 2, 2] - (planes * products).sum(axis=1)) / np.maximum(counts - 3, 1)
    least = MIN_NOISE**2 * (1 + planes[:, 0] ** 2 + planes[:, 1] ** 2)
    variances = (scatter + least) * (1 + counts / MAX_INDEPENDENT_POINTS)
    return planes, np.linalg.cholesky(inverse * variances[:, None, None])


def _vertex_errors(roof: Roof) -> np.ndarray:
    """How far each vertex may move: along the outline only, and little off the line of a wall."""
    at = roof.at
    # The weighted sum of the walls' squared headings points along the way that they leave free.
    weights, squares = [0.0] * len(at), [0j] * len(at)
    for start, end, _, _, way, jumps in roof.inner:
        weight = WALL_WEIGHT * abs(way) * min(max(map(abs, jumps)) / FULL_WALL_HEIGHT, 1)
        for vertex in (start, end):
            weights[vertex] += weight
            squares[vertex] += weight * way / way.conjugate()
    along, may_slide, may_leave = np.sqrt(squares), np.ones(len(at)), np.ones(len(at))
    onward = {wall.start: wall.end for wall in roof.outline}
    for before, vertex, _, _, way, _ in roof.outline:
        along[vertex], may_leave[vertex] = way, 0
        may_slide[vertex] = in_line(at[before], at[vertex], at[onward[vertex]], 1e-5)
    along = np.exp(1j * np.angle(along))
    weight, held = VERTEX_ERROR**-2 + np.array(weights) / 2, (squares / along**2).real / 2
    axes = (
        may_slide * along / np.sqrt(weight - held),
        may_leave * 1j * along / np.sqrt(weight + held),
    )
    errors = np.zeros((len(at), 3, 3))
    for k, axis in enumerate(axes):
        errors[:, 0, k], errors[:, 1, k] = axis.real, axis.imag
    return errors
