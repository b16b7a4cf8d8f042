"""A building's footprint, from its pixels and points."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import shapely

from etl.operators.footprints.directions import principal_directions
from etl.operators.footprints.drafts import SMALLEST_AREA, as_xy, is_scrap, polygon_of, tidied
from etl.operators.footprints.planarity import is_foliage
from etl.operators.footprints.rims import Rim, find_rims
from etl.operators.footprints.walls import SETBACK, deviation, straighten
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.raster import Raster
from etl.operators.solids.block import edges_of, to_edges

OUTLINE_REACH = 5.0  # metres of points needed around the mask's bounds
MIN_RIM_POINTS = 4  # a rim with fewer points gives no ring
MAX_RIM_POINTS = 20_000  # on all rims of a building; more are thinned
OUTLIER_DISTANCE = 5.0  # standard deviations from the outline that make a rim point an outlier
MAX_OUTLIER_SHARE = 0.05  # of the rim points; an outline with more outliers is rejected


def outline(
    mask: Raster, cloud: Cloud, histograms: Raster, vet: bool = True
) -> shapely.Polygon | None:
    """The roof's outline with its courtyards. None if too small, or with `vet` if it is a tree.

    `mask` holds just this building's pixels, and `cloud` the classified points within
    OUTLINE_REACH of its bounds. The polygon always extrudes to a valid solid.
    """
    if np.count_nonzero(mask.values) * mask.pixel**2 < SMALLEST_AREA / 2 or (
        vet and is_foliage(mask, cloud)
    ):
        return None
    rims, spacing = find_rims(mask, cloud)
    if len(rims[0].points) < MIN_RIM_POINTS:
        return None
    rims = [rim for rim in rims if len(rim.points) >= MIN_RIM_POINTS]
    origin = complex(mask.column, mask.row) * mask.pixel
    place = origin + rims[0].contour[0]
    local = principal_directions(histograms, place.real, place.imag)
    for shape in _drafts(rims, spacing, local):
        if is_scrap(shape):
            return None
        return shapely.transform(shape, lambda xy: np.add(xy, (origin.real, origin.imag)))
    return None


def _drafts(rims: list[Rim], spacing: float, local: np.ndarray) -> Iterator[shapely.Polygon]:
    """Sound polygons that follow the rims, best first."""
    step = math.ceil(sum(len(rim.points) for rim in rims) / MAX_RIM_POINTS)
    points, tolerance = [rim.points[::step] for rim in rims], deviation(spacing)
    for scale in (1.0, 1.3, 0.7):
        shape = polygon_of(straighten(points, spacing, local, scale * tolerance))
        if shape and _follows(shape, points[0], tolerance):
            yield shape
    box = shapely.multipoints(as_xy(points[0])).oriented_envelope
    shape = box.buffer(SETBACK * spacing, join_style="mitre", cap_style="square")
    if len(rims) == 1 and _follows(shape, points[0], tolerance):
        yield shape
    shell, *holes = (as_xy(rim.contour) for rim in rims)
    yield from tidied(shapely.Polygon(shell, holes).simplify(2 * tolerance))


def _follows(shape: shapely.Polygon, rim: np.ndarray, tolerance: float) -> bool:
    """Whether nearly all of a rim's points lie close to the shape's boundary."""
    sample = rim[:: math.ceil(len(rim) / 100)]
    gaps = to_edges(edges_of(shape), sample.real, sample.imag, np.inf)
    close = np.count_nonzero(gaps <= OUTLIER_DISTANCE * tolerance)
    return bool(close / len(sample) >= 1 - MAX_OUTLIER_SHARE)
