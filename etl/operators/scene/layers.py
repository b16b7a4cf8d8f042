"""What water, bridges and trees are found from: a summary of each square metre's points.

The rasters of several cells are joined by adding them up, with 0 where there is no cell.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numba
import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.morphology import summed_floats
from etl.operators.geometry.raster import Raster
from etl.operators.terrain.layers import HEIGHT_UNIT

# What a point may lie on, as bits. PAVED is a level or unnamed surface that hides the ground.
ANYTHING, GROUND, WATER, DECK, ROOF, PLANT, PAVED = (1 << bit for bit in range(7))

BLOCK = 8  # metres; the pixel of the raster "pulse_sums"
CANOPY_UNIT = 0.1  # metres
PAVING_RANGE, MIN_PAVING_ECHOES = 0.25, 3  # metres within which so many pulses end on paving
DENSITY_REACH = 104  # metres within which the usual density of pulses is measured

# The bands of the raster "summary".
HITS = 0  # the bits of what the square metre's points lie on
PULSES = 1  # how many pulses ended in it
PAVING = 2  # the elevation of a DECK or of what is PAVED, in HEIGHT_UNIT
CANOPY = 3  # that of the highest PLANT, in CANOPY_UNIT
BANDS = 4


def scene_rasters(cloud: Cloud, own: Bounds) -> dict[str, Raster]:
    """The summary of the classified points inside a cell. With no points it is all 0."""
    summary = Raster.covering(own, 1, 0, np.int32, BANDS)
    x, y, z, classes = map(np.ascontiguousarray, (cloud.x, cloud.y, cloud.z, cloud.classes))
    is_last = cloud.return_number >= cloud.return_count
    _summarise(x, y, z, is_last, classes, summary.column, summary.row, summary.values)
    sums = Raster.covering(own, BLOCK, 0, np.int32)
    whole = Raster.covering(sums.bounds, 1, 0, np.int32)
    whole.paste(summary.like(summary.values[..., PULSES]))
    rows, blocks = sums.values.shape
    sums.values[...] = whole.values.reshape(rows, BLOCK, blocks, BLOCK).sum(axis=(1, 3))
    return {"summary": summary, "pulse_sums": sums}


@dataclass(frozen=True)
class Land:
    """The summary of a window, in arrays of one shape. An elevation is NaN where there is none."""

    hits: Raster
    pulses: np.ndarray
    floor: np.ndarray  # the elevation of deck, ground, water or paving
    canopy: np.ndarray  # that of the highest plant
    density: np.ndarray  # the pulses that a square metre of land usually gets there

    @classmethod
    def of(cls, summary: Raster, height: Raster, pulse_sums: Raster) -> Land:
        """`height` is the terrain's. `pulse_sums` covers the window grown by DENSITY_REACH."""
        hits, pulses, paving, canopy = np.moveaxis(summary.values, 2, 0)
        hits = hits.astype(np.uint8)
        floor = np.where(hits & (DECK | PAVED), paving, height.values[..., 0]).astype(np.float32)
        floor = np.where(hits & (GROUND | WATER | DECK | PAVED), floor * HEIGHT_UNIT, np.nan)
        canopy = np.where(hits & PLANT, canopy.astype(np.float32) * CANOPY_UNIT, np.nan)
        return cls(summary.like(hits), pulses.copy(), floor, canopy, _density(pulse_sums, summary))

    def unpaved(self) -> Land:
        """With no floor but what the classes name."""
        return replace(self, floor=np.where(self.has(GROUND | WATER | DECK), self.floor, np.nan))

    def has(self, bits: int) -> np.ndarray:
        """The pixels with any of some bits."""
        return self.hits.values & bits != 0


def _density(sums: Raster, pixels: Raster) -> np.ndarray:
    """The density that the average pulse nearby was found in, to which a void adds nothing."""
    counts, radius = sums.values.astype(float), DENSITY_REACH // BLOCK - 1
    usual = summed_floats(counts**2, radius) / np.maximum(summed_floats(counts, radius), 1)
    rows, columns = (
        (first + np.arange(count)) // BLOCK - first_block
        for first, count, first_block in zip(
            (pixels.row, pixels.column),
            pixels.values.shape[:2],
            (sums.row, sums.column),
            strict=True,
        )
    )
    return (usual / BLOCK**2).astype(np.float32).take(rows, 0).take(columns, 1)


@numba.njit(cache=True)
def _summarise(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    is_last: np.ndarray,
    classes: np.ndarray,
    west: int,
    south: int,
    summary: np.ndarray,
) -> None:
    """Fill in the summary. A cloud keeps a square metre's points together."""
    end = 0
    while end < len(x):
        left, bottom, first = np.floor(x[end]), np.floor(y[end]), end
        while end < len(x) and np.floor(x[end]) == left and np.floor(y[end]) == bottom:
            end += 1
        row, column = int(bottom) - south, int(left) - west
        if not (0 <= row < summary.shape[0] and 0 <= column < summary.shape[1]):
            continue
        bits = ended = unnamed = 0
        deck, lowest, top = np.inf, np.inf, -np.inf
        for i in range(first, end):
            code = classes[i]
            if code in (Class.LOW_NOISE.value, Class.HIGH_NOISE.value):
                continue
            bits, ended = bits | ANYTHING, ended + is_last[i]
            lowest = min(lowest, z[i]) if is_last[i] else lowest
            if code == Class.GROUND.value:
                bits |= GROUND
            elif code == Class.WATER.value:
                bits |= WATER
            elif code == Class.BUILDING.value:
                bits |= ROOF
            elif code == Class.BRIDGE.value:
                bits, deck = bits | DECK, min(deck, z[i])
            elif Class.LOW_VEGETATION.value <= code <= Class.HIGH_VEGETATION.value:
                bits, top = bits | PLANT, max(top, z[i])
            else:
                unnamed += is_last[i]
        if bits & DECK:
            summary[row, column, PAVING] = round(deck / HEIGHT_UNIT)
        elif not bits & (GROUND | WATER):
            # Between its railings a footbridge may be classed as plants, but it stops pulses level.
            level = 0
            for i in range(first, end):
                level += is_last[i] and 0 <= z[i] - lowest <= PAVING_RANGE
            is_level = 2 * level > ended and (level >= MIN_PAVING_ECHOES or bits & ROOF != 0)
            if is_level or 2 * unnamed > ended:
                bits, summary[row, column, PAVING] = bits | PAVED, round(lowest / HEIGHT_UNIT)
        if bits & PLANT:
            summary[row, column, CANOPY] = round(top / CANOPY_UNIT)
        summary[row, column, HITS], summary[row, column, PULSES] = bits, min(ended, 255)
