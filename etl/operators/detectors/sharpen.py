"""Tse, Gold and Kidner's corners: wall segments clustered by direction, averaged and intersected.

Places are complex numbers. A direction is held as the square of its unit vector, so that a segment
and its reverse are the same.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np
import shapely

from etl.operators.detectors.base import Found, Rasters
from etl.operators.footprints.drafts import as_xy, is_scrap, polygon_of, tidied
from etl.operators.footprints.planarity import is_foliage
from etl.operators.footprints.rims import find_rims
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.raster import Raster

CLUSTER_ANGLE = math.radians(20)  # to either side of a cluster's direction
MIN_CLUSTER_SHARE = 0.12  # of the boundary's length; a smaller cluster only cuts off corners
MIN_SEGMENT_STEPS = 3  # vertices of the boundary in one segment
LINK_STEPS = 8  # vertices in each segment of a stretch of boundary that has no break
CLUSTER_PASSES = 3  # each clusters the longer, surer lines that the one before gave
MIN_REFIT_STEPS = 16  # vertices; a line with this many gets its direction from its own fit
MAX_WALL_OFFSET = 1.2  # metres; parallel segments that are farther apart are separate walls
CORNER_REACH = 4.0  # metres from the boundary, beyond which two lines do not make a corner
MIN_IOU = 0.75  # of the sharpened outline with the boundary; with less, the boundary is kept


class BoundaryLine(NamedTuple):
    """A stretch of a building's boundary, and the direction of the line through its mean."""

    places: np.ndarray
    heading: complex

    def foot(self, place: complex) -> complex:
        """The point on the line that is nearest to a place."""
        middle = complex(self.places.mean())
        return middle + ((place - middle) / self.heading).real * self.heading


def sharpened_outline(mask: Raster, cloud: Cloud, rasters: Rasters) -> list[Found]:
    """A block's footprint with straight walls and sharp corners; none for a crown or a scrap."""
    if is_foliage(mask, cloud):
        return []
    origin = complex(mask.column, mask.row) * mask.pixel
    boundaries = [rim.contour for rim in find_rims(mask, cloud)[0]]
    headings = (rasters["heading"].at(*as_xy(origin + ring).T) for ring in boundaries)
    segments = list(map(_segments, boundaries, headings))
    for _ in range(CLUSTER_PASSES):
        clusters = _clusters([segment for ring in segments for segment in ring])
        walls = [_averaged(ring, clusters) for ring in segments]
        segments = [list(map(_refitted, ring)) for ring in walls]
    shape = polygon_of(list(map(_corners, walls)))
    shell, *holes = map(as_xy, boundaries)
    closed = next(tidied(shapely.Polygon(shell, holes).simplify(mask.pixel)), None)
    if closed and not (shape and (shape & closed).area >= MIN_IOU * (shape | closed).area):
        shape = closed
    if not shape or is_scrap(shape):
        return []
    return [Found(shapely.transform(shape, lambda xy: np.add(xy, (origin.real, origin.imag))))]


def _segments(boundary: np.ndarray, headings: np.ndarray) -> list[BoundaryLine]:
    """Cut a boundary into a segment for each Voronoi polygon, along its break if it has one."""
    starts = np.flatnonzero(np.diff(np.nan_to_num(headings, nan=np.pi**2))) + 1
    segments = []
    for places, angles in zip(np.split(boundary, starts), np.split(headings, starts), strict=True):
        for part in np.array_split(places, math.ceil(len(places) / (1.5 * LINK_STEPS))):
            if len(part) >= MIN_SEGMENT_STEPS and (chord := part[-1] - part[0]):
                heading, along = cmath.rect(1, angles[0]), complex(chord / abs(chord))
                follows = abs((along / heading).imag) < math.sin(CLUSTER_ANGLE)
                segments.append(BoundaryLine(part, heading if follows else along))
    return segments


def _clusters(segments: list[BoundaryLine]) -> list[complex]:
    """The mean directions of the clusters, heaviest first."""
    squares = np.array([segment.heading**2 for segment in segments], complex)
    weights = np.array([len(segment.places) for segment in segments], float)
    trials, least = np.exp(2j * np.radians(np.arange(0, 180, 3))), MIN_CLUSTER_SHARE * weights.sum()
    members = (trials[:, None] * squares.conj()).real > math.cos(2 * CLUSTER_ANGLE)
    clusters: list[complex] = []
    while weights.any():
        sums = members @ (weights * squares)
        best = np.abs(sums).argmax()
        if abs(sums[best]) < least and len(clusters) >= 2:
            break
        mean = complex(members[best] @ (weights**2 * squares))  # long segments are the surer
        clusters.append(cmath.sqrt(mean / abs(mean)))
        weights[(squares * clusters[-1].conjugate() ** 2).real > math.cos(3 * CLUSTER_ANGLE)] = 0
    return clusters


def _averaged(segments: list[BoundaryLine], clusters: list[complex]) -> list[BoundaryLine]:
    """One line for each stretch of segments that share a cluster and continue one another."""
    walls: list[BoundaryLine] = []
    for places, heading in segments:
        cluster = min(clusters, key=lambda other: abs((heading / other).imag))
        if abs((heading / cluster).imag) < math.sin(1.5 * CLUSTER_ANGLE):
            walls.append(BoundaryLine(places, cluster))
            if len(walls) > 1 and _continues(*walls[-2:]):
                walls[-2:] = [BoundaryLine(np.append(walls[-2].places, places), cluster)]
    if len(walls) > 1 and _continues(walls[-1], walls[0]):
        last = walls.pop()
        walls[0] = BoundaryLine(np.append(last.places, walls[0].places), last.heading)
    return walls


def _refitted(wall: BoundaryLine) -> BoundaryLine:
    moment = complex(((wall.places - wall.places.mean()) ** 2).sum())
    is_sure = len(wall.places) >= MIN_REFIT_STEPS and moment
    return BoundaryLine(wall.places, cmath.sqrt(moment / abs(moment))) if is_sure else wall


def _continues(a: BoundaryLine, b: BoundaryLine) -> bool:
    middle = complex(b.places.mean())
    return a.heading == b.heading and abs(a.foot(middle) - middle) < MAX_WALL_OFFSET


def _corners(walls: list[BoundaryLine]) -> list[complex]:
    """Intersect neighbouring walls, or join them by a step where they cross too far away."""
    corners = []
    for a, b in zip(walls[-1:] + walls[:-1], walls, strict=True):
        middle = complex(a.places[-1] + b.places[0]) / 2
        start, end = a.foot(middle), b.foot(middle)
        sine = (a.heading / b.heading).imag
        along = ((end - start) / b.heading).imag / sine if a.heading != b.heading else math.inf
        corners += [start + along * a.heading] if abs(along) < CORNER_REACH else [start, end]
    return corners
