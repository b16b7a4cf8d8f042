"""LoD1.3, after Zhou and Neumann: flat roof layers, parted by walls in the principal directions."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import shapely

from etl.operators.roofs.lines import RoofLines
from etl.operators.roofs.outlines import lengths_of
from etl.operators.roofs.partition import partition
from etl.operators.roofs.planes import RoofPlanes
from etl.operators.solids.block import LOWEST_BLOCK, edges_of, roof_height, to_edges
from etl.operators.solids.solid import Solid, extrude

# The penalty for each face, in m4. It is high enough to leave out chimneys and small dormers.
FACE_COST = 0.3
MIN_STEP_HEIGHT = 1.0  # metres; roofs that are nearer in height become one layer
MAX_FLAT_GRADIENT = 0.1  # rise over run; a gentler plane is a flat roof
MIN_RIDGE_LENGTH = 1.0  # metres; planes that share a shorter ridge are separate roofs


def flat_layers(
    footprint: shapely.Polygon,
    xyz: np.ndarray,
    planes: RoofPlanes,
    lines: RoofLines,
    ground_z: float,
) -> Iterator[Solid]:
    """Yield drafts of the LoD1.3 solid, best first."""
    on_roof = planes.labels >= 0
    to_wall = to_edges(edges_of(footprint), xyz[:, 0], xyz[:, 1], np.inf)
    long, eaves = lengths_of(lines.ridges) >= MIN_RIDGE_LENGTH, _are_eaves(xyz, planes, lines)
    roofs = _by_ridges(len(planes.coefficients), lines.ridge_planes[long & ~eaves])
    layers = _by_height(xyz[:, 2][on_roof], roofs[planes.labels[on_roof]])
    if not layers.any():
        top = max(roof_height(xyz[:, 2], to_wall), ground_z + LOWEST_BLOCK)
        return iter([extrude(footprint, ground_z, top)])
    xyz, to_wall, levels = (
        xyz.compress(on_roof, 0),
        to_wall[on_roof],
        np.zeros((layers.max() + 1, 3)),
    )
    for layer in range(len(levels)):
        own = layers == layer
        levels[layer, 2] = roof_height(xyz[:, 2][own], to_wall[own])
    xyz[:, 2] = levels[:, 2][layers]
    walls = lines._replace(ridges=lines.ridges[eaves], ridge_planes=lines.ridge_planes[eaves])
    return partition(footprint, xyz, RoofPlanes(levels, layers), walls, ground_z, FACE_COST)


def _are_eaves(xyz: np.ndarray, planes: RoofPlanes, lines: RoofLines) -> np.ndarray:
    """Which ridges are where a slope comes down to a flat roof, and so part two layers."""
    counts = np.bincount(planes.labels + 1)[1:]
    means = np.bincount(planes.labels + 1, xyz[:, 2])[1:] / counts
    a, b = lines.ridge_planes.T
    return (
        np.hypot(*planes.coefficients[np.where(means[a] < means[b], a, b), :2].T)
        < MAX_FLAT_GRADIENT
    )


def _by_ridges(count: int, pairs: np.ndarray) -> np.ndarray:
    """A number for each plane, the same for those that make one unbroken roof."""
    roofs = np.arange(count)
    for a, b in pairs.tolist():
        roofs[roofs == roofs[b]] = roofs[a]
    return roofs


def _by_height(z: np.ndarray, roofs: np.ndarray) -> np.ndarray:
    """The layer of each point. The largest roofs start layers, and others join the nearest."""
    counts = np.bincount(roofs)
    means = (np.bincount(roofs, z) / np.maximum(counts, 1)).tolist()
    layers = np.zeros(len(counts), np.int64)
    levels: list[float] = []
    for roof in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
        gaps = [abs(means[roof] - level) for level in levels]
        if min(gaps, default=np.inf) < MIN_STEP_HEIGHT:
            layers[roof] = gaps.index(min(gaps))
        else:
            layers[roof] = len(levels)
            levels.append(means[roof])
    return layers[roofs]
