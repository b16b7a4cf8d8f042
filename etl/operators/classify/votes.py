"""What the neighbours of each voxel believe themselves to be."""

import numba
import numpy as np
from numpy import float32 as f32

from etl.operators.classify.neighbours import REACH, Candidates, count_within, gather, vectorised
from etl.operators.classify.questions import (
    Named,
    prefixed,
)
from etl.operators.classify.shapes import ON_PLANE
from etl.operators.classify.voxels import Voxels

VOTES = "small", "large", "wide", "my_plane", "their_plane", "level", "above", "below"
ROOFING = (
    *("overhead", "eaves", "underneath", "touching"),  # how much sure roof is in each such place
    "around",  # its share of the voxels within REACH on the map
    *("aside", "rise"),  # m across and up to its centroid
    "leaves",  # how much that is no building hangs overhead
)
FACE = (  # the neighbours that lie on the voxel's plane, and face the same way
    "count",
    *("width", "length"),  # m, as standard deviations on the map
    *("scatter", "thickness"),  # their means
    "belief",
)
ALIKE = 0.97  # the cosine of the angle between the normals of one face


def poll(voxels: Voxels, chosen: np.ndarray, belief: np.ndarray, planes: np.ndarray) -> Named:
    """For some voxels: the mean belief of each kind of neighbour in VOTES; ROOFING; and FACE.

    `planes` has the rows radius, nx, ny, nz, how roof-like the plane is, and its scatter and
    thickness, for all voxels.
    """
    roof = belief * belief * planes[4]
    rows = np.empty((len(VOTES) + len(ROOFING) + len(FACE), len(chosen)), np.float32)
    _poll(Candidates.of(voxels, belief, planes[:4], roof, planes[5:]), chosen, rows)
    for name, vote in zip(VOTES, rows, strict=False):
        # As odds, since bytes are finest near 0, and a vote matters most near 0 and near 1.
        yield f"vote_{name}", (vote + 0.01) / np.abs(1.01 - vote)
    yield from prefixed("roof", dict(zip(ROOFING, rows[len(VOTES) :], strict=False)))
    yield from prefixed("face", dict(zip(FACE, rows[-len(FACE) :], strict=True)))


@numba.njit(cache=True)
def _poll(candidates: Candidates, chosen: np.ndarray, rows: np.ndarray) -> None:
    channels, tiles, near = candidates.channels, candidates.tiles, candidates.near
    tile, inner, count = -1, 0, 0
    for i in range(len(chosen)):
        voxel = chosen[i]
        if tiles[voxel] != tile:
            tile = tiles[voxel]
            inner, count = gather(candidates, tile)
        at = channels[0, voxel], channels[1, voxel], channels[2, voxel]
        normal = channels[5, voxel], channels[6, voxel], channels[7, voxel]
        radius = channels[4, voxel]
        close = count_within(2 * radius, at, inner, count)
        closer = count_within(1.42 * radius, at, inner, count)
        small, large, their_plane = _ball_votes(near, close, at, radius)
        wide, my_plane = _wide_votes(near, count, at, normal)
        around, aside, rise = _roof_around(near, count, at)
        overhead, eaves, underneath, touching, leaves = _roofing(near, closer, at, radius)
        values = (
            *(small, large, wide, my_plane, their_plane),
            *_column_votes(near, close, at, radius),
            *(overhead, eaves, underneath, touching, around, aside, rise, leaves),
            *_face(near, count, at, normal),
        )
        for k in range(len(values)):
            rows[k, i] = values[k]


@vectorised
def _ball_votes(near: np.ndarray, count: int, at: tuple, radius: f32) -> tuple:
    """Mean beliefs in two balls, and of those on whose plane the voxel lies."""
    n1 = n2 = v1 = v2 = v3 = f32(0)
    small, large = radius * radius, min(f32(4) * radius * radius, f32(REACH**2))
    for j in range(count):
        dx, dy, dz = near[0, j] - at[0], near[1, j] - at[1], near[2, j] - at[2]
        d2 = dx * dx + dy * dy + dz * dz
        w1, w2 = f32(d2 < small), f32(d2 < large)
        theirs = w2 * f32(abs(dx * near[5, j] + dy * near[6, j] + dz * near[7, j]) < f32(ON_PLANE))
        belief = near[3, j]
        n1, n2 = n1 + w1, n2 + w2
        v1, v2, v3 = v1 + w1 * belief, v2 + w2 * belief, v3 + theirs * belief
    return v1 / n1, v2 / n2, v3 / n2


@vectorised
def _wide_votes(near: np.ndarray, count: int, at: tuple, normal: tuple) -> tuple:
    """Mean beliefs within REACH: of all, and of those on the voxel's plane."""
    n1 = n2 = v1 = v2 = f32(0)
    for j in range(count):
        dx, dy, dz = near[0, j] - at[0], near[1, j] - at[1], near[2, j] - at[2]
        belief, ball = near[3, j], f32(dx * dx + dy * dy + dz * dz < f32(REACH**2))
        mine = ball * f32(abs(dx * normal[0] + dy * normal[1] + dz * normal[2]) < f32(ON_PLANE))
        n1, n2, v1, v2 = n1 + ball, n2 + mine, v1 + ball * belief, v2 + mine * belief
    return v1 / n1, v2 / n2


@vectorised
def _roof_around(near: np.ndarray, count: int, at: tuple) -> tuple:
    """The sure roof's share within REACH on the map, and how far across and up its centroid is."""
    x = y = z = f32(0)
    n = around = f32(1e-3)
    for j in range(count):
        # With y first, a voxel just at REACH is rounded to the side that the trees learnt from.
        dy, dx, dz = near[1, j] - at[1], near[0, j] - at[0], near[2, j] - at[2]
        inside = f32(dx * dx + dy * dy < f32(REACH**2))
        w = near[8, j] * inside
        n, around, x, y, z = n + inside, around + w, x + w * dx, y + w * dy, z + w * dz
    return around / n, np.sqrt(x * x + y * y) / around, z / around


@vectorised
def _column_votes(near: np.ndarray, count: int, at: tuple, radius: f32) -> tuple:
    """Mean beliefs at the voxel's level, above it and below it."""
    n1 = v1 = v2 = v3 = f32(0)
    n2 = n3 = f32(1e-3)
    wide = min(f32(4) * radius * radius, f32(REACH**2))
    for j in range(count):
        dx, dy, dz = near[0, j] - at[0], near[1, j] - at[1], near[2, j] - at[2]
        across = dx * dx + dy * dy
        level = f32((across < wide) & (abs(dz) < f32(0.4)))
        above = f32((across < radius * radius) & (dz > f32(0.4)))
        below = f32((across < radius * radius) & (dz < f32(-0.4)))
        belief = near[3, j]
        n1, n2, n3 = n1 + level, n2 + above, n3 + below
        v1, v2, v3 = v1 + level * belief, v2 + above * belief, v3 + below * belief
    return v1 / n1, v2 / n2, v3 / n3


@vectorised
def _roofing(near: np.ndarray, count: int, at: tuple, radius: f32) -> tuple:
    """How much sure roof lies close by, which walls and chimneys belong to; and how much else."""
    overhead = eaves = underneath = touching = leaves = f32(0)
    scale = f32(1) / (radius * radius)
    for j in range(count):
        dx, dy, dz = near[0, j] - at[0], near[1, j] - at[1], near[2, j] - at[2]
        across, roof = dx * dx + dy * dy, near[8, j]
        # Each weight fades to nothing, at 0.7, 1.4, 1 and 1.4 radii.
        narrow = max(f32(1) - f32(2) * scale * across, f32(0))
        wide = max(f32(1) - max(f32(0.5) * scale, f32(REACH**-2)) * across, f32(0))
        ball = max(f32(1) - scale * (across + dz * dz), f32(0))
        overhead += roof * narrow * f32(dz > f32(0.3))
        eaves += roof * wide * f32(dz > f32(-0.3))
        underneath += roof * narrow * f32(dz < f32(-0.3))
        touching += roof * ball
        leaves += (f32(1) - near[3, j]) * wide * f32(dz > f32(0.3))
    return overhead, eaves, underneath, touching, leaves


@vectorised
def _face(near: np.ndarray, count: int, at: tuple, normal: tuple) -> tuple:
    """The values of FACE."""
    n = x = y = xx = xy = yy = scatter = thickness = belief = f32(0)
    crowded = f32(1e-3)
    for j in range(count):
        dx, dy, dz = near[0, j] - at[0], near[1, j] - at[1], near[2, j] - at[2]
        off = dx * normal[0] + dy * normal[1] + dz * normal[2]
        cosine = near[5, j] * normal[0] + near[6, j] * normal[1] + near[7, j] * normal[2]
        is_near = dx * dx + dy * dy + dz * dz < f32(REACH**2)
        w = f32(is_near & (abs(off) < f32(2 * ON_PLANE)) & (abs(cosine) > f32(ALIKE)))
        dx, dy = dx * w, dy * w
        n, x, y, xx, xy, yy = n + w, x + dx, y + dy, xx + dx * dx, xy + dx * dy, yy + dy * dy
        scatter, crowded = scatter + w * near[9, j], crowded + w * f32(near[9, j] > 0)
        thickness, belief = thickness + w * near[10, j], belief + w * near[3, j]
    mean = f32(1) / max(n, f32(1))
    x, y = x * mean, y * mean
    xx, xy, yy = xx * mean - x * x, xy * mean - x * y, yy * mean - y * y
    middle, gap = (xx + yy) / f32(2), np.sqrt((xx - yy) ** 2 / f32(4) + xy * xy)
    width, length = np.sqrt(max(middle - gap, f32(0))), np.sqrt(max(middle + gap, f32(0)))
    return n, width, length, scatter / crowded, thickness * mean, belief * mean
