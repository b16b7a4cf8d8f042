"""The page's terrain: every triangle for a close look, and far fewer for the distance."""

from typing import NamedTuple

import numpy as np

from etl.export.meshes import welded
from etl.export.page.packing import STEPS_PER_METRE, in_steps, stacked, starts

COARSE_BOX = 16, 16, 2  # metres; from afar, the vertices in such a box are drawn as one
STRIP = 8  # metres; triangles are stored in rows this wide, since neighbours pack well


class PackedGround(NamedTuple):
    vertices: np.ndarray  # in steps from the page's origin
    fine: np.ndarray
    coarse: np.ndarray  # triangles on some of the same vertices


def ground_of(corners: np.ndarray) -> PackedGround:
    """From triangles (n, 3, 3) in metres from the page's origin."""
    x, y, _ = corners.mean(axis=1).T
    vertices, index = welded(in_steps(corners[np.lexsort((x, y // STRIP))].reshape(-1, 3)))
    fine = index.reshape(-1, 3).astype(np.int32)
    return PackedGround(vertices, fine, _clustered(vertices, fine))


def tables(cells: list[PackedGround]) -> dict[str, np.ndarray]:
    """One mesh of all cells, so that their borders do not show in the light."""
    parts = [cell.vertices for cell in cells]
    vertices, index = welded(stacked(parts, 3))
    placed = list(zip(cells, starts(parts), strict=False))
    fine = index[stacked([cell.fine + start for cell, start in placed], 3)]
    coarse = index[stacked([cell.coarse + start for cell, start in placed], 3)]
    by_first_use = np.argsort(np.unique(fine, return_index=True)[1])
    numbers = np.argsort(by_first_use)
    return {
        "ground": vertices[by_first_use],
        "ground-fine": numbers[fine],
        "ground-coarse": numbers[coarse],
    }


def _clustered(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """The triangles left when all vertices in a box move to the one nearest their mean.

    The rim stays as it is, so a cell meets its neighbours however those are drawn.
    """
    _, box = welded(vertices // np.multiply(COARSE_BOX, STEPS_PER_METRE))
    rim = _rim(triangles)
    box[rim] = len(vertices) + np.arange(len(rim))
    sums = np.column_stack([np.bincount(box, axis)[box] for axis in vertices.T])
    remoteness = np.linalg.norm(vertices - sums / np.bincount(box)[box, None], axis=1)
    order = np.lexsort((remoteness, box))
    moved = order[np.searchsorted(box[order], box)][triangles]
    u, v = ((vertices[moved[:, i]] - vertices[moved[:, 0]]).astype(float) for i in (1, 2))
    # One that has turned over would be drawn dark, and others cover its place.
    return moved[u[:, 0] * v[:, 1] > u[:, 1] * v[:, 0]].astype(np.int32)


def _rim(triangles: np.ndarray) -> np.ndarray:
    """The vertices of the edges that have a triangle on one side only."""
    tails, heads = triangles.astype(np.int64), np.roll(triangles, -1, axis=1).astype(np.int64)
    return np.unique(tails[~np.isin(tails << 32 | heads, heads << 32 | tails)])
