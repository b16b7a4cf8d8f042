"""Sharing out a block among its houses, with no gap, overlap or sliver."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import shapely

from etl.operators.footprints.repair import is_sound
from etl.operators.solids.block import edges_of

MIN_HOUSE_AREA = 8.0  # m2; a garage is larger
MIN_HOUSE_WIDTH = 2.4  # metres, at its widest
MAX_EAVE = 1.2  # metres; a narrower strip is an eave over a boundary, not a part of a house
WALL_EXTENSION = 4.0  # metres by which a wall is carried on across such a strip
WELD_REACHES = (0.35, 0.1, 0.01)  # metres within which vertices become one; tried in turn
PRECISION = 0.001  # metres to which lines are rounded where they cross

# A vertex goes if it spans a triangle smaller than the square of these, in metres.
WALL_DETAIL = 0.5
OUTLINE_DETAIL = 0.15


def cores_of(shape: shapely.Geometry) -> list[shapely.Polygon]:
    """The parts of a shape that could be houses, without their narrow strips."""
    inner = shape.buffer(-MAX_EAVE / 2, join_style="mitre")
    parts = _polygons(shapely.buffer(_polygons(inner), MAX_EAVE / 2, join_style="mitre"))
    return [part for part in parts if _is_roomy(part)]


def share_out(block: shapely.Polygon, cores: list[shapely.Polygon]) -> list[shapely.Polygon]:
    """The cores, grown until they cover the block. Neighbours have the same vertices on a wall.

    The cores' walls, carried on a little, cut the block into faces. Each goes to the nearest core.
    """
    walls = np.vstack([edges_of(core) for core in cores]).reshape(-1, 2, 2)
    # A wall that the block already has would only add slivers beside it.
    walls = walls[~shapely.covers(block.boundary.buffer(0.01), shapely.linestrings(walls))]
    faces = faces_of(block, lengthened(walls, WALL_EXTENSION))
    owners = shapely.STRtree(cores).nearest(shapely.point_on_surface(faces))
    houses = _polygons([shapely.union_all(faces[owners == owner]) for owner in np.unique(owners)])
    houses = _joined(houses, _is_roomy)
    houses = list(shapely.coverage_simplify(houses, WALL_DETAIL, simplify_boundary=False))
    houses = list(shapely.coverage_simplify(houses, OUTLINE_DETAIL))
    for reach in WELD_REACHES:
        welded = _welded(houses, block, reach)
        if all(map(is_sound, welded)) and shapely.coverage_is_valid(welded):
            return welded
    return _joined(houses, is_sound)


def lengthened(segments: np.ndarray, by: float) -> np.ndarray:
    """Lines from segments (n, 2, 2), each carried on by some metres at both ends."""
    along = segments[:, 1] - segments[:, 0]
    beyond = by * along / np.linalg.norm(along, axis=1, keepdims=True)
    return shapely.linestrings(segments + np.stack([-beyond, beyond], axis=1))


def faces_of(polygon: shapely.Polygon, lines: np.ndarray) -> np.ndarray:
    """The pieces into which some lines cut a polygon."""
    network = shapely.union_all([polygon.boundary, *lines], grid_size=PRECISION)
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(network)))
    return faces[shapely.contains(polygon, shapely.point_on_surface(faces))]


def _joined(
    pieces: list[shapely.Polygon], is_house: Callable[[shapely.Polygon], bool]
) -> list[shapely.Polygon]:
    """Join each piece that cannot be a house to the neighbour with which it shares most wall."""
    waiting, kept = sorted(pieces, key=lambda piece: -piece.area), list[shapely.Polygon]()
    while waiting:
        piece, others = waiting.pop(), [*kept, *waiting]
        shared = np.zeros(0) if is_house(piece) else shapely.length(piece.intersection(others))
        if shared.any():
            host = others[shared.argmax()]
            (kept if shared.argmax() < len(kept) else waiting).remove(host)
            waiting.append(host | piece)
        elif piece.area >= MIN_HOUSE_AREA:
            kept.append(piece)
    return kept


def _welded(
    houses: list[shapely.Polygon], block: shapely.Polygon, reach: float
) -> list[shapely.Polygon]:
    """The houses with vertices that are within reach of one another made one.

    The block's corners stay where they are, and a vertex on its outline stays on that.
    """
    vertices, which = np.unique(shapely.get_coordinates(houses), axis=0, return_inverse=True)
    anchors = shapely.get_coordinates(block)
    for i in np.argsort(block.boundary.distance(shapely.points(vertices)), kind="stable"):
        gaps = np.linalg.norm(anchors - vertices[i], axis=1)
        if gaps.min() <= reach:
            vertices[i] = anchors[gaps.argmin()]
        else:
            anchors = np.vstack([anchors, vertices[i]])
    moved = shapely.set_coordinates(np.array(houses), vertices[which])
    return list(shapely.remove_repeated_points(moved))


def _is_roomy(shape: shapely.Polygon) -> bool:
    return shape.area >= MIN_HOUSE_AREA and not shape.buffer(-MIN_HOUSE_WIDTH / 2).is_empty


def _polygons(shapes: object) -> list[shapely.Polygon]:
    return [part for part in shapely.get_parts(shapes) if part.area]
