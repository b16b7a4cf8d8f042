"""As much of the city as a browser draws smoothly, in the arrays that it draws from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from etl.export.meshes import Mesh, meshes, welded
from etl.export.selection import Selection

MOST_TRIANGLES = 1_000_000  # about 10 MB of page
STRAYS = 0.2  # percent of the vertices on each side that the first view may leave out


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
    waiting = _from_the_outside_in(selection)
    while waiting and triangles < MOST_TRIANGLES:
        for mesh in meshes(selection.in_cell(waiting.pop())):
            (tins if "terrain" in mesh.parts else buildings).append(mesh)
            triangles += len(mesh.triangles)
    corners, faces = _merged(buildings)
    ground, slopes = _merged(tins)
    ground, index = welded(ground)  # across cells, so that their borders do not show in the light
    home = np.zeros((2, 3))
    if triangles:
        home = np.percentile(np.concatenate([corners, ground]), [STRAYS, 100 - STRAYS], axis=0)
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
    return Content(arrays, keys, facts, (home - origin).tolist(), len(tins), bool(waiting))


def _from_the_outside_in(selection: Selection) -> list[int]:
    """The middle is a real cell, also where the survey is a ring or lies in two places."""
    cells = selection.cells()
    if not cells:
        return []
    corners = np.array(list(cells.values()))[:, :2]
    middle = corners[np.abs(corners - np.median(corners, axis=0)).sum(axis=1).argmin()]
    order = np.argsort(-np.abs(corners - middle).max(axis=1), kind="stable")
    return [int(cell) for cell in np.array(list(cells))[order]]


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
