"""Pass one: cut the lowest surface into smooth sheets, and tally their rims and their texture.

A sheet may span any number of cells, so every tally is a sum. `verdicts.py` judges the totals.
"""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from etl.operators.classify.echoes import ECHO_REACH, false_echoes
from etl.operators.classify.lowest import (
    GAP_REACH,
    PIT_REACH,
    PIXEL,
    LowestSurface,
    lowest_surface,
    pixels_of,
)
from etl.operators.classify.planes import PixelPlanes, PlaneFitter
from etl.operators.classify.questions import Questions
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.components import Components, find_components
from etl.operators.geometry.morphology import AXES, SQUARE, ahead, only
from etl.operators.geometry.raster import Raster
from etl.operators.subroutines import subroutine

RIM_REACH = 4  # pixels looked at beyond a rim: past a parapet, a gutter or a facade
NECK_REACH = 9  # pixels across the widest ramp or footbridge that is cut off
SCAN_REACH = float(ECHO_REACH + PIT_REACH + GAP_REACH + NECK_REACH + 1)  # m
STOREY = 2.0  # m; a smaller drop is a kerb, a bank or a garden wall
NECK_WALL, NECK_TOP = 1.5, 3.5  # m; every ramp up to a roof passes through these heights
THICKEST = 0.6  # m over a pixel's lowest point, up to which others belong to the same surface
COVER = 1.5  # m over it, from which they hang above that surface
PLANAR = 0.04  # m of roughness
ON_RIM = 0.25  # m of roughness, from which a plane spans a wall, and its slope means nothing
LEVEL_SLOPE = 0.03  # rise over run

# Format 1 stored the first five. New tallies go at the end.
TALLIES = (
    "area",
    *("drops", "rises", "level", "open"),  # sides of pixels on the rim, by what lies beyond
    *("drop_dm", "rise_dm"),  # the heights of those steps
    *("sheer_drops", "rises_to_sheets"),  # walls rather than banks, and roofs rather than crowns
    # Sums of the sides' directions. They cancel all round a roof, and at both ends of a bridge.
    *("drops_east", "drops_north", "rises_east", "rises_north", "open_east", "open_north"),
    *("covered", "planar", "flat"),  # pixels
    *("slope_percent", "roughness_cm"),
    "necks",  # pixels
    "cuts",  # sides at which a neck meets a wider sheet
)
_RECORD = np.dtype([(name, np.int64) for name in TALLIES])


@dataclass(frozen=True)
class Scan:
    sheets: Components
    tallies: np.ndarray  # int64; a row for each sheet, and a column for each of TALLIES
    lowest: Raster  # float32 over the cell, with the bands of `LowestSurface`


def scan(cloud: Cloud, own: Bounds, is_learnt: bool) -> Questions[Scan]:
    """The sheets of a cell, from the points within SCAN_REACH of it.

    Only where trees judge them are false echoes left out, and sheets cut at their necks.
    """
    window = own.grown(SCAN_REACH)
    if not (held := window.holds(cloud.x, cloud.y)).all():
        cloud = cloud[held]
    frame = Raster.covering(window, PIXEL, False, bool)
    pixel, shape = pixels_of(cloud, frame), frame.values.shape
    false = (yield from false_echoes(cloud, pixel, shape)) if is_learnt else np.zeros(0, int)
    surface = lowest_surface(cloud, pixel, shape, false)
    planes = PlaneFitter(surface).tightest()
    surface.smooth[:] = _smooth(surface)
    _add_layer(cloud, pixel, surface, planes)
    necks = np.zeros(shape, bool)
    if is_learnt:
        _find_necks(surface.z, necks)
    east, north = (necks == ahead(necks, step, 1, False) for step in SQUARE)
    sheets = find_components(frame.like(surface.smooth == 1), own, east, north)
    records = np.zeros(sheets.count + 1, _RECORD)
    _tally(sheets.labels.values, surface, planes, necks, records)
    tallies = records[1:].view(np.int64).reshape(-1, len(TALLIES))
    bands = [frame.like(band).within(own).values for band in surface]
    return Scan(sheets, tallies, sheets.labels.like(np.moveaxis(np.array(bands), 0, 2)))


def _smooth(surface: LowestSurface) -> np.ndarray:
    """Pixels joined to all four neighbours, so that no stair or hedge ties a roof to the land."""
    smooth = np.isfinite(surface.z)
    for step in SQUARE:
        joins = surface.joins(step)
        smooth &= joins & ahead(joins, step, -1, False)
    return smooth


@numba.njit(cache=True)
def _find_necks(z: np.ndarray, necks: np.ndarray) -> None:
    """Mark narrow ways with a low wall down on both sides. They are sheets of their own.

    Or else one ramp would make a podium part of the street.
    """
    rows, columns = z.shape
    for north, east in AXES:
        for row in range(1, rows - 1):
            for column in range(1, columns - 1):
                wall = z[row, column] - z[row - north, column - east]
                if not wall > NECK_WALL:
                    continue
                for width in range(1, NECK_REACH + 1):  # from the top of a wall to the next one
                    r, c = row + width * north, column + width * east
                    is_inside = r < rows and 0 <= c < columns
                    rise = z[r, c] - z[r - north, c - east] if is_inside else np.nan
                    if not abs(rise) <= NECK_WALL:
                        is_neck = rise < 0 and max(wall, -rise) < NECK_TOP
                        for k in range(width if is_neck else 0):
                            necks[row + k * north, column + k * east] = True
                        break


def _add_layer(
    cloud: Cloud, pixel: np.ndarray, surface: LowestSurface, planes: PixelPlanes
) -> None:
    """Fill in the bands `thickness` and `covered`."""
    top, thickest = np.full(surface.z.shape, -np.inf, np.float32), np.full(surface.z.shape, -np.inf)
    lowest = tuple(band.ravel() for band in (*surface[:3], planes.rise_east, planes.rise_north))
    points = cloud.x, cloud.y, cloud.z
    _measure_layer(points, pixel.view(np.uint64), lowest, top.ravel(), thickest.ravel())
    surface.covered[:] = only((top - surface.z > COVER).astype(np.float32), top > -np.inf)
    # In steps of 1/64 m, which compress well and add up exactly.
    surface.thickness[:] = only(np.ceil(np.maximum(thickest, 0) * 64) / 64, thickest > -np.inf)


@numba.njit(cache=True)
def _measure_layer(
    points: tuple, pixel: np.ndarray, lowest: tuple, top: np.ndarray, thickest: np.ndarray
) -> None:
    """Find each pixel's highest z, and the greatest height over its plane up to THICKEST."""
    (x, y, z), (bottom, east, north, rise_east, rise_north) = points, lowest
    for i in range(len(pixel)):
        at, height = pixel[i], np.float32(z[i])
        top[at] = height if height > top[at] else top[at]
        over = height - bottom[at] - rise_east[at] * (x[i] - np.floor(x[i]) - east[at])
        over -= rise_north[at] * (y[i] - np.floor(y[i]) - north[at])
        counts = (height > bottom[at]) & (over < THICKEST)
        over = (-np.inf, over)[np.int64(counts)]  # a branch would often be mispredicted
        thickest[at] = over if over > thickest[at] else thickest[at]


@numba.njit(cache=True)
def _tally(
    labels: np.ndarray,
    surface: LowestSurface,
    planes: PixelPlanes,
    necks: np.ndarray,
    records: np.ndarray,
) -> None:
    """Add each pixel to its sheet's record. The surface reaches SCAN_REACH beyond the labels."""
    margin = int(SCAN_REACH)
    for row in range(margin, margin + labels.shape[0]):
        for column in range(margin, margin + labels.shape[1]):
            label = labels[row - margin, column - margin]
            if label == 0:
                continue
            sheet, roughness = records[label], planes.roughness[row, column]
            sheet.area += 1
            sheet.necks += necks[row, column]
            sheet.covered += surface.covered[row, column] == 1
            if np.isfinite(roughness):
                slope = np.hypot(planes.rise_east[row, column], planes.rise_north[row, column])
                sheet.planar += roughness < PLANAR
                sheet.flat += slope < LEVEL_SLOPE
                sheet.slope_percent += int(100 * min(slope, 1)) * (roughness < ON_RIM)
                sheet.roughness_cm += int(100 * min(roughness, 0.2))
            for north, east in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                if surface.smooth[row + north, column + east] != 1:
                    _tally_side(sheet, surface.z, surface.smooth, row, column, north, east)
                else:
                    sheet.cuts += necks[row, column] != necks[row + north, column + east]


@subroutine
def _tally_side(
    sheet: Any, z: np.ndarray, smooth: np.ndarray, row: int, column: int, north: int, east: int
) -> None:
    """Add one side of a pixel on the rim, by what lies beyond it."""
    here = z[row, column]
    first = beyond = z[row + 2 * north, column + 2 * east] - here
    for steps in range(3, RIM_REACH + 1):
        beyond = np.fmin(beyond, z[row + steps * north, column + steps * east] - here)
    # A hillside that only grows steeper is no wall.
    behind = z[row - (RIM_REACH - 1) * north, column - (RIM_REACH - 1) * east] - here
    downhill = min(behind, np.float32(STOREY)) if behind > 0 else np.float32(0)
    if beyond < np.float32(-STOREY) - downhill:
        sheet.drops += 1
        sheet.drop_dm += int(10 * min(-beyond, 15))
        sheet.sheer_drops += first < 0.8 * beyond
        sheet.drops_east += east
        sheet.drops_north += north
    elif beyond > STOREY:
        sheet.rises += 1
        sheet.rise_dm += int(10 * min(beyond, 15))
        sheet.rises_to_sheets += smooth[row + RIM_REACH * north, column + RIM_REACH * east] == 1
        sheet.rises_east += east
        sheet.rises_north += north
    elif np.isnan(beyond):
        sheet.open += 1
        sheet.open_east += east
        sheet.open_north += north
    else:
        sheet.level += 1
