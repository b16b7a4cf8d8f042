"""Leaving out what a modeller would not draw: chimneys, vents and aerials."""

from __future__ import annotations

import numpy as np

from etl.operators.roofs.planes import RoofPlanes
from etl.operators.solids.block import to_edges

# The m2 that a plane's points must stand for. A slope may be part of a dormer, so it needs less.
MIN_TOP_AREA, MIN_SLOPE_AREA = 1.2, 0.7
MIN_GRADIENT = 0.3  # of a slope
# Metres; a plane with a point this near the outline stays, as it may be a bay or a porch.
OUTLINE_BAND = 0.3


def without_clutter(
    edges: np.ndarray, xyz: np.ndarray, planes: RoofPlanes, spacing: float
) -> RoofPlanes:
    """The planes, with no points left on the small ones inside the outline that has these edges."""
    labels, count = planes.labels, len(planes.coefficients)
    areas = np.bincount(labels + 1, minlength=count + 1)[1:] * spacing**2
    is_slope = np.hypot(*planes.coefficients[:, :2].T) > MIN_GRADIENT
    is_small = areas < np.where(is_slope, MIN_SLOPE_AREA, MIN_TOP_AREA)
    is_clutter = np.append(is_small, False)  # the last is for the points on no plane
    doubted = np.flatnonzero(is_clutter[labels])
    gaps = to_edges(edges, xyz[doubted, 0], xyz[doubted, 1], 2 * OUTLINE_BAND)
    is_clutter[labels[doubted[gaps < OUTLINE_BAND]]] = False
    return planes._replace(labels=np.where(is_clutter[labels], -1, labels))
