"""Roof planes by region growing, scaled to the spacing and the noise of the points."""

from __future__ import annotations

import math

import numba
import numpy as np

from etl.operators.roofs.planes import MAX_ROOF_GRADIENT, RoofPlanes, fit_planes
from etl.operators.solids.faces import Vector, cross, dot, minus, row
from etl.operators.subroutines import subroutine

NEIGHBOURHOOD_AREA = 6.0  # m2 that a point's neighbours cover, so that they seldom cross a ridge
NEIGHBOUR_RANGE = (6, 10)  # the fewest and the most neighbours of a point, itself included
SEARCH_SQUARE = 2.0  # point spacings; neighbours are sought in 3 by 3 squares of this side
NOISE_FACTOR = 4.0  # a point joins a plane within this many times the roof's noise
# Metres; the least and the greatest distance at which a point joins a plane.
TOLERANCE_RANGE = (0.1, 0.3)
# A plane grows on only from points whose normals agree this well with its own.
MIN_NORMAL_COSINE = math.cos(math.radians(25))
MIN_LEDGE_POINTS = 4  # of a ledge: a level region of points that no plane took
LEDGE_DEPTH = 0.3  # metres that a ledge's point may lie over or under the mean of the others

_FREE = -1  # the label of a point on no plane
# A plane whose unit normal has a smaller z is a wall.
_WALL_NORMAL = 1 / math.hypot(1, MAX_ROOF_GRADIENT)


def grow_regions(xyz: np.ndarray, spacing: float) -> RoofPlanes:
    """Grow planes from the smoothest points outward.

    What is left, such as chimneys, small dormers and rough roofs, is gathered into level regions.
    """
    wanted = min(
        max(round(NEIGHBOURHOOD_AREA / spacing**2), NEIGHBOUR_RANGE[0]), NEIGHBOUR_RANGE[1]
    )
    near = nearest_points(xyz, SEARCH_SQUARE * spacing, wanted)
    normals, roughness = _normals(xyz, near)
    seeds = roughness.argsort(kind="stable")
    noise = float(roughness[seeds[len(seeds) // 3]])
    tolerance = min(max(NOISE_FACTOR * noise, TOLERANCE_RANGE[0]), TOLERANCE_RANGE[1])
    labels = np.full(len(xyz), _FREE)
    planes = _grow(xyz, near, normals, seeds, tolerance, labels)
    for _ in range(2):
        _settle_borders(xyz, near, labels.copy(), planes, tolerance, labels)
    walls = np.append(np.abs(planes[:, 2]) < _WALL_NORMAL, False)[labels]
    free = np.flatnonzero(labels == _FREE)
    _gather_ledges(xyz, near, labels, free[(-xyz[free, 2]).argsort(kind="stable")], len(planes))
    labels[walls] = _FREE
    return fit_planes(xyz, labels)


def nearest_points(xyz: np.ndarray, side: float, wanted: int) -> np.ndarray:
    """The indices (n, wanted) of each point's nearest, in the 3 by 3 squares of a side round it.

    None is farther than one and a half sides. A point with too few repeats its own index.
    """
    columns, rows = (((axis - axis.min()) / side).astype(np.int64) + 1 for axis in xyz.T[:2])
    width = int(columns.max()) + 2
    square = rows * width + columns
    ends = np.bincount(square, minlength=(rows.max() + 2) * width + 1).cumsum()
    return _nearest_points(xyz, square, ends, width, (1.5 * side) ** 2, wanted)


@numba.njit(cache=True)
def _nearest_points(
    xyz: np.ndarray, square: np.ndarray, starts: np.ndarray, width: int, reach: float, wanted: int
) -> np.ndarray:
    """`starts` comes as the cumulative counts of the squares. Distances are squared."""
    count = len(xyz)
    order, found = np.empty(count, np.int64), np.empty(count + 1, np.int64)
    near, gaps = np.empty((count, wanted), np.int64), np.empty(count + 1)
    for point in range(count):
        starts[square[point]] -= 1
        order[starts[square[point]]] = point
    limit = reach
    for turn in range(count):
        i = order[turn]
        place = row(xyz, i)
        # The point before lies close by, so a little more than it needed will mostly do.
        while True:
            size = 0
            for middle in (square[i], square[i] - width, square[i] + width):
                for slot in range(np.uint64(starts[middle - 1]), np.uint64(starts[middle + 2])):
                    step = minus(row(xyz, order[slot]), place)
                    found[size], gaps[size] = order[slot], dot(step, step)
                    size += dot(step, step) < limit
            if size >= wanted or limit == reach:
                break
            limit = reach
        for k in range(size):  # an insertion sort that keeps only the first few
            other, gap, slot = found[k], gaps[k], min(k, wanted)
            while slot and gap < gaps[slot - 1]:
                found[slot], gaps[slot], slot = found[slot - 1], gaps[slot - 1], slot - 1
            found[slot], gaps[slot] = other, gap
        for k in range(wanted):
            near[i, k] = found[k] if k < size else i
        limit = min(1.5 * gaps[wanted - 1], reach) if size >= wanted else reach
    return near


@subroutine
def _plane_of(xyz: np.ndarray, members: np.ndarray) -> tuple[Vector, float, float]:
    """The normal and offset of the plane nearest to some points, and their distance from it."""
    origin, share = row(xyz, members[0]), 1 / len(members)
    sx = sy = sz = xx = xy = xz = yy = yz = zz = 0.0
    for i in members:
        x, y, z = minus(row(xyz, i), origin)
        sx, sy, sz = sx + x, sy + y, sz + z
        xx, xy, xz, yy, yz, zz = (
            xx + x * x,
            xy + x * y,
            xz + x * z,
            yy + y * y,
            yz + y * z,
            zz + z * z,
        )
    a = (xx - sx * sx * share, xy - sx * sy * share, xz - sx * sz * share)
    b = (a[1], yy - sy * sy * share, yz - sy * sz * share)
    c = (a[2], b[2], zz - sz * sz * share)
    # The adjugate's strongest eigenvector is the scatter's weakest, so its powers find the normal.
    u, v, w = cross(b, c), cross(c, a), cross(a, b)
    normal = w if w[2] >= max(u[0], v[1]) else u if u[0] >= v[1] else v
    for _ in range(2):
        normal = (dot(u, normal), dot(v, normal), dot(w, normal))
    size = math.sqrt(dot(normal, normal))
    if size < 1e-30:
        return (0.0, 0.0, 1.0), origin[2], np.inf
    normal = (normal[0] / size, normal[1] / size, normal[2] / size)
    scatter = dot(normal, (dot(a, normal), dot(b, normal), dot(c, normal)))
    offset = dot(normal, origin) + dot(normal, (sx, sy, sz)) * share
    return normal, offset, math.sqrt(max(scatter * share, 0.0))


@numba.njit(cache=True)
def _normals(xyz: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    normals, roughness = np.empty((len(xyz), 3)), np.empty(len(xyz))
    for i in range(len(xyz)):
        (normals[i, 0], normals[i, 1], normals[i, 2]), _, roughness[i] = _plane_of(xyz, near[i])
        if near[i, near.shape[1] // 2] == i:  # so few points lie on some plane by chance
            roughness[i] = np.inf
    return normals, roughness


@numba.njit(cache=True)
def _grow(
    xyz: np.ndarray,
    near: np.ndarray,
    normals: np.ndarray,
    seeds: np.ndarray,
    tolerance: float,
    labels: np.ndarray,
) -> np.ndarray:
    """Grow a plane from each seed, and label its points. Returns rows of normal and offset.

    A point whose normal disagrees joins a plane but does not spread it. So the points along a
    ridge, whose normals are blurred, are used up and make no plane of their own.
    """
    fewest = near.shape[1] * 5 // 6
    tried = np.zeros(len(xyz), np.bool_)
    members, planes, count = np.empty(len(xyz), np.int64), np.empty((len(xyz), 4)), 0
    for seed in seeds:
        if labels[seed] != _FREE or tried[seed]:
            continue
        normal, offset, roughness = _plane_of(xyz, near[seed])
        if roughness > tolerance:
            continue
        members[0], labels[seed] = seed, count
        done, size, refit, spreading = 0, 1, near.shape[1], 0
        while done < size:
            i, done = members[done], done + 1
            if abs(dot(normal, row(normals, i))) < MIN_NORMAL_COSINE:
                continue
            tried[i], spreading = True, spreading + 1
            for j in near[i]:
                if labels[j] == _FREE and abs(dot(normal, row(xyz, j)) - offset) < tolerance:
                    members[size], labels[j], size = j, count, size + 1
            if size >= refit:
                normal, offset, _ = _plane_of(xyz, members[:size])
                refit = size * 3 // 2
        if size >= fewest and spreading >= fewest // 2:
            normal, planes[count, 3], _ = _plane_of(xyz, members[:size])
            planes[count, 0], planes[count, 1], planes[count, 2] = normal
            count += 1
        else:
            for i in members[:size]:
                labels[i] = _FREE
    return planes[:count]


@numba.njit(cache=True)
def _settle_borders(
    xyz: np.ndarray,
    near: np.ndarray,
    labels: np.ndarray,
    planes: np.ndarray,
    tolerance: float,
    settled: np.ndarray,
) -> None:
    """Give each point the nearest of its neighbours' planes, whichever reached it first."""
    for i in range(len(xyz)):
        best, last = 1.5 * tolerance, _FREE
        for k in range(near.shape[1]):
            plane = labels[near[i, k]]
            if plane != _FREE and plane != last:
                gap, last = abs(dot(row(planes, plane), row(xyz, i)) - planes[plane, 3]), plane
                if gap < best:
                    best, settled[i] = gap, plane


@numba.njit(cache=True)
def _gather_ledges(
    xyz: np.ndarray, near: np.ndarray, labels: np.ndarray, seeds: np.ndarray, label: int
) -> None:
    """Label groups of free points at one height as new planes, numbered from `label`."""
    members = np.empty(len(xyz), np.int64)
    for seed in seeds:
        if labels[seed] != _FREE:
            continue
        members[0], labels[seed], done, size, total = seed, label, 0, 1, xyz[seed, 2]
        while done < size:
            for j in near[members[done]]:
                if labels[j] == _FREE and abs(xyz[j, 2] - total / size) < LEDGE_DEPTH:
                    members[size], labels[j], size, total = j, label, size + 1, total + xyz[j, 2]
            done += 1
        if size >= MIN_LEDGE_POINTS:
            label += 1
        else:
            for i in members[:size]:
                labels[i] = _FREE
