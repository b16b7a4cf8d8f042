"""The whole object, and the whole plane, that each pixel of the lowest surface belongs to.

A roof is wide, made of a few planes, and as smooth as the road beside it. A hedge is narrow, and
a little rough all over. A segment counts only within SPAN of the pixel, which leaves no seams.
"""

from __future__ import annotations

from typing import NamedTuple

import numba
import numpy as np

from etl.operators.classify.lowest import LowestSurface
from etl.operators.classify.planes import PlaneFitter
from etl.operators.classify.questions import Features
from etl.operators.classify.trees import encoded
from etl.operators.geometry.morphology import (
    SQUARE,
    ahead,
    dilated,
    eroded,
    flat_step,
    only,
    summed,
    trimmed,
)

SPAN = 10  # pixels on each side
NOISE_SPAN = 14  # pixels on each side, in which the smoothest patch shows the sensor's noise
SEGMENT_REACH = NOISE_SPAN + 6  # pixels
STEP = 1.2  # m from one pixel to the next, at which an object ends
TOLERANCES = {"tight": 0.035, "loose": 0.09}  # m of roughness, up to which a pixel is planar
MM = 1000
# The rasters that later steps compute with.
LENGTHS = "thickness_here", "thickness_around", "sensor_thickness", "sensor_roughness"


class Segments(NamedTuple):
    codes: Features  # every raster, encoded
    metres: Features  # those of LENGTHS

    @classmethod
    def of(cls, surface: LowestSurface) -> Segments:
        """The rasters are smaller than the surface by SEGMENT_REACH on each side."""
        rasters = _rasters(surface)
        whole = cls(encoded(rasters.items()), {name: rasters[name] for name in LENGTHS})
        return whole.trimmed(SEGMENT_REACH)

    def trimmed(self, margin: int) -> Segments:
        return Segments(*({name: trimmed(r, margin) for name, r in part.items()} for part in self))


def _rasters(surface: LowestSurface) -> Features:
    planes = PlaneFitter(surface).tightest()
    slope, roughness = planes.slope, planes.deviation
    # A plane vouches for all its samples, and so for those at a ridge or an eave.
    best = eroded(roughness, 1)
    is_sheet = surface.smooth == 1
    noise = _quietest(only(roughness, is_sheet))
    thickness = only(surface.thickness, is_sheet)
    sensor_thickness = _quietest(thickness)
    rasters = {
        "roughness_here": roughness,
        "roughness_nearby": best,
        "sensor_roughness": noise,
        "roughness_over_sensor": best / (noise + 0.005),
        "thickness_here": surface.thickness,
        "thickness_around": _mean(thickness, 4),
        "sensor_thickness": sensor_thickness,
        "covered_around": summed(surface.covered == 1, 3) / 49,
    }
    planar = {name: roughness < limit for name, limit in TOLERANCES.items()}
    for name, mask in planar.items():
        joins = [mask & ahead(mask, step, 1, False) for step in SQUARE]
        (area,) = _segment_sums([mask], joins)
        rasters[f"{name}_plane_area"] = dilated(area, 1)
    rasters["plane_slope_nearby"] = _mean(only(slope / 4, planar["loose"]), 1) * 4
    return rasters | _objects(surface, best, planar["tight"], noise, sensor_thickness)


def _objects(
    surface: LowestSurface,
    roughness: np.ndarray,
    planar: np.ndarray,
    noise: np.ndarray,
    sensor_thickness: np.ndarray,
) -> Features:
    """Means over all that a walk reaches without crossing a wall."""
    z = surface.z
    steps = [ahead(z, step) - z for step in SQUARE]
    drops = np.zeros(z.shape, np.uint8)
    for rise, step in zip(steps, SQUARE, strict=True):
        drops += rise < -STEP
        drops += ahead(rise, step, -1) > STEP
    is_thick = np.isfinite(surface.thickness)
    area, rim, on_planes, covered, rough, judged, thickness = _segment_sums(
        [
            np.isfinite(z),
            drops,
            planar,
            surface.covered == 1,
            np.fmin(roughness, 0.3) * MM,
            is_thick,
            np.fmax(surface.thickness, 0) * MM,
        ],
        [np.abs(rise) < STEP for rise in steps],
    )
    area, thickness = np.maximum(area, 1), thickness / np.maximum(judged, 1) / MM
    return {
        "object_area": area,
        "object_drops": rim / np.sqrt(area),
        "object_width": area / (rim + 1),
        "object_planar": on_planes / area,
        "object_covered": covered / area,
        "object_roughness": rough / area / MM,
        "object_roughness_over_sensor": rough / area / MM / (noise + 0.005),
        "object_thickness_over_sensor": thickness - sensor_thickness,
    }


def _mean(values: np.ndarray, radius: int) -> np.ndarray:
    """Of the lengths in a square that are not NaN, in whole millimetres so that it is exact."""
    count = summed(np.isfinite(values), radius)
    total = summed(np.fmax(np.minimum(values, 1), 0) * MM, radius)
    return total / only(count * MM, count > radius)


def _quietest(values: np.ndarray) -> np.ndarray:
    return eroded(_mean(values, 3), NOISE_SPAN)


def _segment_sums(values: list[np.ndarray], joins: list[np.ndarray]) -> np.ndarray:
    """For each raster, its sum over the pixels reached by a walk along a column and then a row.

    `joins` say which pixels are joined to the next one east, and to the next one north.
    """
    shape, size = joins[0].shape, joins[0].size
    sums = np.stack(values, dtype=np.int32, casting="unsafe")
    for axis, joined in zip(SQUARE, joins, strict=True):
        step = flat_step(axis, shape[1])
        ends, totals = np.empty((2, size), np.uint32), np.zeros(size + step, np.int32)
        _sum_runs(sums.reshape(-1, size), joined.ravel(), step, ends, totals)
    return sums.astype(np.float32)


@numba.njit(cache=True)
def _sum_runs(
    bands: np.ndarray, joins: np.ndarray, step: int, ends: np.ndarray, totals: np.ndarray
) -> None:
    """Replace each value by the sum over its unbroken run, up to SPAN steps on each side."""
    size, u = len(joins), np.uint64  # unsigned, so that Numba does not test each index for a sign
    for i in range(size):
        ends[0, i] = ends[1, i] = 0
    for i in range(size - step):  # count the steps that each run goes back, and onward
        j = size - step - 1 - i
        ends[0, u(i + step)] = min(ends[0, i] + 1, SPAN) * joins[i]
        ends[1, u(j)] = min(ends[1, u(j + step)] + 1, SPAN) * joins[u(j)]
    for i in range(size):
        ends[0, i], ends[1, i] = i - ends[0, i] * step, i + (ends[1, i] + 1) * step
    for band in range(len(bands)):
        total = 0
        for i in range(size):
            total = bands[band, i] + (total if step == 1 else totals[i])
            totals[u(i + step)] = total
        for i in range(size):
            bands[band, i] = totals[ends[1, i]] - totals[ends[0, i]]
