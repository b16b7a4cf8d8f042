"""Tse, Gold and Kidner's roof planes: triangles clustered by orientation, offset and place."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import Delaunay, QhullError

from etl.operators.roofs.linkage import linked
from etl.operators.roofs.planes import STEEPEST, Planes, fit_planes

# The longest edge that each minimum spanning tree keeps:
TURNS = np.radians([5, 2.5, 1.2, 0.6])  # between normals; the next is for what is not yet a plane
OFFSET_GAP = 0.1  # metres along a cluster's normal
PLACE_GAP = 2.0  # point spacings between the centres of triangles

FEWEST_TRIANGLES = 5  # of a plane
FLAT = 0.06  # metres; the root mean square distance of a plane's triangles from it
TOLERANCE = 0.15  # metres from a point to a plane that it joins
SMOOTHINGS = 6
CREASE = math.radians(20)  # normals much farther apart do not smooth one another
CALM = math.radians(7)  # between a triangle's smoothed normal and those of two neighbours
SPREADS = 3  # rings of points around a cluster that may join its plane


def cluster_triangles(xyz: np.ndarray, spacing: float) -> Planes:
    """The planes of some roof points. Too few points, or points in a row, give none."""
    try:
        mesh = Delaunay(xyz[:, :2])
    except QhullError:
        return fit_planes(xyz, np.full(len(xyz), -1))
    normals, calm = _normals(xyz[mesh.simplices], mesh.neighbors)
    corners = mesh.simplices[calm]
    clusters = _clusters(xyz[corners].mean(axis=1), normals[calm], spacing)
    labels = np.full(len(xyz), -1)
    labels[corners[clusters >= 0]] = clusters[clusters >= 0, None]
    planes = fit_planes(xyz, labels)
    for _ in range(SPREADS):
        planes = fit_planes(xyz, _nearest_planes(xyz, mesh.simplices, planes))
    return planes


def _normals(corners: np.ndarray, neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Smoothed unit normals, and which are of roof triangles that agree with their neighbours.

    In a dense survey a few centimetres of noise turn a triangle by ten degrees. Raw normals, and
    those of triangles over a ridge, would chain every cluster to every other.
    """
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    shadows = np.abs(normals[:, 2]) + 1e-12
    normals = _unit(normals * np.sign(normals[:, 2:]))
    around = np.column_stack([np.arange(len(corners)), neighbours])
    weights = np.where(around >= 0, shadows[around], 0)
    for _ in range(SMOOTHINGS):
        agreement = np.einsum("ik,ijk->ij", normals, normals[around])
        shares = weights * np.exp((agreement - 1) / CREASE**2)
        normals = _unit(np.einsum("ij,ijk->ik", shares, normals[around]))
    agrees = (np.einsum("ik,ijk->ij", normals, normals[neighbours]) > math.cos(CALM)) & (
        neighbours >= 0
    )
    return normals, (agrees.sum(axis=1) >= 2) & (normals[:, 2] > 1 / math.hypot(1, STEEPEST))


def _clusters(centres: np.ndarray, normals: np.ndarray, spacing: float) -> np.ndarray:
    """The plane of each triangle, or -1."""
    found = np.full(len(centres), -1)
    waiting, groups = np.arange(len(centres)), np.zeros(len(centres), np.int64)
    for turn in TURNS:
        if not len(waiting):
            break
        at, facing = centres[waiting], normals[waiting]
        groups = linked(facing[:, :2] / (1 + facing[:, 2:]), turn / 2, groups)
        groups = linked(_offsets(at, facing, groups)[:, None], OFFSET_GAP, groups)
        groups = linked(at, PLACE_GAP * spacing, groups)
        sizes = np.bincount(groups)
        flat = np.bincount(groups, _offsets(at, facing, groups) ** 2) < sizes * FLAT**2
        large = sizes >= FEWEST_TRIANGLES
        done, again = (large & flat)[groups], (large & ~flat)[groups]
        found[waiting[done]] = found.max() + 1 + groups[done]
        waiting, groups = waiting[again], groups[again]
    return found


def _offsets(centres: np.ndarray, normals: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """How far each triangle lies from its group's middle, along the group's average normal."""
    sums = np.column_stack([np.bincount(groups, column) for column in (*centres.T, *normals.T)])
    means = (sums / np.bincount(groups)[:, None])[groups]
    return np.einsum("ik,ik->i", centres - means[:, :3], _unit(means[:, 3:]))


def _nearest_planes(xyz: np.ndarray, corners: np.ndarray, planes: Planes) -> np.ndarray:
    """For each point, the nearest plane among those of the triangles that it is a corner of."""
    point, plane = np.repeat(corners, 3, axis=1).ravel(), np.tile(planes.labels[corners], 3).ravel()
    point, plane = point[plane >= 0], plane[plane >= 0]
    (a, b, c), (x, y, z) = planes.coefficients[plane].T, xyz[point].T
    gaps = np.abs(a * x + b * y + c - z) / np.sqrt(1 + a * a + b * b)
    least, labels = np.full(len(xyz), TOLERANCE), np.full(len(xyz), -1)
    np.minimum.at(least, point, gaps)
    nearest = gaps == least[point]
    labels[point[nearest]] = plane[nearest]
    return labels


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
