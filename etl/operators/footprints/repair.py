"""Making any polygon fit to be extruded."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import shapely

CLEARANCE = 0.004  # metres from a vertex to any other edge: what a solid needs, and its rounding
TOUCHING = 0.2  # metres between footprints, up to which they stand wall to wall
MIN_PART_AREA = 0.01  # m2; less is a by-product of drawing or of repair
_BUFFER_WIDTHS = (0.005, 0.02, 0.1)  # metres; tried in turn to cut spikes and necks


class Repaired(NamedTuple):
    polygons: list[shapely.Polygon]  # largest first
    note: str | None  # what was wrong with the geometry, if anything


def repair(geometry: shapely.Geometry | None) -> Repaired:
    """The polygons of a footprint, largest first, and what was wrong with it, if anything.

    Each extrudes to a valid solid. One that already did keeps its vertices. Z is dropped, and a
    geometry with no area gives no polygons.
    """
    if geometry is None or geometry.is_empty:
        return Repaired([], "no geometry")
    if not np.isfinite(shapely.get_coordinates(geometry)).all():
        return Repaired([], "coordinates not finite")
    parts = _polygons(shapely.force_2d(geometry))
    if not parts:
        return Repaired([], f"a {geometry.geom_type}, not a polygon")
    note = next(filter(None, map(_flaw, parts)), None)
    if note:
        parts = [piece for part in parts for piece in _mended(part)]
    if len(parts) > 1 and _overlap(parts):
        note = note or "parts overlap"
        parts = [piece for part in _polygons(shapely.union_all(parts)) for piece in _mended(part)]
    if not parts:
        return Repaired([], "no area")
    return Repaired(sorted(parts, key=lambda part: -part.area), note and f"repaired: {note}")


def is_sound(polygon: shapely.Polygon) -> bool:
    """Whether a polygon extrudes to a valid solid as it is."""
    return _flaw(polygon) is None


def _flaw(polygon: shapely.Polygon) -> str | None:
    if not polygon.is_valid:
        return "outline crosses itself"
    if polygon.area < MIN_PART_AREA:
        return "part without area"
    corners = shapely.get_coordinates(polygon) @ (1, 1j)
    if len(np.unique(corners)) < len(corners) - 1 - shapely.get_num_interior_rings(polygon):
        return "vertex repeated"
    if shapely.minimum_clearance(polygon) < CLEARANCE:
        return "spike, or outline touches itself"
    return None


def _mended(polygon: shapely.Polygon) -> list[shapely.Polygon]:
    """Sound polygons in place of one, changed as little as will do."""
    if is_sound(polygon):
        return [polygon]
    whole = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    return [piece for part in _polygons(whole) for piece in _cleared(part)]


def _cleared(polygon: shapely.Polygon) -> list[shapely.Polygon]:
    """A valid polygon without the places that are too narrow for a solid."""
    if polygon.area < MIN_PART_AREA:
        return []
    for tidied in (shapely.remove_repeated_points(polygon), polygon.simplify(CLEARANCE)):
        if is_sound(tidied):
            return [tidied]
    for width in _BUFFER_WIDTHS:
        # Closing fills slits, opening cuts spikes and necks, and a last shrinking parts what
        # still touches.
        for steps in ((width, -2 * width, width), (-width, width / 2)):
            shape = polygon
            for step in steps:
                shape = shape.buffer(step, join_style="mitre", mitre_limit=3)
            parts = _polygons(shape.simplify(2 * width))
            parts = [part for part in parts if part.area >= MIN_PART_AREA]
            if all(map(is_sound, parts)):
                return parts
    return [part for part in [polygon.oriented_envelope] if is_sound(part)]


def _overlap(parts: list[shapely.Polygon]) -> bool:
    return sum(part.area for part in parts) - shapely.union_all(parts).area > MIN_PART_AREA


def _polygons(geometry: shapely.Geometry) -> list[shapely.Polygon]:
    if isinstance(geometry, shapely.Polygon):
        return [] if geometry.is_empty else [geometry]
    return [polygon for part in getattr(geometry, "geoms", ()) for polygon in _polygons(part)]
