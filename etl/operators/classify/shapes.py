"""The shape of the cloud around each voxel, from the covariance of two balls."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy import float32 as f32

from etl.operators.classify.neighbours import REACH, Candidates, count_within, gather, vectorised
from etl.operators.classify.questions import Features
from etl.operators.classify.voxels import TILE, Voxels

RADII = 0.8, 1.1, 1.5, TILE, 2.8, REACH  # m; a ball takes the first that holds enough voxels
SMALL_BALL, LARGE_BALL = 7, 20  # voxels that are enough
ON_PLANE = 0.12  # m from a plane, within which a voxel lies on it

BALL = (
    "radius",
    *("nx", "ny", "nz"),  # the upward normal of the best plane
    "thickness",  # m, root mean square from that plane
    "flatness",  # the thickness over the width
    "width",  # the width over the length
    "offset",  # m from the plane up to the voxel
    "aside",  # radii from the voxel to the centroid
    "pierced",  # the share of pulses that went on
)
SUPPORT = (
    "count",  # voxels within REACH
    *("on_small", "on_large"),  # the share of those on each ball's plane
    *("level", "higher"),  # the share at the voxel's height, and over it
    "pierced",
    *("above", "below"),  # voxels in the column through it
    "full",  # the mean fullness
)


class Shapes(NamedTuple):
    small: Features  # BALL
    large: Features  # BALL
    support: Features  # SUPPORT


def describe(
    voxels: Voxels, chosen: np.ndarray, pierced: np.ndarray, fullness: np.ndarray
) -> Shapes:
    """The shape of the cloud around some voxels."""
    values = np.empty((2 * len(BALL) + len(SUPPORT), len(chosen)), np.float32)
    _describe(Candidates.of(voxels, pierced, fullness), chosen, values)
    rows = iter(values)
    return Shapes(*({name: next(rows) for name in names} for names in (BALL, BALL, SUPPORT)))


@numba.njit(cache=True)
def _describe(candidates: Candidates, chosen: np.ndarray, rows: np.ndarray) -> None:
    channels, tiles, near = candidates.channels, candidates.tiles, candidates.near
    tile, inner, count = -1, 0, 0
    for i in range(len(chosen)):
        voxel = chosen[i]
        if tiles[voxel] != tile:
            tile = tiles[voxel]
            inner, count = gather(candidates, tile)
        at = channels[0, voxel], channels[1, voxel], channels[2, voxel]
        r1, r2 = _radii(near, inner, count, at)
        small = _ball(near, inner if r1 <= TILE else count, at, r1)
        large = small if r2 == r1 else _ball(near, inner if r2 <= TILE else count, at, r2)
        support = _support(near, count, at, small[1:4], large[1:4])
        column = _column(near, count_within(0.64 * r1, at, inner, count), at, r1)
        values = small + large + support[:-1] + column + support[-1:]
        for k in range(len(values)):
            rows[k, i] = values[k]


@vectorised
def _radii(near: np.ndarray, inner: int, count: int, at: tuple) -> tuple[f32, f32]:
    """The radii of the small ball and the large one."""
    a = b = c = d = e = f32(0)
    for j in range(inner):
        d2 = (near[0, j] - at[0]) ** 2 + (near[1, j] - at[1]) ** 2 + (near[2, j] - at[2]) ** 2
        a += f32(d2 < f32(RADII[0] ** 2))
        b += f32(d2 < f32(RADII[1] ** 2))
        c += f32(d2 < f32(RADII[2] ** 2))
        d += f32(d2 < f32(RADII[3] ** 2))
    for j in range(count if d < LARGE_BALL else 0):
        d2 = (near[0, j] - at[0]) ** 2 + (near[1, j] - at[1]) ** 2 + (near[2, j] - at[2]) ** 2
        e += f32(d2 < f32(RADII[4] ** 2))
    small = large = 0
    for held in (a, b, c, d, max(d, e)):
        small += 1 if held < SMALL_BALL else 0
        large += 1 if held < LARGE_BALL else 0
    return f32(RADII[small]), f32(RADII[large])


@vectorised
def _ball(near: np.ndarray, count: int, at: tuple, radius: f32) -> tuple:
    """The values of BALL, from the covariance of the voxels within a radius."""
    n = x = y = z = xx = xy = xz = yy = yz = zz = pierced = f32(0)
    for j in range(count):
        dx, dy, dz = near[0, j] - at[0], near[1, j] - at[1], near[2, j] - at[2]
        w = f32(dx * dx + dy * dy + dz * dz < radius * radius)
        dx, dy, dz = dx * w, dy * w, dz * w
        n, x, y, z, pierced = n + w, x + dx, y + dy, z + dz, pierced + w * near[3, j]
        xx, xy, xz = xx + dx * dx, xy + dx * dy, xz + dx * dz
        yy, yz, zz = yy + dy * dy, yz + dy * dz, zz + dz * dz
    mean: Any = 1.0 / n  # double precision from here on
    mx, my, mz = x * mean, y * mean, z * mean
    least, middle, most, nx, ny, nz = _principal_axes(
        xx * mean - mx * mx + 1e-5,
        yy * mean - my * my + 1e-5,
        zz * mean - mz * mz + 1e-5,
        xy * mean - mx * my,
        xz * mean - mx * mz,
        yz * mean - my * mz,
    )
    return (
        radius,
        f32(nx),
        f32(ny),
        f32(nz),
        f32(np.sqrt(least)),
        f32(np.sqrt(least / middle)),
        f32(np.sqrt(middle / most)),
        f32(-(mx * nx + my * ny + mz * nz)),
        f32(np.sqrt(mx * mx + my * my + mz * mz) / radius),
        f32(pierced * mean),
    )


@vectorised
def _principal_axes(xx: float, yy: float, zz: float, xy: float, xz: float, yz: float) -> tuple:
    """A covariance's three eigenvalues, ascending, and the upward eigenvector of the least."""
    trace = xx + yy + zz
    minors = xx * yy + xx * zz + yy * zz - xy * xy - xz * xz - yz * yz
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    least = 0.0
    for _ in range(3):  # Newton's method climbs to the least root from below
        value = ((least - trace) * least + minors) * least - determinant
        least -= value / max((3 * least - 2 * trace) * least + minors, 1e-14)
    least = min(max(least, 1e-6), trace / 3)
    half = (trace - least) / 2
    gap = np.sqrt(max(half * half - minors + 2 * least * half, 0.0))
    a, b, c = xx - least, yy - least, zz - least
    # Every row of the adjugate lies along the eigenvector; the longest is the most exact.
    ax, ay, az = b * c - yz * yz, a * c - xz * xz, a * b - xy * xy
    nx, ny, nz = xy * yz - xz * b, xy * xz - a * yz, az
    if ax > max(ay, az):
        nx, ny, nz = ax, xz * yz - xy * c, nx
    elif ay > az:
        nx, ny, nz = xz * yz - xy * c, ay, ny
    scale = (1.0 if nz >= 0 else -1.0) / np.sqrt(nx * nx + ny * ny + nz * nz + 1e-40)
    return least, max(half - gap, least), half + gap, nx * scale, ny * scale, nz * scale


@vectorised
def _support(near: np.ndarray, count: int, at: tuple, small: tuple, large: tuple) -> tuple:
    """The values of SUPPORT but the column's: how far the two balls' planes carry on."""
    n = on_small = on_large = level = higher = pierced = full = f32(0)
    for j in range(count):
        dx, dy, dz = near[0, j] - at[0], near[1, j] - at[1], near[2, j] - at[2]
        across = dx * dx + dy * dy
        w = f32(across + dz * dz < f32(REACH**2))
        n += w
        on_small += w * f32(abs(dx * small[0] + dy * small[1] + dz * small[2]) < f32(ON_PLANE))
        on_large += w * f32(abs(dx * large[0] + dy * large[1] + dz * large[2]) < f32(ON_PLANE))
        level += w * f32(abs(dz) < f32(ON_PLANE))
        higher += w * f32(dz > f32(0.5))
        pierced += w * near[3, j]
        full += w * near[4, j]
    return n, on_small / n, on_large / n, level / n, higher / n, pierced / n, full / n


@vectorised
def _column(near: np.ndarray, count: int, at: tuple, radius: f32) -> tuple[f32, f32]:
    """The voxels above and below, within 0.63 radii on the map."""
    above = below = f32(0)
    column = f32(0.4) * radius * radius
    for j in range(count):
        dx, dy, dz = near[0, j] - at[0], near[1, j] - at[1], near[2, j] - at[2]
        across = dx * dx + dy * dy
        above += f32((across < column) & (dz > f32(0.75) * radius))
        below += f32((across < column) & (dz < f32(-0.75) * radius))
    return above, below
