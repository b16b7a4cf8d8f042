"""Points that are classed as building and lie over one, but are no part of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from etl.operators.footprints.planarity import PLANAR, planarity
from etl.operators.footprints.standing import standing_parts
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.morphology import closed, dilated, opened
from etl.operators.geometry.raster import Raster
from etl.operators.quantiles import median
from etl.operators.solids.block import roof_points

MIN_CLEARANCE = 3.0  # metres over the roof around it, from which a point has to be explained
MAX_RISE = 6.0  # point spacings from one point of a spire up to the next, if that is more
MIN_PIXEL = 1.0  # metres; three of them are wider than a crane's jib
MAX_PIXELS = 4_000_000  # for one building; a larger building gets coarser pixels
MIN_PLATFORM_AREA = 4.0  # m2; so much opaque surface is a tower's top, even with no wall seen
MIN_HIDDEN = 12  # roof points that a platform must hide; fewer can be missing by chance
MAX_PLATFORM_ELONGATION = 4.0  # its length over its width; a jib or a wire has more
MIN_OPAQUE_SHARE = 0.6  # of a thing's echoes that end their pulse, if it is masonry
MIN_GLASS_SHARE = 2 / 3  # of a footprint; a clear thing that covers more is its roof
MIN_GLASS_WIDTH = 5  # squares of a metre; a narrower clear thing is a lattice
MAX_LATTICE_THICKNESS = 2.5  # metres, as twice the area over the perimeter
MIN_LATTICE_HEIGHT = 8.0  # metres; a lower thing that is narrow and clear may be a glass porch
MAX_OVERHANG = 1.0  # metres by which a neighbour's eave or wall may reach into a footprint
MIN_OVERHANG_RISE = 2.0  # metres over all the rest of the roof, from which it is the neighbour's


class Roofed(NamedTuple):
    """A footprint, and the building points inside it."""

    footprint: shapely.Polygon
    roof: Cloud


def own_roof(outline: shapely.Polygon, cloud: Cloud) -> Roofed:
    """A detected outline and its points without strays, and without what only those covered.

    An outline round nothing but a piece of a jib or of wires gets no points.
    """
    points = roof_points(outline, cloud)
    if _is_aloft(outline, points, cloud):
        return Roofed(outline, points[:0])
    is_own = ~find_strays(points, outline.area)
    if is_own.all():
        return Roofed(outline, points)
    if parts := standing_parts(outline, points[is_own], cloud.of_class(Class.GROUND)):
        return Roofed(parts[0], roof_points(parts[0], points[is_own]))
    return Roofed(outline, points[is_own])


def find_strays(points: Cloud, area: float) -> np.ndarray:
    """Which of a building's points are of birds, cranes, wires or crowns high over its roof.

    A spire stays because its points lead down to the roof, and a tower because its top is broad.
    """
    is_stray = np.zeros(len(points), bool)
    if not len(points) or points.z.max() <= median(points.z) + MIN_CLEARANCE:
        return is_stray
    spacing = math.sqrt(area / len(points))
    surface = _opaque_surface(points, spacing)
    at = surface.index(points.x, points.y)
    filled = np.where(np.isinf(surface.values), closed(surface.values, 1), surface.values)
    broad = dilated(opened(filled, 1), 2)
    limit = np.maximum(broad[at], median(points.z)) + MIN_CLEARANCE
    high = np.flatnonzero(points.z > limit)
    if not len(high):
        return is_stray
    under = np.zeros(surface.values.shape, bool)
    under[at[0][high], at[1][high]] = True
    things = ndimage.label(ndimage.binary_dilation(under))[0][at][high]
    is_platform = partial(_is_platform, points=points, surface=surface, spacing=spacing)
    for thing in np.unique(things):
        members = high[things == thing]
        members = members[np.argsort(points.z[members], kind="stable")]
        own = points[members]
        if np.mean(own.return_number == own.return_count) < MIN_OPAQUE_SHARE:
            is_stray[members] = not _is_glass(own, area)
            continue
        # From the top down, layers that nothing joins to those below go, until one is a platform.
        rises = np.diff(own.z, prepend=limit[members[0]] - MIN_CLEARANCE / 2)
        gaps = np.flatnonzero(rises > max(MIN_CLEARANCE, MAX_RISE * spacing))
        for layer in reversed(np.split(members, gaps)[1:]):
            if is_platform(points[layer]):
                break
            is_stray[layer] = True
    return is_stray


def without_overhang(points: Cloud, neighbours: Sequence[shapely.Polygon]) -> Cloud:
    """A footprint's points, less a taller neighbour's eave or wall that reaches into it."""
    if not len(points) or not neighbours:
        return points
    beside = shapely.union_all(shapely.buffer(neighbours, MAX_OVERHANG, quad_segs=2))
    is_beside = shapely.contains_xy(beside, points.x, points.y)
    if is_beside.mean() > 0.75:  # too narrow to tell its own roof from the neighbour's
        return points
    return points[points.z <= points.z[~is_beside].max() + MIN_OVERHANG_RISE]


def _is_aloft(outline: shapely.Polygon, points: Cloud, cloud: Cloud) -> bool:
    """Whether a narrow thing hangs high in the air, with pulses passing through it."""
    if not len(points) or 2 * outline.area > MAX_LATTICE_THICKNESS * outline.length:
        return False
    ground = cloud.of_class(Class.GROUND)
    is_high = len(ground) and median(points.z) > median(ground.z) + MIN_LATTICE_HEIGHT
    return bool(is_high and np.mean(points.return_number == points.return_count) < MIN_OPAQUE_SHARE)


def _opaque_surface(points: Cloud, spacing: float) -> Raster:
    """The height at which pulses end in each pixel; minus infinity where few do.

    That is their median, so that walls do not lower it, or their lowest where some get through.
    """
    bounds = Bounds.around(points.x, points.y)
    extent = (bounds.east - bounds.west) * (bounds.north - bounds.south)
    pixel = max(MIN_PIXEL, spacing, math.sqrt(extent / MAX_PIXELS))
    surface = Raster.covering(bounds.grown(3 * pixel), pixel, -np.inf, float)
    last = points[points.return_number == points.return_count]
    pixels = np.ravel_multi_index(surface.index(last.x, last.y), surface.values.shape)
    order = np.lexsort((last.z, pixels))
    filled, first, counts = np.unique(pixels[order], return_index=True, return_counts=True)
    passed = points[points.return_number < points.return_count]
    is_pierced = np.zeros(surface.values.shape, bool)
    is_pierced[surface.index(passed.x, passed.y)] = True
    heights = last.z[order[first + np.where(is_pierced.flat[filled], 0, (counts - 1) // 2)]]
    surface.values.flat[filled] = np.where(counts >= (pixel / spacing) ** 2 / 3, heights, -np.inf)
    return surface


def _is_platform(layer: Cloud, points: Cloud, surface: Raster, spacing: float) -> bool:
    """Whether some of a building's points, sorted upward, hide a compact piece of the rest."""
    hiding = layer[surface.at(layer.x, layer.y) >= layer.z[0]]
    is_hidden = np.zeros(surface.values.shape, bool)
    is_hidden[surface.index(hiding.x, hiding.y)] = True
    pixels, below = np.argwhere(is_hidden), points[points.z < layer.z[0]]
    area = len(pixels) * surface.pixel**2
    seen_area = is_hidden[surface.index(below.x, below.y)].sum() * spacing**2
    if len(pixels) < 3 or area < max(MIN_PLATFORM_AREA, MIN_HIDDEN * spacing**2, 2 * seen_area):
        return False
    across, along = np.linalg.eigvalsh(np.cov(pixels.T))
    return bool(along <= MAX_PLATFORM_ELONGATION**2 * across)


def _is_glass(thing: Cloud, area: float) -> bool:
    """Whether points that let pulses through are a roof all the same: broad, and flat or vast."""
    squares = planarity(thing, Bounds.around(thing.x, thing.y).grown(1), from_above=True)
    broad = opened(np.minimum(squares.values, 1), MIN_GLASS_WIDTH // 2) > 0
    is_pane = (broad & (squares.values == PLANAR))[squares.index(thing.x, thing.y)]
    return bool(is_pane.mean() > 0.5 or broad.sum() > MIN_GLASS_SHARE * area)
