"""Points as the operators see them: in metres, each place once, in one canonical order."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.ordering import Axis, ordered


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
    found = ordered(
        [Axis(np.require(axis, np.float64, ["C", "W"])) for axis in (x, y, z)],
        [
            absent if column is None else np.require(column, np.uint8, ["C", "W"])
            for column in (return_number, return_count, classes)
        ],
    )
    return Cloud(*found.places, *found.attributes), found.columns
