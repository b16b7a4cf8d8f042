"""Bauchet and Lafarge (2019), building contouring: a kinetic partition of the height map.

The probability map first gives the blocks, and each is partitioned by itself. Within a block,
places are in pixels from the corner of its maps.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely
from rasterio.features import rasterize
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from etl.operators.detectors.base import Detector, Found, Rasters
from etl.operators.detectors.partition import kinetic_partition
from etl.operators.detectors.pixels import centres, cropped, lowest
from etl.operators.detectors.segments import detect_segments
from etl.operators.footprints.drafts import is_scrap, tidied
from etl.operators.footprints.mask import MASK_PIXEL
from etl.operators.footprints.planarity import is_foliage
from etl.operators.footprints.rims import FEWEST_GROUND, SMALLEST_COURTYARD
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.morphology import closed, dilated, opened, summed, summed_floats
from etl.operators.geometry.raster import Raster

# Pixels; an empty pixel takes the mean within the least radius that has points.
FILL_RADII = (0, 1, 2, 4)
MARGIN = 3.0  # metres of map round a block
MIN_HEIGHT_JUMP = 2.5  # metres of height that part two buildings
PROBE_DISTANCE = 1.5  # pixels to either side of a border, where its jump is measured
MIN_PART_AREA = 100.0  # square pixels; a smaller part joins the neighbour along its longest edge
OUTLINE_TOLERANCE = 0.6  # pixels; smaller steps in an outline are straightened


def reduce_to_blocks(cloud: Cloud, rasters: Rasters, bounds: Bounds) -> Rasters:
    """The mask of pixels that are more likely building than ground."""
    probability = probability_map(cloud, bounds.grown(2 * MASK_PIXEL))
    return {"mask": probability.like(opened(probability.values >= 0.5, 1)).within(bounds)}


def probability_map(cloud: Cloud, bounds: Bounds) -> Raster:
    """The share of building points. A tree over a roof or over the ground has no say."""
    window = bounds.grown(2 * FILL_RADII[-1] * MASK_PIXEL)
    roof, ground = (_counts(cloud.of_class(c), window) for c in (Class.BUILDING, Class.GROUND))
    return roof.like(_mean_nearby(roof.values, roof.values + ground.values, 0)).within(bounds)


def height_map(cloud: Cloud, bounds: Bounds) -> Raster:
    """The top of the roofs and the ground. A pixel near neither gets the map's lowest height."""
    solid = cloud[np.isin(cloud.classes, (Class.BUILDING, Class.GROUND))]
    tops = lowest(replace(solid, z=-solid.z), bounds, MASK_PIXEL)
    known = np.isfinite(tops.values)
    heights = np.where(known, -tops.values, 0).astype(float)
    return tops.like(_mean_nearby(heights, known.astype(int), heights[known].min(initial=1e4)))


def contour(mask: Raster, cloud: Cloud, rasters: Rasters, vet: bool = True) -> list[Found]:
    """The buildings of a block, from the south-west."""
    bounds = mask.bounds.grown(MARGIN)
    heights, probability = height_map(cloud, bounds), probability_map(cloud, bounds)
    own = heights.like(np.zeros(heights.values.shape, bool))
    own.paste(mask)
    frame = shapely.box(0, 0, *heights.values.shape[::-1])
    sectors = kinetic_partition(detect_segments(heights.values), frame)
    sectors = sectors[_mean_in(sectors, probability.values * dilated(own.values, 1)) >= 0.5]
    ground, found = cloud.of_class(Class.GROUND), []
    for merged in _merged(sectors, heights.values):
        placed = shapely.transform(
            merged, lambda xy: np.add(xy, (own.column, own.row)) * MASK_PIXEL
        )
        shape = next(tidied(_with_courtyards(placed, ground)), None)
        if shape and not is_scrap(shape):
            pixels = own.like(shapely.contains_xy(shape, *centres(own)))
            if not (vet and is_foliage(cropped(pixels), cloud)):
                found.append(Found(shape))
    return sorted(found, key=lambda building: building.footprint.bounds[1::-1])


def _counts(cloud: Cloud, bounds: Bounds) -> Raster:
    counts, cloud = Raster.covering(bounds, MASK_PIXEL, 0, np.int64), cloud.within(bounds)
    np.add.at(counts.values, counts.index(cloud.x, cloud.y), 1)
    return counts


def _mean_nearby(sums: np.ndarray, counts: np.ndarray, otherwise: float) -> np.ndarray:
    """Each pixel's mean, with gaps between points filled; `otherwise` beyond the survey."""
    means = np.full(sums.shape, otherwise, float)
    for window in reversed(FILL_RADII):
        count = summed(counts, window)
        np.divide(summed_floats(sums, window), count, out=means, where=count > 0)
    is_surveyed = closed(counts > 0, FILL_RADII[-1])
    return np.where(is_surveyed, means, otherwise)


def _mean_in(sectors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each sector's mean value. The pixel under its centroid counts, so a sliver has one too."""
    owners = rasterize(
        zip(sectors, range(1, len(sectors) + 1), strict=True), values.shape, dtype="i4"
    )
    sums, counts = (
        np.bincount(owners.ravel(), weights, len(sectors) + 1)[1:]
        for weights in (values.ravel(), None)
    )
    middles = shapely.get_coordinates(shapely.centroid(sectors)) @ (1, 1j)
    return (sums + _under(values, middles)) / (counts + 1)


def _under(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The values of the pixels under some complex places."""
    pixels = places.imag.astype(int), places.real.astype(int)
    return values.flat[np.ravel_multi_index(pixels, values.shape, mode="clip")]


def _merged(sectors: np.ndarray, heights: np.ndarray) -> Iterator[shapely.Polygon]:
    """The unions of the sectors that no height jump parts."""
    if not len(sectors):
        return
    pairs, starts, ends = _borders(sectors)
    lengths = np.abs(ends - starts)
    joined = _are_level(sectors[pairs], starts, ends, heights)
    while True:
        links = sparse.coo_array((np.ones(joined.sum()), pairs[joined].T), (len(sectors),) * 2)
        groups = connected_components(links, directed=False)[1]
        small = np.bincount(groups, shapely.area(sectors)) < MIN_PART_AREA
        sides = groups[pairs]
        open_ = np.flatnonzero(small[sides].any(axis=1) & (sides[:, 0] != sides[:, 1]))
        if not len(open_):
            break
        open_ = open_[np.argsort(-lengths[open_], kind="stable")]
        present, first = np.unique(sides[open_], return_index=True)
        joined[open_[first[small[present]] // 2]] = True
    for group in range(groups.max() + 1):
        union = shapely.union_all(sectors[groups == group]).simplify(OUTLINE_TOLERANCE)
        yield from shapely.get_parts(union)


def _are_level(
    sides: np.ndarray, starts: np.ndarray, ends: np.ndarray, heights: np.ndarray
) -> np.ndarray:
    """For each border, with the two sectors beside it, whether it has no height jump."""
    spans = (ends - starts)[:, None]
    middles = (shapely.get_coordinates(shapely.centroid(sides)) @ (1, 1j)).reshape(-1, 2)
    inward = 1j * spans / abs(spans) * np.sign(((middles - starts[:, None]) / spans).imag)
    along = starts[:, None] + spans * np.linspace(0.1, 0.9, 5)
    levels = np.median(_under(heights, along[:, None] + PROBE_DISTANCE * inward[..., None]), axis=2)
    # A sliver on a wall lies halfway up it, and must not join the roofs to either side.
    slivers = shapely.area(sides) < PROBE_DISTANCE * shapely.length(sides) / 2
    levels = np.where(slivers, _under(heights, middles), levels)
    return np.abs(levels[:, 0] - levels[:, 1]) < np.where(
        slivers.any(axis=1), MIN_HEIGHT_JUMP / 2, MIN_HEIGHT_JUMP
    )


def _borders(sectors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges that two sectors share: those sectors, and the edge's start and end."""
    corners, owners = shapely.get_coordinates(shapely.get_exterior_ring(sectors), return_index=True)
    places, is_edge = corners @ (1, 1j), owners[:-1] == owners[1:]
    ends = np.sort(np.column_stack([places[:-1], places[1:]])[is_edge])
    order = np.lexsort(ends.T)
    ends, owners = ends[order], owners[1:][is_edge][order]
    twins = np.flatnonzero((ends[:-1] == ends[1:]).all(axis=1))
    return np.column_stack([owners[twins], owners[twins + 1]]), ends[twins, 0], ends[twins, 1]


def _with_courtyards(shape: shapely.Polygon, ground: Cloud) -> shapely.Polygon:
    """Fill the holes that show no ground, unless one is large enough to be another building."""
    holes = [
        hole.exterior
        for hole in map(shapely.Polygon, shape.interiors)
        if hole.area >= MIN_PART_AREA * MASK_PIXEL**2
        or (
            hole.area >= SMALLEST_COURTYARD
            and shapely.contains_xy(hole, ground.x, ground.y).sum() >= FEWEST_GROUND
        )
    ]
    return shapely.Polygon(shape.exterior, holes)


DETECTOR = Detector(reduce_to_blocks, contour)
