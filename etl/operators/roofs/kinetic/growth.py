"""Primitives grow in a box until they collide, and so cut it into convex polyhedra.

The other planes divide each plane into convex facets. A primitive takes a facet at the moment
that its growing outline touches it, unless another primitive already stands in the way. Facets
that none reaches are never computed.

A facet's name holds its plane, and a bit for each other plane that says on which side it lies.
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.roofs.kinetic.facet import BOX, find_facet

MAX_BOX_PLANES = 57  # the box's six included; a facet's name has one bit for each
_PLANE_BITS = 63 - MAX_BOX_PLANES
_IN_BOX = 2**BOX - 1


class Primitives(NamedTuple):
    """Convex polygons that swell around their centres. Several may lie on one plane."""

    plane: np.ndarray
    centre: np.ndarray  # (n, 3)
    # (n, k, 3): max(gauge . (place - centre)) is the scale at which a primitive reaches a place
    gauge: np.ndarray


class Facets(NamedTuple):
    """The convex facets of a partition. A corner's index is also that of the edge ending at it."""

    plane: np.ndarray
    sides: np.ndarray  # a bit for each other plane, set if the facet is in front of it
    first: np.ndarray  # each facet's first corner, and then the number of corners
    xyz: np.ndarray  # the place of each corner
    border: np.ndarray  # the other plane of each edge
    # (corners, 3): the facets that share each edge, or -1. Those on the other plane, behind this
    # one and in front of it; then the one that goes on in this plane.
    beside: np.ndarray

    def owners(self) -> np.ndarray:
        """The facet of each corner."""
        return np.repeat(np.arange(len(self.plane)), np.diff(self.first))

    def starts(self) -> np.ndarray:
        """The corner at which each edge starts."""
        starts = np.arange(len(self.border)) - 1
        starts[self.first[:-1]] = self.first[1:] - 1
        return starts


def grow(planes: np.ndarray, primitives: Primitives) -> Facets:
    """The facets of the partition, those of the box among them."""
    if len(planes) > MAX_BOX_PLANES:
        raise ValueError(f"a partition takes {MAX_BOX_PLANES} planes at most")
    # The sides of the box are primitives that are everywhere from the start.
    plane, centre, gauge = (
        np.concatenate([np.zeros((BOX, *column.shape[1:]), column.dtype), column])
        for column in primitives
    )
    plane[:BOX] = range(BOX)
    in_front_of = centre @ planes[:, :3].T + planes[:, 3] > 0
    seeds = in_front_of @ (1 << np.arange(len(planes))) | _IN_BOX
    return _propagate(planes, Primitives(plane, centre, gauge), seeds)


@numba.njit(cache=True)
def _name(plane: int, sides: int) -> int:
    return (sides & ~(1 << plane)) << _PLANE_BITS | plane


@numba.njit(cache=True)
def _propagate(planes: np.ndarray, primitives: Primitives, seeds: np.ndarray) -> Facets:
    """Grow the primitives event by event. An event is one's arrival at the edge of a facet.

    A primitive takes whatever it covers at scale 1. Later it is stopped by a primitive that has
    both facets beside the edge. So no facet ends in the open, and the polyhedra are convex.
    """
    events = [(0.0, i, seeds[i], -1) for i in range(len(seeds))]
    taken = {-1: -1}
    on, all_sides, first, xyz, border = [0][:0], [0][:0], [0], [0.0][:0], [0][:0]
    ring, corners = np.empty((2, MAX_BOX_PLANES), np.int64), np.empty((2, MAX_BOX_PLANES, 4))
    while events:
        scale, primitive, sides, crossed = heapq.heappop(events)
        plane = primitives.plane[primitive]
        if crossed >= 0 and _name(plane, sides) in taken:
            continue
        if (
            scale > 1
            and _name(crossed, sides) in taken
            and _name(crossed, sides | 1 << plane) in taken
        ):
            continue
        count, sides = find_facet(planes, plane, sides & ~(1 << plane), ring, corners)
        is_new = count > 0 and _name(plane, sides) not in taken
        gauge, centre = primitives.gauge[primitive], primitives.centre[primitive]
        for i in range(count):
            other = ring[0, i]
            beyond = sides ^ 1 << other
            if other >= BOX and _name(plane, beyond) not in taken:
                arrival = _arrival(gauge, centre, corners[0, (i - 1) % count], corners[0, i])
                heapq.heappush(events, (max(scale, arrival), primitive, beyond, other))
            if is_new:
                border.append(other)
                for axis in range(3):
                    xyz.append(corners[0, i, axis] / corners[0, i, 3])
        if is_new:
            taken[_name(plane, sides)] = len(on)
            on.append(plane)
            all_sides.append(sides)
            first.append(len(border))

    beside = np.empty((len(border), 3), np.int64)
    for facet, plane in enumerate(on):
        for edge in range(first[facet], first[facet + 1]):
            sides, other = all_sides[facet], border[edge]
            beside[edge, 0] = taken.get(_name(other, sides), -1)
            beside[edge, 1] = taken.get(_name(other, sides | 1 << plane), -1)
            beside[edge, 2] = taken.get(_name(plane, sides ^ 1 << other), -1)
    places = np.array(xyz).reshape(-1, 3)
    return Facets(
        np.array(on), np.array(all_sides), np.array(first), places, np.array(border), beside
    )


@numba.njit(cache=True)
def _arrival(gauge: np.ndarray, centre: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    """The scale at which a primitive first touches the edge between two corners.

    Along the edge that scale is convex, so its tangents at both ends close in on its least. It
    only orders the events: an error here cannot harm the partition.
    """
    low, falling = _tangent(gauge, centre, a, b, 0.0)
    if falling >= 0:
        return low
    high, rising = _tangent(gauge, centre, a, b, 1.0)
    if rising <= 0:
        return high + rising
    scale = low
    for _ in range(len(gauge)):
        share = (low - high) / (rising - falling)
        start, slope = _tangent(gauge, centre, a, b, share)
        scale = start + share * slope
        if slope == falling or slope == rising:  # noqa: SIM109 (a tuple is slower)
            break
        if slope < 0:
            low, falling = start, slope
        else:
            high, rising = start, slope
    return scale


@numba.njit(cache=True)
def _tangent(
    gauge: np.ndarray, centre: np.ndarray, a: np.ndarray, b: np.ndarray, share: float
) -> tuple[float, float]:
    """The tangent to a primitive's arrival scale at a share of edge ab: value at a, and slope."""
    ax, ay, az = a[0] / a[3] - centre[0], a[1] / a[3] - centre[1], a[2] / a[3] - centre[2]
    bx, by, bz = b[0] / b[3] - centre[0], b[1] / b[3] - centre[1], b[2] / b[3] - centre[2]
    most, found = -np.inf, (0.0, 0.0)
    for k in range(len(gauge)):
        start = gauge[k, 0] * ax + gauge[k, 1] * ay + gauge[k, 2] * az
        slope = gauge[k, 0] * bx + gauge[k, 1] * by + gauge[k, 2] * bz - start
        if start + share * slope > most:
            most, found = start + share * slope, (start, slope)
    return found
