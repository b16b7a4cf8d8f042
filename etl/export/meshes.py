"""Buildings, terrain and scenery as triangle meshes in metres, for the formats that know no CRS."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from etl.errors import UserError
from etl.export import scenery, wording
from etl.export.selection import Selection
from etl.operators.solids.triangulation import triangulate

COLOURS = {  # red, green and blue in linear light
    "roof": (0.52, 0.15, 0.08),
    "wall": (0.80, 0.76, 0.68),
    "floor": (0.30, 0.30, 0.30),
    "terrain": (0.42, 0.50, 0.32),
    "city": (0.70, 0.70, 0.68),
    "water": (0.06, 0.22, 0.38),
    "bridge": (0.42, 0.40, 0.37),
    "crown": (0.10, 0.28, 0.07),
    "trunk": (0.14, 0.08, 0.04),
}
WATER_LIFT = 0.03  # metres over the terrain, or the two would flicker through each other


@dataclass(frozen=True)
class Mesh:
    name: str
    vertices: np.ndarray  # metres from the CRS origin
    parts: dict[str, np.ndarray]  # triangles (n, 3), anticlockwise from outside, by their colour
    facts: dict[str, Any] = field(default_factory=dict)
    edges: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), int))  # between faces
    layer: str = "buildings"

    @property
    def triangles(self) -> np.ndarray:
        return np.concatenate(list(self.parts.values()))


class Scene:
    """The meshes of a selection, one at a time, and an origin near them.

    Modelling programs hold coordinates in single precision, which at a northing in the millions
    is half a metre.
    """

    def __init__(self, selection: Selection, has_names: bool = True) -> None:
        """Where meshes have no names, no reader could tell a tree from a building. So such a file
        holds water, bridges or trees only as the layer that was asked for.
        """
        self.selection = selection
        self._has_scenery = has_names or selection.options.layer is not None
        west, south, *_ = selection.extent() or (0, 0)
        self._corner = np.floor([west, south, 0.0])
        self.origin = self._corner * selection.dataset.units_m
        self._counts = Counter[str]()

    def __iter__(self) -> Iterator[Mesh]:
        options = self.selection.options
        is_joined = options.joined or options.closed
        found = _joined(self.selection) if is_joined else meshes(self.selection)
        if self._has_scenery and not is_joined:
            found = chain(found, scenery_meshes(self.selection))
        for mesh in found:
            self._counts[mesh.layer] += 1
            self._counts["triangles"] += sum(map(len, mesh.parts.values()))
            yield mesh
        if not self._counts["triangles"]:
            raise nothing_to_draw()

    @property
    def placement(self) -> str:
        return f"in metres from X {self._corner[0]:.0f}, Y {self._corner[1]:.0f}"

    @property
    def summary(self) -> str:
        options, counts = self.selection.options, self._counts
        if options.joined or options.closed:
            return f"one mesh of {counts['triangles']:,} triangles, {self.placement},"
        return f"{wording.model(counts['buildings'], counts['terrain'], counts)}, {self.placement},"


def nothing_to_draw() -> UserError:
    return UserError(
        "There are no solids and no terrain to export. See `etl status`, or try other options."
    )


def meshes(selection: Selection) -> Iterator[Mesh]:
    """A mesh for each building that has a solid, and then one for each cell's terrain."""
    for building in selection.buildings(best=True):
        for shell in building.shells:
            solid = shell.solid(selection.dataset)
            triangles, faces = triangulate(solid)
            kinds = np.array(shell.kinds)[faces]
            parts = {str(kind): triangles[kinds == kind] for kind in np.unique(kinds)}
            facts = {"lod": shell.lod, **building.facts}
            edges = np.column_stack([solid.packed.tail, solid.packed.head])
            yield Mesh(building.key, solid.vertices, parts, facts, edges[edges[:, 0] < edges[:, 1]])
    for cell_id, corners in selection.clipped_terrain():
        vertices, index = welded(corners.reshape(-1, 3) * selection.dataset.units_m)
        yield Mesh(
            f"terrain-{cell_id}", vertices, {"terrain": index.reshape(-1, 3)}, layer="terrain"
        )


def scenery_meshes(selection: Selection) -> Iterator[Mesh]:
    """A mesh for each body of water, each bridge and each tree."""
    for layer, name, facts, parts in scenery.features(selection):
        corners = np.concatenate(list(parts.values())).reshape(-1, 3)
        vertices, index = welded(corners * selection.dataset.units_m)
        vertices[:, 2] += WATER_LIFT * (layer == "water")
        ends = np.cumsum([len(part) for part in parts.values()])
        triangles = dict(zip(parts, np.split(index.reshape(-1, 3), ends), strict=False))
        yield Mesh(name, vertices, triangles, facts, layer=layer)


def _joined(selection: Selection) -> Iterator[Mesh]:
    from etl.export.joined import mesh  # whose libraries no other export needs

    vertices, triangles, _ = mesh(selection)
    yield Mesh("city", vertices * selection.dataset.units_m, {"city": triangles})


def welded(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of (n, 3), and each row's place among them."""
    order = np.lexsort(corners.T)
    rows, is_new = corners[order], np.ones(len(corners), bool)
    is_new[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    index = np.empty(len(corners), np.int64)
    index[order] = np.cumsum(is_new) - 1
    return rows[is_new], index


def unit_normals(corners: np.ndarray) -> np.ndarray:
    """The normals of triangles (n, 3, 3); upward for one without area."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals[~normals.any(axis=1)] = 0, 0, 1
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def y_up(vectors: np.ndarray) -> np.ndarray:
    """East, north and up (n, 3) as glTF has them: east, up and south, in single precision."""
    return np.ascontiguousarray(vectors[:, [0, 2, 1]] * (1, 1, -1), "<f4")
