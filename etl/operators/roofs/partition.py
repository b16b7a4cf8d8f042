"""LoD2.2 by partition: cut the footprint by its lines, give each piece a plane, and raise it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import shapely

from etl.operators.building import edges_of, to_edges
from etl.operators.roofs.cells import CELL, TAIL, TWIN, Cells, cut_cells
from etl.operators.roofs.clipping import find_clip
from etl.operators.roofs.labelling import FARTHEST, cell_costs, expand
from etl.operators.roofs.lines import Lines
from etl.operators.roofs.outlines import lengths_of
from etl.operators.roofs.plan import Plan
from etl.operators.roofs.planes import Planes
from etl.operators.roofs.pruning import prune
from etl.operators.roofs.sampling import point_spacing
from etl.operators.roofs.shell import raise_plan
from etl.operators.solid import Solid

FACE_COSTS = (0.1, 0.4, 2.0)  # m4; each higher one gives a simpler roof, if the last gave no solid
OVERRUN = 3.0  # point spacings by which a line is drawn on at both ends


def partition(
    footprint: shapely.Polygon, xyz: np.ndarray, planes: Planes, lines: Lines, ground_z: float
) -> Iterator[Solid]:
    """Drafts of the solid, best first."""
    edges, spacing = edges_of(footprint), point_spacing(xyz, footprint.area)
    to_wall = to_edges(edges, xyz[:, 0].copy(), xyz[:, 1].copy(), FARTHEST)
    seen = _drawn_on(np.concatenate([lines.ridges, lines.walls]), OVERRUN * spacing)

    def solve(segments: np.ndarray, planes: Planes, limits: np.ndarray, face_cost: float) -> Plan:
        cells = cut_cells(edges, segments, xyz)
        costs = cell_costs(cells, xyz, planes, to_wall, limits, spacing)
        labels = expand(cells, planes.coefficients, costs)
        prune(cells, planes.coefficients, costs, labels, face_cost)
        return _plan(cells, labels, planes.coefficients)

    unlimited = np.full((len(planes.coefficients), 2), (-np.inf, np.inf))
    for face_cost in FACE_COSTS:
        plan = solve(seen, planes, unlimited, face_cost)
        if clip := find_clip(plan, xyz, planes, ground_z, spacing):
            plan = solve(np.concatenate([seen, clip.cuts]), clip.planes, clip.limits, face_cost)
        yield from raise_plan(plan, ground_z)


def _drawn_on(segments: np.ndarray, length: float) -> np.ndarray:
    step = (segments[:, 2:] - segments[:, :2]) * (length / lengths_of(segments))[:, None]
    return segments + np.hstack([-step, step])


def _plan(cells: Cells, labels: np.ndarray, planes: np.ndarray) -> Plan:
    tails, twins, left = cells.halves[:, TAIL], cells.halves[:, TWIN], labels[cells.halves[:, CELL]]
    borders = np.column_stack([tails, tails[twins], left, left[twins]])
    return Plan(cells.places, borders[borders[:, 2] > borders[:, 3]], planes)
