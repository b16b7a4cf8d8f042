"""Aljumaily, Laefer and Cuadra (2016): buildings as the holes in a city seen from below.

A laser reaches the ground under a tree or a crane, but not under a roof. So the space under the
lowest cube of each column, the prismatic surface model, holds the buildings and little else.
Heights are counted in cubes. Only X, Y and Z are read.
"""

from __future__ import annotations

import itertools

import numpy as np
import shapely
from scipy import ndimage

from etl.operators.detectors.base import ENVELOPE, MAP_REACH, Detector, Found, Rasters, RasterSpec
from etl.operators.detectors.pixels import aligned, cropped, gaps_filled, lowest, resampled, squares
from etl.operators.footprints.drafts import is_scrap, tidied
from etl.operators.footprints.mask import MASK_PIXEL
from etl.operators.footprints.outline import outline
from etl.operators.footprints.planarity import CONTROL
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud, canonical
from etl.operators.geometry.components import find_components
from etl.operators.geometry.morphology import closed, dilated, eroded, opened, summed_floats
from etl.operators.geometry.raster import Raster

CUBE = MASK_PIXEL  # metres; the paper's D
PLOT = 4.0  # metres; the side of the paper's small models, each of which has a ground level
MAX_BUILDING_RADIUS = 24  # plots from the middle of a building to its nearest wall
MIN_NEIGHBOURS = 5  # of the eight columns around, whose lowest cubes a ground cube must touch
PIT_PLOTS = 5  # this many of the lowest plots around a place may be false echoes
STOREY = 4  # cubes in the height of a storey; anything lower is no building
MAX_GAP = 2  # columns; an empty column this near a cube takes its height
FACADE_REACH = 2  # columns from a prism to the cubes of its facade
EAVE_DEPTH = 2.0  # metres under the top of the adjacent cubes, within which a point is on the roof
OUTLINE_LEVEL = 0.5  # of an object's height; the paper's s
MIN_BUILDING_COLUMNS = 48  # a smaller object is dropped
MIN_OBJECT_COLUMNS = 100  # a smaller object in a block joins its neighbour
MAX_UNEVENNESS = 1.5  # cubes from a prism's top to its neighbours' mean, on a roof of any pitch
MIN_EVEN_SHARE = 0.15  # of an object's columns; an object with fewer even ones is a dense crown
MAX_OBJECTS = 100  # tried in one block

LAYERS = {
    "cubes": RasterSpec(CUBE, np.inf, np.float32, reach=(2 * MAX_GAP + 2 + FACADE_REACH) * CUBE),
    "plots": RasterSpec(
        PLOT, np.inf, np.float32, (2 * MAX_BUILDING_RADIUS + PIT_PLOTS + 3) * PLOT, np.minimum
    ),
}


def map_to_cubes(cloud: Cloud, own: Bounds) -> Rasters:
    """The lowest cube of each column, and of each plot. Higher cubes never enter the model."""
    cubes = lowest(cloud, own.grown(MAP_REACH), CUBE)
    cubes.values[...] = np.floor(cubes.values / CUBE)
    # A cube that is no part of a surface is a stray echo, and would put the ground far too low.
    level, touching = cubes.values, np.zeros(cubes.values.shape, int)
    for shift in itertools.product((-1, 0, 1), repeat=2):
        beside = np.roll(level, shift, (0, 1))
        touching += (beside >= level - 1) & (beside <= level + 1)
    trusted = Raster.covering(aligned(own, PLOT), CUBE, np.inf, np.float32)
    trusted.paste(cubes.like(np.where(touching > MIN_NEIGHBOURS, level, np.inf)).within(own))
    plots = Raster.covering(own, PLOT, np.inf, np.float32)
    plots.values[...] = squares(trusted, round(PLOT / CUBE)).min(axis=2)
    return {"cubes": cubes.within(own), "plots": plots}


def reduce_to_prisms(cloud: Cloud, rasters: Rasters, bounds: Bounds) -> Rasters:
    """The prisms that stand a storey over the ground, and the cubes adjacent to them."""
    cubes = rasters["cubes"]
    prisms = gaps_filled(cubes.values, MAX_GAP)
    ground = resampled(ground_level(rasters["plots"]), cubes)
    raised = closed(np.isfinite(cubes.values), MAX_GAP) & (prisms >= ground + STOREY)
    # What is left of a tree is a thicket of single columns.
    mask = opened(raised, 1)
    # A facade's columns are filled only to its foot, but its cubes touch the prisms behind it.
    adjacent = dilated(np.where(mask, prisms, -np.inf), FACADE_REACH) + 1
    found = {"mask": mask, "floor": (ground + 0.5) * CUBE, "top": (adjacent + 1) * CUBE}
    found["prisms"] = prisms
    return {name: cubes.like(values).within(bounds) for name, values in found.items()}


def ground_level(plots: Raster) -> Raster:
    """The paper's ground thickness T, for each plot.

    The model is opened (eroded, then dilated) with ever wider squares. That lowers a hill little by
    little, but a building by a storey or more as soon as the square no longer fits inside it.
    """
    surveyed = np.isfinite(plots.values)
    # Glass and water mirror some echoes far under the ground, in patches smaller than a street.
    low = ndimage.rank_filter(
        plots.values, PIT_PLOTS, 2 * PIT_PLOTS + 1, mode="constant", cval=np.inf
    )
    level = np.where(np.isfinite(low), np.maximum(plots.values, low), plots.values)
    ground = before = level
    for radius in range(1, MAX_BUILDING_RADIUS + 1):
        pushed = dilated(np.where(surveyed, eroded(level, radius), -np.inf), radius)
        ground = np.where(surveyed & (pushed <= before - STOREY), pushed, ground)
        before = pushed
    return plots.like(np.where(surveyed, ground, eroded(ground, 1)))


def extract_objects(mask: Raster, cloud: Cloud, rasters: Rasters) -> list[Found]:
    """A block's objects, highest first, each with the points in and next to its prisms."""
    block = Raster.covering(mask.bounds.grown(FACADE_REACH * CUBE), CUBE, False, bool)
    block.paste(mask)
    model = resampled(rasters["prisms"], block)
    prisms = np.where(block.values, model, 0)
    feet = eroded(np.where(block.values, np.inf, model), FACADE_REACH)
    objects = segment(block, prisms, prisms - resampled(rasters["floor"], block) / CUBE)
    owners = block.like(np.where(objects, objects, dilated(objects, FACADE_REACH)))
    points = cloud.within(block.bounds).of_class(Class.BUILDING)
    owner = owners.at(points.x, points.y)
    is_even = dilated(np.abs(prisms - summed_floats(prisms, 1) / 9), 1) <= MAX_UNEVENNESS
    found: list[Found] = []
    for label in range(1, objects.max() + 1):
        columns = objects == label
        if not _is_building(is_even[columns], (prisms - feet)[columns]):
            continue
        members = points[owner == label]
        polygon = _footprint_of(block.like(columns), members, cloud, rasters)
        if polygon and (taken := [f.footprint for f in found if f.footprint.intersects(polygon)]):
            polygon = next(tidied(polygon - shapely.union_all(taken)), None)
        if polygon and not is_scrap(polygon):
            found.append(Found(polygon, members))
    return found


def _is_building(is_even: np.ndarray, steps: np.ndarray) -> bool:
    """Whether an object is even, unlike a crown, and has a step at its rim, unlike a hilltop."""
    steps = steps[np.isfinite(steps)]
    has_walls = 2 * np.count_nonzero(steps >= STOREY - 1) >= len(steps)
    return bool(
        len(is_even) >= MIN_BUILDING_COLUMNS and is_even.mean() >= MIN_EVEN_SHARE and has_walls
    )


def _footprint_of(
    columns: Raster, members: Cloud, cloud: Cloud, rasters: Rasters
) -> shapely.Polygon | None:
    """Outline an object's prisms and its eaves, which share their columns with the ground."""
    below_top = rasters["top"].at(members.x, members.y) - members.z
    roof = members[columns.at(members.x, members.y) | (below_top < EAVE_DEPTH)]
    occupied = np.isfinite(lowest(roof, columns.bounds, CUBE).values)
    mask = cropped(columns.like(columns.values | dilated(columns.values, 1) & occupied))
    ground = cloud.within(mask.bounds.grown(CONTROL)).of_class(Class.GROUND)
    both = map(np.concatenate, zip(vars(roof).values(), vars(ground).values(), strict=True))
    return outline(mask, canonical(*both)[0], rasters["directions"])


def segment(mask: Raster, prisms: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Number a block's columns by object, from the top down.

    Prisms are filled, so those reached through 26 neighbours without going below some level are
    the 8-connected columns that rise to it. A roof that slopes on below that level stays whole.
    """
    roofs = _roofs(mask, prisms)
    left, objects, count = mask.values.copy(), np.zeros(mask.values.shape, np.int32), 0
    for _ in range(MAX_OBJECTS):
        # A chimney or a mast does not set an object's height.
        remaining = np.where(left, heights, 0)
        broad = eroded(remaining, 2)
        if broad.max() <= 0:
            break
        above, _ = ndimage.label(remaining >= OUTLINE_LEVEL * broad.max(), np.ones((3, 3)))
        columns = left & np.isin(roofs, roofs[above == above.flat[broad.argmax()]])
        left &= ~columns
        if columns.sum() >= MIN_OBJECT_COLUMNS:
            count += 1
            objects[columns] = count
    if not count:
        return mask.values.astype(np.int32)
    nearest = ndimage.distance_transform_edt(
        objects == 0, return_distances=False, return_indices=True
    )
    return objects[tuple(nearest)] * mask.values


def _roofs(mask: Raster, prisms: np.ndarray) -> np.ndarray:
    """Number the connected roofs: columns whose top cubes touch one another."""
    rimmed = Raster(np.pad(mask.values, 1), mask.column - 1, mask.row - 1, CUBE)
    tops = np.pad(prisms, 1)
    east, north = (np.abs(np.roll(tops, -1, axis) - tops) <= 1 for axis in (1, 0))
    return find_components(rimmed, mask.bounds, east, north).labels.values


DETECTOR = Detector(
    reduce_to_prisms,
    extract_objects,
    map_to_cubes,
    mapped=LAYERS,
    kept={**ENVELOPE, "prisms": RasterSpec(CUBE, np.inf, np.float32)},
)
