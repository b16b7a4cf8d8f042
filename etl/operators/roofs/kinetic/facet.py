"""One convex facet of a plane in a box, found by clipping with exact tests."""

from __future__ import annotations

from typing import NamedTuple

import numba
import numpy as np

from etl.operators.roofs.kinetic.exact import Corner, in_front, meet

BOX = 6  # the first planes: west, east, south, north, bottom and top, all facing inward
BOTTOM, TOP = 4, 5


class ClippedFacet(NamedTuple):
    """What `find_facet` found, besides the rows that it wrote."""

    corner_count: int
    sides: int  # a bit for each plane, set if the facet is in front of it


@numba.njit(cache=True)
def find_facet(
    planes: np.ndarray, plane: int, sides: int, ring: np.ndarray, corners: np.ndarray
) -> ClippedFacet:
    """Clip a plane to the given side of every other, into row 0 of `ring` and `corners`.

    `ring` gets the bordering planes, and corner i joins borders i and i + 1. A primitive's first
    `sides` are a guess, so a side that would leave nothing is flipped. A plane that misses the box
    gives no corners.
    """
    x, y, z = abs(planes[plane, 0]), abs(planes[plane, 1]), abs(planes[plane, 2])
    u, v = (0, 2) if z >= max(x, y) else (0, 4) if y >= x else (2, 4)
    count = 4
    for i, other in enumerate((u, v, u + 1, v + 1)):
        ring[0, i] = other
    for i in range(count):
        _put(corners[0, i], meet(planes, plane, ring[0, i], ring[0, (i + 1) % count]))
    for other in range(len(planes)):
        if other == plane or other & ~1 == u or other & ~1 == v:
            continue
        kept, wanted = 0, sides >> other & 1 == 1
        for i in range(count):
            corner = Corner(corners[0, i, 0], corners[0, i, 1], corners[0, i, 2], corners[0, i, 3])
            after = ring[0, i + 1 if i + 1 < count else 0]
            kept |= (in_front(planes, other, corner, plane, ring[0, i], after) == wanted) << i
        if kept == 0 and other < BOX:
            return ClippedFacet(0, sides)
        if kept == 0:
            sides ^= 1 << other
        elif kept != (1 << count) - 1:
            count = _clip(planes, plane, other, kept, count, ring, corners)
    return ClippedFacet(count, sides)


@numba.njit(cache=True)
def _clip(
    planes: np.ndarray,
    plane: int,
    other: int,
    kept: int,
    count: int,
    ring: np.ndarray,
    corners: np.ndarray,
) -> int:
    """Cut off the corners whose bits are not in `kept`. Row 1 is scratch space."""
    made = 0
    for i in range(count):
        was_kept, is_kept = kept >> (i - 1) % count & 1, kept >> i & 1
        if was_kept != is_kept:
            ring[1, made] = other if is_kept else ring[0, i]
            _put(corners[1, made], meet(planes, plane, ring[0, i], other))
            made += 1
        if is_kept:
            ring[1, made] = ring[0, i]
            for axis in range(4):
                corners[1, made, axis] = corners[0, i, axis]
            made += 1
    for i in range(made):
        ring[0, i] = ring[1, i]
        for axis in range(4):
            corners[0, i, axis] = corners[1, i, axis]
    return made


@numba.njit(cache=True, inline="always")
def _put(row: np.ndarray, corner: Corner) -> None:
    row[0], row[1], row[2], row[3] = corner
