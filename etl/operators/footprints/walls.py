"""From the straight runs of a rim to the corners of a ring. Places are complex numbers."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from etl.operators.footprints.runs import FREE, fit_runs

ROUGHNESS = 0.17  # metres; gutters, sills and noise scatter a rim this much at any density
SAMPLING_SCATTER = 0.3  # point spacings by which sampling scatters a rim
WALL_QUANTILE = 0.75  # a wall is laid with this share of its points on the inside
SETBACK = 0.16  # point spacings from WALL_QUANTILE to the true edge, measured on simulated scans
MIN_STEP = 1.8  # standard deviations between parallel walls; nearer ones are merged
MIN_CHAMFER = 3.5  # standard deviations that a wall must cut off a corner to be kept
CORNER_REACH = 5.0  # standard deviations from their points within which two walls may meet
SHORTEST_EDGE = 0.35  # metres; a shorter wall is dropped
PARALLEL = math.radians(3)  # walls that differ by less are parallel


@dataclass(slots=True)
class Wall:
    points: list[complex]
    heading: complex  # of unit length, with the building on its left
    snapped: bool  # whether it follows a principal direction
    setback: float  # metres by which it is moved outward from its points
    offset: float = field(init=False)  # from the origin to the wall's line, positive outward

    def __post_init__(self) -> None:
        heading = self.heading
        offsets = sorted([-(point / heading).imag for point in self.points])
        rank = WALL_QUANTILE * (len(offsets) - 1)
        low, high = offsets[math.floor(rank)], offsets[math.ceil(rank)]
        self.offset = low + rank % 1 * (high - low) + self.setback

    def outside(self, place: complex) -> float:
        """How far a place lies outside the wall's line; negative inside."""
        return -(place / self.heading).imag - self.offset

    def foot(self, place: complex) -> complex:
        """The nearest place on the wall's line."""
        return place + 1j * self.heading * self.outside(place)

    def meets(self, other: Wall) -> complex | None:
        """Where the two walls' lines cross; None if they are parallel."""
        sine = (other.heading / self.heading).imag
        if abs(sine) < math.sin(PARALLEL):
            return None
        return (other.offset * self.heading - self.offset * other.heading) / sine


def deviation(spacing: float) -> float:
    """The standard deviation of rim points about a straight wall, in metres."""
    return math.hypot(ROUGHNESS, SAMPLING_SCATTER * spacing)


def straighten(
    rims: list[np.ndarray], spacing: float, local: np.ndarray, tolerance: float
) -> list[list[complex]]:
    """The corners for each rim; fewer than three where it has no shape at this tolerance."""
    # A rim is cut open at its farthest point, which is a corner.
    farthest = [(rim, np.abs(rim - rim.sum() / len(rim)).argmax()) for rim in rims]
    points = np.concatenate([part for rim, k in farthest for part in (rim[k:], rim[:k])])
    ends = np.array([*accumulate(map(len, rims))])
    runs, directions = fit_runs(points / tolerance, ends, local)
    rings: list[list[complex]] = []
    walls, start = [], 0
    for stop, label, moment in zip(*(column.tolist() for column in runs[:3]), strict=True):
        snapped = label != FREE
        angle = directions[label // 2] + label % 2 * math.pi / 2 if snapped else None
        own, heading = points[start:stop].tolist(), cmath.rect(1, cmath.phase(moment) / 2)
        if angle is not None:
            heading = cmath.rect(1, angle)
        if len(own) > 1:
            heading *= math.copysign(1, ((own[-1] - own[0]) / heading).real)
            walls.append(Wall(own, heading, snapped, SETBACK * spacing))
        start = stop
        if stop == ends[len(rings)]:
            rings.append(_corners(walls, tolerance))
            walls = []
    return rings


def _corners(walls: list[Wall], tolerance: float) -> list[complex]:
    while len(walls) > 1:
        if _merge(walls, tolerance) or _sharpen(walls, tolerance):
            continue
        joints = [_joint(walls[i - 1], wall, tolerance) for i, wall in enumerate(walls)]
        lengths = [
            ((joints[(i + 1) % len(walls)][0] - joints[i][-1]) / wall.heading).real
            for i, wall in enumerate(walls)
        ]
        if min(lengths) >= SHORTEST_EDGE:
            return [corner for joint in joints for corner in joint]
        del walls[lengths.index(min(lengths))]
    return []


def _merge(walls: list[Wall], tolerance: float) -> bool:
    """Make one wall of each two that nearly continue one another; says whether any did."""
    count = len(walls)
    for i in reversed(range(count)):
        a, b = walls[i - 1], walls[i]
        if a is not b and abs(cmath.phase(b.heading / a.heading)) < PARALLEL:
            short, long = sorted((a, b), key=lambda wall: len(wall.points))
            ends = short.points[0], short.points[-1]
            if all(abs(long.outside(short.foot(end))) < MIN_STEP * tolerance for end in ends):
                walls[i - 1] = Wall(a.points + b.points, long.heading, long.snapped, a.setback)
                del walls[i]
    return len(walls) < count


def _sharpen(walls: list[Wall], tolerance: float) -> bool:
    """Drop the walls that only round off a corner, as a scan does; says whether there were any."""
    count = len(walls)
    for i in reversed(range(count)):
        before, wall, after = walls[i - 1], walls[i], walls[(i + 1) % len(walls)]
        if len(walls) > 4 and abs((after.heading / before.heading).real) < 0.5:
            corner = before.meets(after)
            if corner is not None and abs(wall.outside(corner)) < MIN_CHAMFER * tolerance:
                gaps = (min(abs(before.outside(p)), abs(after.outside(p))) for p in wall.points)
                if max(gaps) < MIN_CHAMFER * tolerance:
                    del walls[i]
    return len(walls) < count


def _joint(a: Wall, b: Wall, tolerance: float) -> list[complex]:
    """Where one wall ends and the next begins: a corner, or the two ends of a step."""
    last, first = a.points[-1], b.points[0]
    middle, corner = (last + first) / 2, a.meets(b)
    turn = b.heading / a.heading
    reach = CORNER_REACH * tolerance + abs(first - last) / 2
    if corner is not None and abs(corner - middle) < reach:
        return [corner]
    if turn.real < -0.5:  # the end of a narrow wing, or of a slot
        along = max((last, first), key=lambda place: (place / a.heading).real)
        middle = along + a.heading * math.copysign(a.setback, -a.outside(first))
    # The step is square to the wall that is the better known.
    if (a.snapped, len(a.points)) >= (b.snapped, len(b.points)):
        start, end = a.foot(middle), _across(a, b, middle)
    else:
        start, end = _across(b, a, middle), b.foot(middle)
    if abs(end - start) < max(SHORTEST_EDGE, 0 if corner is None else MIN_STEP * tolerance):
        return [(start + end) / 2]
    return [start, end]


def _across(wall: Wall, other: Wall, place: complex) -> complex:
    """Where the line through a place, square to one wall, reaches another."""
    cosine = (other.heading / wall.heading).real
    if abs(cosine) < 0.7:
        return other.foot(place)
    return place + 1j * wall.heading * other.outside(place) / cosine
