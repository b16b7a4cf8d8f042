"""A solid's faces as polygons, and cut into triangles."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from etl.operators.solids.faces import Face
from etl.operators.solids.solid import Solid


class Triangulation(NamedTuple):
    triangles: np.ndarray  # (n, 3) indices of the solid's vertices, anticlockwise from outside
    faces: np.ndarray  # the index of the face that each triangle is part of


def face_polygons(faces: list[Face], corners: np.ndarray) -> np.ndarray:
    """A polygon for each face, given the coordinates of all their corners in order."""
    sizes = [len(ring) for face in faces for ring in face]
    rings = shapely.linearrings(corners, indices=np.repeat(np.arange(len(sizes)), sizes))
    return shapely.polygons(rings, indices=np.repeat(np.arange(len(faces)), list(map(len, faces))))


def triangulate(solid: Solid) -> Triangulation:
    """Cut every face into triangles, without adding a vertex.

    A face is drawn as seen from outside along its normal's main axis, and each vertex's index
    rides along as Z.
    """
    packed = solid.packed
    normals = np.repeat(packed.normals, np.diff(packed.first), axis=0)
    axis = np.abs(normals).argmax(axis=1)
    facing = np.sign(normals[np.arange(len(axis)), axis])
    across, along = (packed.vertices[packed.tail, (axis + turn) % 3] for turn in (1, 2))
    drawn = face_polygons(solid.faces, np.column_stack([across * facing, along, packed.tail]))
    try:
        pieces = shapely.constrained_delaunay_triangles(drawn)
    except shapely.errors.GEOSException:  # one tangled face must not stop a city
        pieces = [_triangles_or_fan(polygon) for polygon in drawn]
    pieces = shapely.orient_polygons(pieces)
    corners, faces = shapely.get_coordinates(pieces, include_z=True, return_index=True)
    return Triangulation(corners[:, 2].reshape(-1, 4)[:, :3].astype(np.int64), faces[::4])


def _triangles_or_fan(polygon: shapely.Polygon) -> shapely.Geometry:
    """Delaunay triangles, or a fan from the first corner where the polygon crosses itself."""
    try:
        return shapely.constrained_delaunay_triangles(polygon)
    except shapely.errors.GEOSException:
        first, *others, _ = polygon.exterior.coords
        return shapely.multipolygons([[first, *edge, first] for edge in pairwise(others)])
