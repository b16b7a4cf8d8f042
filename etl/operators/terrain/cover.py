"""Where the survey is, and so where there is terrain."""

import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.components import extents, find_components
from etl.operators.geometry.raster import Raster
from etl.operators.pixels import set_pixels
from etl.operators.terrain.layers import EMPTY, SURVEYED

MAX_BRIDGED_GAP = 16  # metres; a gap in the points up to this wide is a shadow or a canal
MAX_POND_SIZE = 128  # metres; an enclosed gap up to this size is water, and gets terrain
VOID_MARGIN = 2  # coarse pixels round a large gap that may hold some of it


def cover(rasters: dict[str, Raster], bounds: Bounds) -> Raster:
    """Which square metres of some bounds are surveyed, or lie in a small gap of the survey."""
    place = rasters["place"].within(bounds.grown(MAX_BRIDGED_GAP))
    closed = ~spread(~spread(place.values[..., 0] != EMPTY, MAX_BRIDGED_GAP), MAX_BRIDGED_GAP)
    covered = Raster(
        closed, place.column + MAX_BRIDGED_GAP, place.row + MAX_BRIDGED_GAP, place.pixel
    )
    rows, columns = set_pixels(~closed)
    if len(rows):
        voids = _voids(rasters["coarse"].within(bounds.grown(2 * MAX_POND_SIZE)))
        closed[rows, columns] = ~voids.at(covered.column + columns, covered.row + rows)
    return covered


def spread(mask: np.ndarray, extra: int) -> np.ndarray:
    """Dilate by a square of `extra` + 1 pixels. The result is `extra` smaller on each axis."""
    for _ in range(2):
        done = 0
        while done < extra:
            step = min(done + 1, extra - done)
            mask, done = mask[step:] | mask[:-step], done + step
        mask = mask.T
    return mask


def _voids(coarse: Raster) -> Raster:
    """The patches without points that are too large for a pond, and their shores."""
    # Only squares of four empty pixels count, so that no ditch drains a pond to the outside.
    empty = coarse.like(np.pad(~spread(coarse.values[..., SURVEYED] > 0, 1), 1))
    patches = find_components(empty, empty.bounds.grown(-coarse.pixel))
    boxes = extents(patches.labels.values, patches.count)
    large = ((boxes[:, 2:4] - boxes[:, :2]).max(axis=1) + 1) * coarse.pixel > MAX_POND_SIZE
    void = np.append(False, large)[patches.labels.values]
    return coarse.like(spread(np.pad(void, 1 + VOID_MARGIN), 1 + 2 * VOID_MARGIN))
