"""The relief's triangles, the walls in its steps, and the plinth that closes it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.joined.overlay import STEPS_PER_METRE, overlay
from etl.operators.joined.relief import Relief, enclosed
from etl.operators.joined.steps import Steps, mended, steps_of
from etl.operators.solids.solid import Solid
from etl.operators.terrain import Tin

PLINTH = 2.0  # metres from the lowest ground to the base


class SurfaceKind(IntEnum):
    GROUND = 0
    ROOF = 1
    WALL = 2
    SIDE = 3
    BASE = 4


class JoinedMesh(NamedTuple):
    vertices: np.ndarray  # (n, 3) metres
    triangles: np.ndarray  # (m, 3), anticlockwise from outside
    parts: np.ndarray  # the SurfaceKind of each triangle


def join(
    terrain: Tin, solids: Sequence[Solid], closed: bool = False, bounds: Bounds | None = None
) -> JoinedMesh:
    """One oriented manifold over the terrain and the solids, which have no overhangs.

    Each island is a disc, or if `closed` a sphere. The terrain may repeat its vertices. All is
    cut off at the bounds; if nothing is left, the mesh is empty.
    """
    empty = JoinedMesh(np.empty((0, 3)), np.empty((0, 3), np.int64), np.empty(0, np.int64))
    if not len(terrain.triangles) and not solids:
        return empty
    origin = (solids[0].vertices if solids else terrain.vertices)[0].round() * (1, 1, 0)
    relief = overlay(
        terrain._replace(vertices=terrain.vertices - origin),
        [replace(solid, vertices=solid.vertices - origin) for solid in solids],
    )
    for side, limit in enumerate(bounds or ()):
        axis, sign = side % 2, 1 if side >= 2 else -1
        relief = relief.behind(
            axis, round((limit - origin[axis]) * STEPS_PER_METRE) / STEPS_PER_METRE, sign
        )
    if not len(relief.triangles):
        return empty
    mesh = _raised(mended(relief), closed)
    return mesh._replace(vertices=mesh.vertices + origin)


def _raised(relief: Relief, closed: bool) -> JoinedMesh:
    rim, beyond = relief.twin < 0, relief.points[:, 2].copy()
    np.minimum.at(beyond, relief.tail, relief.heights.ravel())
    if closed:
        beyond[:] = beyond[relief.tail].min() - PLINTH
    steps = steps_of(relief, beyond)
    walls, side = _walls(steps)
    pieces = [
        (
            steps.left[:, 0].reshape(-1, 3),
            np.where(relief.roof, SurfaceKind.ROOF, SurfaceKind.GROUND),
        ),
        (walls, np.where(closed & rim[side], SurfaceKind.SIDE, SurfaceKind.WALL)),
    ]
    if closed:
        used, edges = np.unique(steps.right[rim], return_inverse=True)
        base = used[enclosed(steps.vertices[used, :2], edges)[1]]
        pieces.append((base[:, ::-1], np.full(len(base), SurfaceKind.BASE)))
    return JoinedMesh(steps.vertices, *map(np.concatenate, zip(*pieces, strict=True)))


def _walls(steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """Triangles that close every step, and the side that each hangs from.

    There is one for each rise from a vertex to the next, so a wall meets all that ends beside it.
    """
    sides, ends = np.nonzero(steps.drops > 0)
    rises = steps.drops[sides, ends]
    side, end = np.repeat(sides, rises), np.repeat(ends, rises)
    low = steps.right[side, end] + np.arange(len(side)) - np.repeat(np.cumsum(rises) - rises, rises)
    at_start = np.column_stack([low + 1, low, steps.right[side, 1]])
    at_end = np.column_stack([low, low + 1, steps.left[side, 0]])
    return np.where(end[:, None] == 0, at_start, at_end), side
