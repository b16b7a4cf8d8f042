"""Reasons to doubt a building that only its points can give. See docs/review.md."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import shapely

from etl.operators.footprints.border import along_border
from etl.operators.footprints.planarity import MIN_JUDGED_AREA, PLANAR, planarity
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.raster import Raster
from etl.operators.solids.block import edges_of, to_edges

RIM = 0.5  # metres from the outline, within which a pulse may split on an eave
MIN_PLANAR_SHARE = 0.15  # a rougher roof is doubted, whatever its echoes
MIN_PIERCED_PLANAR_SHARE = 0.5  # a roof that pulses get through must be this planar, as glass is
MAX_PIERCED_SHARE = 0.3  # of a roof's echoes that another follows
VOID_SQUARE = 2.0  # metres; a place is unseen if its square has no point
NEAR_PROBES = np.array([3.0])  # metres out from a wall, in the window round a building
FAR_PROBES = np.arange(4.0, 41.0, 2.0)  # past a canal or a tower's shadow, the points start again
MIN_CUT_LENGTH = 3  # metres of outline that face the void


class Texture(NamedTuple):
    """What tells a roof from foliage."""

    planar_share: float  # of its square metres; NaN where too few points lie on them to tell
    pierced_share: float  # of its echoes, after which the pulse went on

    def is_like_vegetation(self, has_footprint: bool) -> bool:
        """Many small roofs are rough, so where the user gave a footprint that alone is no doubt."""
        if self.pierced_share > MAX_PIERCED_SHARE:
            return not self.planar_share >= MIN_PIERCED_PLANAR_SHARE
        return self.planar_share < MIN_PLANAR_SHARE and not has_footprint


def texture(footprint: shapely.Polygon, roof: Cloud) -> Texture:
    """The texture of one or more roof points."""
    verdicts = planarity(roof, Bounds(*footprint.bounds), from_above=True).values
    judged = np.count_nonzero(verdicts)
    planar = (
        np.count_nonzero(verdicts == PLANAR) / judged if judged >= MIN_JUDGED_AREA else math.nan
    )
    is_pierced = roof.return_number < roof.return_count
    inner = is_pierced[to_edges(edges_of(footprint), roof.x, roof.y, 2 * RIM) > RIM]
    counted = inner if len(inner) else is_pierced
    return Texture(planar, float(np.count_nonzero(counted) / len(counted)))


def lines_into_void(footprint: shapely.Polygon, cloud: Cloud) -> np.ndarray:
    """Places (n, FAR_PROBES) straight out from each metre of wall that has no points before it."""
    places, outward = along_border(footprint)
    is_blind = _is_void(places[:, None] + outward[:, None] * NEAR_PROBES, cloud)
    lines = places[is_blind, None] + outward[is_blind, None] * FAR_PROBES
    return lines if len(lines) >= MIN_CUT_LENGTH else lines[:0]


def is_cut_by_edge(lines: np.ndarray, cloud: Cloud) -> bool:
    """Whether enough of those lines meet no point at all, so that the survey ends there."""
    return bool(_is_void(lines, cloud).sum() >= MIN_CUT_LENGTH)


def _is_void(lines: np.ndarray, cloud: Cloud) -> np.ndarray:
    """For each row of places, whether no point lies in the square of any of them."""
    bounds = Bounds.around(lines.real, lines.imag).grown(2 * VOID_SQUARE)
    seen = Raster.covering(bounds, VOID_SQUARE, False, bool)
    # Points beyond the raster fall on its outer squares, which hold none of the places.
    squares = np.ravel_multi_index(seen.index(cloud.x, cloud.y), seen.values.shape, mode="clip")
    seen.values.put(squares, True)
    return seen.at(lines.real, lines.imag).sum(axis=1) == 0
