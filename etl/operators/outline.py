"""A building's footprint, from its pixels and points."""

from __future__ import annotations

import numpy as np
import shapely

from etl.operators.cloud import Cloud
from etl.operators.footprints import repair
from etl.operators.raster import Raster

OUTLINE_REACH = 5.0  # metres of points needed around the mask's bounds
SMALLEST_AREA = 6.0  # m2


def outline(mask: Raster, cloud: Cloud, histograms: Raster) -> shapely.Polygon | None:
    """The simplified boundary of the mask, or None for a scrap."""
    rows, columns = np.nonzero(mask.values)
    x, y = (columns + mask.column) * mask.pixel, (rows + mask.row) * mask.pixel
    pixels = shapely.union_all(shapely.box(x, y, x + mask.pixel, y + mask.pixel))
    parts, _ = repair(pixels.simplify(1.5 * mask.pixel))
    return parts[0] if parts and parts[0].area >= SMALLEST_AREA else None
