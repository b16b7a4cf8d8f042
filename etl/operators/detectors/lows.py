"""The lowest surface that a scan sees, and which of its raised parts are roofs.

The papers behind the Voronoi and the histogram detector leave trees aside. Both take them out here.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from etl.operators.detectors.base import Rasters, RasterSpec
from etl.operators.detectors.pixels import lowest
from etl.operators.footprints.mask import MASK_PIXEL
from etl.operators.footprints.planarity import PLANAR, UNKNOWN, planarity
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.morphology import dilated, opened, summed
from etl.operators.geometry.raster import Raster

CLUTTER_REACH = 16  # pixels from a plane, within which dormers and chimneys still count as roof
SPARSE_RADIUS = 4  # pixels; with no planarity verdict this near, the scan is too sparse for one
JAGGED_HEIGHT = 1.0  # metres; a pixel this far off the median around it is jagged
JAGGED_SHARE = 0.2  # of the pixels within 1 m; a surface with more jagged ones is foliage
ROOF_REACH = (CLUTTER_REACH + 12) * MASK_PIXEL  # metres around a pixel that `roofs_among` looks at
HEADROOM = 1.0  # metres over the lowest surface around, up to which a point is on the roof


def layers(reach: float) -> dict[str, RasterSpec]:
    """The forms of the rasters that `map_lows` gives, to be read `reach` metres around."""
    return {
        "lows": RasterSpec(MASK_PIXEL, np.inf, np.float32, reach),
        "planarity": RasterSpec(1, UNKNOWN, np.uint8, reach),
    }


def map_lows(cloud: Cloud, own: Bounds) -> Rasters:
    """A cell's lowest surface, and where that surface is planar."""
    return {
        "lows": lowest(cloud, own, MASK_PIXEL),
        "planarity": planarity(cloud, own, from_above=False),
    }


def roofs_among(raised: Raster, heights: np.ndarray, verdict: np.ndarray) -> Raster:
    """Keep the raised pixels on or next to planes, and all of them where the scan is sparse."""
    unjudged = ~dilated(verdict != UNKNOWN, SPARSE_RADIUS)
    planes = opened(raised.values & ((verdict == PLANAR) | unjudged), 1)
    median = ndimage.median_filter(heights, 3)
    jagged = raised.values & (
        (heights > median + JAGGED_HEIGHT) | (heights < median - JAGGED_HEIGHT)
    )
    even = summed(jagged, 2) <= JAGGED_SHARE * 5**2
    passable = opened(raised.values & even, 2)
    roofs = ndimage.binary_dilation(planes, iterations=CLUTTER_REACH, mask=passable)
    return raised.like(opened(raised.values & dilated(roofs, 2), 1))


def roof_top(lows: np.ndarray) -> np.ndarray:
    """The height above which a point is in a tree over the roof."""
    return dilated(np.where(np.isfinite(lows), lows, -np.inf), 1) + np.float32(HEADROOM)
