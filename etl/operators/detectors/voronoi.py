"""Tse, Gold and Kidner: coarse Voronoi cells, split where the height breaks.

The cells are drawn on the pixels of the lowest surface. A *piece* is a cell, or a half of one
that has a break. No classes are read.
"""

from __future__ import annotations

import math

import numba
import numpy as np
from scipy import ndimage

from etl.operators.detectors import lows
from etl.operators.detectors.base import ENVELOPE, Detector, Layer, Rasters
from etl.operators.detectors.pixels import aligned, gaps_filled, resampled, squares
from etl.operators.detectors.sharpen import sharpened_outline
from etl.operators.footprints.mask import MASK_PIXEL
from etl.operators.footprints.planarity import ROUGH
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud

SIDE = 8  # pixels; the coarse sample has a point for each such square
BREAK = 1.8  # metres; a lower step is no wall
FEWEST_SAMPLES = 3  # on each side of a break
TURNS = 6  # tried to either side of the principal component
TURN = math.radians(5)
SHIFT = 0.5  # pixels between the places tried for a break
GAP = 2  # pixels without a point, over which a piece reaches
SIGHT = 120.0  # metres within which a building's walls must close round a piece
SURVEY_EDGE = 30.0  # metres; a ray that leaves the survey sooner has seen too little
STEEPEST = 0.2  # fall per metre of ground that something hides
ENCLOSED = 0.6  # of the rays that can tell, that must go down a wall
FEWEST_WALLS = 3  # rays; so many stay in the survey at its corner

_RAYS = 8
_STEP = 2  # pixels along a ray
_MARGIN = lows.ROOF_REACH + GAP * MASK_PIXEL  # metres round the bounds
_REACH = _MARGIN + SIGHT + 5 * SIDE * MASK_PIXEL


def reduce_to_pieces(cloud: Cloud, rasters: Rasters, bounds: Bounds) -> Rasters:
    """The pieces inside a closed boundary of breaks, and the heading of each cell's break."""
    surface = rasters["lows"].within(aligned(bounds.grown(_REACH), SIDE * MASK_PIXEL))
    # One stray echo would outweigh a wall.
    around = ndimage.median_filter(gaps_filled(surface.values, 1), 3)
    z = np.where(surface.values < around - 2 * BREAK, around, surface.values)
    seeds = _seeds(squares(surface.like(z), SIDE))
    pieces, headings = _split_cells(z, _nearest_seeds(seeds))
    sampled = np.where(np.isfinite(z), pieces, 0)
    ids, heights = np.unique(sampled), np.full(2 * headings.size + 1, np.nan)
    ids = ids[ids > 0]
    rough = np.zeros(len(heights), bool)
    if len(ids):
        heights[ids] = ndimage.median(z, sampled, ids)
        is_rough = resampled(rasters["planarity"], surface) == ROUGH
        rough[ids] = ndimage.mean(is_rough, sampled, ids) > 0.5
    near = surface.like(pieces).within(bounds.grown(_MARGIN))
    feet = _feet(pieces, heights, rough, np.unique(near.values))[near.values]
    own_z = surface.within(near.bounds).values
    filled = gaps_filled(own_z, GAP)
    raised = ~np.isnan(feet) & np.isfinite(filled)
    # The ground that shows through a crown is planar too.
    verdict = np.where(filled > feet + BREAK / 2, resampled(rasters["planarity"], near), ROUGH)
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
    cells = np.full((rows * SIDE, columns * SIDE), -1, np.int64)
    for row in range(rows * SIDE):
        for column in range(columns * SIDE):
            least = (SIDE + 1) ** 2  # any seed this near is in the nine squares around
            for i in range(max(row // SIDE - 1, 0), min(row // SIDE + 2, rows)):
                for j in range(max(column // SIDE - 1, 0), min(column // SIDE + 2, columns)):
                    squared = (seeds[i, j, 0] - row) ** 2 + (seeds[i, j, 1] - column) ** 2
                    if seeds[i, j, 0] >= 0 and squared < least:
                        least, cells[row, column] = squared, i * columns + j
    return cells


@numba.njit(cache=True)
def _split_cells(z: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's piece, 2c + 1 or 2c + 2 in cell c; and each cell's heading, or NaN."""
    rows, columns = z.shape[0] // SIDE, z.shape[1] // SIDE
    pieces, headings = np.zeros(z.shape, np.int64), np.full(rows * columns, np.nan)
    pixels = np.empty((9 * SIDE * SIDE, 3))
    for cell in range(rows * columns):
        south, west, count = cell // columns * SIDE, cell % columns * SIDE, 0
        for row in range(max(south - SIDE, 0), min(south + 2 * SIDE, z.shape[0])):
            for column in range(max(west - SIDE, 0), min(west + 2 * SIDE, z.shape[1])):
                if cells[row, column] == cell:
                    pixels[count, 0], pixels[count, 1] = column - west, row - south
                    pixels[count, 2] = z[row, column]
                    count += 1
        angle, offset = _find_break(pixels[:count][np.isfinite(pixels[:count, 2])])
        headings[cell] = angle + math.pi / 2
        for x, y, _ in pixels[:count]:
            beyond = x * math.cos(angle) + y * math.sin(angle) >= offset
            pieces[south + int(y), west + int(x)] = 2 * cell + 1 + beyond
    return pieces, headings


@numba.njit(cache=True)
def _find_break(points: np.ndarray) -> tuple[float, float]:
    """The angle across the break that best parts low from high, and how far that way it lies."""
    count, best = len(points), (np.nan, np.nan)
    if count < 2 * FEWEST_SAMPLES:
        return best
    x, y, z = points[:, 0], points[:, 1], points[:, 2] - points[:, 2].mean()
    if z.max() - z.min() < BREAK:
        return best
    # Of the points' covariance, height goes only with the direction across the wall: looking
    # square to that, one looks along it. A break must explain more than this plane does.
    u, v = x - x.mean(), y - y.mean()
    uu, uv, vv, uz, vz = (u * u).sum(), (u * v).sum(), (v * v).sum(), (u * z).sum(), (v * z).sum()
    east, north = uz * vv - vz * uv, vz * uu - uz * uv
    most = (east * uz + north * vz) / max(uu * vv - uv * uv, 1e-9)
    reach = int(3 * SIDE / SHIFT)
    for turn in range(-TURNS, TURNS + 1):
        angle = math.atan2(north, east) + turn * TURN
        sums, counts = np.zeros(2 * reach), np.zeros(2 * reach)
        for i in range(count):
            slot = math.floor((x[i] * math.cos(angle) + y[i] * math.sin(angle)) / SHIFT) + reach
            sums[slot] += z[i]
            counts[slot] += 1
        below = low = 0.0
        for slot in range(2 * reach):
            below, low = below + sums[slot], low + counts[slot]
            if FEWEST_SAMPLES <= low <= count - FEWEST_SAMPLES:
                step = -below * count / (low * (count - low))
                if step >= BREAK and -below * step > most:
                    most, best = -below * step, (angle, (slot + 1 - reach) * SHIFT)
    return best


@numba.njit(cache=True)
def _feet(
    pieces: np.ndarray, heights: np.ndarray, rough: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """For each wanted piece that breaks close round, the lowest of their feet; else NaN."""
    sums = np.zeros((len(heights), 3), np.int64)
    for row in range(pieces.shape[0]):
        for column in range(pieces.shape[1]):
            for k, value in enumerate((row, column, 1)):
                sums[pieces[row, column], k] += value
    feet = np.full(len(heights), np.nan)
    for piece in wanted:
        if np.isnan(heights[piece]):
            continue
        row, column = sums[piece, 0] // sums[piece, 2], sums[piece, 1] // sums[piece, 2]
        walls, rays, least = 0, 0, np.inf
        for ray in range(_RAYS):
            foot = _walk(pieces, heights, rough, row, column, heights[piece], ray)
            rays += not np.isnan(foot)
            if np.isfinite(foot):
                walls, least = walls + 1, min(least, foot)
        if walls >= max(ENCLOSED * rays, FEWEST_WALLS):
            feet[piece] = least
    return feet


@numba.njit(cache=True)
def _walk(
    pieces: np.ndarray,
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
    for step in range(_STEP, int(SIGHT / MASK_PIXEL), _STEP):
        piece = pieces[row + round(step * math.sin(angle)), column + round(step * math.cos(angle))]
        if not np.isnan(heights[piece]):
            seen = step
        if heights[piece] < level - BREAK:
            unseen_fall = STEEPEST * (step - followed - SIDE) * MASK_PIXEL
            return heights[piece] if heights[piece] < level - BREAK - unseen_fall else np.nan
        if heights[piece] < level + BREAK / 2 and not rough[piece]:
            level, followed = heights[piece], step
    return np.nan if seen * MASK_PIXEL < SURVEY_EDGE else np.inf


DETECTOR = Detector(
    reduce_to_pieces,
    sharpened_outline,
    lows.map_lows,
    mapped=lows.layers(reach=_REACH + SIDE * MASK_PIXEL),
    kept={**ENVELOPE, "heading": Layer(MASK_PIXEL, np.nan, np.float32)},
)
