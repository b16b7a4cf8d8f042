"""The buildings in the points that no given footprint covers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import shapely
from scipy import ndimage

from etl.operators.footprints.drafts import SMALLEST_AREA, is_scrap
from etl.operators.footprints.repair import repair
from etl.operators.geometry.morphology import dilated, opened
from etl.operators.geometry.raster import Raster

EAVE = 0.75  # metres of roof round a footprint that are taken to be its own
MIN_ANNEX_WIDTH = 5  # mask pixels; a thinner strip beside a footprint shows only that it lies off


def uncovered(mask: Raster, footprints: Sequence[shapely.Polygon]) -> Iterator[Raster]:
    """A mask for each part of a block that the footprints leave out, on the block's own pixels."""
    if not footprints:
        yield mask
        return
    rows, columns = np.nonzero(mask.values)
    x, y = (mask.column + columns + 0.5) * mask.pixel, (mask.row + rows + 0.5) * mask.pixel
    is_free = ~shapely.contains_xy(shapely.union_all(footprints), x, y)
    if is_free.all():
        yield mask
        return
    rows, columns, x, y = (values[is_free] for values in (rows, columns, x, y))
    radius = MIN_ANNEX_WIDTH // 2
    margin = radius + 1
    free, clear = np.zeros((2, *np.add(mask.values.shape, 2 * margin)), np.uint8)
    eaves = shapely.union_all(shapely.buffer(footprints, EAVE, quad_segs=2))
    free[rows + margin, columns + margin] = True
    clear[rows + margin, columns + margin] = ~shapely.contains_xy(eaves, x, y)
    labels, count = ndimage.label(dilated(opened(clear, radius), margin) & free)
    labels = labels[margin:-margin, margin:-margin]
    for label in range(1, count + 1):
        if np.count_nonzero(labels == label) * mask.pixel**2 >= SMALLEST_AREA:
            yield mask.like(labels == label)


def outside(
    outline: shapely.Polygon, footprints: Sequence[shapely.Polygon]
) -> shapely.Polygon | None:
    """The largest part of an outline that overlaps no footprint; None if that is a scrap."""
    parts = repair(outline.difference(shapely.union_all(footprints))).polygons
    return parts[0] if parts and not is_scrap(parts[0]) else None
