"""Points as the operators see them: in metres, each place once, in one canonical order."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numba
import numpy as np

from etl.operators.geometry.bounds import Bounds


class Class(IntEnum):
    """The ASPRS classes that pgcity gives or reads."""

    NEVER_CLASSIFIED = 0
    OTHER = 1
    GROUND = 2
    LOW_VEGETATION = 3
    MEDIUM_VEGETATION = 4
    HIGH_VEGETATION = 5
    BUILDING = 6
    LOW_NOISE = 7
    KEY_POINT = 8
    WATER = 9
    ROAD = 11
    OVERLAP = 12
    BRIDGE = 17
    HIGH_NOISE = 18


GROUNDS = Class.GROUND, Class.KEY_POINT, Class.ROAD  # what surveys call the bare earth
PLANTS = Class.LOW_VEGETATION, Class.MEDIUM_VEGETATION, Class.HIGH_VEGETATION


@dataclass(frozen=True)
class Cloud:
    """Points ordered by square metre, row by row from the south, then by y, x and z.

    The order is that of the whole survey: any two windows agree on the points that they share,
    so a sum over neighbours gives the same bits in both.
    """

    x: np.ndarray  # float64
    y: np.ndarray
    z: np.ndarray
    return_number: np.ndarray  # uint8, from 1
    return_count: np.ndarray  # uint8, at least return_number
    classes: np.ndarray  # uint8

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, chosen: np.ndarray | slice) -> Cloud:
        if isinstance(chosen, slice):
            return Cloud(*(column[chosen] for column in vars(self).values()))
        indices = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Cloud(*(column.take(indices) for column in vars(self).values()))

    @property
    def xyz(self) -> np.ndarray:
        return np.column_stack([self.x, self.y, self.z])

    def of_class(self, code: int) -> Cloud:
        return self[np.flatnonzero(self.classes == code)]

    def within(self, bounds: Bounds) -> Cloud:
        first, last = np.searchsorted(self.y, [np.floor(bounds.south), np.ceil(bounds.north)])
        rows = self[first:last]
        return rows[np.flatnonzero(bounds.holds(rows.x, rows.y))]


def canonical(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    return_number: np.ndarray | None = None,
    return_count: np.ndarray | None = None,
    classes: np.ndarray | None = None,
) -> tuple[Cloud, np.ndarray]:
    """The cloud of some points, and for each of those its index in the cloud.

    Points at one place count once, with the attributes that sort last. Return numbers that are
    missing or 0 mean a single return. No points give an empty cloud.
    """
    absent = np.zeros(len(x), np.uint8)
    number, count, codes = (
        absent if column is None else np.asarray(column, np.uint8)
        for column in (return_number, return_count, classes)
    )
    count = np.where(number == 0, np.uint8(1), np.maximum(count, number))
    number = np.maximum(number, np.uint8(1))
    x, y, z = (np.ascontiguousarray(axis, np.float64) for axis in (x, y, z))
    rank = codes.astype(np.int32) << 16 | count.astype(np.int32) << 8 | number
    kept, index = _distinct(_sorted(x, y, z), x, y, z, rank)
    return Cloud(x, y, z, number, count, codes)[kept], index


def _sorted(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    if len(x):
        west, south = np.floor(x.min()), np.floor(y.min())
        width, height = int(x.max() - west) + 1, int(y.max() - south) + 1
        if width * height <= 16 * len(x) + 1_000_000:
            order, crowded = _sorted_by_counting(x, y, z, int(west), int(south), width, height)
            if not crowded:
                return order
    return np.lexsort((z, x, y, np.floor(x), np.floor(y)))


@numba.njit(cache=True)
def _sorted_by_counting(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, west: int, south: int, width: int, height: int
) -> tuple[np.ndarray, bool]:
    """Gives up, and says so, where a square metre is too crowded for an insertion sort."""
    square = np.empty(len(x), np.int64)
    starts = np.zeros(width * height + 1, np.int64)
    for i in range(len(x)):
        square[i] = (int(np.floor(y[i])) - south) * width + int(np.floor(x[i])) - west
        starts[square[i] + 1] += 1
    order = np.empty(len(x), np.int64)
    if starts.max() > 5_000:
        return order, True
    starts = np.cumsum(starts)
    ends = starts.copy()
    for i in range(len(x)):
        slot = ends[square[i]]
        ends[square[i]] += 1
        while slot > starts[square[i]]:
            j = order[slot - 1]
            if y[j] < y[i] or (y[j] == y[i] and (x[j] < x[i] or (x[j] == x[i] and z[j] <= z[i]))):
                break
            order[slot] = j
            slot -= 1
        order[slot] = i
    return order, False


@numba.njit(cache=True)
def _distinct(
    order: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray, rank: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    kept, index = np.empty_like(order), np.empty_like(order)
    count = 0
    for i in order:
        j = kept[count - 1] if count else i
        if count == 0 or x[i] != x[j] or y[i] != y[j] or z[i] != z[j]:
            kept[count] = i
            count += 1
        elif rank[i] > rank[j]:
            kept[count - 1] = i
        index[i] = count - 1
    return kept[:count], index
