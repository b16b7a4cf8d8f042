"""Keeping a roof over its floor and under its highest point, where the points do not."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etl.operators.building import LOWEST_BLOCK
from etl.operators.roofs.labelling import OUTSIDE
from etl.operators.roofs.plan import Plan
from etl.operators.roofs.planes import Planes

HEADROOM = 0.15  # metres over the highest point, besides the rise in half a point spacing
_SLACK = 1e-5  # metres; lets a plane reach the very line that clips it


class Clip(NamedTuple):
    cuts: np.ndarray  # segments along which planes reach their limits
    planes: Planes  # with a level one added for each cut, to take over beyond it
    limits: np.ndarray  # (k, 2): the least and the greatest elevation of each plane


def find_clip(
    plan: Plan, xyz: np.ndarray, planes: Planes, ground_z: float, spacing: float
) -> Clip | None:
    """What it takes to plan a roof again within its limits, or None if it keeps them."""
    coefficients, floor = planes.coefficients, ground_z + LOWEST_BLOCK
    top, pitches = max(xyz[:, 2].max(), floor), np.hypot(coefficients[:, 0], coefficients[:, 1])
    ceilings = top + HEADROOM + pitches * spacing / 2
    owners, corners = plan.borders[:, 2:].ravel(), plan.borders[:, :2].ravel()
    owners, places = owners[owners != OUTSIDE], plan.places[corners[owners != OUTSIDE]]
    z = (coefficients[owners, :2] * places).sum(axis=1) + coefficients[owners, 2]
    too_low, too_high = set(owners[z < floor].tolist()), set(owners[z > ceilings[owners]].tolist())
    if not too_low and not too_high:
        return None
    limits = np.column_stack([np.full(len(ceilings), floor - _SLACK), ceilings])
    clipped = [(k, top) for k in sorted(too_high)]
    limits[list(too_high), 1] = top + _SLACK
    for k in sorted(too_low):
        eave = max(xyz[planes.labels == k, 2].min(), floor)
        limits[k, 0] = eave - _SLACK
        clipped.append((k, eave))
    cuts = [
        _contour(coefficients[k], level, places[owners == k]) for k, level in clipped if pitches[k]
    ]
    ledges = [(0, 0, level) for level in sorted({level for _, level in clipped})]
    return Clip(
        np.reshape(cuts, (-1, 4)),
        Planes(np.vstack([coefficients, ledges]), planes.labels),
        np.vstack([limits, np.full((len(ledges), 2), (-np.inf, np.inf))]),
    )


def _contour(plane: np.ndarray, level: float, places: np.ndarray) -> np.ndarray:
    """The segment in which a plane has some elevation, as far as some places reach along it."""
    uphill = plane[:2] / (plane[:2] @ plane[:2])
    foot, way = (level - plane[2]) * uphill, np.array([-uphill[1], uphill[0]]) / np.hypot(*uphill)
    along = places @ way
    return np.concatenate([foot + (along.min() - 0.1) * way, foot + (along.max() + 0.1) * way])
