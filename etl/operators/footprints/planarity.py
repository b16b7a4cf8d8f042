"""Telling roofs from foliage by shape alone: a roof is made of planes, and a crown is not."""

from __future__ import annotations

import numba
import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.raster import Raster
from etl.operators.pixels import set_pixels
from etl.operators.subroutines import subroutine

UNKNOWN, ROUGH, PLANAR = range(3)
PLANARITY_REACH = 2.0  # metres of points needed round the bounds
MAX_PLANE_RESIDUAL = 0.06  # metres; roof tiles and shifted flight strips stay within it
MIN_WINDOW_SAMPLES = 7  # of the nine in a window; fewer would fit a plane by chance
MAX_SLOPE = 2.0  # rise per metre; a steeper plane is a wall, or the flank of a crown
MIN_DENSITY = 2.0  # points per m2; a sparser scan fills too few windows to be judged
MIN_JUDGED_AREA = 8  # m2; an object of which less can be judged is taken for a roof
MIN_ROOF_PLANAR_SHARE = 0.1  # a roof crowded with dormers is planar in twice this share
CONTROL = 3.0  # metres of ground around an object that show how clean the scan is
MIN_GROUND_PLANAR_SHARE = 0.3  # where less of the ground is planar, the scan is too noisy


def planarity(cloud: Cloud, bounds: Bounds, from_above: bool) -> Raster:
    """For each square metre, whether its highest (or lowest) point lies on a plane of 3 by 3 m.

    One point per square makes the test the same at any density over MIN_DENSITY. Under that,
    most squares are UNKNOWN. The points reach PLANARITY_REACH beyond the bounds.
    """
    frame = Raster.covering(bounds.grown(PLANARITY_REACH), 1, UNKNOWN, np.uint8)
    z = cloud.z if from_above else -cloud.z
    x, y, top = cloud.x - frame.column, cloud.y - frame.row, np.full(frame.values.shape, -1)
    _judge(x, y, np.ascontiguousarray(z), top, frame.values)
    return frame.within(bounds)


def is_foliage(mask: Raster, cloud: Cloud) -> bool:
    """Whether the building points on a mask are too rough for a roof.

    A scan that is too sparse to tell, or in which the ground is as rough, gives no.
    """
    bounds = mask.bounds
    if (
        np.count_nonzero(bounds.holds(cloud.x, cloud.y))
        < MIN_DENSITY * mask.values.size * mask.pixel**2
    ):
        return False
    rows, columns = set_pixels(mask.values)
    x, y = (mask.column + columns) * mask.pixel, (mask.row + rows) * mask.pixel
    roof = planarity(cloud.of_class(Class.BUILDING), bounds, from_above=True).at(x, y)
    if (
        np.count_nonzero(roof) * mask.pixel**2 < MIN_JUDGED_AREA
        or _share(roof) >= MIN_ROOF_PLANAR_SHARE
    ):
        return False
    ground = planarity(cloud.of_class(Class.GROUND), bounds.grown(CONTROL), from_above=False)
    return _share(ground.values) >= MIN_GROUND_PLANAR_SHARE


def _share(verdicts: np.ndarray) -> float:
    """The share of the judged squares that are planar; 1 where none is judged."""
    judged = np.count_nonzero(verdicts != UNKNOWN)
    return float(np.count_nonzero(verdicts == PLANAR) / judged) if judged else 1.0


@numba.njit(cache=True)
def _judge(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, top: np.ndarray, verdicts: np.ndarray
) -> None:
    """Fill `verdicts` from a plane fitted to the highest points of each three by three squares.

    `top` comes as -1, and takes the index of each square's highest point.
    """
    rows, columns = verdicts.shape
    for i in range(len(x)):
        if 0 <= y[i] < rows and 0 <= x[i] < columns:
            at = int(y[i]), int(x[i])
            if top[at] < 0 or z[i] > z[top[at]]:
                top[at] = i
    for row in range(1, rows - 1):
        for column in range(1, columns - 1):
            if top[row, column] < 0:
                continue
            verdict = _fit(x, y, z, top, row, column)
            # A plane vouches for all its samples, and so for those at a ridge or an eave.
            for r in range(row - 1, row + 2):
                for c in range(column - 1, column + 2):
                    if top[r, c] >= 0:
                        verdicts[r, c] = max(verdicts[r, c], verdict)


@subroutine
def _fit(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, top: np.ndarray, row: int, column: int
) -> int:
    """The verdict on the window around a square, by least squares."""
    middle = top[row, column]
    n = su = sv = sw = uu = uv = vv = uw = vw = ww = 0.0
    for r in range(row - 1, row + 2):
        for c in range(column - 1, column + 2):
            i = top[r, c]
            if i >= 0:
                u, v, w = x[i] - x[middle], y[i] - y[middle], z[i] - z[middle]
                n, su, sv, sw = n + 1, su + u, sv + v, sw + w
                uu, uv, vv = uu + u * u, uv + u * v, vv + v * v
                uw, vw, ww = uw + u * w, vw + v * w, ww + w * w
    uu, uv, vv = uu - su * su / n, uv - su * sv / n, vv - sv * sv / n
    uw, vw, ww = uw - su * sw / n, vw - sv * sw / n, ww - sw * sw / n
    determinant = uu * vv - uv * uv
    if n < MIN_WINDOW_SAMPLES or determinant <= 0:
        return UNKNOWN
    east, north = (uw * vv - vw * uv) / determinant, (vw * uu - uw * uv) / determinant
    steepness = east**2 + north**2
    variance = (ww - east * uw - north * vw) / (n - 3) / (1 + steepness)
    return PLANAR if variance < MAX_PLANE_RESIDUAL**2 and steepness < MAX_SLOPE**2 else ROUGH
