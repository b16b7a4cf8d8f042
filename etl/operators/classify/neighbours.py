"""The neighbours of voxels.

There is no search: the candidates around a tile are copied side by side once, and each voxel
runs over all of them in a loop without branches, which the processor does many at a time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from etl.operators.classify.voxels import TILE, Voxels
from etl.operators.subroutines import subroutine

RING = 2  # tiles of candidates on each side
REACH = RING * TILE  # m
LANES = 8  # candidates are padded to a multiple of this, so that no loop has a slow remainder
FAR = 1e4  # m; where the padding lies

# A subroutine whose sums may be taken several terms at a time. It is inlined, or else the
# process that compiles it would run a copy that rounds otherwise than the one in the cache.
vectorised = register_jitable(fastmath=True, error_model="numpy", forceinline=True)


class Candidates(NamedTuple):
    """The voxels that candidates are taken from, and room for those of one tile."""

    channels: np.ndarray  # float32 rows for all voxels, of which the first three are `place`
    starts: np.ndarray  # each tile's first voxel, and one more
    columns: int  # tiles in a row
    tiles: np.ndarray  # of each voxel
    near: np.ndarray  # the channels of the candidates, with x and y from the tile's corner
    sources: np.ndarray  # the voxel that each candidate is

    @classmethod
    def of(cls, voxels: Voxels, *values: np.ndarray) -> Candidates:
        """`values` are rows of further channels."""
        channels = np.vstack([voxels.place, *values])
        room = np.diff(voxels.starts).max() * (2 * RING + 1) ** 2 + RING * LANES
        near, sources = np.zeros((len(channels), room), np.float32), np.zeros(room, np.uint32)
        return cls(channels, voxels.starts, voxels.columns, voxels.tile, near, sources)


@subroutine
def gather(candidates: Candidates, tile: int) -> tuple[int, int]:
    """Copy a tile's candidates to `near`. Gives the count of the inner ring, and of all."""
    channels, starts, columns, _, near, sources = candidates
    rows, row, column = (len(starts) - 1) // columns, tile // columns, tile % columns
    count = inner = 0
    for ring in range(1, RING + 1):
        inner = count
        for r in range(max(row - ring, 0), min(row + ring + 1, rows)):
            for c in range(max(column - ring, 0), min(column + ring + 1, columns)):
                if ring > 1 and abs(r - row) < ring and abs(c - column) < ring:
                    continue
                east, north = np.float32((c - column) * TILE), np.float32((r - row) * TILE)
                # Indices are unsigned, so that Numba does not test them for a sign.
                j, end = np.uint64(starts[r * columns + c]), np.uint64(starts[r * columns + c + 1])
                while j < end:
                    slot = np.uint64(count)
                    near[0, slot], near[1, slot] = channels[0, j] + east, channels[1, j] + north
                    sources[slot], count, j = j, count + 1, j + np.uint64(1)
        while count % LANES:
            near[0, count], count = FAR, count + 1
    for k in range(2, len(channels)):
        for i in range(count):
            near[k, i] = channels[k, sources[i]]
    return inner, count


@subroutine
def count_within(distance: float | np.float32, at: tuple, inner: int, count: int) -> int:
    """How many of the first candidates include all those within a distance of a voxel."""
    to_edge = min(min(at[0], at[1]), TILE - max(at[0], at[1]))
    return inner if distance + 0.01 < TILE + to_edge else count
