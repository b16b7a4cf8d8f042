"""From a detector's rough drawing to a polygon that is worth extruding."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import shapely

from etl.operators.footprints.repair import is_sound, repair
from etl.operators.footprints.walls import SHORTEST_EDGE
from etl.operators.geometry.cloud import Cloud
from etl.operators.quantiles import percentiles

SMALLEST_AREA = 6.0  # m2; a smaller footprint is not a building
MIN_HEIGHT = 1.8  # metres; a lower object is not a building
MIN_THICKNESS = 0.8  # metres, as twice the area over the perimeter: a 2 m by 4 m shed has 1.3
MIN_CLEARANCE = 0.1  # metres from a corner to any other edge
MAX_SLIT, MAX_SPIKE = 0.5, 0.25  # metres; the widths of what tidying fills and cuts off


def is_scrap(shape: shapely.Polygon) -> bool:
    """Whether a shape is too small or too thin to be a building."""
    return shape.area < SMALLEST_AREA or 2 * shape.area < MIN_THICKNESS * shape.exterior.length


def is_too_low(roof: Cloud, ground_z: float) -> bool:
    """Whether one or more points are too low to be a building's, a few of them aside."""
    return percentiles(roof.z, [95])[0] < ground_z + MIN_HEIGHT


def polygon_of(rings: list[list[complex]]) -> shapely.Polygon | None:
    """A sound polygon from the corners of a shell and its holes, if they give one."""
    if len(rings[0]) < 3:
        return None
    shell, *holes = (as_xy(np.array(ring)) for ring in rings if len(ring) > 2)
    shape = shapely.polygons(shell, [shapely.linearrings(hole) for hole in holes] or None)
    if shape.is_valid and shape.minimum_clearance >= MIN_CLEARANCE:
        return shape
    return next(tidied(shape), None)


def tidied(shape: shapely.Geometry) -> Iterator[shapely.Polygon]:
    """Yield the shape's largest polygon, if any is left after filling slits and cutting spikes."""
    shape = shapely.make_valid(shape, method="structure", keep_collapsed=False)
    for step in (MAX_SLIT / 2, -(MAX_SLIT + MAX_SPIKE) / 2, MAX_SPIKE / 2):
        shape = shape.buffer(step, join_style="mitre", mitre_limit=2)
    for part in repair(shape.simplify(MIN_CLEARANCE)).polygons[:1]:
        rings = [_without_stubs(ring) for ring in shapely.get_rings(part)]
        plain = shapely.Polygon(rings[0], rings[1:])
        yield plain if is_sound(plain) else part


def _without_stubs(ring: shapely.LinearRing) -> np.ndarray:
    """A ring's corners, with the middle of each wall that is too short in place of its ends."""
    corners = shapely.get_coordinates(ring)[:-1]
    while len(corners) > 3:
        steps = corners - np.roll(corners, 1, axis=0)
        if np.hypot(*steps[k := np.hypot(*steps.T).argmin()]) >= SHORTEST_EDGE:
            break
        corners[k - 1] += steps[k] / 2
        corners = np.delete(corners, k, axis=0)
    return corners


def as_xy(places: np.ndarray) -> np.ndarray:
    """Complex numbers as an array (n, 2) of x and y."""
    return np.array(places, complex).view(float).reshape(-1, 2)
