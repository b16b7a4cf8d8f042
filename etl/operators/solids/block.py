"""A footprint's ground level and roof points, and the LoD1.2 block that stands on it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numba
import numpy as np
import shapely

from etl.operators.footprints.repair import repair
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.solids.solid import Solid, extrude, rmse, volume
from etl.operators.solids.validity import Grid, rounded, shape_fault
from etl.operators.subroutines import subroutine

GROUND_REACH = 5.0  # metres around a footprint's bounds in which to look for ground at first
GROUND_BAND = 2.0  # metres; ground this much farther off than the nearest still counts
GROUND_PERCENTILE = 10  # low, so that a building on a slope does not float; a pit is ignored
LOWEST_BLOCK = 0.1  # metres; the least height from a block's floor to its roof
MIN_TOWER_RISE = 4.0  # metres over three quarters of a roof, from which a part is a tower
MAX_CORNERS = 2_000  # of a footprint; the time to check a solid grows with their square
MOST_POINTS = 20_000  # points measured against a solid; more would not change the RMSE
_GROUND_SAMPLE = 2_000  # ground points; plenty for a percentile
_MIN_GROUND_POINTS = 5  # fewer ground points beside a wall could all be outliers
_HEIGHTS_TRIED = 16  # steps in each round of the search for a roof's height
_BATCH = 16  # places in a row that share a short list of edges


@dataclass(frozen=True)
class Block:
    solid: Solid  # valid, and rounded to the grid
    roof_z: float
    rmse: float  # from the points to the solid; NaN where there were none
    volume: float
    footprint: shapely.Polygon  # the one given, unless there is a note
    note: str | None  # why the footprint was simplified


def ground_level(footprint: shapely.Polygon, ground: Cloud) -> float | None:
    """The height of the low side of the ground around an outline; None without ground points."""
    if not len(ground):
        return None
    edges = edges_of(footprint)
    near = np.flatnonzero(to_edges(edges, ground.x, ground.y, GROUND_BAND) < GROUND_BAND)
    if len(near) < _MIN_GROUND_POINTS:
        ground = _thinned(ground, _GROUND_SAMPLE)
        gaps = to_edges(edges, ground.x, ground.y, np.inf)
        near = np.flatnonzero(gaps <= np.sort(gaps)[:_MIN_GROUND_POINTS][-1] + GROUND_BAND)
    heights = np.sort(ground.z[near])
    return float(heights[len(heights) * GROUND_PERCENTILE // 100])


def roof_points(footprint: shapely.Polygon, cloud: Cloud) -> Cloud:
    """The building points inside a footprint."""
    built = np.flatnonzero(cloud.classes == Class.BUILDING.value)
    return cloud[built[are_inside(edges_of(footprint), cloud.x[built], cloud.y[built])]]


def points_inside(footprint: shapely.Polygon, cloud: Cloud) -> np.ndarray:
    """The indices of the points inside a footprint."""
    chosen = np.flatnonzero(Bounds(*footprint.bounds).holds(cloud.x, cloud.y))
    return chosen[are_inside(edges_of(footprint), cloud.x[chosen], cloud.y[chosen])]


def block(footprint: shapely.Polygon, points: Cloud, ground_z: float, grid: Grid) -> Block:
    """The prism whose roof height gives the least RMSE to the points. It needs at least one.

    A point near a wall is measured to that wall, so facades and low annexes do not pull the roof
    down as they would a mean. A tower on a small part of the footprint does not lift it.
    """
    points = _thinned(points, MOST_POINTS)
    body = _without_towers(points, footprint.area)
    to_wall = to_edges(edges_of(footprint), body.x, body.y, np.inf)
    made = prism(footprint, ground_z, roof_height(body.z, to_wall), grid)
    return replace(made, rmse=rmse(made.solid, points.xyz))


def _without_towers(points: Cloud, area: float) -> Cloud:
    """The points, less those in squares that rise far over most of the roof (Tukey's fence).

    It counts squares and not points, of which a tower's walls may have more than all the roof.
    """
    if points.z.max() <= points.z.min() + MIN_TOWER_RISE:
        return points
    side = max(1.0, math.sqrt(area / len(points)))
    keys = np.floor(points.y / side) * 2**26 + np.floor(points.x / side)
    order = keys.argsort(kind="stable")  # quick, as a cloud is nearly in this order
    keys = keys[order]
    is_first = np.concatenate([[True], keys[1:] != keys[:-1]])
    tops = np.maximum.reduceat(points.z[order], is_first.nonzero()[0])
    low, high = np.sort(tops)[[len(tops) // 4, len(tops) * 3 // 4]]
    is_tower = tops > high + max(MIN_TOWER_RISE, 1.5 * (high - low))
    return points[np.sort(order[~is_tower[is_first.cumsum() - 1]])] if is_tower.any() else points


def prism(footprint: shapely.Polygon, ground_z: float, roof_z: float, grid: Grid) -> Block:
    """A valid block of a known height, on a simpler outline if the footprint gives none."""
    roof_z = max(roof_z, ground_z + LOWEST_BLOCK)
    note = None
    for outline, remedy in _ever_simpler(footprint):
        why: str | None = "too many corners"
        if shapely.get_num_coordinates(outline) <= MAX_CORNERS:
            solid = rounded(extrude(outline, ground_z, roof_z), grid)
            if not (why := shape_fault(solid)):
                top, note = float(solid.vertices[-1, 2]), note and f"{note}: {remedy}"
                return Block(solid, top, math.nan, volume(solid), outline, note)
        note = note or why
    raise ValueError(f"no solid from heights {ground_z} and {roof_z}: {note}")


def _ever_simpler(footprint: shapely.Polygon) -> Iterator[tuple[shapely.Polygon, str]]:
    yield footprint, "outline kept"
    for tolerance in (0.01, 0.1, 1.0):
        for part in repair(footprint.simplify(tolerance)).polygons[:1]:
            yield part, f"outline simplified by {tolerance} m"
    padded = footprint.convex_hull.buffer(0.01, cap_style="square", join_style="mitre")
    yield padded.oriented_envelope, "outline replaced by a rectangle"


def _thinned(cloud: Cloud, most: int) -> Cloud:
    return cloud[:: math.ceil(len(cloud) / most)]


def edges_of(polygon: shapely.Polygon) -> np.ndarray:
    """The edges of all a polygon's rings, as rows of x, y, next x and next y."""
    if not shapely.get_num_interior_rings(polygon):  # the usual case, and far quicker
        xy = shapely.get_coordinates(polygon)
        return np.concatenate([xy[:-1], xy[1:]], axis=1)
    xy, ring = shapely.get_coordinates(shapely.get_rings(polygon), return_index=True)
    return np.hstack([xy[:-1], xy[1:]])[ring[:-1] == ring[1:]]


def roof_height(z: np.ndarray, to_wall: np.ndarray) -> float:
    """The height that fits best, by grid search: a stepped roof has several local minima."""
    z = np.ascontiguousarray(z)
    low, high, height = float(z.min()), float(z.max()), math.nan
    for _ in range(3):
        step = (high - low) / _HEIGHTS_TRIED
        height = low + int(_misfits(z, to_wall, low, step).argmin()) * step
        low, high = max(height - step, low), min(height + step, high)
    return height


@numba.njit(cache=True)
def _misfits(z: np.ndarray, to_wall: np.ndarray, low: float, step: float) -> np.ndarray:
    """The summed squared distances from the points to a block, for each of a series of heights."""
    sums, heights = np.zeros(_HEIGHTS_TRIED + 1), np.zeros(_HEIGHTS_TRIED + 1)
    for k in range(len(sums)):
        heights[k] = low + k * step
    for i in range(len(z)):
        own, reach = z[i], to_wall[i]
        for k in range(_HEIGHTS_TRIED + 1):
            sums[k] += min(heights[k] - own, reach) ** 2
    return sums


def to_edges(edges: np.ndarray, x: np.ndarray, y: np.ndarray, limit: float) -> np.ndarray:
    """The distance from each place to the nearest edge, or `limit` if that is less.

    It is quickest where each place is near the one before.
    """
    return _to_edges(edges, np.ascontiguousarray(x), np.ascontiguousarray(y), float(limit))


@numba.njit(cache=True)
def _to_edges(edges: np.ndarray, x: np.ndarray, y: np.ndarray, limit: float) -> np.ndarray:
    found, gaps = np.empty(len(x)), np.empty(len(edges))
    for start in range(0, len(x), _BATCH):
        batch = range(np.uint64(start), np.uint64(min(start + _BATCH, len(x))))  # so it vectorises
        middle, radius, least = min(start + _BATCH // 2, len(x) - 1), 0.0, np.inf
        for i in batch:
            found[i] = limit * limit
            radius = max(radius, abs(x[i] - x[middle]) + abs(y[i] - y[middle]))
        for k in range(len(edges)):
            gaps[k] = _squared(
                edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3], x[middle], y[middle]
            )
            least = min(least, gaps[k])
        reach = (min(math.sqrt(least) + radius, limit) + radius + 1e-6) ** 2
        for k in range(len(edges)):
            if gaps[k] <= reach:
                ax, ay, bx, by = edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3]
                for i in batch:
                    found[i] = min(found[i], _squared(ax, ay, bx, by, x[i], y[i]))
    for k in range(len(x)):
        found[k] = math.sqrt(found[k])
    return found


@subroutine
def _squared(ax: float, ay: float, bx: float, by: float, x: float, y: float) -> float:
    """The squared distance from a place to the edge from a to b."""
    ax, ay = ax - x, ay - y
    dx, dy = bx - x - ax, by - y - ay
    share = min(max(-(ax * dx + ay * dy) / max(dx * dx + dy * dy, 1e-300), 0.0), 1.0)
    return (ax + share * dx) ** 2 + (ay + share * dy) ** 2


def are_inside(edges: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which places are inside, by the even-odd rule. One on a party wall is in one footprint."""
    inside = np.zeros(len(x), bool)
    _count_crossings(edges, np.ascontiguousarray(x), np.ascontiguousarray(y), inside)
    return inside


@numba.njit(cache=True, error_model="numpy")
def _count_crossings(edges: np.ndarray, x: np.ndarray, y: np.ndarray, is_odd: np.ndarray) -> None:
    for k in range(len(edges)):
        ax, ay, bx, by = edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3]
        for i in range(len(x)):
            is_west = x[i] < ax + (y[i] - ay) / (by - ay) * (bx - ax)
            is_odd[i] ^= is_west & ((ay > y[i]) != (by > y[i]))
