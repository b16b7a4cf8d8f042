"""How far the points lie off given footprints, as after a wrong datum or a skewed photograph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from etl.operators.footprints.border import along_border
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.raster import Raster

MAX_OFFSET = 3.5  # metres
MIN_OFFSET = 0.7  # metres; eaves explain a smaller one
PIXEL = 0.5  # metres
MAX_PIXELS = 4_000_000  # a larger footprint is taken to be in place
MAX_STATIONS = 400  # places on the outlines at which they are compared with the points
PROBES = np.array([0.25, 0.75, 1.25])  # metres to each side of an outline
CLEAR_PROBES = slice(1, None)  # those that a sparse scan's ragged roof edge does not reach
FULL_STEP = 2.0  # metres; a step in height of this much is a wall for certain
MAX_FILLED = 2.0  # metres from a point, within which a pixel takes its height
MIN_BARE_SHARE = 0.08  # of the outer outlines with ground just inside, that is more than chance
COST_PER_METRE = 0.02  # of a shift's score; along a terrace, where any shift fits, none wins


class Proof(NamedTuple):
    """What a shift has to achieve to be believed."""

    agreement: float  # the share of the outer walls that then lie on roof edges
    gain: float  # in its score, over that of no shift


OFF_OPEN_GROUND = Proof(0.6, 0.15)  # for one that takes the outlines off open ground
ON_ROOFS_ALONE = Proof(0.85, 0.25)  # a roof past an outline may be one that the cadastre lacks


def find_offset(
    footprint: shapely.Polygon, neighbours: Sequence[shapely.Polygon], cloud: Cloud, window: Bounds
) -> complex:
    """The shift, east plus i north, that lays the footprints in a window on the points' walls.

    The neighbours vote too, so a low building is not drawn to the walls of a tall one beside it.
    It is 0 unless a shift fits clearly better than none.
    """
    if (window.east - window.west) * (window.north - window.south) > MAX_PIXELS * PIXEL**2:
        return 0j
    walls = _Walls([footprint, *neighbours], cloud, window)
    best, [in_place] = 0j, walls.scores(np.zeros(1))
    for reach, step in ((MAX_OFFSET - 0.5, 0.75), (0.5, 0.25)):
        steps = np.arange(-reach, reach + step / 2, step)
        shifts = best + (steps + 1j * steps[:, None]).ravel()
        scores = walls.scores(shifts)
        best = complex(shifts[scores.argmax()])
    if not MIN_OFFSET <= abs(best) <= MAX_OFFSET:
        return 0j
    is_mended = walls.bare_share(0) >= max(MIN_BARE_SHARE, 2 * walls.bare_share(best))
    needed = OFF_OPEN_GROUND if is_mended else ON_ROOFS_ALONE
    [agreement] = walls.on_roof_edges(np.array([best]), CLEAR_PROBES)
    return best if agreement >= needed.agreement and scores.max() >= in_place + needed.gain else 0j


class _Walls:
    """Places to both sides of some outlines, and the roofs and ground to compare them with."""

    def __init__(self, outlines: Sequence[shapely.Polygon], cloud: Cloud, window: Bounds) -> None:
        places, outward = map(np.concatenate, zip(*map(along_border, outlines), strict=True))
        inner = window.grown(-MAX_OFFSET - PROBES[-1] - PIXEL)
        chosen = np.flatnonzero(inner.holds(places.real, places.imag))
        chosen = chosen[:: len(chosen) // MAX_STATIONS + 1]
        across = outward[chosen, None] * PROBES
        sides = np.stack([places[chosen, None] - across, places[chosen, None] + across])
        beyond = sides[1, :, 0]
        is_party = shapely.contains_xy(shapely.union_all(outlines), beyond.real, beyond.imag)
        self._outer, self._party = sides[:, ~is_party], sides[:, is_party]
        self._count = max(np.count_nonzero(~is_party), 1)
        self._heights, self._classes = _surface(cloud, window)

    def scores(self, shifts: np.ndarray) -> np.ndarray:
        """How well each shift fits. At a party wall either roof may be the higher, or neither."""
        inside, outside = _sampled(self._heights, self._party, shifts)
        steps = np.nan_to_num(abs(inside - outside) / FULL_STEP).clip(0, 1).mean(axis=2).sum(axis=1)
        party = steps / 2 / self._count  # both footprints have that wall
        return self.on_roof_edges(shifts, slice(None)) + party - COST_PER_METRE * abs(shifts)

    def on_roof_edges(self, shifts: np.ndarray, probes: slice) -> np.ndarray:
        """For each shift, the share of the outer walls with roof inside and none outside."""
        inside, outside = (
            _sampled(self._classes, self._outer[..., probes], shifts) == Class.BUILDING
        )
        return (inside & ~outside).mean(axis=2).sum(axis=1) / self._count

    def bare_share(self, shift: complex) -> float:
        """The share of the outer walls that have open ground just inside them."""
        within = self._outer[0, :, CLEAR_PROBES.start] + shift
        is_bare = self._classes.at(within.real, within.imag) == Class.GROUND
        return float(is_bare.sum() / self._count)


def _sampled(raster: Raster, sides: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """A raster's values by side, shift, place and probe."""
    moved = sides[:, None] + shifts[:, None, None]
    return raster.at(moved.real, moved.imag)


def _surface(cloud: Cloud, window: Bounds) -> tuple[Raster, Raster]:
    """The height and the class of the roofs and the ground; NaN and 0 far from their points."""
    top = Raster.covering(window.grown(MAX_OFFSET + PIXEL), PIXEL, -np.inf, float)
    classes = np.zeros(top.values.shape, np.uint8)
    for code in (Class.GROUND, Class.BUILDING):
        points = cloud.of_class(code)
        at = top.index(points.x, points.y)
        np.maximum.at(top.values, at, points.z)
        classes[at] = code
    gaps, (rows, columns) = ndimage.distance_transform_edt(classes == 0, return_indices=True)
    is_seen = gaps * PIXEL <= MAX_FILLED
    heights = np.where(is_seen & (classes[rows, columns] > 0), top.values[rows, columns], np.nan)
    return top.like(heights), top.like(classes[rows, columns] * is_seen)
