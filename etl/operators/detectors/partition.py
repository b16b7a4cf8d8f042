"""Bauchet and Lafarge's kinetic partition of a rectangle: segments grow until they collide."""

from __future__ import annotations

import numba
import numpy as np
import shapely

COLLISIONS = 2  # a growing end stops at this many; the paper's K
OVERSHOOT = 1e-3  # pixels past its last collision that an end grows, so rounding leaves no gap
PARALLEL = 1e-9  # lines with a smaller sine between them never cross


def kinetic_partition(segments: np.ndarray, frame: shapely.Polygon) -> np.ndarray:
    """Convex polygons that tile the frame. A segment is a row of two complex ends."""
    starts, spans = segments[:, 0], segments[:, 1] - segments[:, 0]
    lengths = np.abs(spans)
    headings = spans / lengths
    # Line i meets line j at along[i, j] from its own start.
    sines = np.outer(headings, headings.conj()).imag
    crossing = np.abs(sines) > PARALLEL
    along = ((starts - starts[:, None]) * headings.conj()).imag / np.where(crossing, sines, 1)
    times = np.maximum(-along, along - lengths[:, None])
    events = np.argwhere(crossing & (times > 0) & (times >= times.T) & (times < frame.length))
    events = events[np.argsort(times[tuple(events.T)], kind="stable")]
    growth = np.minimum(_collide(events, along, times), frame.length) + OVERSHOOT
    ends = segments + growth * [-1, 1] * headings[:, None]
    lines = shapely.linestrings(np.stack([ends.real, ends.imag], axis=2))
    sectors = shapely.get_parts(shapely.polygonize([shapely.union_all([*lines, frame.exterior])]))
    return sectors[shapely.contains(frame, shapely.point_on_surface(sectors))]


@numba.njit(cache=True)
def _collide(events: np.ndarray, along: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The time at which each end stops. In event (i, j), an end of i reaches the line of j."""
    stops, hits = np.full((len(along), 2), np.inf), np.zeros((len(along), 2), np.int64)
    for i, j in events:
        mine, theirs = int(along[i, j] > 0), int(along[j, i] > 0)
        if hits[i, mine] < COLLISIONS and times[j, i] <= stops[j, theirs]:
            hits[i, mine] += 1
            if hits[i, mine] == COLLISIONS:
                stops[i, mine] = times[i, j]
    return stops
