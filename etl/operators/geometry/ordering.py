"""The canonical order of points: by square metre, row by row from the south, then by y, x and z.

Every stage reads its points through this sort, so it works on the numbers as they are stored.
A counting sort puts nearly all points in place, and an insertion sort the rest.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np

from etl.operators.geometry.bounds import Bounds

MOST_STRIPS = 64  # that the counting sort cuts a square metre into
CROWDED = 2_000  # points in one strip that are too many for an insertion sort
EVERYWHERE = Bounds(-math.inf, -math.inf, math.inf, math.inf)


class Axis(NamedTuple):
    """Stored numbers, and how they become metres."""

    stored: np.ndarray
    shift: float = 0.0  # added first
    steps: float = 1.0  # to a unit
    unit: float = 1.0  # m

    def metres(self, chosen: np.ndarray | slice) -> np.ndarray:
        return (self.stored[chosen] + self.shift) / self.steps * self.unit

    def span(self) -> tuple[float, float]:
        """The least and the greatest of one or more places."""
        ends = self._replace(stored=np.array([self.stored.min(), self.stored.max()]))
        return tuple(ends.metres(np.s_[:]).tolist())


class Ordered(NamedTuple):
    places: np.ndarray  # rows of x, y and z, with each place once
    attributes: np.ndarray  # uint8 rows of return number, return count and class
    columns: np.ndarray  # for each point given, its column in those; -1 if it was left out


def ordered(
    axes: Sequence[Axis],
    attributes: Sequence[np.ndarray],
    bounds: Bounds = EVERYWHERE,
    withheld: np.ndarray | None = None,
) -> Ordered:
    """The points that lie in the bounds and are not withheld. See `canonical` for the rules."""
    x, y, z = axes
    withheld = np.zeros(len(x.stored), bool) if withheld is None else withheld
    order = _nearly_sorted(x, y, z, bounds, withheld)
    places, kept = np.empty((3, len(order))), np.empty((3, len(order)), np.uint8)
    for axis, row in zip(axes, places, strict=True):
        _gather(axis, order, row)
    east, north, up = places
    _insertion_sort(east, north, up, order)
    index = np.full(len(withheld), -1, np.int32)
    number, returns, classes = attributes
    returns, number = returns * (number > 0), np.maximum(number, 1)
    np.maximum(returns, number, out=returns)
    count = _merge_twins(east, north, up, order, number, returns, classes, kept, index)
    return Ordered(places[:, :count], kept[:, :count], index)


def _nearly_sorted(x: Axis, y: Axis, z: Axis, bounds: Bounds, withheld: np.ndarray) -> np.ndarray:
    """The points to keep, in an order that is right but for a few points of one square metre."""
    if not (count := len(withheld)):
        return np.zeros(0, np.uint32)
    (west, east), (south, north) = x.span(), y.span()
    west, south, east, north = map(math.floor, Bounds(west, south, east, north).clipped(bounds))
    width, height = max(east - west + 1, 1), max(north - south + 1, 1)
    if width * height <= 16 * count + 1_000_000:
        strips = min(1 << (count // (width * height)).bit_length(), MOST_STRIPS)
        starts = np.zeros(width * height * strips + 1, np.uint32)
        keys, order = np.empty(count, np.int32), np.empty(count, np.uint32)
        _number_strips(x, y, Bounds(*map(float, bounds)), west, south, width, strips, keys)
        keys[withheld] = 0
        if _counting_sort(keys.view(np.uint32), starts, order) < CROWDED:
            return order[starts[0] :]
    used = np.flatnonzero(bounds.holds(x.metres(np.s_[:]), y.metres(np.s_[:])) & ~withheld)
    across, along, up = (axis.metres(used) for axis in (x, y, z))
    return used[np.lexsort((up, across, along, np.floor(across), np.floor(along)))].astype(
        np.uint32
    )


@numba.njit(cache=True, error_model="numpy")
def _number_strips(
    x: Axis,
    y: Axis,
    bounds: Bounds,
    west: int,
    south: int,
    width: int,
    strips: int,
    keys: np.ndarray,
) -> None:
    """Number each point's square metre, and its east-west strip of that. 0 is out of bounds."""
    for i in range(len(keys)):
        east = (x.stored[i] + x.shift) / x.steps * x.unit
        north = (y.stored[i] + y.shift) / y.steps * y.unit
        square = (np.floor(north) - south) * width + (np.floor(east) - west)
        key = 1 + square * strips + (np.floor(north * strips) - np.floor(north) * strips)
        inside = (east >= bounds.west) & (east < bounds.east)
        inside &= (north >= bounds.south) & (north < bounds.north)
        keys[i] = key if inside else 0.0


@numba.njit(cache=True)
def _counting_sort(keys: np.ndarray, starts: np.ndarray, order: np.ndarray) -> int:
    """Gives the count of the commonest key but 0. Afterwards `starts` holds each key's end."""
    for i in range(len(keys)):
        starts[keys[i]] += 1
    total = most = 0
    for key in range(len(starts)):
        count = starts[key]
        starts[key] = total
        total, most = total + count, max(most, count if key else 0)
    for i in range(len(keys)):
        at = starts[keys[i]]
        starts[keys[i]], order[at] = at + 1, i
    return most


@numba.njit(cache=True, error_model="numpy")
def _gather(axis: Axis, order: np.ndarray, metres: np.ndarray) -> None:
    for i in range(len(order)):
        metres[i] = axis.stored[order[i]]
    for i in range(len(order)):  # in a loop of its own, the division is done several at a time
        metres[i] = (metres[i] + axis.shift) / axis.steps * axis.unit


@numba.njit(cache=True)
def _insertion_sort(x: np.ndarray, y: np.ndarray, z: np.ndarray, order: np.ndarray) -> None:
    """Sort within each square metre."""
    for i in range(len(order) - 1):
        j = i
        # One test for both conditions, since either alone is true too often to predict.
        while max(y[j + 1] - y[j], abs(np.floor(x[j + 1]) - np.floor(x[j]))) <= 0:
            k = j + 1
            if y[j] == y[k] and (x[j] < x[k] or (x[j] == x[k] and z[j] <= z[k])):
                break
            x[j], y[j], z[j], x[k], y[k], z[k] = x[k], y[k], z[k], x[j], y[j], z[j]
            order[j], order[k] = order[k], order[j]
            if j == 0:
                break
            j -= 1


@numba.njit(cache=True)
def _merge_twins(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    order: np.ndarray,
    number: np.ndarray,
    returns: np.ndarray,
    classes: np.ndarray,
    kept: np.ndarray,
    index: np.ndarray,
) -> int:
    """Keep each place once, with the attributes that sort last. Gives the count of places."""
    at = best = -1
    for i in range(len(order)):
        point = order[i]
        rank: Any = np.int64(classes[point] << 16 | returns[point] << 8 | number[point])
        is_twin = i > 0 and (x[i] == x[i - 1]) & (y[i] == y[i - 1]) & (z[i] == z[i - 1])
        at, best = (at, max(best, rank)) if is_twin else (at + 1, rank)
        slot = np.uint64(at)  # unsigned, so that Numba does not test it for a sign
        if at != i:
            x[slot], y[slot], z[slot] = x[i], y[i], z[i]
        kept[0, slot], kept[1, slot], kept[2, slot], index[point] = best, best >> 8, best >> 16, at
    return at + 1
