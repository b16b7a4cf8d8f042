"""A roof inside a given footprint that is not classed as building: missed, or under a tree."""

from __future__ import annotations

import numpy as np

from etl.operators.footprints.drafts import MIN_HEIGHT, SMALLEST_AREA
from etl.operators.footprints.planarity import PLANAR, UNKNOWN, planarity
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.morphology import dilated

ROOF_THICKNESS = 1.0  # metres over the lowest roof points nearby; higher ones are branches
MIN_PLANAR_SHARE = 0.3  # of the squares that can be judged; a crown has far less
MIN_SINGLE_SHARE = 0.9  # of the echoes that are their pulse's only one, where none can be judged
MIN_ROOFED_SHARE = 1 / 3  # of the footprint; what covers less may be a lorry in a yard
_DECIDED = Class.GROUND, Class.BUILDING, Class.LOW_NOISE, Class.HIGH_NOISE


def unlabelled_roof(inside: Cloud, area: float, ground_z: float) -> np.ndarray:
    """The indices, among all the points inside a footprint, of roof points in another class.

    A roof stops pulses well above the ground, and on planes. A tree on a cleared plot does neither.
    """
    none = np.arange(0)
    is_last = inside.return_number == inside.return_count
    is_raised = ~np.isin(inside.classes, _DECIDED) & (inside.z >= ground_z + MIN_HEIGHT)
    chosen = np.flatnonzero(is_last & is_raised)
    least = min(SMALLEST_AREA, area / 2)
    if len(chosen) < max(3, is_last.sum() * least / area):
        return none
    stops, bounds = inside[chosen], Bounds.around(inside.x, inside.y).grown(1)
    squares = planarity(stops, bounds, from_above=False)
    at = squares.index(stops.x, stops.y)
    labelled = inside.of_class(Class.BUILDING)
    is_known = np.zeros(squares.values.shape, bool)
    is_known[squares.index(labelled.x, labelled.y)] = True
    is_new = ~is_known[at]
    verdicts = squares.values[at][is_new]
    if np.count_nonzero(verdicts != UNKNOWN) > len(verdicts) / 2:
        planar = (squares.values == PLANAR) & ~is_known
        judged = np.count_nonzero(squares.values[~is_known])
        if planar.sum() < max(least, MIN_PLANAR_SHARE * judged):
            return none
        lowest = np.full(planar.shape, np.nan)
        np.fmin.at(lowest, at, np.where(planar[at], stops.z, np.nan))
        is_new &= stops.z <= dilated(lowest, 1)[at] + ROOF_THICKNESS
    elif np.mean(inside.return_count[is_raised] == 1) < MIN_SINGLE_SHARE:
        return none
    is_enough = is_new.sum() >= is_last.sum() * least / area
    is_roofed = is_new.sum() + len(labelled) >= MIN_ROOFED_SHARE * is_last.sum()
    return chosen[is_new] if is_enough and is_roofed else none
