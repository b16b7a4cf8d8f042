"""How far the points lie off given footprints, as after a wrong datum or a skewed photograph."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely
from scipy import ndimage

from etl.operators.footprints.border import along_border
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.raster import Raster

MAX_OFFSET = 3.0  # metres along each axis
MIN_OFFSET = 0.7  # metres; eaves explain a smaller one
PIXEL = 0.5  # metres
MAX_PIXELS = 4_000_000  # a larger footprint is taken to be in place
MAX_STATIONS = 400  # places on the outlines at which they are compared with the points
PROBES = np.array([0.25, 0.75, 1.25])  # metres to each side of an outline
FULL_STEP = 2.0  # metres; a step in height of this much is a wall for certain
MAX_FILLED = 2.0  # metres from a point, within which a pixel takes its height
MIN_BARE_SHARE = 0.15  # of the outer outlines, that must have ground just inside them at first
MIN_AGREEMENT = 0.6  # the share of the outer outlines that must lie on walls once shifted
MIN_GAIN = 0.15  # in that share, for a shift to be believed
COST_PER_METRE = 0.02  # in that share; along a terrace, where any shift fits, none wins


def find_offset(
    footprint: shapely.Polygon, neighbours: Sequence[shapely.Polygon], cloud: Cloud, window: Bounds
) -> complex:
    """The shift, east plus i north, that lays the footprints in a window on the points' walls.

    The neighbours vote too, so a low building is not drawn to the walls of a tall one beside it.
    It is 0 unless a shift fits clearly better than none.
    """
    if (window.east - window.west) * (window.north - window.south) > MAX_PIXELS * PIXEL**2:
        return 0j
    outlines = [footprint, *neighbours]
    places, outward = map(np.concatenate, zip(*map(along_border, outlines), strict=True))
    inner = window.grown(-MAX_OFFSET - PROBES[-1] - PIXEL)
    chosen = np.flatnonzero(inner.holds(places.real, places.imag))
    chosen = chosen[:: len(chosen) // MAX_STATIONS + 1]
    places, across = places[chosen, None], outward[chosen, None] * PROBES
    beyond = (places + across)[:, 0]
    is_shared = shapely.contains_xy(shapely.union_all(outlines), beyond.real, beyond.imag)
    heights, is_ground = _surface(cloud, window)

    def bare_share(shift: complex) -> float:
        within = (places - across)[~is_shared, 0] + shift
        return float(is_ground.at(within.real, within.imag).sum() / max(len(within), 1))

    def agreement(shifts: np.ndarray) -> np.ndarray:
        moved = places + shifts[:, None, None]
        inside, outside = (heights.at(at.real, at.imag) for at in (moved - across, moved + across))
        # At a party wall, either side may be the higher, or neither.
        steps = np.where(is_shared[:, None], abs(inside - outside) / 2, inside - outside)
        on_walls = np.nan_to_num(steps / FULL_STEP).clip(0, 1).mean(axis=2).sum(axis=1)
        return on_walls / max(np.count_nonzero(~is_shared), 1) - COST_PER_METRE * abs(shifts)

    # A roof that goes on past an outline may be one that the cadastre lacks. Only ground on the
    # inside shows that the outline is out of place.
    if bare_share(0) < MIN_BARE_SHARE:
        return 0j
    best, [in_place] = 0j, agreement(np.zeros(1, complex))
    for reach, step in ((MAX_OFFSET, 0.75), (0.5, 0.25)):
        steps = np.arange(-reach, reach + step / 2, step)
        shifts = best + (steps + 1j * steps[:, None]).ravel()
        scores = agreement(shifts)
        best = complex(shifts[scores.argmax()])
    is_clear = scores.max() >= max(MIN_AGREEMENT, in_place + MIN_GAIN)
    is_mended = bare_share(best) <= bare_share(0) / 2
    return best if is_clear and is_mended and abs(best) >= MIN_OFFSET else 0j


def _surface(cloud: Cloud, window: Bounds) -> tuple[Raster, Raster]:
    """The top of the roofs and the ground, NaN far from their points; and where it is ground."""
    top = Raster.covering(window.grown(MAX_OFFSET + PIXEL), PIXEL, -np.inf, float)
    solid = cloud[(cloud.classes == Class.BUILDING) | (cloud.classes == Class.GROUND)]
    np.maximum.at(top.values, top.index(solid.x, solid.y), solid.z)
    top.values[np.isinf(top.values)] = np.nan
    gaps, nearest = ndimage.distance_transform_edt(np.isnan(top.values), return_indices=True)
    is_seen, roofs = gaps * PIXEL <= MAX_FILLED, cloud.of_class(Class.BUILDING)
    is_roof = np.zeros(is_seen.shape, bool)
    is_roof[top.index(roofs.x, roofs.y)] = True
    heights = np.where(is_seen, top.values[tuple(nearest)], np.nan)
    return top.like(heights), top.like(is_seen & ~is_roof[tuple(nearest)])
