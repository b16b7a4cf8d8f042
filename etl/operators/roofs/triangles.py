"""Tse, Gold and Kidner's roof planes: triangles clustered by orientation, offset and place."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import Delaunay, QhullError

from etl.operators.roofs.linkage import linked
from etl.operators.roofs.planes import MAX_ROOF_GRADIENT, RoofPlanes, fit_planes

# The gaps that part two clusters, in orientation, offset and place.
NORMAL_GAP = math.radians(5)  # between normals
OFFSET_GAP = 0.1  # metres along a cluster's normal
PLACE_GAP = 2.0  # point spacings between the centres of triangles

MIN_TRIANGLES = 5  # of a plane
MIN_POINTS = 6  # of a plane
MAX_HALVINGS = 6  # of a cluster that is not a plane
MAX_PLANE_RMS = 0.06  # metres; a cluster whose triangles scatter more is not a plane
TOLERANCE = 0.15  # metres from a point to a plane that it joins
# Metres, divided by the root of a plane's point count, that are added to its distance when planes
# compete for a point.
SMALL_PLANE_PENALTY = 0.3
SMOOTHING_RADIUS = 1.0  # metres over which normals are smoothed
SMOOTHING_ROUNDS = (2, 20)  # the fewest and the most passes of smoothing
CREASE_ANGLE = math.radians(20)  # normals much farther apart do not smooth one another
# A triangle is inside a plane if its normal is within this angle of two neighbours' normals.
MAX_INTERIOR_ANGLE = math.radians(7)
GROWTH_RINGS = 3  # rings of points around a cluster that may join its plane


def cluster_triangles(xyz: np.ndarray, spacing: float) -> RoofPlanes:
    """The planes of some roof points. Too few points, or points in a row, give none."""
    try:
        mesh = Delaunay(xyz[:, :2])
    except QhullError:
        return fit_planes(xyz, np.full(len(xyz), -1))
    rounds = int(np.clip((SMOOTHING_RADIUS / spacing) ** 2, *SMOOTHING_ROUNDS))
    normals = _normals(xyz[mesh.simplices], mesh.neighbors, rounds)
    interior = _are_interior(xyz[mesh.simplices], mesh.neighbors, normals)
    corners = mesh.simplices[interior]
    clusters = _clusters(xyz[corners].mean(axis=1), normals[interior], spacing)
    labels = np.full(len(xyz), -1)
    labels[corners[clusters >= 0]] = clusters[clusters >= 0, None]
    planes = fit_planes(xyz, labels)
    for _ in range(GROWTH_RINGS):
        planes = fit_planes(xyz, _nearest_planes(xyz, mesh.simplices, planes))
    return planes


def _normals(corners: np.ndarray, neighbours: np.ndarray, rounds: int) -> np.ndarray:
    """The triangles' normals, smoothed: in a dense survey, noise turns one by ten degrees."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    shadows = np.abs(normals[:, 2]) + 1e-12
    normals = _unit(normals * np.sign(normals[:, 2:]))
    around = np.column_stack([np.arange(len(corners)), neighbours])
    weights = np.where(around >= 0, shadows[around], 0)
    for _ in range(rounds):
        agreement = np.einsum("ik,ijk->ij", normals, normals[around])
        shares = weights * np.exp((agreement - 1) / CREASE_ANGLE**2)
        normals = _unit(np.einsum("ij,ijk->ik", shares, normals[around]))
    return normals


def _are_interior(corners: np.ndarray, neighbours: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Which triangles are inside a plane. Those on a ridge or step would chain two clusters."""
    agrees = np.einsum("ik,ijk->ij", normals, normals[neighbours]) > math.cos(MAX_INTERIOR_ANGLE)
    return (
        ((agrees & (neighbours >= 0)).sum(axis=1) >= 2)
        & (np.ptp(np.einsum("ik,ijk->ij", normals, corners), axis=1) < TOLERANCE)
        & (normals[:, 2] > 1 / math.hypot(1, MAX_ROOF_GRADIENT))
    )


def _clusters(centres: np.ndarray, normals: np.ndarray, spacing: float) -> np.ndarray:
    """The plane of each triangle, or -1."""
    found = np.full(len(centres), -1)
    waiting = np.arange(len(centres))
    if not len(waiting):
        return found
    # The stereographic map of the hemisphere halves angles at its centre.
    groups = linked(normals[:, :2] / (1 + normals[:, 2:]), NORMAL_GAP / 2, np.zeros_like(found))
    for _ in range(MAX_HALVINGS):
        at, facing = centres[waiting], normals[waiting]
        groups = linked(_offsets(at, facing, groups)[:, None], OFFSET_GAP, groups)
        groups = linked(at, PLACE_GAP * spacing, groups)
        sizes = np.bincount(groups)
        flat = np.bincount(groups, _offsets(at, facing, groups) ** 2) < sizes * MAX_PLANE_RMS**2
        large = sizes >= MIN_TRIANGLES
        done, again = (large & flat)[groups], (large & ~flat)[groups]
        found[waiting[done]] = found.max() + 1 + groups[done]
        if not again.any():
            break
        waiting, groups = waiting[again], _halved(facing, groups)[again]
    return found


def _halved(normals: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each group parted across the longest spread of its normals, as on a vault or a soft fold."""
    spread = (normals - _means(normals, groups))[:, :2] @ (1, 1j)
    # Squares of complex numbers add up opposite directions, instead of cancelling them.
    axis = np.sqrt(_means((spread**2)[:, None].view(float), groups) @ (1, 1j))
    return 2 * groups + ((spread * axis.conj()).real > 0)


def _offsets(centres: np.ndarray, normals: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """How far each triangle lies from its group's middle, along the group's average normal."""
    offsets = centres - _means(centres, groups)
    return np.einsum("ik,ik->i", offsets, _unit(_means(normals, groups)))


def _means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each row, the mean row of its group."""
    sums = np.column_stack([np.bincount(groups, column) for column in values.T])
    return sums[groups] / np.bincount(groups)[groups, None]


def _nearest_planes(xyz: np.ndarray, corners: np.ndarray, planes: RoofPlanes) -> np.ndarray:
    """For each point, the nearest plane among those of the triangles that it is a corner of."""
    point, plane = np.repeat(corners, 3, axis=1).ravel(), np.tile(planes.labels[corners], 3).ravel()
    point, plane = point[plane >= 0], plane[plane >= 0]
    (a, b, c), (x, y, z) = planes.coefficients[plane].T, xyz[point].T
    gaps = np.abs(a * x + b * y + c - z) / np.sqrt(1 + a * a + b * b)
    # Without the penalty, tiny planes fitted to the noise along a ridge would keep their points.
    sizes = np.bincount(planes.labels[planes.labels >= 0])
    gaps = np.where(gaps < TOLERANCE, gaps + SMALL_PLANE_PENALTY / np.sqrt(sizes[plane]), np.inf)
    least, labels = np.full(len(xyz), TOLERANCE + SMALL_PLANE_PENALTY), np.full(len(xyz), -1)
    np.minimum.at(least, point, gaps)
    nearest = gaps == least[point]
    labels[point[nearest]] = plane[nearest]
    return np.where(np.bincount(labels + 1)[labels + 1] >= MIN_POINTS, labels, -1)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
