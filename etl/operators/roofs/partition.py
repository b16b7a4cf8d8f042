"""LoD2.2 by partition: cut the footprint into sectors, give each a plane, and raise it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import shapely

from etl.operators.roofs.clipping import find_clip
from etl.operators.roofs.costs import point_reaches, sector_costs
from etl.operators.roofs.labelling import expand
from etl.operators.roofs.lines import RoofLines
from etl.operators.roofs.outlines import lengths_of
from etl.operators.roofs.plan import plan_of
from etl.operators.roofs.planes import RoofPlanes
from etl.operators.roofs.pruning import prune
from etl.operators.roofs.sampling import point_spacing
from etl.operators.roofs.sectors import Sectors, cut_sectors
from etl.operators.roofs.shell import raise_plan
from etl.operators.solids.block import edges_of
from etl.operators.solids.solid import Solid

# A face is built if it lessens the squared distances over its area by this much, in m4.
FACE_COST = 0.06
# One face does more for the RMSE of a small roof, so there it costs less in proportion.
FULL_COST_AREA = 300.0  # m2
MIN_COST_SHARE = 0.2
# Few points lie on some plane by chance, so in a sparser survey a face costs more in proportion.
SPARSE_SPACING = 0.4  # metres
FACE_COST_FACTORS = (1, 3, 20)  # tried in turn, for ever simpler roofs, until a solid is valid
LINE_EXTENSION = 3.0  # point spacings by which a line is lengthened at both ends


def partition(
    footprint: shapely.Polygon,
    xyz: np.ndarray,
    planes: RoofPlanes,
    lines: RoofLines,
    ground_z: float,
    face_cost: float | None = None,
) -> Iterator[Solid]:
    """Yield drafts of the solid, best first."""
    edges, spacing = edges_of(footprint), point_spacing(xyz, footprint.area)
    cost = face_cost or face_cost_of(footprint, spacing)
    reaches = point_reaches(edges, lines.walls, xyz, planes.labels)
    seen = _extended(np.concatenate([lines.ridges, lines.walls]), LINE_EXTENSION * spacing)

    def solve(
        segments: np.ndarray, planes: RoofPlanes, limits: np.ndarray, factor: float
    ) -> tuple[Sectors, np.ndarray]:
        sectors = cut_sectors(edges, segments, xyz)
        costs = sector_costs(sectors, xyz, planes, reaches, limits, spacing)
        labels = expand(sectors, planes.coefficients, costs)
        prune(sectors, planes.coefficients, costs, labels, factor * cost)
        return sectors, labels

    unlimited = np.full((len(planes.coefficients), 2), (-np.inf, np.inf))
    for factor in FACE_COST_FACTORS:
        sectors, labels = solve(seen, planes, unlimited, factor)
        if clip := find_clip(sectors, labels, xyz, planes, ground_z, spacing):
            sectors, labels = solve(np.vstack([seen, clip.cuts]), clip.planes, clip.limits, factor)
        coefficients = (clip.planes if clip else planes).coefficients
        yield from raise_plan(plan_of(sectors, labels, coefficients, xyz), ground_z)


def face_cost_of(footprint: shapely.Polygon, spacing: float) -> float:
    """What each LoD2.2 face of a building must gain, in m4."""
    share = min(max(footprint.area / FULL_COST_AREA, MIN_COST_SHARE), 1)
    return FACE_COST * share * max(spacing / SPARSE_SPACING, 1)


def _extended(segments: np.ndarray, length: float) -> np.ndarray:
    step = (segments[:, 2:] - segments[:, :2]) * (length / lengths_of(segments))[:, None]
    return segments + np.concatenate([-step, step], axis=1)
