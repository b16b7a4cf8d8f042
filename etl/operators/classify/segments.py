"""The whole object, and the whole plane, that each pixel of the lowest surface belongs to.

A roof is wide, made of a few planes, and as smooth as the road beside it. A hedge is narrow, and
a little rough all over. A segment counts only within SPAN of the pixel, which leaves no seams.
"""

import numba
import numpy as np

from etl.operators.classify.lowest import LowestSurface
from etl.operators.classify.planes import PlaneFitter
from etl.operators.classify.questions import Features
from etl.operators.geometry.morphology import SQUARE, ahead, dilated, eroded, summed

SPAN = 10  # pixels on each side
NOISE_SPAN = 14  # pixels on each side, in which the smoothest patch shows the sensor's noise
SEGMENT_REACH = NOISE_SPAN + 6  # pixels
STEP = 1.2  # m from one pixel to the next, at which an object ends
TOLERANCES = {"tight": 0.035, "loose": 0.09}  # m of roughness, up to which a pixel is planar
MM = 1000


def segment_rasters(surface: LowestSurface) -> Features:
    """Rasters that are right but for SEGMENT_REACH from their edge."""
    planes = PlaneFitter(surface, np.ones_like(surface.z)).tightest()
    slope, roughness = planes.slope, planes.deviation
    # A plane vouches for all its samples, and so for those at a ridge or an eave.
    best = eroded(roughness, 1)
    is_sheet = surface.smooth == 1
    noise = _quietest(np.where(is_sheet, roughness, np.nan))
    thickness = np.where(is_sheet, surface.thickness, np.nan)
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
    rasters["plane_slope_nearby"] = _mean(np.where(planar["loose"], slope / 4, np.nan), 1) * 4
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
    drops = np.zeros(z.shape, np.int32)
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
            np.where(is_thick, surface.thickness * MM, 0),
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
    known = np.isfinite(values)
    count = summed(known, radius)
    total = summed(np.where(known, np.minimum(values, 1) * MM, 0), radius)
    return total / np.where(count > radius, count * MM, np.nan)


def _quietest(values: np.ndarray) -> np.ndarray:
    return eroded(_mean(values, 3), NOISE_SPAN)


def _segment_sums(values: list[np.ndarray], joins: list[np.ndarray]) -> np.ndarray:
    """For each raster, its sum over the pixels reached by a walk along a column and then a row.

    `joins` say which pixels are joined to the next one east, and to the next one north.
    """
    stacked = np.stack(values, axis=2, dtype=np.int32, casting="unsafe")
    along_rows = _run_sums(stacked, joins[0])
    along_both = _run_sums(along_rows.transpose(1, 0, 2), joins[1].T)
    return np.ascontiguousarray(along_both.transpose(2, 1, 0), np.float32)


@numba.njit(cache=True)
def _run_sums(values: np.ndarray, joins: np.ndarray) -> np.ndarray:
    """The sums over each pixel's unbroken run along its row, up to SPAN on each side."""
    rows, columns, bands = values.shape
    sums, totals = np.empty(values.shape, np.int32), np.zeros((columns + 1, bands), np.int32)
    for row in range(rows):
        first = 0
        for last in range(columns):
            for band in range(bands):
                totals[last + 1, band] = totals[last, band] + values[row, last, band]
            if last + 1 < columns and joins[row, last]:
                continue
            for column in range(first, last + 1):
                low, high = max(column - SPAN, first), min(column + SPAN, last) + 1
                for band in range(bands):
                    sums[row, column, band] = totals[high, band] - totals[low, band]
            first = last + 1
    return sums
