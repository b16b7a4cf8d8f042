"""The roofs drawn into the terrain's triangles, as seen from above."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from etl.operators.joined.relief import Relief, edge_names, enclosed, following, twins
from etl.operators.solids.solid import Kind, Solid
from etl.operators.terrain import Tin

STEPS_PER_METRE = 1000  # of the grid that crossings are rounded to, so that tests are exact
MAX_SLIT_WIDTH = 0.05  # metres; a narrower gap between two buildings is roofed over
_NEAR = 3 / STEPS_PER_METRE  # metres; farther than rounding moves anything


class ProjectedFaces(NamedTuple):
    """Faces that are not vertical, each as its outline on the map and its plane."""

    outlines: np.ndarray  # a polygon for each face
    planes: np.ndarray  # (n, 3) of z = ax + by + c
    spans: np.ndarray  # (n, 2): the least and greatest z

    def height(self, face_id: np.ndarray, xy: np.ndarray) -> np.ndarray:
        planes = self.planes[face_id]
        z = (planes[..., :2] * xy).sum(axis=-1) + planes[..., 2]
        return z.clip(self.spans[face_id, 0], self.spans[face_id, 1])


def overlay(terrain: Tin, solids: Sequence[Solid]) -> Relief:
    """The terrain keeps its edges up to the walls. A hole in it is spanned from its rim."""
    roofs, floors = _projected(solids, Kind.ROOF), _projected(solids, Kind.FLOOR)
    corners = terrain.vertices[terrain.triangles]
    outlines = shapely.polygons(corners[..., :2])
    near = np.zeros(len(corners), bool)
    near[shapely.STRtree(outlines).query(floors.outlines, "dwithin", _NEAR)[1]] = True

    whole, cut = _terrain_edges(terrain, near)
    xy, edges = _distinct(np.concatenate([whole, _crossed(cut, roofs, floors)]).reshape(-1, 2))
    steps, triangles = enclosed(np.rint(xy * STEPS_PER_METRE), edges.reshape(-1, 2))
    xy = steps / STEPS_PER_METRE

    ground = _ground(xy, terrain, _slopes(corners[near], outlines[near]), floors)

    twin = twins(triangles)
    face_id = _roof_over(xy, triangles, twin, edge_names(*edges.reshape(-1, 2).T), roofs)
    face_id = _without_slits(xy, triangles, twin, face_id)
    heights, roof = ground[triangles], face_id >= 0
    # Where a slope buries a roof, the ground is the surface.
    heights[roof] = np.maximum(
        heights[roof], roofs.height(face_id[roof, None], xy[triangles[roof]])
    )
    return Relief(np.column_stack([xy, ground]), triangles, heights, roof)


def _projected(solids: Sequence[Solid], kind: Kind) -> ProjectedFaces:
    outlines, planes, spans = [], [], []
    for solid in solids:
        normals = solid.packed.normals
        for face in (face for face, own in enumerate(solid.kinds) if own == kind):
            shell, *holes = (solid.vertices[ring] for ring in solid.faces[face])
            slope, middle = -normals[face, :2] / normals[face, 2], shell.mean(axis=0)
            outlines.append(shapely.Polygon(shell[:, :2], [hole[:, :2] for hole in holes]))
            planes.append((*slope, middle[2] - slope @ middle[:2]))
            spans.append((shell[:, 2].min(), shell[:, 2].max()))
    return ProjectedFaces(
        np.array(outlines, object), np.reshape(planes, (-1, 3)), np.reshape(spans, (-1, 2))
    )


def _slopes(corners: np.ndarray, outlines: np.ndarray) -> ProjectedFaces:
    """The terrain's triangles (n, 3, 3) as projected faces."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    slopes, z = -normals[:, :2] / np.maximum(normals[:, 2:], 1e-12), corners[..., 2]
    planes = np.column_stack([slopes, z[:, 0] - (slopes * corners[:, 0, :2]).sum(axis=1)])
    return ProjectedFaces(outlines, planes, np.column_stack([z.min(axis=1), z.max(axis=1)]))


def _distinct(xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places on the grid, sorted, and which of them each given one is."""
    steps, index = np.unique(np.rint(xy * STEPS_PER_METRE) @ (1, 1j), return_inverse=True)
    return np.column_stack([steps.real, steps.imag]) / STEPS_PER_METRE, index


def _terrain_edges(terrain: Tin, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Segments (n, 2, 2), each once: those of no triangle near a building, and the others."""
    xy, point = _distinct(terrain.vertices[:, :2])
    triangles = point[terrain.triangles]
    names = edge_names(triangles.ravel(), following(triangles))
    distinct = np.unique(names)
    segments = xy[np.column_stack(np.divmod(distinct, 2**32))]
    cut = np.isin(distinct, names[np.repeat(near, 3)])
    return segments[~cut], segments[cut]


def _crossed(edges: np.ndarray, roofs: ProjectedFaces, floors: ProjectedFaces) -> np.ndarray:
    """The roofs' edges, and the terrain's outside them, as segments that meet only at ends."""
    lines = shapely.get_rings(roofs.outlines)
    if len(edges):
        built = shapely.union_all(shapely.make_valid(floors.outlines))
        lines = np.append(lines, shapely.get_parts(shapely.multilinestrings(edges) - built))
    noded = shapely.unary_union(shapely.multilinestrings(lines), grid_size=1 / STEPS_PER_METRE)
    xy, line = shapely.get_coordinates(shapely.get_parts(noded), return_index=True)
    return np.stack([xy[:-1], xy[1:]], axis=1)[line[:-1] == line[1:]]


def _ground(
    xy: np.ndarray, terrain: Tin, slopes: ProjectedFaces, floors: ProjectedFaces
) -> np.ndarray:
    """The terrain's height at its vertices or on its slopes, and a floor's where it has none."""
    distinct, point = _distinct(np.concatenate([xy, terrain.vertices[:, :2]]))
    known = np.full(len(distinct), np.nan)
    known[point[len(xy) :]] = terrain.vertices[:, 2]
    ground = known[point[: len(xy)]]
    for faces, reach in ((slopes, _NEAR), (floors, None)):
        unknown = np.flatnonzero(np.isnan(ground))
        tree, places = shapely.STRtree(faces.outlines), shapely.points(xy[unknown])
        place, face_id = tree.query_nearest(places, reach, all_matches=False)
        ground[unknown[place]] = faces.height(face_id, xy[unknown[place]])
    return ground


def _roof_over(
    xy: np.ndarray,
    triangles: np.ndarray,
    twin: np.ndarray,
    drawn: np.ndarray,
    roofs: ProjectedFaces,
) -> np.ndarray:
    """The highest roof over each triangle, or -1.

    Rounding has moved the edges, so all triangles between the same drawn edges take the roof over
    the largest of them.
    """
    free = np.flatnonzero(~np.isin(edge_names(triangles.ravel(), following(triangles)), drawn))
    free = free[twin[free] >= 0]
    links = csr_array(
        (np.ones(len(free), bool), (free // 3, twin[free] // 3)), (len(triangles),) * 2
    )
    count, face = connected_components(links, directed=False)
    largest, order = np.empty(count, np.int64), np.argsort(_doubled_areas(xy[triangles]))
    largest[face[order]] = order
    middles = xy[triangles[largest]].mean(axis=1)
    place, face_id = shapely.STRtree(roofs.outlines).query(shapely.points(middles), "intersects")
    found, order = np.full(count, -1), np.argsort(roofs.height(face_id, middles[place]))
    found[place[order]] = face_id[order]
    return found[face]


def _without_slits(
    xy: np.ndarray, triangles: np.ndarray, twin: np.ndarray, face_id: np.ndarray
) -> np.ndarray:
    """Give a roof the thin triangles of ground between it and another, such as at a party wall."""
    walled = np.zeros(len(xy), bool)
    walled[triangles[face_id >= 0]] = True
    lengths = np.linalg.norm(xy[following(triangles)] - xy[triangles.ravel()], axis=1)
    thin = np.repeat(_doubled_areas(xy[triangles]), 3) < MAX_SLIT_WIDTH * lengths
    sides = np.flatnonzero(thin & np.repeat(walled[triangles].all(axis=1) & (face_id < 0), 3))
    beside = np.append(face_id, -1)[twin[sides] // 3]
    face_id = face_id.copy()
    np.maximum.at(face_id, sides // 3, beside)
    return face_id


def _doubled_areas(corners: np.ndarray) -> np.ndarray:
    one, two = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return one[:, 0] * two[:, 1] - one[:, 1] * two[:, 0]
