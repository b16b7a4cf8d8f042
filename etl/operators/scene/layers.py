"""What water, bridges and trees are found from: a summary of each square metre's points.

The rasters of several cells are joined by adding them up, with 0 where there is no cell.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numba
import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.morphology import summed_floats
from etl.operators.geometry.raster import Raster
from etl.operators.terrain.layers import HEIGHT_UNIT

# The bits of the raster "hits". PAVED is a solid surface that is none of the others.
ANYTHING, GROUND, WATER, DECK, ROOF, PLANT, PAVED = (1 << bit for bit in range(7))

BLOCK = 8  # metres; the pixel of the raster "pulse_sums"
CANOPY_UNIT = 0.1  # metres
PAVING_RANGE, MIN_PAVING_ECHOES = 0.25, 3  # metres within which so many pulses end on paving
DENSITY_REACH = 104  # metres within which the usual density of pulses is measured

DTYPES = {
    "hits": np.uint8,  # what the square metre's points lie on
    "pulses": np.uint8,  # how many pulses ended in it
    "paving": np.int32,  # the elevation of a DECK or of what is PAVED, in HEIGHT_UNIT
    "canopy": np.int32,  # that of the highest PLANT, in CANOPY_UNIT
}


def scene_rasters(cloud: Cloud, own: Bounds) -> dict[str, Raster]:
    """The summary of the classified points inside a cell. With no points it is all 0."""
    rasters = {name: Raster.covering(own, 1, 0, dtype) for name, dtype in DTYPES.items()}
    x, y, z, classes = map(np.ascontiguousarray, (cloud.x, cloud.y, cloud.z, cloud.classes))
    is_last, pulses = cloud.return_number >= cloud.return_count, rasters["pulses"]
    arrays = (raster.values for raster in rasters.values())
    _summarise(x, y, z, is_last, classes, pulses.column, pulses.row, *arrays)
    sums = Raster.covering(own, BLOCK, 0, np.int32)
    whole = Raster.covering(sums.bounds, 1, 0, np.int32)
    whole.paste(pulses)
    rows, blocks = sums.values.shape
    sums.values[...] = whole.values.reshape(rows, BLOCK, blocks, BLOCK).sum(axis=(1, 3))
    return {**rasters, "pulse_sums": sums}


@dataclass(frozen=True)
class Land:
    """The summary of a window, in arrays of one shape."""

    hits: Raster
    pulses: np.ndarray
    floor: np.ndarray  # the elevation of deck, ground, water or paving; NaN without any
    density: np.ndarray  # the pulses that a square metre of land usually gets there

    @classmethod
    def of(cls, rasters: Mapping[str, Raster]) -> Land:
        """From "hits", "pulses", "paving" and the terrain's "height", all over one window.

        "pulse_sums" covers that window grown by DENSITY_REACH.
        """
        hits = rasters["hits"]
        paved = hits.values & (DECK | PAVED) != 0
        floor = np.where(paved, rasters["paving"].values, rasters["height"].values[..., 0])
        floor = floor.astype(np.float32) * np.float32(HEIGHT_UNIT)
        floor[hits.values & (GROUND | WATER | DECK | PAVED) == 0] = np.nan
        return cls(hits, rasters["pulses"].values, floor, _density(rasters["pulse_sums"], hits))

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
            (pixels.row, pixels.column), pixels.values.shape, (sums.row, sums.column), strict=True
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
    hits: np.ndarray,
    pulses: np.ndarray,
    paving: np.ndarray,
    canopy: np.ndarray,
) -> None:
    """Fill in the rasters. A cloud keeps a square metre's points together."""
    end = 0
    while end < len(x):
        left, bottom, first = np.floor(x[end]), np.floor(y[end]), end
        while end < len(x) and np.floor(x[end]) == left and np.floor(y[end]) == bottom:
            end += 1
        row, column = int(bottom) - south, int(left) - west
        if not (0 <= row < hits.shape[0] and 0 <= column < hits.shape[1]):
            continue
        bits = ended = unnamed = 0
        deck, lowest, top = np.inf, np.inf, -np.inf
        for i in range(first, end):
            code = classes[i]
            if code in (Class.LOW_NOISE, Class.HIGH_NOISE):
                continue
            bits, ended = bits | ANYTHING, ended + is_last[i]
            lowest = min(lowest, z[i]) if is_last[i] else lowest
            if code == Class.GROUND:
                bits |= GROUND
            elif code == Class.WATER:
                bits |= WATER
            elif code == Class.BUILDING:
                bits |= ROOF
            elif code == Class.BRIDGE:
                bits, deck = bits | DECK, min(deck, z[i])
            elif Class.LOW_VEGETATION <= code <= Class.HIGH_VEGETATION:
                bits, top = bits | PLANT, max(top, z[i])
            else:
                unnamed += is_last[i]
        if bits & DECK:
            paving[row, column] = round(deck / HEIGHT_UNIT)
        elif not bits & (GROUND | WATER | ROOF):
            # Between its railings a footbridge may be classed as plants, but it stops pulses level.
            level = 0
            for i in range(first, end):
                level += is_last[i] and 0 <= z[i] - lowest <= PAVING_RANGE
            if 2 * unnamed > ended or (2 * level > ended and level >= MIN_PAVING_ECHOES):
                bits, paving[row, column] = bits | PAVED, round(lowest / HEIGHT_UNIT)
        if bits & PLANT:
            canopy[row, column] = round(top / CANOPY_UNIT)
        hits[row, column], pulses[row, column] = bits, min(ended, 255)
