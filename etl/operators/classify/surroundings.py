"""How high a place stands over the land far around it, seen on a coarse raster.

From nearby, a podium that a ramp joins to the street looks like a square, and a low roof among
taller wings looks like a courtyard. Both are higher than the land in nearly every direction.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from etl.operators.classify.lowest import LowestSurface
from etl.operators.classify.questions import Named
from etl.operators.geometry.morphology import AXES, Step, ahead, both_ways, dilated, eroded
from etl.operators.geometry.raster import Raster

COARSE = 2  # pixels of the lowest surface to the side of a coarse one
STEPS = 48  # coarse pixels that a ray runs
FAR_REACH = COARSE * (STEPS + 2)  # pixels, with room to align the coarse ones
COARSE_WALL = 2.0  # m from one coarse pixel to the next
FALL = 0.03  # rise over run that is put down to the lie of the land


@dataclass(frozen=True)
class Surroundings:
    """Coarse rasters of the lowest z; NaN where there is none."""

    anything: Raster
    sheets: np.ndarray  # on any sheet
    land: np.ndarray  # on a sheet that is not raised

    @classmethod
    def of(cls, lowest: Raster, verdicts: Raster) -> Surroundings:
        """The two rasters cover the same pixels."""
        z, smooth = (lowest.values[..., LowestSurface._fields.index(b)] for b in ("z", "smooth"))
        on_sheets = np.where(smooth == 1, z, np.nan)
        on_land = np.where(verdicts.values < 0, on_sheets, np.nan)
        anything, sheets, land = (_coarse(lowest.like(band)) for band in (z, on_sheets, on_land))
        return cls(anything, sheets.values, land.values)

    def features(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Named:
        """For places that lie FAR_REACH inside the rasters."""
        at = np.ravel_multi_index(self.anything.index(x, y), self.land.shape)
        heights, rays = self.anything.values, both_ways(AXES)
        lows = ranked([_lowest_ahead(self.sheets, step) for step in rays])
        for rank in (0, 2, 4, 5, 6, 7):
            yield f"over_far_rank_{rank}", z - lows[rank].take(at)
        walls = ranked([descent(heights, step, COARSE_WALL, STEPS) for step in rays])
        for rank in (0, 1, 2, 3, 5):
            yield f"far_descent_rank_{rank}", walls[rank].take(at)
        half, void = STEPS // 2, heights * 0
        lines = ranked([dilated(eroded(heights, half, (a,)) + void, half, (a,)) for a in AXES])
        for rank in (0, 2, 3):
            yield f"far_ridge_rank_{rank}", z - lines[rank].take(at)
        yield "over_far_opened", z - dilated(eroded(heights, half) + void, half).take(at)
        yield "over_far_land", z - eroded(self.land, STEPS).take(at)

    def lowest_land(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The z of the lowest sheet within a ray's length of some places; NaN without any."""
        return self.anything.like(eroded(self.sheets, STEPS)).at(x, y)


def descent(z: np.ndarray, step: Step, wall: float, steps: int) -> np.ndarray:
    """How far a straight walk gets below its start by walls alone, not by slopes."""
    net = ahead(z, step) - z
    net = np.where(np.abs(net) > wall, net, 0)
    deepest, walked = np.minimum(net, 0), 1
    nets = {1: net}  # the sum of the walls met in so many steps
    while walked < steps:
        stride = min(walked, steps - walked)
        np.minimum(deepest, nets[stride] + ahead(deepest, step, stride, 0), out=deepest)
        nets[2 * stride] = nets[stride] + ahead(nets[stride], step, stride, 0)
        walked += stride
    return -deepest


def ranked(rasters: list[np.ndarray]) -> list[np.ndarray]:
    """Sorted pixel by pixel, so that no compass direction is special."""
    for end in range(1, len(rasters)):
        for k in range(end, 0, -1):
            pair = rasters[k - 1], rasters[k]
            rasters[k - 1], rasters[k] = np.minimum(*pair), np.maximum(*pair)
    return rasters


def _lowest_ahead(z: np.ndarray, step: Step) -> np.ndarray:
    """The lowest z along a ray, with FALL added for the distance; infinite where it has none."""
    low, reached = np.where(np.isnan(z), np.inf, z), 0
    while reached < STEPS:
        stride = min(reached + 1, STEPS - reached)
        fall = np.float32(FALL * COARSE * stride * np.hypot(*step))
        np.minimum(low, ahead(low, step, stride, np.inf) + fall, out=low)
        reached += stride
    return low


def _coarse(fine: Raster) -> Raster:
    """The minimum of each whole square of two by two pixels, aligned to the CRS origin."""
    z = fine.values[fine.row % 2 :, fine.column % 2 :]
    z = z[: len(z) // 2 * 2, : z.shape[1] // 2 * 2]
    z = np.fmin(z[::2], z[1::2])
    z = np.fmin(z[:, ::2], z[:, 1::2])
    return Raster(z, (fine.column + 1) // 2, (fine.row + 1) // 2, COARSE * fine.pixel)
