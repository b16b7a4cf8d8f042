"""The open ground within a given footprint: a yard, an alley, or what was pulled down."""

from __future__ import annotations

import math

import numpy as np
import shapely
from scipy import ndimage

from etl.operators.footprints.drafts import SMALLEST_AREA, polygon_of
from etl.operators.footprints.repair import repair
from etl.operators.footprints.walls import deviation, straighten
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.raster import Raster
from etl.operators.solids.block import edges_of, to_edges

PIXEL = 0.25  # metres
MAX_PIXELS = 2_000_000  # for one footprint; a larger one gets coarser pixels
WALL_TOLERANCE = 0.5  # metres inside an outline, within which ground shows only that it is inexact
MIN_OPEN_RADIUS = 0.7  # metres round a place with no roof point, for it to be open to the sky
OPEN_RADIUS = 1.5  # the same in spacings of the roof points, if that is more
MAX_UNSEEN = 2.5  # metres from a floor point; any farther may be a dark roof that gave no echo
MIN_REMNANT_WIDTH = 1.5  # metres; a narrower rest of a footprint is a neighbour's eave, or a wall
OVERSHOOT = 1.5  # metres by which a cut runs on past the outline, so that it leaves no sliver


def standing_parts(footprint: shapely.Polygon, roof: Cloud, floor: Cloud) -> list[shapely.Polygon]:
    """What is left of a footprint without its open ground, largest first. It may be nothing.

    `roof` is the building points inside it, and `floor` those at ground level. Ground under
    glass, an eave or an arch has roof points over it, and so is not open.
    """
    depths = to_edges(edges_of(footprint), floor.x, floor.y, 2 * WALL_TOLERANCE)
    deep = np.count_nonzero(depths > WALL_TOLERANCE)
    area_per_point = footprint.area / max(len(roof) + len(floor), 1)
    if deep < 3 or deep * area_per_point < min(SMALLEST_AREA, footprint.area / 2) / 4:
        return [footprint]
    is_open, spacing = _open_pixels(footprint, roof, floor)
    if not is_open.values.any():
        return [footprint]
    cuts = [_straightened(patch, footprint, spacing) for patch in _polygons_of(is_open)]
    rest = footprint.difference(shapely.union_all(cuts))
    # Whatever is too narrow to be a building goes, but only where a cut has made it so.
    half = MIN_REMNANT_WIDTH / 2
    broad = rest.buffer(-half, join_style="mitre").buffer(half + 0.01, join_style="mitre")
    narrow = shapely.get_parts(rest.difference(broad))
    rest = rest.difference(
        shapely.union_all(narrow[shapely.dwithin(narrow, shapely.union_all(cuts), 0.01)])
    )
    parts = repair(rest.simplify(0.02)).polygons
    return [part for part in parts if part.area >= min(SMALLEST_AREA, footprint.area / 2)]


def _open_pixels(footprint: shapely.Polygon, roof: Cloud, floor: Cloud) -> tuple[Raster, float]:
    """The patches of open ground, run on past the outline, and the spacing of the roof points."""
    west, south, east, north = bounds = Bounds(*footprint.bounds).grown(OVERSHOOT + PIXEL)
    pixel = max(PIXEL, math.sqrt((east - west) * (north - south) / MAX_PIXELS))
    frame = Raster.covering(bounds, pixel, False, bool)
    rows, columns = np.indices(frame.values.shape) + 0.5
    inside = shapely.contains_xy(
        footprint, (frame.column + columns) * pixel, (frame.row + rows) * pixel
    )
    to_roof, to_floor = _distances(frame, roof), _distances(frame, floor)
    nearer_floor = inside & (to_floor < to_roof) & (to_floor <= MAX_UNSEEN)
    roofed = inside & (to_roof <= np.minimum(to_floor + MIN_OPEN_RADIUS, MAX_UNSEEN))
    spacing = pixel * math.sqrt(np.count_nonzero(roofed) / max(len(roof), 1))
    radius = max(MIN_OPEN_RADIUS, OPEN_RADIUS * spacing)
    clear = nearer_floor & (to_roof > radius)
    if not clear.any():
        return frame, spacing
    patches, _ = ndimage.label(
        nearer_floor & (ndimage.distance_transform_edt(~clear) * pixel <= radius + pixel)
    )
    # By chance, a few pulses in a row pass through glass. The clear middle of that is small.
    areas, middles = (np.bincount(patches.ravel(), on.ravel()) * pixel**2 for on in (inside, clear))
    is_large = (areas >= min(SMALLEST_AREA, footprint.area / 2)) & (middles >= 2 * radius**2)
    is_open = is_large[patches] & (patches > 0)
    beyond, nearest = ndimage.distance_transform_edt(~inside, return_indices=True)
    return frame.like(is_open[tuple(nearest)] & (beyond * pixel <= OVERSHOOT)), spacing


def _distances(frame: Raster, points: Cloud) -> np.ndarray:
    """Metres from each pixel to the nearest that holds a point; infinite without points."""
    points = points[frame.bounds.holds(points.x, points.y)]
    if not len(points):
        return np.full(frame.values.shape, np.inf)
    is_empty = np.ones(frame.values.shape, bool)
    is_empty[frame.index(points.x, points.y)] = False
    return ndimage.distance_transform_edt(is_empty) * frame.pixel


def _polygons_of(mask: Raster) -> np.ndarray:
    """The outlines of a mask's patches, along the edges of their pixels."""
    rows, columns = np.nonzero(np.diff(mask.values, axis=1, prepend=False, append=False))
    rows, columns = rows[::2] + mask.row, columns + mask.column
    runs = shapely.box(columns[::2], rows, columns[1::2], rows + 1)
    return shapely.get_parts(shapely.transform(shapely.union_all(runs), lambda xy: xy * mask.pixel))


def _straightened(
    patch: shapely.Polygon, footprint: shapely.Polygon, spacing: float
) -> shapely.Polygon:
    """A patch with straight sides, which follow the footprint's longest wall where they can."""
    origin, tolerance = np.array(patch.bounds[:2]), deviation(spacing)
    shell, *holes = shapely.get_rings(shapely.orient_polygons(patch))
    holes = [hole for hole in holes if shapely.Polygon(hole).area >= SMALLEST_AREA / 2]
    rims = []
    for ring in (shell, *holes):
        stations = np.linspace(0, ring.length, max(round(ring.length / 0.5), 8), endpoint=False)
        xy = shapely.get_coordinates(shapely.line_interpolate_point(ring, stations))
        rims.append((xy - origin) @ (1, 1j))
    edges = edges_of(footprint)
    walls = (edges[:, 2:] - edges[:, :2]) @ (1, 1j)
    direction = np.angle(walls[[abs(walls).argmax()]]) % (math.pi / 2)
    # These rims lie midway between roof and ground, not on the outermost roof points, so walls
    # that are laid as for those have to be moved back.
    if shape := polygon_of(straighten(rims, 0, direction, tolerance)):
        shape = shapely.transform(shape, lambda xy: xy + origin).buffer(
            -PIXEL / 3, join_style="mitre"
        )
        if shape.symmetric_difference(patch).area < tolerance * patch.length:
            return shape
    return shapely.Polygon(shell, holes).simplify(2 * tolerance)
