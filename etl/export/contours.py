"""Contour lines, cut exactly from the terrain's triangles."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from etl.db.dataset import DECIMALS
from etl.export.selection import Selection

DEFAULT_INTERVAL = 1.0  # metres
INDEX_EVERY = 5  # a map draws every fifth contour heavier


class Contour(NamedTuple):
    level_z: float  # in the unit of the dataset's Z
    elevation_m: float
    is_index: bool
    line: shapely.LineString  # with Z, and the higher ground on its left


def contours(selection: Selection) -> Iterator[Contour]:
    """Each cell's contours. Where one leaves a cell, the next cell's begins at the same place."""
    interval_m = selection.options.interval or DEFAULT_INTERVAL
    interval = interval_m / selection.dataset.z_unit_m
    for _, corners in selection.narrowed(layer="terrain").clipped_terrain():
        lowest, highest = corners[..., 2].min(), corners[..., 2].max()
        for number in range(math.floor(lowest / interval), math.ceil(highest / interval) + 1):
            level, metres = (round(number * step, DECIMALS) for step in (interval, interval_m))
            for line in lines_at(corners, level):
                yield Contour(level, metres, number % INDEX_EVERY == 0, line)


def lines_at(corners: np.ndarray, level: float) -> np.ndarray:
    """The lines in which a level cuts anticlockwise triangles (n, 3, 3).

    A corner at the very level counts as above it, so a plateau there has one contour, at its rim.
    """
    is_above = corners[..., 2] >= level
    is_cut = is_above.any(axis=1) & ~is_above.all(axis=1)
    tails, is_above = corners[is_cut], is_above[is_cut]
    heads, ends_above = np.roll(tails, -1, axis=1), np.roll(is_above, -1, axis=1)
    falls, rises = is_above & ~ends_above, ~is_above & ends_above  # one edge of each, a triangle
    starts = _crossings(tails[falls], heads[falls], level)
    ends = _crossings(heads[rises], tails[rises], level)
    segments = np.stack([starts, ends], axis=1)[(starts != ends).any(axis=1)]
    merged = shapely.line_merge(shapely.multilinestrings(segments), directed=True)
    return shapely.force_3d(shapely.get_parts(merged), level)


def _crossings(upper: np.ndarray, lower: np.ndarray, level: float) -> np.ndarray:
    # Always from the upper end, so that the two triangles on an edge agree to the bit.
    share = (upper[:, 2] - level) / (upper[:, 2] - lower[:, 2])
    return (upper + share[:, None] * (lower - upper))[:, :2].round(DECIMALS)
