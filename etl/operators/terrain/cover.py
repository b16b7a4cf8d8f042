"""Where the survey is, and so where there is terrain."""

import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.components import extents, find_components
from etl.operators.geometry.raster import Raster
from etl.operators.terrain.layers import EMPTY, SURVEYED

BRIDGED = 16  # metres; a gap in the points up to this wide is a shadow or a canal
POND = 128  # metres; a wider gap that is enclosed, and no larger than this, is water
SHORE = 2  # coarse pixels around a void that may hold some of it


def cover(rasters: dict[str, Raster], bounds: Bounds) -> Raster:
    """Which square metres of some bounds are surveyed, or lie in a small gap of the survey."""
    place = rasters["place"].within(bounds.grown(BRIDGED))
    closed = ~spread(~spread(place.values[..., 0] != EMPTY, BRIDGED), BRIDGED)
    covered = Raster(closed, place.column + BRIDGED, place.row + BRIDGED, place.pixel)
    rows, columns = np.nonzero(~closed)
    if len(rows):
        voids = _voids(rasters["coarse"].within(bounds.grown(2 * POND)))
        closed[rows, columns] = ~voids.at(covered.column + columns, covered.row + rows)
    return covered


def spread(mask: np.ndarray, extra: int) -> np.ndarray:
    """Whether any pixel is set in each square of `extra` + 1; the result is `extra` smaller."""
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
    large = ((boxes[:, 2:4] - boxes[:, :2]).max(axis=1) + 1) * coarse.pixel > POND
    void = np.append(False, large)[patches.labels.values]
    return coarse.like(spread(np.pad(void, 1 + SHORE), 1 + 2 * SHORE))
