"""The outermost roof points of a building, in order around it and around its courtyards.

Places are complex numbers, east plus i north, in metres from the mask's south-west corner.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np
from scipy import ndimage

from etl.operators.footprints.mask import POINT_RADIUS, POINT_RADIUS_RANGE
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.raster import Raster

SMALLEST_COURTYARD = 4.0  # m2; a smaller hole in a roof is filled
FEWEST_GROUND = 3  # ground points in a courtyard; a hole with fewer is dark or wet roof, or glass
MAX_OVERHANG = 0.5  # metres; a roof point this far outside the mask can still be on the rim
BALL_RADIUS = 1.0  # of the ball rolled round the roof: in point spacings, or metres if more
_MARGIN = 2  # empty pixels around the mask


@dataclass(frozen=True)
class Rim:
    contour: np.ndarray  # the middles of the mask's pixel edges, with the building on their left
    points: np.ndarray  # the roof points along it


class BuildingRims(NamedTuple):
    rims: list[Rim]  # the outer one, and then each courtyard's
    spacing: float  # metres between the roof points


def find_rims(mask: Raster, cloud: Cloud) -> BuildingRims:
    """The outer rim and then the courtyards', and the spacing of the roof points in metres."""
    on = np.zeros([side + 2 * _MARGIN for side in mask.values.shape], bool)
    on[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN] = mask.values
    u, v = (
        axis / mask.pixel - (first - _MARGIN)
        for axis, first in ((cloud.x, mask.column), (cloud.y, mask.row))
    )
    latest, earlier = np.full(on.shape, -1, np.int32), np.empty(len(u), np.int32)
    ground, is_empty = np.zeros(on.shape, np.int32), np.ones(on.shape, bool)
    inside = _bucket(u, v, cloud.classes, on, latest, earlier, ground, is_empty)
    spacing = math.sqrt(np.count_nonzero(on) / max(inside, 1))
    depth = min(max(POINT_RADIUS * spacing, 1.0), POINT_RADIUS_RANGE[1] / mask.pixel) + 1
    probe = BALL_RADIUS * max(spacing, 1 / mask.pixel)
    places, ends, areas, floors = _contours(on, ground)
    places = _within_survey(places, is_empty, depth)
    courtyards = (-areas * mask.pixel**2 >= SMALLEST_COURTYARD) & (-floors >= FEWEST_GROUND)
    rims, shift = [], _MARGIN * (1 + 1j)
    for ring in (areas.argmax(), *np.flatnonzero(courtyards)):
        contour = places[ends[ring] : ends[ring + 1]]
        met = _roll(contour, u, v, latest, earlier, probe, depth, MAX_OVERHANG / mask.pixel)
        found = u[met] + 1j * v[met]
        rims.append(Rim((contour - shift) * mask.pixel, (found - shift) * mask.pixel))
    return BuildingRims(rims, spacing * mask.pixel)


def _within_survey(places: np.ndarray, is_empty: np.ndarray, depth: float) -> np.ndarray:
    """Contours, drawn back to the last points wherever a mask reaches past the survey's edge.

    Otherwise that side would have no rim, and its wall would be guessed from the other sides.
    """
    rows, columns = places.imag.astype(int), places.real.astype(int)
    is_void = is_empty[:-2] & is_empty[1:-1] & is_empty[2:]
    is_void = is_void[:, :-2] & is_void[:, 1:-1] & is_void[:, 2:]
    if not is_void[rows - 1, columns - 1].any():  # `depth` reaches the eight pixels round a place
        return places
    nearest = ndimage.distance_transform_edt(is_empty, return_distances=False, return_indices=True)
    rows, columns = nearest[:, rows, columns]
    away = places - (columns + 0.5 + 1j * (rows + 0.5))
    return np.where(abs(away) > depth, places - away + np.sign(away), places)


@numba.njit(cache=True)
def _bucket(
    u: np.ndarray,
    v: np.ndarray,
    classes: np.ndarray,
    on: np.ndarray,
    latest: np.ndarray,
    earlier: np.ndarray,
    ground: np.ndarray,
    is_empty: np.ndarray,
) -> int:
    """Link each pixel's roof points in a list, and count its ground points if it is off the mask.

    Returns the number of roof points on the mask.
    """
    inside = 0
    for i in range(len(u)):
        if 0 <= v[i] < on.shape[0] and 0 <= u[i] < on.shape[1]:
            at = int(v[i]), int(u[i])
            is_empty[at] = False
            if classes[i] == Class.BUILDING.value:
                earlier[i], latest[at] = latest[at], i
                inside += on[at]
            elif classes[i] == Class.GROUND.value and not on[at]:
                ground[at] += 1
    return inside


def _contours(
    on: np.ndarray, ground: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """All contours end to end, where each starts, and the pixels and ground points that it holds.

    Both counts are negative for a hole. Pixels that meet only at a corner are not joined.
    """
    sides = np.count_nonzero(on[1:] != on[:-1]) + np.count_nonzero(on[:, 1:] != on[:, :-1])
    places, (ends, areas, floors) = np.empty(sides, complex), np.zeros((3, sides // 4 + 2), int)
    below = ground.cumsum(axis=0) - ground  # the ground points south of each pixel
    rings = _trace(on, below, np.zeros_like(on), places, ends, areas, floors)
    return places, ends[: rings + 1], areas[:rings], floors[:rings]


@numba.njit(cache=True)
def _trace(
    on: np.ndarray,
    below: np.ndarray,
    seen: np.ndarray,
    places: np.ndarray,
    ends: np.ndarray,
    areas: np.ndarray,
    floors: np.ndarray,
) -> int:
    """Fill in the arrays of `_contours`, and count the rings."""
    rows, columns = on.shape
    count = rings = 0
    for start in range(columns, rows * columns):
        row, column, up, across = start // columns, start % columns, 0, 1
        if not on[row, column] or on[row - 1, column] or seen[row, column]:
            continue
        # Walk along the right side of the pixel at (row, column), heading (up, across).
        while across != 1 or not seen[row, column]:
            seen[row, column] |= across == 1
            places[count] = complex(column + (1 + up) / 2, row + (1 - across) / 2)
            count += 1
            areas[rings] -= across * (row + (across < 0))
            floors[rings] -= across * below[row + (across < 0), column]
            if not on[row + up, column + across]:
                up, across = across, -up
            elif on[row + up - across, column + across + up]:
                row, column, up, across = row + up - across, column + across + up, -across, up
            else:
                row, column = row + up, column + across
        rings += 1
        ends[rings] = count
    return rings


@numba.njit(cache=True)
def _roll(
    contour: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    latest: np.ndarray,
    earlier: np.ndarray,
    probe: float,
    depth: float,
    overhang: float,
) -> np.ndarray:
    """For each step of a contour, the index of the roof point nearest to a place outside it.

    Each point is listed once. Where the mask bridges a hidden roof no point is within `depth`, so
    the rim spans the gap.
    """
    found, count = np.empty(len(contour), np.int64), 0
    taken, radius = np.zeros(len(u), np.bool_), math.ceil(depth)
    for step in range(len(contour)):
        here = contour[step]
        ahead = contour[(step + 3) % len(contour)] - contour[step - 3]
        outward = -1j * ahead / max(abs(ahead), 1e-9)
        least, best = np.inf, -1
        row, column = int(here.imag), int(here.real)
        for r in range(max(row - radius, 0), min(row + radius + 1, latest.shape[0])):
            for c in range(max(column - radius, 0), min(column + radius + 1, latest.shape[1])):
                i = latest[r, c]
                while i >= 0:
                    offset = (complex(u[i], v[i]) - here) * outward.conjugate()
                    squared = (offset.real - probe) ** 2 + offset.imag**2
                    if squared < least and -depth <= offset.real <= overhang:
                        least, best = squared, i
                    i = earlier[i]
        if best >= 0 and not taken[best]:
            taken[best], found[count] = True, best
            count += 1
    return found[:count]
