"""From a building's planes and inner walls to drafts of its solid."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import shapely

from etl.operators.geometry.bounds import Bounds
from etl.operators.roofs.cells import Cells, centre_and_area, cut_cells
from etl.operators.roofs.clipping import HEADROOM
from etl.operators.roofs.costs import cell_costs, point_reaches
from etl.operators.roofs.kinetic.box import Roof, roof_of
from etl.operators.roofs.kinetic.scene import Scene, parts
from etl.operators.roofs.labelling import OUTSIDE
from etl.operators.roofs.lines import Lines
from etl.operators.roofs.linkage import linked
from etl.operators.roofs.outlines import main_directions
from etl.operators.roofs.partition import FACE_COST, RETRIES
from etl.operators.roofs.plan import plan_of
from etl.operators.roofs.planes import Planes
from etl.operators.roofs.pruning import prune
from etl.operators.roofs.sampling import point_spacing
from etl.operators.roofs.shell import raise_plan
from etl.operators.solids.block import LOWEST_BLOCK, edges_of
from etl.operators.solids.solid import Solid

SLACK = 0.005  # metres by which rounding may put a roof outside its box
PATCH_GAP = 4.0  # point spacings between two primitives on one plane


def kinetic(
    footprint: shapely.Polygon, xyz: np.ndarray, planes: Planes, lines: Lines, ground_z: float
) -> Iterator[Solid]:
    """Drafts of the solid, each simpler than the one before."""
    # The boxes fit best when they lie along the longest wall.
    angle = main_directions(edges_of(footprint))[0]
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    scene = _scene(footprint, xyz, planes, lines.walls, ground_z, turn)
    roofs = {core: roof_of(part) for part, core in parts(scene, scene.box)}

    fences = [edges_of(shapely.box(*core)) for core in roofs]
    seams = np.vstack([*fences, *(roof.seams() for roof in roofs.values())])
    cells = cut_cells(edges_of(scene.footprint), seams, scene.xyz)
    limits = np.tile(scene.planes[-2:, 2] + (-SLACK, SLACK), (len(scene.planes), 1))
    known = Planes(scene.planes, scene.label)
    costs = cell_costs(cells, scene.xyz, known, scene.reaches, limits, scene.spacing)
    labels = _labels(cells, roofs, costs)
    for times in RETRIES:
        # A cut weighs areas but cannot count faces, so it leaves scraps.
        prune(cells, scene.planes, costs, labels, times * FACE_COST)
        plan = plan_of(cells, labels, _turned(scene.planes, turn.T))
        yield from raise_plan(plan._replace(places=plan.places @ turn.T), ground_z)


def _scene(
    footprint: shapely.Polygon,
    xyz: np.ndarray,
    planes: Planes,
    walls: np.ndarray,
    ground_z: float,
    turn: np.ndarray,
) -> Scene:
    spacing = point_spacing(xyz, footprint.area)
    footprint = shapely.transform(footprint, lambda xy: xy @ turn)
    shapely.prepare(footprint)
    xyz, label = _turned(xyz, turn), planes.labels
    walls = (walls.reshape(-1, 2) @ turn).reshape(-1, 4)
    patch = np.where(label < 0, -1, linked(xyz[:, :2], PATCH_GAP * spacing, label))
    bottom = ground_z + LOWEST_BLOCK
    lids = [0, 0, bottom], [0, 0, max(xyz[:, 2].max(), bottom) + HEADROOM]
    return Scene(
        footprint,
        Bounds(*footprint.bounds).grown(spacing),
        spacing,
        np.vstack([_turned(planes.coefficients, turn), lids]),
        walls,
        xyz,
        label,
        patch,
        point_reaches(edges_of(footprint), walls, xyz, label),
    )


def _labels(cells: Cells, roofs: dict[Bounds, Roof], costs: np.ndarray) -> np.ndarray:
    """The plane over each cell of the footprint, none of which a seam crosses."""
    inner = np.flatnonzero(cells.inside)
    centres = np.array([centre_and_area(cells, cell)[:2] for cell in inner.tolist()])
    labels = np.full(len(cells.inside), OUTSIDE)
    for core, roof in roofs.items():
        own = core.holds(*centres.T)
        labels[inner[own]] = roof.planes_over(centres[own])
    missed = inner[labels[inner] < 0]
    labels[missed] = costs[missed].argmin(axis=1)
    return labels


def _turned(rows: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Points, or planes as z = ax + by + c: both turn by their first two columns."""
    return np.column_stack([rows[:, :2] @ turn, rows[:, 2]])
