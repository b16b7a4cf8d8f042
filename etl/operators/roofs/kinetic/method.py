"""From a building's planes and inner walls to drafts of its solid."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely

from etl.operators.geometry.bounds import Bounds
from etl.operators.roofs.clipping import HEADROOM
from etl.operators.roofs.costs import point_reaches, sector_costs
from etl.operators.roofs.kinetic.box import BoxRoof, roof_of
from etl.operators.roofs.kinetic.evidence import Evidence, parts
from etl.operators.roofs.labelling import OUTSIDE
from etl.operators.roofs.lines import RoofLines
from etl.operators.roofs.linkage import linked
from etl.operators.roofs.outlines import main_directions
from etl.operators.roofs.partition import FACE_COST_FACTORS, face_cost_of
from etl.operators.roofs.plan import plan_of
from etl.operators.roofs.planes import RoofPlanes
from etl.operators.roofs.pruning import prune
from etl.operators.roofs.sampling import point_spacing
from etl.operators.roofs.sectors import Sectors, centre_and_area, cut_sectors
from etl.operators.roofs.shell import raise_plan
from etl.operators.solids.block import LOWEST_BLOCK, edges_of
from etl.operators.solids.solid import Solid

ROUNDING_SLACK = 0.005  # metres by which rounding may put a roof outside its box
REGION_GAP = 4.0  # point spacings between two primitives on one plane


def kinetic(
    footprint: shapely.Polygon,
    xyz: np.ndarray,
    planes: RoofPlanes,
    lines: RoofLines,
    ground_z: float,
) -> Iterator[Solid]:
    """Drafts of the solid, each simpler than the one before."""
    # The boxes fit best when they lie along the longest wall.
    angle = main_directions(edges_of(footprint))[0]
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    evidence = _evidence(footprint, xyz, planes, lines.walls, ground_z, turn)
    roofs = {core: roof_of(part) for part, core in parts(evidence, evidence.box)}

    fences = [edges_of(shapely.box(*core)) for core in roofs]
    seams = np.vstack([*fences, *(roof.seams() for roof in roofs.values())])
    sectors = cut_sectors(edges_of(evidence.footprint), seams, evidence.xyz)
    limits = np.tile(
        evidence.planes[-2:, 2] + (-ROUNDING_SLACK, ROUNDING_SLACK), (len(evidence.planes), 1)
    )
    known = RoofPlanes(evidence.planes, evidence.label)
    costs = sector_costs(sectors, evidence.xyz, known, evidence.reaches, limits, evidence.spacing)
    labels = _labels(sectors, roofs, costs)
    for factor in FACE_COST_FACTORS:
        # A cut weighs areas but cannot count faces, and alone it leaves twice as many. So its
        # labels are pruned as the default method's are, with the same costs.
        prune(
            sectors,
            evidence.planes,
            costs,
            labels,
            factor * face_cost_of(footprint, evidence.spacing),
        )
        for draft in raise_plan(plan_of(sectors, labels, evidence.planes, evidence.xyz), ground_z):
            yield replace(draft, vertices=_turned(draft.vertices, turn.T))


def _evidence(
    footprint: shapely.Polygon,
    xyz: np.ndarray,
    planes: RoofPlanes,
    walls: np.ndarray,
    ground_z: float,
    turn: np.ndarray,
) -> Evidence:
    """Gather what the method knows of a building, rotated by the matrix `turn`."""
    spacing = point_spacing(xyz, footprint.area)
    footprint = shapely.transform(footprint, lambda xy: xy @ turn)
    shapely.prepare(footprint)
    xyz, label = _turned(xyz, turn), planes.labels
    walls = (walls.reshape(-1, 2) @ turn).reshape(-1, 4)
    region = np.where(label < 0, -1, linked(xyz[:, :2], REGION_GAP * spacing, label))
    bottom = ground_z + LOWEST_BLOCK
    lids = [0, 0, bottom], [0, 0, max(xyz[:, 2].max(), bottom) + HEADROOM]
    return Evidence(
        footprint,
        Bounds(*footprint.bounds).grown(spacing),
        spacing,
        np.vstack([_turned(planes.coefficients, turn), lids]),
        walls,
        xyz,
        label,
        region,
        point_reaches(edges_of(footprint), walls, xyz, label),
    )


def _labels(sectors: Sectors, roofs: dict[Bounds, BoxRoof], costs: np.ndarray) -> np.ndarray:
    """The plane that the cut put over each sector of the footprint.

    A sector whose centre falls between two facets, by rounding, takes its cheapest plane.
    """
    inner = np.flatnonzero(sectors.inside)
    centres = np.array([centre_and_area(sectors, sector)[:2] for sector in inner.tolist()])
    labels = np.full(len(sectors.inside), OUTSIDE)
    for core, roof in roofs.items():
        own = core.holds(*centres.T)
        labels[inner[own]] = roof.planes_over(centres[own])
    missed = inner[labels[inner] < 0]
    labels[missed] = costs[missed].argmin(axis=1)
    return labels


def _turned(rows: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Rotate points, or planes as z = ax + by + c: both turn by their first two columns."""
    return np.column_stack([rows[:, :2] @ turn, rows[:, 2]])
