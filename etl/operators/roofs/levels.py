"""From a building's LoD1.2 block and its points to LoD1.3 and LoD2.2."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from importlib import import_module
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import shapely

from etl.operators.geometry.cloud import Cloud
from etl.operators.roofs.clutter import without_clutter
from etl.operators.roofs.layers import flat_layers
from etl.operators.roofs.lines import RoofLines, find_lines
from etl.operators.roofs.mirroring import with_mirror_images
from etl.operators.roofs.outlines import main_directions
from etl.operators.roofs.partition import partition
from etl.operators.roofs.planes import RoofPlanes, regularise
from etl.operators.roofs.regions import grow_regions
from etl.operators.roofs.sampling import point_spacing, thinned
from etl.operators.solids.block import MOST_POINTS, Block, edges_of
from etl.operators.solids.solid import Solid, rmse, volume
from etl.operators.solids.validity import Grid, fault, rounded

# Methods work around a local origin: x and y are small and positive, and z is the elevation.

PlaneDetector = Callable[[np.ndarray, float], RoofPlanes]
"""(points (n, 3), their spacing) -> planes and a label for each point, before regularisation."""

RoofMethod = Callable[[shapely.Polygon, np.ndarray, RoofPlanes, RoofLines, float], Iterator[Solid]]
"""(footprint, points (n, 3), one or more regular planes, their lines, ground_z) -> drafts.

The first draft that is valid once rounded is kept, so later ones are repairs and are seldom made.
"""


def _on_demand(module: str, name: str) -> Callable[..., Any]:
    """A method whose module is loaded at its first use, since SciPy slows every worker's start."""
    return lambda *arguments: getattr(import_module(f"{__package__}.{module}"), name)(*arguments)


PLANES: dict[str, PlaneDetector] = {
    "regions": grow_regions,
    "triangles": _on_demand("triangles", "cluster_triangles"),
}
ROOFS: dict[str, RoofMethod] = {"partition": partition, "kinetic": _on_demand("kinetic", "kinetic")}
DEFAULT_ROOFS = "partition"

MAX_DRAFTS = 9  # tried for one solid, before it falls back to the simpler level
OUTLINE_TOLERANCE = 0.01  # metres; a corner that stands out less from its wall is removed

# A solid is kept only if its RMSE compares well with that of the simpler level's solid.
MAX_RMSE_RATIO = 1.2
RMSE_ALLOWANCE = 0.05  # metres, added to what MAX_RMSE_RATIO allows
COMPLEX_FACE_RATIO = 4  # a solid with over this many times the simpler one's faces is complex
MAX_COMPLEX_RMSE_RATIO = 0.8  # a complex solid must fit clearly better


class Fitted(NamedTuple):
    """A solid, with its distance from the points and its volume."""

    solid: Solid  # valid, and rounded to the grid
    rmse: float
    volume: float


class Roofs(NamedTuple):
    """A building's LoD1.3 and LoD2.2 solids, and notes on how they came about."""

    lod13: Fitted
    lod22: Fitted
    fallback: str | None  # why a level is only a copy of the one below it
    repair: str | None = None  # what was wrong with the first draft of a level that was mended


def reconstruct(
    block: Block,
    points: Cloud,
    ground_z: float,
    grid: Grid,
    planes: str = "regions",
    roofs: str = DEFAULT_ROOFS,
) -> Roofs:
    """The solids over a block's footprint, from the one or more building points inside it.

    A level that cannot be made is a copy of the one below, and the result says why.
    """
    lod12 = Fitted(block.solid, block.rmse, block.volume)
    origin = np.array([*np.floor(block.footprint.bounds[:2]) - 1, 0])
    everything = points.xyz
    measured = everything[:: math.ceil(len(points) / MOST_POINTS)]

    def best(drafts: Callable[[], Iterator[Solid]], simpler: Fitted) -> _LevelResult:
        try:
            return _first_valid(drafts(), origin, grid, measured, simpler)
        except Exception as error:  # one building never stops a city
            return _LevelResult(simpler, _named(error), None)

    try:
        inputs = _planes_and_lines(block.footprint, everything, origin, PLANES[planes])
    except Exception as error:
        return Roofs(lod12, lod12, f"fell back to LoD1.2: {_named(error)}")
    if inputs is None:
        return Roofs(lod12, lod12, "fell back to LoD1.2: no roof planes")
    lod13 = best(lambda: flat_layers(*inputs, ground_z), lod12)
    lod22 = best(lambda: ROOFS[roofs](*inputs, ground_z), lod13.fitted)
    return Roofs(
        lod13.fitted,
        lod22.fitted,
        _by_level("fell back", lod13.fallback, lod22.fallback),
        _by_level("repaired", lod13.repair, lod22.repair),
    )


class _LevelResult(NamedTuple):
    fitted: Fitted
    fallback: str | None
    repair: str | None


def _planes_and_lines(
    footprint: shapely.Polygon, xyz: np.ndarray, origin: np.ndarray, detect: PlaneDetector
) -> tuple[shapely.Polygon, np.ndarray, RoofPlanes, RoofLines] | None:
    """The arguments that every roof method starts from; None if the points show no plane."""
    footprint = shapely.transform(footprint, lambda xy: xy - origin[:2]).simplify(OUTLINE_TOLERANCE)
    area, edges = footprint.area, edges_of(footprint)
    xyz = thinned(xyz - origin, area)
    spacing, directions = point_spacing(xyz, area), main_directions(edges)
    planes = without_clutter(edges, xyz, detect(xyz, spacing), spacing)
    planes = regularise(xyz, with_mirror_images(xyz, planes, spacing), directions)
    if not len(planes.coefficients):
        return None
    return footprint, xyz, planes, find_lines(edges, xyz, planes, directions, spacing)


def _first_valid(
    drafts: Iterator[Solid], origin: np.ndarray, grid: Grid, xyz: np.ndarray, simpler: Fitted
) -> _LevelResult:
    first_fault = None
    for draft in islice(drafts, MAX_DRAFTS):
        solid = rounded(Solid(draft.vertices + origin, draft.faces, draft.kinds), grid)
        if why := fault(solid):
            first_fault = first_fault or why
            continue
        fitted = Fitted(solid, rmse(solid, xyz), volume(solid))
        if len(solid.faces) > COMPLEX_FACE_RATIO * len(simpler.solid.faces):
            max_rmse = MAX_COMPLEX_RMSE_RATIO * simpler.rmse
        else:
            max_rmse = MAX_RMSE_RATIO * simpler.rmse + RMSE_ALLOWANCE
        if fitted.rmse > max_rmse:
            return _LevelResult(simpler, "fits little or no better than the simpler solid", None)
        return _LevelResult(fitted, None, first_fault)
    return _LevelResult(simpler, first_fault or "no solid found", None)


def _by_level(what: str, lod13: str | None, lod22: str | None) -> str | None:
    notes = (f"LoD{lod} {what}: {why}" for lod, why in (("1.3", lod13), ("2.2", lod22)) if why)
    return "; ".join(notes) or None


def _named(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
