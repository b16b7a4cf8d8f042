"""LoD1.3, after Zhou and Neumann: flat roof layers, parted by walls in the principal directions."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import shapely

from etl.operators.building import LOWEST_BLOCK, edges_of, roof_height, to_edges
from etl.operators.roofs.lines import Lines
from etl.operators.roofs.outlines import lengths_of
from etl.operators.roofs.partition import partition
from etl.operators.roofs.planes import Planes
from etl.operators.solid import Solid, extrude

FACE_COST = 0.3  # m4; high enough to leave out chimneys and small dormers
LEAST_STEP = 1.0  # metres; layers that are nearer in height are one
SHORTEST_RIDGE = 1.0  # metres; planes that share less are not of one roof


def flat_layers(
    footprint: shapely.Polygon, xyz: np.ndarray, planes: Planes, lines: Lines, ground_z: float
) -> Iterator[Solid]:
    """Drafts of the solid, best first."""
    on_roof = planes.labels >= 0
    to_wall = to_edges(edges_of(footprint), xyz[:, 0].copy(), xyz[:, 1].copy(), np.inf)
    roofs = _by_ridges(len(planes.coefficients), lines)[planes.labels[on_roof]]
    layers = _by_height(xyz[on_roof, 2], roofs)
    if not layers.any():
        top = max(roof_height(xyz[:, 2].copy(), to_wall), ground_z + LOWEST_BLOCK)
        return iter([extrude(footprint, ground_z, top)])
    xyz, to_wall, levels = xyz[on_roof], to_wall[on_roof], np.zeros((layers.max() + 1, 3))
    for layer in range(len(levels)):
        levels[layer, 2] = roof_height(xyz[layers == layer, 2], to_wall[layers == layer])
    xyz[:, 2] = levels[layers, 2]
    walls = Lines(lines.walls, lines.ridges[:0], lines.ridge_planes[:0])
    return partition(footprint, xyz, Planes(levels, layers), walls, ground_z, FACE_COST)


def _by_ridges(count: int, lines: Lines) -> np.ndarray:
    """A number for each plane, the same for those that make one unbroken roof."""
    roofs = np.arange(count)
    for a, b in lines.ridge_planes[lengths_of(lines.ridges) >= SHORTEST_RIDGE].tolist():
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
        if min(gaps, default=np.inf) < LEAST_STEP:
            layers[roof] = gaps.index(min(gaps))
        else:
            layers[roof] = len(levels)
            levels.append(means[roof])
    return layers[roofs]
