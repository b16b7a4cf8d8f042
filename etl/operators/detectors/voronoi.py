"""Tse, Gold and Kidner: coarse Voronoi polygons, split where the height breaks.

The polygons are drawn on the pixels of the lowest surface. A sector is a whole polygon, or one side
of its break. No classes are read.
"""

from __future__ import annotations

import math

import numba
import numpy as np
from scipy import ndimage

from etl.operators.detectors import lows
from etl.operators.detectors.base import ENVELOPE, Detector, Rasters, RasterSpec
from etl.operators.detectors.pixels import aligned, gaps_filled, resampled, squares
from etl.operators.detectors.sharpen import sharpened_outline
from etl.operators.footprints.mask import MASK_PIXEL
from etl.operators.footprints.planarity import ROUGH
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud

SIDE = 8  # pixels; each square of this side gives the Voronoi diagram one seed
MIN_BREAK_HEIGHT = 1.8  # metres; a lower step is no wall
MIN_SAMPLES = 3  # on each side of a break
TURNS = 6  # directions tried for a break, to either side of the first estimate
TURN_STEP = math.radians(5)  # between the directions tried for a break
SHIFT_STEP = 0.5  # pixels between the places tried for a break
MAX_GAP = 2  # pixels; empty pixels this near a point take its height
RAY_LENGTH = 120.0  # metres within which a building's walls must close round a sector
SURVEY_EDGE = 30.0  # metres; a ray that leaves the survey sooner has seen too little
MAX_HIDDEN_GRADIENT = 0.2  # the steepest fall assumed of ground that something hides
MIN_WALL_SHARE = 0.6  # of a sector's conclusive rays, that must go down a wall for it to be roof
MIN_WALL_RAYS = 3  # that go down a wall; at the survey's corner only three stay inside it

_RAYS = 8  # cast from each sector
_STEP = 2  # pixels between the samples along a ray
_MARGIN = lows.ROOF_REACH + MAX_GAP * MASK_PIXEL  # metres round the bounds
_REACH = _MARGIN + RAY_LENGTH + 5 * SIDE * MASK_PIXEL


def reduce_to_sectors(cloud: Cloud, rasters: Rasters, bounds: Bounds) -> Rasters:
    """The sectors inside a closed boundary of breaks, and the heading of each polygon's break."""
    surface = rasters["lows"].within(aligned(bounds.grown(_REACH), SIDE * MASK_PIXEL))
    # One stray echo would outweigh a wall.
    around = ndimage.median_filter(gaps_filled(surface.values, 1), 3)
    z = np.where(surface.values < around - 2 * MIN_BREAK_HEIGHT, around, surface.values)
    seeds = _seeds(squares(surface.like(z), SIDE))
    sectors, headings = _split_polygons(z, _nearest_seeds(seeds))
    sampled = np.where(np.isfinite(z), sectors, 0)
    ids, heights = np.unique(sampled), np.full(2 * headings.size + 1, np.nan)
    ids = ids[ids > 0]
    rough = np.zeros(len(heights), bool)
    if len(ids):
        heights[ids] = ndimage.median(z, sampled, ids)
        is_rough = resampled(rasters["planarity"], surface) == ROUGH
        rough[ids] = ndimage.mean(is_rough, sampled, ids) > 0.5
    near = surface.like(sectors).within(bounds.grown(_MARGIN))
    feet = _feet(sectors, heights, rough, np.unique(near.values))[near.values]
    own_z = surface.within(near.bounds).values
    filled = gaps_filled(own_z, MAX_GAP)
    raised = ~np.isnan(feet) & np.isfinite(filled)
    # The ground that shows through a crown is planar too.
    verdict = np.where(
        filled > feet + MIN_BREAK_HEIGHT / 2, resampled(rasters["planarity"], near), ROUGH
    )
    mask = lows.roofs_among(near.like(raised), filled, verdict)
    bare = np.where(rough[near.values], np.nan, heights[near.values])
    found = {
        "mask": mask.values,
        "floor": np.where(raised, feet, bare).astype(np.float32),
        "top": np.where(mask.values, lows.roof_top(own_z), np.nan),
        "heading": np.append(np.nan, headings.repeat(2))[near.values].astype(np.float32),
    }
    return {name: near.like(values).within(bounds) for name, values in found.items()}


def _seeds(heights: np.ndarray) -> np.ndarray:
    """For each square, the row and column of its lowest point near the middle; -1 for none."""
    up, across = np.divmod(np.arange(SIDE * SIDE), SIDE)
    middle = np.maximum(abs(up - (SIDE - 1) / 2), abs(across - (SIDE - 1) / 2)) < SIDE / 4
    candidates = np.where(middle, heights, np.inf)
    chosen = candidates.argmin(axis=2)
    rows, columns = np.ogrid[: chosen.shape[0], : chosen.shape[1]]
    seeds = np.stack([rows * SIDE + up[chosen], columns * SIDE + across[chosen]], axis=2)
    return np.where(np.isfinite(candidates.min(axis=2, keepdims=True)), seeds, -1)


@numba.njit(cache=True)
def _nearest_seeds(seeds: np.ndarray) -> np.ndarray:
    """The Voronoi diagram: for each pixel the number of its seed's square, or -1."""
    rows, columns = seeds.shape[:2]
    polygons = np.full((rows * SIDE, columns * SIDE), -1, np.int64)
    for row in range(rows * SIDE):
        for column in range(columns * SIDE):
            least = (SIDE + 1) ** 2  # any seed this near is in the nine squares around
            for i in range(max(row // SIDE - 1, 0), min(row // SIDE + 2, rows)):
                for j in range(max(column // SIDE - 1, 0), min(column // SIDE + 2, columns)):
                    squared = (seeds[i, j, 0] - row) ** 2 + (seeds[i, j, 1] - column) ** 2
                    if seeds[i, j, 0] >= 0 and squared < least:
                        least, polygons[row, column] = squared, i * columns + j
    return polygons


@numba.njit(cache=True)
def _split_polygons(z: np.ndarray, polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's sector (2p + 1 or 2p + 2 in polygon p), and each break's heading or NaN."""
    rows, columns = z.shape[0] // SIDE, z.shape[1] // SIDE
    sectors, headings = np.zeros(z.shape, np.int64), np.full(rows * columns, np.nan)
    pixels = np.empty((9 * SIDE * SIDE, 3))
    for polygon in range(rows * columns):
        south, west, count = polygon // columns * SIDE, polygon % columns * SIDE, 0
        for row in range(max(south - SIDE, 0), min(south + 2 * SIDE, z.shape[0])):
            for column in range(max(west - SIDE, 0), min(west + 2 * SIDE, z.shape[1])):
                if polygons[row, column] == polygon:
                    pixels[count, 0], pixels[count, 1] = column - west, row - south
                    pixels[count, 2] = z[row, column]
                    count += 1
        angle, offset = _find_break(pixels[:count][np.isfinite(pixels[:count, 2])])
        headings[polygon] = angle + math.pi / 2
        for x, y, _ in pixels[:count]:
            beyond = x * math.cos(angle) + y * math.sin(angle) >= offset
            sectors[south + int(y), west + int(x)] = 2 * polygon + 1 + beyond
    return sectors, headings


@numba.njit(cache=True)
def _find_break(points: np.ndarray) -> tuple[float, float]:
    """The angle across the break that best parts low from high, and how far that way it lies."""
    count, best = len(points), (np.nan, np.nan)
    if count < 2 * MIN_SAMPLES:
        return best
    x, y, z = points[:, 0], points[:, 1], points[:, 2] - points[:, 2].mean()
    if z.max() - z.min() < MIN_BREAK_HEIGHT:
        return best
    # The least-squares plane slopes across the wall, which gives the first direction to try.
    # A break must explain more of the heights' variance than that plane does.
    u, v = x - x.mean(), y - y.mean()
    uu, uv, vv, uz, vz = (u * u).sum(), (u * v).sum(), (v * v).sum(), (u * z).sum(), (v * z).sum()
    east, north = uz * vv - vz * uv, vz * uu - uz * uv
    most = (east * uz + north * vz) / max(uu * vv - uv * uv, 1e-9)
    reach = int(3 * SIDE / SHIFT_STEP)
    for turn in range(-TURNS, TURNS + 1):
        angle = math.atan2(north, east) + turn * TURN_STEP
        sums, counts = np.zeros(2 * reach), np.zeros(2 * reach)
        for i in range(count):
            slot = (
                math.floor((x[i] * math.cos(angle) + y[i] * math.sin(angle)) / SHIFT_STEP) + reach
            )
            sums[slot] += z[i]
            counts[slot] += 1
        below = low = 0.0
        for slot in range(2 * reach):
            below, low = below + sums[slot], low + counts[slot]
            if MIN_SAMPLES <= low <= count - MIN_SAMPLES:
                step = -below * count / (low * (count - low))
                if step >= MIN_BREAK_HEIGHT and -below * step > most:
                    most, best = -below * step, (angle, (slot + 1 - reach) * SHIFT_STEP)
    return best


@numba.njit(cache=True)
def _feet(
    sectors: np.ndarray, heights: np.ndarray, rough: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """The height of the lowest wall foot around each wanted sector; NaN if not enclosed."""
    sums = np.zeros((len(heights), 3), np.int64)
    for row in range(sectors.shape[0]):
        for column in range(sectors.shape[1]):
            for k, value in enumerate((row, column, 1)):
                sums[sectors[row, column], k] += value
    feet = np.full(len(heights), np.nan)
    for sector in wanted:
        if np.isnan(heights[sector]):
            continue
        row, column = sums[sector, 0] // sums[sector, 2], sums[sector, 1] // sums[sector, 2]
        walls, rays, least = 0, 0, np.inf
        for ray in range(_RAYS):
            foot = _walk(sectors, heights, rough, row, column, heights[sector], ray)
            rays += not np.isnan(foot)
            if np.isfinite(foot):
                walls, least = walls + 1, min(least, foot)
        if walls >= max(MIN_WALL_SHARE * rays, MIN_WALL_RAYS):
            feet[sector] = least
    return feet


@numba.njit(cache=True)
def _walk(
    sectors: np.ndarray,
    heights: np.ndarray,
    rough: np.ndarray,
    row: int,
    column: int,
    level: float,
    ray: int,
) -> float:
    """Follow a surface, under whatever stands on it, to the foot of its first wall.

    Infinite where there is none in sight, and NaN where the ray cannot tell: the survey ends
    first, or the surface may have sloped down that far while it was hidden.
    """
    angle, seen, followed = 2 * math.pi * ray / _RAYS, 0, 0
    for step in range(_STEP, int(RAY_LENGTH / MASK_PIXEL), _STEP):
        sector = sectors[
            row + round(step * math.sin(angle)), column + round(step * math.cos(angle))
        ]
        if not np.isnan(heights[sector]):
            seen = step
        if heights[sector] < level - MIN_BREAK_HEIGHT:
            unseen_fall = MAX_HIDDEN_GRADIENT * (step - followed - SIDE) * MASK_PIXEL
            return (
                heights[sector]
                if heights[sector] < level - MIN_BREAK_HEIGHT - unseen_fall
                else np.nan
            )
        if heights[sector] < level + MIN_BREAK_HEIGHT / 2 and not rough[sector]:
            level, followed = heights[sector], step
    return np.nan if seen * MASK_PIXEL < SURVEY_EDGE else np.inf


DETECTOR = Detector(
    reduce_to_sectors,
    sharpened_outline,
    lows.map_lows,
    mapped=lows.layers(reach=_REACH + SIDE * MASK_PIXEL),
    kept={**ENVELOPE, "heading": RasterSpec(MASK_PIXEL, np.nan, np.float32)},
)
