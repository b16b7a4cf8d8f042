"""Where roofs stand higher or lower in one survey than in another, by their points alone.

A roof has come only where the other survey's pulses went well below it. So that survey's classes
do not matter, and a building that it missed is no change.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.morphology import closed, dilated
from etl.operators.geometry.raster import Raster

PIXEL = 0.5  # metres
REACH = 10.0  # metres round the bounds, within which points are needed
MIN_HEIGHT = 1.4  # metres; well under a storey, and well over what two surveys of a roof differ by
MIN_HALF_WIDTH = 1.0  # metres; anything narrower is two surveys disagreeing on where a wall is
MAX_HALF_WIDTH = 3.0  # metres that are asked for in the sparsest survey
NEIGHBOURS = 3  # the lowest of so many points is nearly always under the leaves
GAP_RADIUS = 3  # pixels; a gap in the points that is over twice as wide was not surveyed
RIM = 3  # pixels by which a certain change is widened, to reach its true edge
GROUND_PIXEL = 2.0  # metres


class ChangedPixels(NamedTuple):
    columns: np.ndarray  # counted from the CRS origin
    rows: np.ndarray
    heights: np.ndarray  # metres from the old surface up to the new


class _Surface(NamedTuple):
    """What one survey shows in each pixel. Heights are NaN where it has no points."""

    lowest: np.ndarray  # of the nearest few points
    nearest: np.ndarray  # the height of the very nearest
    is_roof: np.ndarray  # whether the lowest is a building point
    radius: np.ndarray  # metres to the farthest of those few


def changed_pixels(old: Cloud, new: Cloud, bounds: Bounds) -> ChangedPixels:
    """The pixels in some bounds where a roof has come, gone or moved. Heights share one datum."""
    grid = Raster.covering(bounds.grown(REACH), PIXEL, False, bool)
    old, new = (_last_returns(cloud.within(grid.bounds)) for cloud in (old, new))
    roofs = _occupied(old.of_class(Class.BUILDING), grid) | _occupied(
        new.of_class(Class.BUILDING), grid
    )
    asked = dilated(roofs, GAP_RADIUS)
    for cloud in (old, new):
        asked &= closed(_occupied(cloud, grid), GAP_RADIUS)
    before, after = _surface(old, grid, asked), _surface(new, grid, asked)
    heights = grid.like(_rise(before, after) - _rise(after, before)).within(bounds)
    rows, columns = np.nonzero(heights.values)
    return ChangedPixels(
        columns + heights.column, rows + heights.row, heights.values[rows, columns]
    )


def ground_steps(old: Cloud, new: Cloud, bounds: Bounds) -> np.ndarray:
    """How much higher the new ground lies, in each pixel where both surveys have some."""
    grid = Raster.covering(bounds, GROUND_PIXEL, 0, float)
    means = []
    for cloud in (old, new):
        ground = cloud.within(grid.bounds).of_class(Class.GROUND)
        pixels = np.ravel_multi_index(grid.index(ground.x, ground.y), grid.values.shape)
        sums, counts = (np.bincount(pixels, z, grid.values.size) for z in (ground.z, None))
        means.append(sums / np.where(counts, counts, np.nan))
    steps = means[1] - means[0]
    return steps[np.isfinite(steps)]


def _last_returns(cloud: Cloud) -> Cloud:
    is_noise = np.isin(cloud.classes, (Class.LOW_NOISE, Class.HIGH_NOISE))
    return cloud[(cloud.return_number == cloud.return_count) & ~is_noise]


def _occupied(cloud: Cloud, grid: Raster) -> np.ndarray:
    occupied = np.zeros_like(grid.values)
    occupied[grid.index(cloud.x, cloud.y)] = True
    return occupied


def _surface(cloud: Cloud, grid: Raster, asked: np.ndarray) -> _Surface:
    lowest, nearest, radius = np.full((3, *asked.shape), np.nan)
    is_roof = np.zeros_like(asked)
    if len(cloud) >= NEIGHBOURS and asked.any():
        centres = (np.argwhere(asked)[:, ::-1] + (grid.column + 0.5, grid.row + 0.5)) * PIXEL
        tree = cKDTree(np.column_stack([cloud.x, cloud.y]), balanced_tree=False)
        distances, near = tree.query(centres, NEIGHBOURS)
        low = near[np.arange(len(near)), cloud.z[near].argmin(axis=1)]
        lowest[asked], nearest[asked] = cloud.z[low], cloud.z[near[:, 0]]
        is_roof[asked], radius[asked] = cloud.classes[low] == Class.BUILDING, distances[:, -1]
    return _Surface(lowest, nearest, is_roof, radius)


def _rise(under: _Surface, over: _Surface) -> np.ndarray:
    """The height of one survey's roofs over the other's surface; 0 where there is no change."""
    height = over.lowest - under.lowest
    certain = over.is_roof & (height > MIN_HEIGHT)
    if not certain.any():
        return np.zeros(height.shape)
    depth = ndimage.distance_transform_edt(certain) * PIXEL
    core = depth > np.clip(under.radius, MIN_HALF_WIDTH, MAX_HALF_WIDTH)
    # The lowest of several points draws a roof too small, so its rim goes by the nearest point.
    likely = certain | (over.nearest - under.lowest > MIN_HEIGHT)
    changed = likely & dilated(certain & dilated(core, RIM), RIM)
    # By a wall either survey may show the facade or the street, so a rim takes the core's height.
    in_core = ndimage.distance_transform_edt(~core, return_distances=False, return_indices=True)
    return np.where(changed, height[*in_core], 0)
