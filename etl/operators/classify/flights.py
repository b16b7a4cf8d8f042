"""Flights that disagree in height, found from the two thin layers that they leave of the ground.

Only the coordinates are used, since many files do not say which flight a point is from.
"""

from typing import NamedTuple

import numpy as np

from etl.operators.geometry.cloud import Cloud

BLOCK = 4.0  # m; one such square in four is tested, and the ground is taken to be a plane in it
FEWEST_POINTS = 30  # in a block
BAND = 1.5  # m from a block's mean ground height, within which points may belong to a layer
LEAST_OFFSET = 0.1  # m
SEPARATION = 4.2  # deviations between the layers; halving an even spread gives 3.5
LEAST_SHARE = 0.15  # of a block's points, in its thinner layer
MINGLED = 0.6  # m between the layers' centroids on the map; the two sides of a kerb lie farther
FEWEST_BLOCKS, LEAST_BLOCK_SHARE = 3, 0.04  # of those tested, that must show two layers


class FlightOffset(NamedTuple):
    offset_m: float
    area_m2: float  # roughly, of the ground that shows it
    x: float  # a place that does
    y: float


def flight_offset(cloud: Cloud, is_ground: np.ndarray) -> FlightOffset | None:
    """None where the ground is one layer, or too sparsely scanned to tell."""
    column, row = (np.floor(axis / BLOCK).astype(np.int32) for axis in (cloud.x, cloud.y))
    tested = np.flatnonzero(((column | row) & 1 == 0) & (cloud.return_number == cloud.return_count))
    if not len(tested):
        return None
    column, row, z, is_ground = (
        values.take(tested) for values in (column, row, cloud.z, is_ground)
    )
    block = (column - column.min()).astype(int) * (np.ptp(row) + 1) + (row - row.min())
    ground = np.bincount(block, is_ground)
    level = np.bincount(block, z * is_ground) / np.maximum(ground, 1)
    near = (np.abs(z - level[block]) < BAND) & (ground >= FEWEST_POINTS / 3)[block]
    near &= np.bincount(block, near)[block] >= FEWEST_POINTS
    if not near.any():
        return None
    kept = np.flatnonzero(near)
    kept = kept[np.argsort(block[kept].astype(np.min_scalar_type(block.max())), kind="stable")]
    starts = np.flatnonzero(np.diff(block[kept], prepend=-1))
    x, y = cloud.x[tested[kept]] - column[kept] * BLOCK, cloud.y[tested[kept]] - row[kept] * BLOCK
    offsets = _offsets(starts, x, y, z[kept])
    doubled = np.flatnonzero(offsets > LEAST_OFFSET)
    if len(doubled) < max(FEWEST_BLOCKS, LEAST_BLOCK_SHARE * len(offsets)):
        return None
    median = doubled[np.argsort(offsets[doubled])[len(doubled) // 2]]
    x, y = (float(axis[kept[starts[median]]] + 0.5) * BLOCK for axis in (column, row))
    return FlightOffset(float(offsets[median]), 4 * BLOCK**2 * len(doubled), x, y)


def _offsets(starts: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """For each block, the distance between two parallel planes that its points lie on, or 0.

    The points come block by block, and `starts` has the first of each.
    """
    count = np.diff(starts, append=len(z))

    def mean(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts, dtype=float) / count

    def each(values: np.ndarray) -> np.ndarray:
        return np.repeat(values, count)

    x, y, z = (axis - each(mean(axis)) for axis in (x, y, z))
    xx, xy, yy = mean(x * x) + 1e-6, mean(x * y), mean(y * y) + 1e-6
    lift, offset = np.zeros(len(z)), np.zeros(len(count))
    for _ in range(2):  # fit the slope, part the points by their side of it, and fit again
        xz, yz = mean(x * (z - lift)), mean(y * (z - lift))
        east, north = np.array([xz * yy - yz * xy, yz * xx - xz * xy]) / (xx * yy - xy * xy)
        over = z - each(east) * x - each(north) * y
        is_upper = over > each(offset / 2 - mean(lift))
        upper = mean(is_upper).clip(1e-6, 1 - 1e-6)
        balance = upper * (1 - upper)
        offset = mean(over * is_upper) / balance
        lift = each(offset) * is_upper
    scatter = np.sqrt(np.abs(mean(over * over) - balance * offset**2))
    apart = np.hypot(mean(x * is_upper), mean(y * is_upper)) / balance
    is_split = (offset > SEPARATION * scatter) & (np.minimum(upper, 1 - upper) > LEAST_SHARE)
    return np.where(is_split & (apart < MINGLED), offset, 0)
