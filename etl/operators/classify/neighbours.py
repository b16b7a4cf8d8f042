"""Sums over the neighbours of voxels.

There is no search: the candidates around a tile are copied side by side once, and each voxel
runs over all of them in a loop without branches, which the processor does many at a time.
"""

import numba
import numpy as np

from etl.operators.classify.voxels import TILE, Voxels

RING = 2  # tiles of candidates on each side
REACH = RING * TILE  # m
RADII = 0.8, 1.1, 1.5, TILE, 2.8, REACH  # m; a ball takes the first that holds enough voxels
SMALL_BALL, LARGE_BALL = 7, 20  # voxels
ON_PLANE = 0.12  # m
LANES = 32  # candidates are padded to a multiple of this, so that no loop has a slow remainder
FAR = 1e4  # m; where the padding lies

BALL = "radius", "nx", "ny", "nz", "thickness", "flatness", "width", "offset", "aside", "pierced"
SUPPORT = "count", "on_small", "on_large", "level", "higher", "pierced", "above", "below", "full"
VOTES = "small", "large", "wide", "my_plane", "their_plane", "level", "above", "below"
ROOFING = "overhead", "eaves", "underneath", "touching", "around", "aside", "rise", "leaves"

f32 = np.float32
_kernel = numba.njit(cache=True, fastmath=True, error_model="numpy")


def describe(
    voxels: Voxels, chosen: np.ndarray, pierced: np.ndarray, fullness: np.ndarray
) -> list[np.ndarray]:
    """Rows of BALL for the small ball and for the large one, and of SUPPORT, for chosen voxels."""
    channels = np.vstack([voxels.place, pierced, fullness])
    rows = _describe(channels, voxels.starts, voxels.tiles.values.shape[1], voxels.tile, chosen)
    return np.split(rows, [len(BALL), 2 * len(BALL)])


def poll(
    voxels: Voxels, chosen: np.ndarray, belief: np.ndarray, planes: np.ndarray
) -> list[np.ndarray]:
    """Rows of VOTES, the mean belief of several kinds of neighbour, and rows of ROOFING.

    `planes` has the rows radius, nx, ny, nz and how roof-like the plane is, for all voxels.
    """
    channels = np.vstack([voxels.place, belief, planes[:4], belief * belief * planes[4]])
    rows = _poll(channels, voxels.starts, voxels.tiles.values.shape[1], voxels.tile, chosen)
    return np.split(rows, [len(VOTES)])


@numba.njit(cache=True)
def _buffer(channels: np.ndarray, starts: np.ndarray) -> np.ndarray:
    fullest = 0
    for tile in range(len(starts) - 1):
        fullest = max(fullest, starts[tile + 1] - starts[tile])
    return np.zeros((len(channels), fullest * (2 * RING + 1) ** 2 + RING * LANES), np.float32)


@numba.njit(cache=True)
def _gather(
    channels: np.ndarray, starts: np.ndarray, columns: int, tile: int, near: np.ndarray
) -> tuple[int, int]:
    """Copy a tile's candidates to `near`. Gives the count of the inner ring, and of all."""
    rows = (len(starts) - 1) // columns
    row, column = divmod(tile, columns)
    count = inner = 0
    for ring in range(1, RING + 1):
        inner = count
        for r in range(max(row - ring, 0), min(row + ring + 1, rows)):
            for c in range(max(column - ring, 0), min(column + ring + 1, columns)):
                if max(abs(r - row), abs(c - column), 1) != ring:
                    continue
                east, north = f32((c - column) * TILE), f32((r - row) * TILE)
                for j in range(starts[r * columns + c], starts[r * columns + c + 1]):
                    slot, source = np.uint64(count), np.uint64(j)  # unsigned: no wrap-around check
                    near[0, slot] = channels[0, source] + east
                    near[1, slot] = channels[1, source] + north
                    for k in range(2, len(channels)):
                        near[k, slot] = channels[k, source]
                    count += 1
        while count % LANES:
            near[0, count] = FAR
            count += 1
    return inner, count


@numba.njit(cache=True)
def _describe(
    channels: np.ndarray, starts: np.ndarray, columns: int, tiles: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    rows = np.empty((2 * len(BALL) + len(SUPPORT), len(chosen)), np.float32)
    near = _buffer(channels, starts)
    tile, inner, count = -1, 0, 0
    for i, voxel in enumerate(chosen):
        if tiles[voxel] != tile:
            tile = tiles[voxel]
            inner, count = _gather(channels, starts, columns, tile, near)
        at = channels[0, voxel], channels[1, voxel], channels[2, voxel]
        r1, r2 = _radii(near, inner, count, at)
        small = _ball(near, inner if r1 <= TILE else count, at, r1)
        large = small if r2 == r1 else _ball(near, inner if r2 <= TILE else count, at, r2)
        values = small + large + _support(near, count, at, r1, small[1:4], large[1:4])
        for k in range(len(values)):
            rows[k, i] = values[k]
    return rows


@_kernel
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
        small += held < SMALL_BALL
        large += held < LARGE_BALL
    return f32(RADII[small]), f32(RADII[large])


@_kernel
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
    mean = 1.0 / n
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


@_kernel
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


@_kernel
def _support(
    near: np.ndarray, count: int, at: tuple, radius: f32, small: tuple, large: tuple
) -> tuple:
    """The values of SUPPORT: how far the two balls' planes carry on, and what lies overhead."""
    n = on_small = on_large = level = higher = pierced = above = below = full = f32(0)
    column = f32(0.4) * radius * radius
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
        above += f32((across < column) & (dz > f32(0.75) * radius))
        below += f32((across < column) & (dz < f32(-0.75) * radius))
    return n, on_small / n, on_large / n, level / n, higher / n, pierced / n, above, below, full / n


@numba.njit(cache=True)
def _poll(
    channels: np.ndarray, starts: np.ndarray, columns: int, tiles: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    rows = np.empty((len(VOTES) + len(ROOFING), len(chosen)), np.float32)
    near = _buffer(channels, starts)
    tile, count = -1, 0
    for i, voxel in enumerate(chosen):
        if tiles[voxel] != tile:
            tile = tiles[voxel]
            count = _gather(channels, starts, columns, tile, near)[1]
        at = channels[0, voxel], channels[1, voxel], channels[2, voxel]
        normal = channels[5, voxel], channels[6, voxel], channels[7, voxel]
        radius = channels[4, voxel]
        votes = _ball_votes(near, count, at, radius, normal)
        values = votes + _column_votes(near, count, at, radius) + _roofing(near, count, at, radius)
        for k in range(len(values)):
            rows[k, i] = values[k]
    return rows


@_kernel
def _ball_votes(near: np.ndarray, count: int, at: tuple, radius: f32, normal: tuple) -> tuple:
    """Mean beliefs in three balls, on the voxel's plane, and of those on whose plane it lies."""
    n1 = n2 = n3 = n4 = v1 = v2 = v3 = v4 = v5 = f32(0)
    small, large = radius * radius, min(f32(4) * radius * radius, f32(REACH**2))
    for j in range(count):
        dx, dy, dz = near[0, j] - at[0], near[1, j] - at[1], near[2, j] - at[2]
        d2 = dx * dx + dy * dy + dz * dz
        w1, w2, w3 = f32(d2 < small), f32(d2 < large), f32(d2 < f32(REACH**2))
        mine = w3 * f32(abs(dx * normal[0] + dy * normal[1] + dz * normal[2]) < f32(ON_PLANE))
        theirs = w2 * f32(abs(dx * near[5, j] + dy * near[6, j] + dz * near[7, j]) < f32(ON_PLANE))
        belief = near[3, j]
        n1, n2, n3, n4 = n1 + w1, n2 + w2, n3 + w3, n4 + mine
        v1, v2, v3 = v1 + w1 * belief, v2 + w2 * belief, v3 + w3 * belief
        v4, v5 = v4 + mine * belief, v5 + theirs * belief
    return v1 / n1, v2 / n2, v3 / n3, v4 / n4, v5 / n2


@_kernel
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


@_kernel
def _roofing(near: np.ndarray, count: int, at: tuple, radius: f32) -> tuple:
    """The values of ROOFING: where the sure roof lies, which walls and chimneys belong to."""
    overhead = eaves = underneath = touching = leaves = x = y = z = f32(0)
    n = around = f32(1e-3)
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
        inside = f32(across < f32(REACH**2))
        w = roof * inside
        n, around, x, y, z = n + inside, around + w, x + w * dx, y + w * dy, z + w * dz
    aside = np.sqrt(x * x + y * y) / around
    return overhead, eaves, underneath, touching, around / n, aside, z / around, leaves
