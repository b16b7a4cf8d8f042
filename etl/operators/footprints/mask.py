"""Which pixels are building, judged from classified points of any density."""

from __future__ import annotations

import math

import numba
import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.morphology import closed, dilated, summed
from etl.operators.geometry.raster import Raster

MASK_PIXEL = 0.5  # metres
MASK_REACH = 8.0  # metres from a pixel within which points can affect it

DENSITY_SQUARE = 2.0  # metres; the spacing of pulses is measured over three by three such squares
POINT_RADIUS = 1.5  # point spacings; a pixel takes the class of the nearest point within this
POINT_RADIUS_RANGE = (0.5, 2.75)  # metres; the least and greatest that radius may be
EAVE_OVERHANG = 0.25  # metres; ground this near a roof point was seen under the roof
MAX_HIDDEN_ROOF = 6.0  # metres of roof under a tree that are filled in
MIN_CANOPY_SHARE = 0.4  # of a gap in a roof that must lie under points, for it to be filled in
GLASS_WINDOW = 6  # pixels to each side, over which a roof is judged to be glass
# Of the pixels there with a roof point, the share with ground beside it: in sparse and dense scans.
MIN_GLASS_SHARES = (0.5, 0.7)
MIN_GLASS_PIXELS = 8  # fewer such pixels are chance
# Squares round a roof point within which others matter: twice the greatest radius, which is also
# more than half of MAX_HIDDEN_ROOF.
_NEAR_ROOF = math.ceil(2 * POINT_RADIUS_RANGE[1] / DENSITY_SQUARE)

_ROOF, _GROUND = int(Class.BUILDING), int(Class.GROUND)
_LOW_NOISE, _HIGH_NOISE = int(Class.LOW_NOISE), int(Class.HIGH_NOISE)
_PER_SQUARE = round(DENSITY_SQUARE / MASK_PIXEL)


def building_mask(cloud: Cloud, own: Bounds) -> Raster:
    """The building pixels of `own` and one pixel around it, from points within MASK_REACH of it.

    A pixel is building where its nearest roof-or-ground point is roof and near enough, or where a
    gap between roof points is glass or hidden by a tree. What is one pixel thin is then dropped.
    """
    squares = Raster.covering(own.grown(MASK_REACH + DENSITY_SQUARE), DENSITY_SQUARE, 0, np.int32)
    frame = Raster.covering(squares.bounds, MASK_PIXEL, False, bool)
    cloud = _inside(cloud, own.grown(MASK_REACH + DENSITY_SQUARE / 2))
    u, v = cloud.x / MASK_PIXEL - frame.column, cloud.y / MASK_PIXEL - frame.row
    pulses, roofs = squares.values, np.zeros(squares.values.shape, bool)
    _count(u, v, cloud.classes, cloud.return_number, pulses, roofs)
    if not roofs.any():
        return frame.within(own.grown(MASK_PIXEL))
    occupied = _sum_around(np.minimum(pulses, 1))
    spacing = DENSITY_SQUARE * np.sqrt(np.maximum(occupied, 1) / np.maximum(_sum_around(pulses), 1))
    radii = np.clip(POINT_RADIUS * spacing, *POINT_RADIUS_RANGE) / MASK_PIXEL
    nearest, tops = (
        np.full((2, *frame.values.shape), far, np.float32) for far in (np.inf, -np.inf)
    )
    _spread(u, v, cloud.z, cloud.classes, radii * dilated(roofs, _NEAR_ROOF), nearest, tops)
    (to_roof, to_ground), (roof_z, cover_z) = nearest, tops
    on = (to_roof < to_ground) | (to_roof < (EAVE_OVERHANG / MASK_PIXEL) ** 2)
    ground = to_ground < (POINT_RADIUS_RANGE[0] / MASK_PIXEL) ** 2
    on |= _glass(ground, roof_z, cover_z, spacing)
    _bridge(on, ground, roof_z, cover_z)
    return frame.like(_opened(on)).within(own.grown(MASK_PIXEL))


def _glass(
    ground: np.ndarray, roof_z: np.ndarray, cover_z: np.ndarray, spacing: np.ndarray
) -> np.ndarray:
    """The gaps between roof points, wherever most of those have ground beside them and open sky.

    An opaque roof has ground beside only its rim, so an alley between two stays open.
    """
    roof = roof_z > -np.inf
    mixed = roof & ground & (cover_z < roof_z - 1)
    is_sparse = (spacing > MASK_PIXEL).repeat(_PER_SQUARE, 1).repeat(_PER_SQUARE, 0)
    mixed_around, roof_around = summed(mixed, GLASS_WINDOW), summed(roof, GLASS_WINDOW)
    is_clear = mixed_around > MIN_GLASS_PIXELS
    least = np.where(is_sparse[is_clear], *MIN_GLASS_SHARES) * roof_around[is_clear]
    is_clear[is_clear] = mixed_around[is_clear] > least
    if not is_clear.any():
        return is_clear
    # No wider gap is closed than the pulses' spacing explains, or wires would merge into a roof.
    narrow, wide = (closed(roof.view(np.uint8), radius).view(bool) for radius in (1, 2))
    return is_clear & np.where(is_sparse, wide, narrow)


def _inside(cloud: Cloud, bounds: Bounds) -> Cloud:
    """The points in the bounds, without a copy where that is all of them."""
    held = bounds.holds(cloud.x, cloud.y)
    return cloud if held.all() else cloud[np.flatnonzero(held)]


def _sum_around(values: np.ndarray) -> np.ndarray:
    """The sum of each pixel and its eight neighbours."""
    padded = np.pad(values, 1)
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]


def _opened(on: np.ndarray) -> np.ndarray:
    """The morphological opening by a block of two by two pixels."""
    full = np.pad(on[:-1, :-1] & on[:-1, 1:] & on[1:, :-1] & on[1:, 1:], 1)
    return full[:-1, :-1] | full[:-1, 1:] | full[1:, :-1] | full[1:, 1:]


@numba.njit(cache=True)
def _count(
    u: np.ndarray,
    v: np.ndarray,
    classes: np.ndarray,
    number: np.ndarray,
    pulses: np.ndarray,
    roofs: np.ndarray,
) -> None:
    """Count the pulses in each square, and mark those with a roof point. Places are in pixels."""
    for i in range(len(u)):
        square = np.uint32(v[i] / _PER_SQUARE), np.uint32(u[i] / _PER_SQUARE)
        pulses[square] += number[i] == 1
        if classes[i] == _ROOF:
            roofs[square] = True


@numba.njit(cache=True)
def _spread(
    u: np.ndarray,
    v: np.ndarray,
    z: np.ndarray,
    classes: np.ndarray,
    radii: np.ndarray,
    nearest: np.ndarray,
    tops: np.ndarray,
) -> None:
    """Per pixel: squared distance to roof and to ground, and highest roof and other point.

    The points of a square whose radius is 0 are passed over.
    """
    _, rows, columns = nearest.shape
    for i in range(len(u)):
        radius = radii[np.uint32(v[i] / _PER_SQUARE), np.uint32(u[i] / _PER_SQUARE)]
        if not radius:
            continue
        row, column, layer = int(v[i]), int(u[i]), int(classes[i] != _ROOF)
        if classes[i] != _GROUND and classes[i] != _LOW_NOISE and classes[i] != _HIGH_NOISE:
            tops[layer, row, column] = max(tops[layer, row, column], z[i])
        if classes[i] != _GROUND and classes[i] != _ROOF:
            continue
        east, north = u[i] - column - 0.5, v[i] - row - 0.5
        left = max(math.ceil(east - radius), -column)
        right = min(math.floor(east + radius), columns - column - 1)
        for up in range(max(math.ceil(north - radius), -row), math.floor(north + radius) + 1):
            for across in range(left, right + 1 if row + up < rows else left):
                squared = (across - east) ** 2 + (up - north) ** 2
                at = layer, row + up, column + across
                nearest[at] = min(nearest[at], squared if squared <= radius**2 else np.inf)


@numba.njit(cache=True)
def _bridge(on: np.ndarray, ground: np.ndarray, roof_z: np.ndarray, cover_z: np.ndarray) -> None:
    """Fill the straight runs between roof points that have no ground, and something overhead."""
    rows, columns = on.shape
    for row in range(rows):
        for column in range(columns):
            if roof_z[row, column] == -np.inf:
                continue
            for up, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
                covered = 0
                for step in range(
                    1, int(MAX_HIDDEN_ROOF / MASK_PIXEL / math.hypot(up, across)) + 1
                ):
                    r, c = row + step * up, column + step * across
                    if r >= rows or c < 0 or c >= columns:
                        break
                    if roof_z[r, c] > -np.inf:
                        if covered >= MIN_CANOPY_SHARE * (step - 1):
                            for k in range(1, step):
                                on[row + k * up, column + k * across] = True
                        break
                    if ground[r, c]:
                        break
                    covered += cover_z[r, c] > roof_z[row, column] - 1
