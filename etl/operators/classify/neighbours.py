"""The neighbours of voxels.

There is no search: the candidates around a tile are copied side by side once, and each voxel
runs over all of them in a loop without branches, which the processor does many at a time.
"""

import numba
import numpy as np

from etl.operators.classify.voxels import TILE

RING = 2  # tiles of candidates on each side
REACH = RING * TILE  # m
LANES = 32  # candidates are padded to a multiple of this, so that no loop has a slow remainder
FAR = 1e4  # m; where the padding lies

vectorised = numba.njit(cache=True, fastmath=True, error_model="numpy")


@numba.njit(cache=True)
def room_for(channels: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """An array that holds the candidates of any tile."""
    fullest = 0
    for tile in range(len(starts) - 1):
        fullest = max(fullest, starts[tile + 1] - starts[tile])
    return np.zeros((len(channels), fullest * (2 * RING + 1) ** 2 + RING * LANES), np.float32)


@numba.njit(cache=True)
def gather(
    channels: np.ndarray, starts: np.ndarray, columns: int, tile: int, near: np.ndarray
) -> tuple[int, int]:
    """Copy a tile's candidates to `near`. Gives the count of the inner ring, and of all."""
    rows = (len(starts) - 1) // columns
    row, column = divmod(tile, columns)
    count = inner = 0
    for ring in range(1, RING + 1):
        inner = count
        for r in range(max(row - ring, 0), min(row + ring + 1, rows)):
            for c in range(max(column - ring, 0), min(column + ring + 1, columns)):
                if max(abs(r - row), abs(c - column), 1) != ring:
                    continue
                east, north = np.float32((c - column) * TILE), np.float32((r - row) * TILE)
                for j in range(starts[r * columns + c], starts[r * columns + c + 1]):
                    slot, source = np.uint64(count), np.uint64(j)  # unsigned: no wrap-around check
                    near[0, slot] = channels[0, source] + east
                    near[1, slot] = channels[1, source] + north
                    for k in range(2, len(channels)):
                        near[k, slot] = channels[k, source]
                    count += 1
        while count % LANES:
            near[0, count] = FAR
            count += 1
    return inner, count
