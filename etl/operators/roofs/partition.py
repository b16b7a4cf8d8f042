"""LoD2.2 by partition: cut the footprint by its lines, give each piece a plane, and raise it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import shapely

from etl.operators.roofs.cells import cut_cells
from etl.operators.roofs.clipping import find_clip
from etl.operators.roofs.costs import cell_costs, point_reaches
from etl.operators.roofs.labelling import expand
from etl.operators.roofs.lines import Lines
from etl.operators.roofs.outlines import lengths_of
from etl.operators.roofs.plan import Plan, plan_of
from etl.operators.roofs.planes import Planes
from etl.operators.roofs.pruning import prune
from etl.operators.roofs.sampling import point_spacing
from etl.operators.roofs.shell import raise_plan
from etl.operators.solids.block import edges_of
from etl.operators.solids.solid import Solid

FACE_COST = 0.06  # m4; a face is built if it lessens the squared distances over its area by this
RETRIES = (1, 3, 20)  # times that; each gives a simpler roof, if the one before gave no solid
OVERRUN = 3.0  # point spacings by which a line is drawn on at both ends


def partition(
    footprint: shapely.Polygon,
    xyz: np.ndarray,
    planes: Planes,
    lines: Lines,
    ground_z: float,
    face_cost: float = FACE_COST,
) -> Iterator[Solid]:
    """Drafts of the solid, best first."""
    edges, spacing = edges_of(footprint), point_spacing(xyz, footprint.area)
    reaches = point_reaches(edges, lines.walls, xyz, planes.labels)
    seen = _drawn_on(np.concatenate([lines.ridges, lines.walls]), OVERRUN * spacing)

    def solve(segments: np.ndarray, planes: Planes, limits: np.ndarray, times: float) -> Plan:
        cells = cut_cells(edges, segments, xyz)
        costs = cell_costs(cells, xyz, planes, reaches, limits, spacing)
        labels = expand(cells, planes.coefficients, costs)
        prune(cells, planes.coefficients, costs, labels, times * face_cost)
        return plan_of(cells, labels, planes.coefficients)

    unlimited = np.full((len(planes.coefficients), 2), (-np.inf, np.inf))
    for times in RETRIES:
        plan = solve(seen, planes, unlimited, times)
        if clip := find_clip(plan, xyz, planes, ground_z, spacing):
            plan = solve(np.concatenate([seen, clip.cuts]), clip.planes, clip.limits, times)
        yield from raise_plan(plan, ground_z)


def _drawn_on(segments: np.ndarray, length: float) -> np.ndarray:
    step = (segments[:, 2:] - segments[:, :2]) * (length / lengths_of(segments))[:, None]
    return segments + np.hstack([-step, step])
