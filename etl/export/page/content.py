"""As much of the city as a browser draws smoothly, in the arrays that it draws from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from etl.export.meshes import Mesh, meshes, welded
from etl.export.selection import Selection

MAX_TRIANGLES = 1_000_000  # about 12 MB of page
MAX_DISTANCE = 5000.0  # metres from the middle; with more in view, all would be specks
OUTLIER_PERCENT = 0.2  # of the vertices on each side, which the first view may leave out


@dataclass(frozen=True)
class Content:
    arrays: dict[str, np.ndarray]  # as city.js reads them
    keys: list[str]
    facts: list[dict[str, Any]]
    home: list[list[float]]  # two corners of the box that the first view frames
    terrain_cells: int
    is_cut_short: bool


def gather(selection: Selection) -> Content:
    """Whole cells, from the middle outward, until there are enough triangles."""
    buildings, tins, triangles = list[Mesh](), list[Mesh](), 0
    is_cut_short = False
    for cell, distance in _from_the_middle(selection):
        found = list(meshes(selection.in_cell(cell)))
        if found and triangles and (triangles >= MAX_TRIANGLES or distance > MAX_DISTANCE):
            is_cut_short = True
            break
        for mesh in found:
            (tins if "terrain" in mesh.parts else buildings).append(mesh)
            triangles += len(mesh.triangles)
    corners, faces = _merged(buildings)
    ground, slopes = _merged(tins)
    ground, index = welded(ground)  # across cells, so that their borders do not show in the light
    home = np.zeros((2, 3))
    if triangles:
        home = np.percentile(
            np.concatenate([corners, ground]), [OUTLIER_PERCENT, 100 - OUTLIER_PERCENT], axis=0
        )
    origin = np.array([*home.mean(axis=0)[:2], 0])
    arrays = {
        "corners": (corners - origin).astype("<f4"),
        "faces": faces.astype("<u4"),
        "first-corners": _starts([len(mesh.vertices) for mesh in buildings]),
        "first-faces": _starts([len(mesh.triangles) for mesh in buildings]),
        "edges": _edges(buildings).astype("<u4"),
        "ground": (ground - origin).astype("<f4"),
        "slopes": index[slopes].astype("<u4"),
    }
    keys, facts = [mesh.name for mesh in buildings], [mesh.facts for mesh in buildings]
    return Content(arrays, keys, facts, (home - origin).tolist(), len(tins), is_cut_short)


def _from_the_middle(selection: Selection) -> list[tuple[int, float]]:
    """Cells in growing squares, and their metres from the middle.

    The middle is a real cell, also where the survey is a ring or lies in two places.
    """
    cells = selection.cells()
    if not cells:
        return []
    corners = np.array(list(cells.values()))[:, :2] * selection.dataset.unit_m
    middle = corners[np.abs(corners - np.median(corners, axis=0)).sum(axis=1).argmin()]
    distances = np.abs(corners - middle).max(axis=1).tolist()
    return sorted(zip(cells, distances, strict=True), key=lambda pair: pair[1])


def _starts(lengths: list[int]) -> np.ndarray:
    return np.cumsum([0, *lengths]).astype("<u4")


def _merged(found: list[Mesh]) -> tuple[np.ndarray, np.ndarray]:
    starts = _starts([len(mesh.vertices) for mesh in found])
    triangles = (mesh.triangles + start for mesh, start in zip(found, starts, strict=False))
    return (
        np.concatenate([np.zeros((0, 3)), *(mesh.vertices for mesh in found)]),
        np.concatenate([np.zeros((0, 3), int), *triangles]),
    )


def _edges(buildings: list[Mesh]) -> np.ndarray:
    starts = _starts([len(mesh.vertices) for mesh in buildings])
    edges = (mesh.edges + start for mesh, start in zip(buildings, starts, strict=False))
    return np.concatenate([np.zeros((0, 2), int), *edges])
