"""How high a place stands over the land far around it, seen on a coarse raster.

From nearby, a podium that a ramp joins to the street looks like a square, and a low roof among
taller wings looks like a courtyard. Both are higher than the land in nearly every direction.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from etl.operators.classify.lowest import LowestSurface
from etl.operators.classify.questions import Features, Named, of_samples
from etl.operators.classify.trees import as_bytes, encoded
from etl.operators.geometry.morphology import AXES, Step, dilated, eroded, flat_step, only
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
        on_sheets = only(z, smooth == 1)
        on_land = only(on_sheets, verdicts.values < 0)
        anything, sheets, land = (_coarse(lowest.like(band)) for band in (z, on_sheets, on_land))
        return cls(anything, sheets.values, land.values)

    def features(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Features:
        """Encoded, for places that lie FAR_REACH inside the rasters."""
        at = self.anything.flat_index(x, y)
        walls = descents(self.anything.values, COARSE_WALL, STEPS)
        descent = {f"far_descent_rank_{rank}": walls[rank] for rank in (0, 1, 2, 3, 5)}
        over_lows, over_opened = (
            encoded((name, z - raster.take(at)) for name, raster in rasters)
            for rasters in (self._lows(), self._openings())
        )
        return over_lows | of_samples(descent, at) | over_opened

    def _lows(self) -> Named:
        lows = ranked([low for axis in AXES for low in _lowest_both_ways(self.sheets, axis)])
        return ((f"over_far_rank_{rank}", lows[rank]) for rank in (0, 2, 4, 5, 6, 7))

    def _openings(self) -> Named:
        heights = self.anything.values
        half, void = STEPS // 2, heights * 0
        lines = ranked([dilated(eroded(heights, half, (a,)) + void, half, (a,)) for a in AXES])
        for rank in (0, 2, 3):
            yield f"far_ridge_rank_{rank}", lines[rank]
        yield "over_far_opened", dilated(eroded(heights, half) + void, half)
        yield "over_far_land", eroded(self.land, STEPS)

    def lowest_land(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The z of the lowest sheet within a ray's length of some places; NaN without any."""
        return self._lowest_sheet.take(self.anything.flat_index(x, y))

    @cached_property
    def _lowest_sheet(self) -> np.ndarray:
        return eroded(self.sheets, STEPS)


def descents(z: np.ndarray, wall: float, steps: int) -> list[np.ndarray]:
    """Along each of eight rays, how far a walk gets below its start by walls alone, not by slopes.

    The rasters are encoded and `ranked`, and right but for `steps` from their edge.
    """
    flat, rays = z.ravel(), []
    for axis in AXES:
        step = flat_step(axis, z.shape[1])
        net = flat[step:] - flat[:-step]  # the sum of the walls that are met in `stride` steps
        net.view(np.int32)[:] *= np.abs(net) > wall  # as integers, since NaN times 0 is not 0
        onward, back = np.zeros_like(flat), np.zeros_like(flat)
        stride, walked = 1, 0
        while walked < steps:
            if 2 * stride <= min(walked, steps - walked):
                net, stride = net[: -stride * step] + net[stride * step :], 2 * stride
            here, there = np.s_[: -stride * step], np.s_[stride * step :]
            np.maximum(onward[here], onward[there] - net, out=onward[here])
            np.maximum(back[there], back[here] + net, out=back[there])
            walked += stride
        rays += [as_bytes(ray).reshape(z.shape) for ray in (onward, back)]
    return ranked(rays)


def ranked(rasters: list[np.ndarray]) -> list[np.ndarray]:
    """Sorted pixel by pixel, so that no compass direction is special. It is Batcher's network."""
    count, run = len(rasters), 1
    while run < count:  # merge the sorted runs two by two
        gap = run
        while gap:
            for a in range(gap % run, count - gap):
                if (a - gap % run) // gap % 2 == 0 and a // (2 * run) == (a + gap) // (2 * run):
                    pair = rasters[a], rasters[a + gap]
                    rasters[a], rasters[a + gap] = np.minimum(*pair), np.maximum(*pair)
            gap //= 2
        run *= 2
    return rasters


def _lowest_both_ways(z: np.ndarray, axis: Step) -> tuple[np.ndarray, np.ndarray]:
    """The lowest z along two rays, with FALL added for the distance; infinite where they have none.

    The rasters are right but for STEPS from their edge.
    """
    onward, step, reached = np.fmin(z.ravel(), np.inf), flat_step(axis, z.shape[1]), 0
    back = onward.copy()
    while stride := min(reached + 1, STEPS - reached):
        fall = np.float32(FALL * COARSE * stride * np.hypot(*axis))
        here, there = np.s_[: -stride * step], np.s_[stride * step :]
        np.minimum(onward[here], onward[there] + fall, out=onward[here])
        np.minimum(back[there], back[here] + fall, out=back[there])
        reached += stride
    return onward.reshape(z.shape), back.reshape(z.shape)


def _coarse(fine: Raster) -> Raster:
    """The minimum of each whole square of two by two pixels, aligned to the CRS origin."""
    z = fine.values[fine.row % 2 :, fine.column % 2 :]
    z = z[: len(z) // 2 * 2, : z.shape[1] // 2 * 2]
    z = np.fmin(z[::2], z[1::2])
    z = np.fmin(z[:, ::2], z[:, 1::2])
    return Raster(z, (fine.column + 1) // 2, (fine.row + 1) // 2, COARSE * fine.pixel)
