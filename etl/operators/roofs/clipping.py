"""Keeping a roof over its floor and under its highest point, where the points do not."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etl.operators.roofs.labelling import OUTSIDE
from etl.operators.roofs.planes import RoofPlanes
from etl.operators.roofs.sectors import SECTOR, TAIL, Sectors
from etl.operators.solids.block import LOWEST_BLOCK

# Metres that a roof may rise over its highest point, plus its rise in half a point spacing.
HEADROOM = 0.15
_SLACK = 1e-5  # metres added to a plane's limits, so that it may reach the line that clips it


class Clip(NamedTuple):
    """The extra cuts, planes and limits that keep a roof between its floor and its points."""

    cuts: np.ndarray  # segments along which planes pass their last points
    planes: RoofPlanes  # the given planes, and a level one to take over beyond each cut
    limits: np.ndarray  # (k, 2): the least and the greatest elevation of each plane


def find_clip(
    sectors: Sectors,
    labels: np.ndarray,
    xyz: np.ndarray,
    planes: RoofPlanes,
    ground_z: float,
    spacing: float,
) -> Clip | None:
    """Find how to level off the planes that run too low or too high; None if none does."""
    coefficients, floor = planes.coefficients, ground_z + LOWEST_BLOCK
    top, pitches = max(xyz[:, 2].max(), floor), np.hypot(coefficients[:, 0], coefficients[:, 1])
    ceilings = top + HEADROOM + pitches * spacing / 2
    owners = labels[sectors.halves[:, SECTOR]]
    corners = (owners != OUTSIDE).nonzero()[0]
    owners, places = owners[corners], sectors.places.take(sectors.halves[:, TAIL][corners], 0)
    a, b, c = coefficients.take(owners, 0).T
    z = a * places[:, 0] + b * places[:, 1] + c
    too_low, too_high = set(owners[z < floor].tolist()), set(owners[z > ceilings[owners]].tolist())
    if not too_low and not too_high:
        return None
    limits = np.column_stack([np.full(len(ceilings), floor), ceilings])
    on_plane, cuts = planes.labels.copy(), []
    levels: list[tuple[float, float, float]] = []
    for side, strays in enumerate((too_low, too_high)):
        for k in sorted(strays):
            own = np.flatnonzero(planes.labels == k)
            last = own[np.argsort(xyz[own, 2])[-side]]
            level = max(xyz[last, 2], floor)
            # The level plane gets this last point, which keeps it from straying far from there.
            on_plane[last], limits[k, side] = len(coefficients) + len(levels), level
            levels.append((0, 0, level))
            if pitches[k]:
                cuts.append(_contour(coefficients[k], level, places[owners == k]))
    return Clip(
        np.reshape(cuts, (-1, 4)),
        RoofPlanes(np.vstack([coefficients, levels]), on_plane),
        np.vstack(
            [np.add(limits, (-_SLACK, _SLACK)), np.full((len(levels), 2), (-np.inf, np.inf))]
        ),
    )


def _contour(plane: np.ndarray, level: float, places: np.ndarray) -> np.ndarray:
    """A plane's contour line at one elevation, as a segment long enough to pass all `places`."""
    uphill = plane[:2] / (plane[:2] @ plane[:2])
    foot, way = (level - plane[2]) * uphill, np.array([-uphill[1], uphill[0]]) / np.hypot(*uphill)
    along = places @ way
    return np.concatenate([foot + (along.min() - 0.1) * way, foot + (along.max() + 0.1) * way])
