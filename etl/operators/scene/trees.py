"""Single trees from the canopy's heights: a top is a summit, and its crown falls away round it."""

import math
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.morphology import closed, dilated, trimmed
from etl.operators.pixels import set_pixels
from etl.operators.scene.layers import GROUND, PLANT, ROOF, WATER, Land
from etl.operators.subroutines import subroutine

MIN_HEIGHT = 3.0  # metres
MIN_CROWN_AREA = 1.5  # m2; a smaller one is a pole
MAX_ELONGATION = 4  # a crown's length over its width; a longer one is a wire or a wall
MAX_CROWN_RADIUS = 12  # pixels
GROUND_REACH = 16  # pixels within which ground is sought under a top
MIN_SPACING = 1.5, 0.1  # metres, and a share of its height, from a top to any higher place
MIN_DIP = 0.5, 0.06  # metres, and a share of its height, that the canopy dips between two trees
LOBE_REACH = 7  # pixels from a lobe to the higher part of its crown, at most
CROWN_BASE = 0.4  # of a tree's height; lower plants are not its crown
MAX_SPREAD = 1.0, 0.55  # metres, and a share of its height, from a top to its crown's edge
MAX_BULGE = 1.3  # times the longer of its neighbours that a ray may be, or it runs along a hedge
RAYS = np.exp(2j * np.pi * np.arange(10) / 10).view(float).reshape(-1, 2)  # to a crown's corners
TREE_REACH = 2 * MAX_CROWN_RADIUS + GROUND_REACH  # metres


class Crowns(NamedTuple):
    tops: np.ndarray  # (n, 3)
    ground: np.ndarray  # (n,) the elevation under each top
    crowns: np.ndarray  # (n, corners, 2), anticlockwise
    areas: np.ndarray  # (n,) of the crowns


NO_TREES = Crowns(np.zeros((0, 3)), np.zeros(0), np.zeros((0, len(RAYS), 2)), np.zeros(0))


def find_trees(land: Land, own: Bounds) -> Crowns:
    """The trees whose tops lie in a cell. The land covers it grown by TREE_REACH or more."""
    pixels = land.hits.within(own.grown(TREE_REACH))
    hits = pixels.values
    canopy, floor = (
        land.hits.like(z).within(pixels.bounds).values for z in (land.canopy, land.floor)
    )
    if not (pixels.within(own.grown(1)).values & PLANT).any():
        return NO_TREES
    # Pulses that went deep into a crown, or missed a pixel, leave pits.
    filled = closed(np.fmax(canopy, -np.inf), 1)
    ground = np.where(hits & (GROUND | WATER), floor, np.nan)
    summits = _summits(filled, ground)
    tops = summits[:, 1::-1] + (pixels.column + 0.5, pixels.row + 0.5)
    over_roof = closed(hits & ROOF != 0, 2)[tuple(summits[:, :2].astype(int).T)]
    chosen = np.flatnonzero(own.holds(*tops.T) & ~over_roof)

    radii = np.full((len(chosen), len(RAYS)), 0.5)
    _lengthen(radii, summits[chosen], filled)
    _share_out(radii, summits[chosen], summits)
    radii = np.minimum(radii, MAX_BULGE * np.maximum(np.roll(radii, 1, 1), np.roll(radii, -1, 1)))
    crowns = tops[chosen, None] + radii[..., None] * RAYS
    areas = (radii * np.roll(radii, 1, axis=1)).sum(axis=1) * RAYS[1, 1] / 2
    widths = radii + np.roll(radii, len(RAYS) // 2, axis=1)
    kept = (areas >= MIN_CROWN_AREA) & (widths.max(axis=1) < MAX_ELONGATION * widths.min(axis=1))
    z, under = summits[chosen[kept], 2:].T
    return Crowns(np.column_stack([tops[chosen[kept]], z]), under, crowns[kept], areas[kept])


@numba.njit(cache=True)
def _smooth(canopy: np.ndarray, smooth: np.ndarray) -> None:
    """Write a binomial mean of the plants in each 3 x 3 pixels, none far from the middle one."""
    for row in range(1, canopy.shape[0] - 1):
        for column in range(1, canopy.shape[1] - 1):
            here = canopy[row, column]
            if here > -np.inf:
                total = 0.0
                for i in (-1, 0, 1):
                    for j in (-1, 0, 1):
                        near = min(max(canopy[row + i, column + j], here - 2), here + 2)
                        total += (2 - abs(i)) * (2 - abs(j)) * near
                smooth[row, column] = total / 16


def _summits(canopy: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """The tops, row by row: the row and column of each, its elevation and that of the ground."""
    smooth = np.full_like(canopy, -np.inf)
    _smooth(canopy, smooth)
    is_peak = (smooth > -np.inf) & (smooth >= dilated(smooth, 1))
    peaks = tuple(axis + GROUND_REACH for axis in set_pixels(trimmed(is_peak, GROUND_REACH)))
    # At most a metre over the pixel's own height, or a taller neighbour's edge would count.
    z = np.minimum(dilated(canopy, 1)[peaks], canopy[peaks].astype(float) + 1)
    summits = np.column_stack([*peaks, z, np.full(len(z), np.nan)])
    _ground_tops(summits, smooth, ground)
    return summits[~np.isnan(summits[:, 3])]


@numba.njit(cache=True)
def _ground_tops(summits: np.ndarray, smooth: np.ndarray, ground: np.ndarray) -> None:
    """Fill in the ground under those summits that are high enough, and no lobe of another."""
    for k in range(len(summits)):
        row, column, z = int(summits[k, 0]), int(summits[k, 1]), summits[k, 2]
        under = _ground_under(ground, row, column)
        spacing = MIN_SPACING[0] + MIN_SPACING[1] * (z - under)
        dip = MIN_DIP[0] + MIN_DIP[1] * (z - under)
        if z - under > MIN_HEIGHT and not _is_overtopped(
            smooth, row, column, LOBE_REACH, spacing, dip
        ):
            summits[k, 3] = under


@subroutine
def _is_overtopped(
    smooth: np.ndarray, row: int, column: int, reach: int, spacing: float, dip: float
) -> bool:
    """Whether a higher pixel lies within `spacing`, or farther with no `dip` on the way to it."""
    here = smooth[row, column]
    for i in range(-reach, reach + 1):
        for j in range(-reach, reach + 1):
            there = smooth[row + i, column + j]
            if there < here or (there == here and (i > 0 or (i == 0 and j >= 0))):
                continue
            if i * i + j * j <= spacing**2:
                return True
            steps, lowest = max(abs(i), abs(j)), here
            for k in range(1, steps):
                lowest = min(
                    lowest, smooth[row + round(i * k / steps), column + round(j * k / steps)]
                )
            if i * i + j * j <= reach**2 and lowest > here - dip:
                return True
    return False


@subroutine
def _ground_under(ground: np.ndarray, row: int, column: int) -> float:
    """The nearest ground, weighted by inverse distance; NaN if there is none within reach."""
    total = weights = 0.0
    for reach in (2, 4, 8, GROUND_REACH):
        for i in range(-reach, reach + 1):
            for j in range(-reach, reach + 1):
                if not math.isnan(ground[row + i, column + j]):
                    weight = 1 / (i * i + j * j + 0.5)
                    total, weights = total + weight * ground[row + i, column + j], weights + weight
        if weights:
            return total / weights
    return np.nan


@numba.njit(cache=True)
def _lengthen(radii: np.ndarray, tops: np.ndarray, canopy: np.ndarray) -> None:
    """Follow each ray of each top for as far as the canopy goes on."""
    for k in range(len(tops)):
        row, column, z, under = tops[k, 0], tops[k, 1], tops[k, 2], tops[k, 3]
        base = under + CROWN_BASE * (z - under)
        limit = min(MAX_SPREAD[0] + MAX_SPREAD[1] * (z - under), MAX_CROWN_RADIUS)
        for ray in range(len(RAYS)):
            while radii[k, ray] + 0.5 <= limit:
                out = radii[k, ray] + 0.5
                i, j = round(out * RAYS[ray, 1]), round(out * RAYS[ray, 0])
                if not base < canopy[int(row) + i, int(column) + j] < z + 1:
                    break
                radii[k, ray] = out


@numba.njit(cache=True)
def _share_out(radii: np.ndarray, tops: np.ndarray, summits: np.ndarray) -> None:
    """End each ray at the border with a neighbour, which parts the way to it by their heights."""
    first = 0  # both are in the order of their rows
    for k in range(len(tops)):
        height = tops[k, 2] - tops[k, 3]
        while summits[first, 0] < tops[k, 0] - 2 * MAX_CROWN_RADIUS:
            first += 1
        for other in range(first, len(summits)):
            north, east = summits[other, 0] - tops[k, 0], summits[other, 1] - tops[k, 1]
            if north > 2 * MAX_CROWN_RADIUS:
                break
            if 0 < max(abs(north), abs(east)) <= 2 * MAX_CROWN_RADIUS:
                share = height / (height + summits[other, 2] - summits[other, 3])
                border = share * (north**2 + east**2)
                for ray in range(len(RAYS)):
                    towards = east * RAYS[ray, 0] + north * RAYS[ray, 1]
                    if towards * radii[k, ray] > border:
                        radii[k, ray] = border / towards
