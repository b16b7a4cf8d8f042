"""Where roof planes meet: in a ridge or valley, or at a jump in height, which is an inner wall."""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.roofs.contacts import find_contacts
from etl.operators.roofs.outlines import lengths_of
from etl.operators.roofs.planes import RoofPlanes, height
from etl.operators.subroutines import subroutine

MAX_LINES = 1_500  # ridges, and as many walls, in one building; the shortest are dropped
MAX_WALLS_PER_BORDER = 40  # between the same two regions of roof
OBLIQUE_DIRECTIONS = 24  # evenly spaced normals that a wall may take besides the principal ones
OBLIQUE_WEIGHT = 0.8  # the share of an oblique wall's length that counts as its score

# Point spacings from the crossing of two planes, for a contact to be on their ridge.
RIDGE_BAND = 0.7
WALL_BAND = 0.9  # point spacings from a wall's line, for a contact to be on that wall
MIN_WALL_LENGTH = 1.0  # point spacings
OBLIQUE_PENALTY = 2.5  # point spacings off an oblique wall's score, to keep small parts square
MAX_WALL_GAP = 6.0  # point spacings without a contact that one wall may span
# A wall moves onto the line of an outer wall, a ridge or a longer wall within so many spacings.
SNAP_DISTANCE = 0.8
# Point spacings between a wall and the end of a segment whose line it may move onto.
SNAP_REACH = 15.0
JOIN_WEIGHT = 0.7  # scales the distance to a wall that would be lengthened, to prefer that wall

Line = tuple[float, float, float]  # a unit normal, and its product with the places on the line


class RoofLines(NamedTuple):
    """The lines at which a roof's planes meet, as far as the points show them.

    Each is a row of x, y, next x and next y. The longest come first.
    """

    walls: np.ndarray
    ridges: np.ndarray  # hips and valleys too; each lies exactly where its two planes cross
    ridge_planes: np.ndarray  # int64 (n, 2): the two planes of each ridge


def find_lines(
    edges: np.ndarray, xyz: np.ndarray, planes: RoofPlanes, directions: np.ndarray, spacing: float
) -> RoofLines:
    """The lines inside the outline that has these edges. Walls prefer the principal directions."""
    contacts, pairs = find_contacts(edges, xyz, planes, spacing)
    principal = (directions[:, None] + np.arange(4) * math.pi / 2).ravel()
    oblique = directions[0] + np.arange(OBLIQUE_DIRECTIONS) * 2 * math.pi / OBLIQUE_DIRECTIONS
    angles = np.concatenate([principal, oblique])
    found, owners = np.empty((len(contacts), 4)), np.full((len(contacts), 2), -1)
    count = _trace(
        contacts, pairs, planes.coefficients, angles, len(principal), spacing, found, owners
    )
    order = (-lengths_of(found[:count])).argsort(kind="stable")
    is_ridge = owners[order, 0] >= 0
    ridges, walls = order[is_ridge][:MAX_LINES], order[~is_ridge][:MAX_LINES]
    lines = np.concatenate([edges, found[ridges], found[walls]])
    first_wall = len(lines) - len(walls)
    joined = lines[_snap(lines, first_wall, spacing)]
    return RoofLines(
        joined[np.argsort(-lengths_of(joined), kind="stable")], found[ridges], owners[ridges]
    )


@numba.njit(cache=True)
def _trace(
    contacts: np.ndarray,
    pairs: np.ndarray,
    planes: np.ndarray,
    angles: np.ndarray,
    principal: int,
    spacing: float,
    found: np.ndarray,
    owners: np.ndarray,
) -> int:
    """Fit segments to each border, and count them. `owners` takes a ridge's two planes."""
    span = 0.0  # no contact is farther from another, by the sum of both axes
    for i in range(len(contacts)):
        span = max(span, 2 * (abs(contacts[i, 0]) + abs(contacts[i, 1])))
    votes, along = np.empty(int(4 * span / spacing) + 9), np.empty(len(contacts))
    count = start = 0
    for stop in range(1, len(contacts) + 1):
        a, b = pairs[start, 0], pairs[start, 1]
        if stop < len(contacts) and pairs[stop, 2] == pairs[start, 2]:
            continue
        line, taken = _ridge(contacts[start:stop], planes, a, b, spacing)
        if taken > 1:
            owners[count, 0], owners[count, 1] = a, b
            count += _runs(contacts[start : start + taken], line, np.inf, along, found[count:])
            start += taken
        for _ in range(MAX_WALLS_PER_BORDER):
            line, taken = _best_wall(contacts[start:stop], angles, principal, spacing, votes)
            if not taken:
                break
            run = contacts[start : start + taken]
            count += _runs(run, line, MAX_WALL_GAP * spacing, along, found[count:])
            start += taken
        start = stop
    return count


@subroutine
def _ridge(
    contacts: np.ndarray, planes: np.ndarray, a: int, b: int, spacing: float
) -> tuple[Line, int]:
    """The line in which two planes cross. Its contacts are moved to the front, and counted."""
    nx, ny, taken = planes[a, 0] - planes[b, 0], planes[a, 1] - planes[b, 1], 0
    fold = math.hypot(nx, ny)
    if fold < 1e-3:
        return (0.0, 0.0, 0.0), 0
    for i in range(len(contacts)):
        x, y, dx, dy = contacts[i, 0], contacts[i, 1], contacts[i, 2], contacts[i, 3]
        jump = height(planes, a, x, y) - height(planes, b, x, y)
        if abs(jump) < abs(dx * nx + dy * ny) + RIDGE_BAND * spacing * fold:
            _swap(contacts, i, taken)
            taken += 1
    return (nx / fold, ny / fold, (planes[b, 2] - planes[a, 2]) / fold), taken


@subroutine
def _swap(contacts: np.ndarray, i: int, j: int) -> None:
    for k in range(contacts.shape[1]):
        contacts[i, k], contacts[j, k] = contacts[j, k], contacts[i, k]


@subroutine
def _best_wall(
    contacts: np.ndarray, angles: np.ndarray, principal: int, spacing: float, votes: np.ndarray
) -> tuple[Line, int]:
    """The normal and offset of the line along which most border runs, by a Hough transform.

    Its contacts are moved to the front, and counted.
    """
    most, step, best = MIN_WALL_LENGTH * spacing, spacing / 2, 0
    nx = ny = offset = 0.0
    if len(contacts) < 2:
        return (nx, ny, offset), 0
    x, y, reach = contacts[0, 0], contacts[0, 1], 0.0
    for i in range(len(contacts)):
        reach = max(reach, abs(contacts[i, 0] - x) + abs(contacts[i, 1] - y) + 3 * step)
    bins = int(2 * reach / step) + 1
    for k in range(len(angles)):
        cos, sin, weight = math.cos(angles[k]), math.sin(angles[k]), 1.0 - 0.01 * k
        weight, penalty = (
            (weight, 0.0) if k < principal else (OBLIQUE_WEIGHT, OBLIQUE_PENALTY * spacing)
        )
        for j in range(bins):
            votes[j] = 0.0
        for i in range(len(contacts)):
            if contacts[i, 2] * cos + contacts[i, 3] * sin > 0:
                across = (contacts[i, 0] - x) * cos + (contacts[i, 1] - y) * sin
                votes[int((across + reach) / step)] += contacts[i, 4] * cos + contacts[i, 5] * sin
        for j in range(1, bins - 1):
            length = weight * (votes[j] + 0.9 * (votes[j - 1] + votes[j + 1])) - penalty
            if length > most:
                most, nx, ny, best = length, cos, sin, k
                offset = (j + 0.5) * step - reach + x * cos + y * sin
    oblique, taken = best >= principal, 0
    for _ in range(4 if oblique else 2):
        taken = 0
        for i in range(len(contacts)):
            dx, dy = contacts[i, 2], contacts[i, 3]
            near = abs(contacts[i, 0] * nx + contacts[i, 1] * ny - offset) < WALL_BAND * spacing
            if near and dx * nx + dy * ny > 0.2 * math.hypot(dx, dy):
                _swap(contacts, i, taken)
                taken += 1
        if taken:
            nx, ny, offset = _refit(contacts[:taken], nx, ny, oblique, spacing)
    return (nx, ny, offset), taken


@subroutine
def _refit(contacts: np.ndarray, nx: float, ny: float, may_turn: bool, spacing: float) -> Line:
    """Move a line through the mean of its contacts, and turn it to fit them if it may turn."""
    x = y = 0.0
    for i in range(len(contacts)):
        x, y = x + contacts[i, 0], y + contacts[i, 1]
    x, y = x / len(contacts), y / len(contacts)
    if may_turn:
        lean, spread = 0.0, spacing**2
        for i in range(len(contacts)):
            dx, dy = contacts[i, 0] - x, contacts[i, 1] - y
            lean += (dy * nx - dx * ny) * (dx * nx + dy * ny)
            spread += (dy * nx - dx * ny) ** 2
        angle = math.atan2(ny, nx) - math.atan2(lean, spread)
        nx, ny = math.cos(angle), math.sin(angle)
    return nx, ny, x * nx + y * ny


@subroutine
def _runs(
    contacts: np.ndarray, line: Line, widest_gap: float, along: np.ndarray, found: np.ndarray
) -> int:
    """Write down the stretches of a line that some contacts cover, and count them."""
    nx, ny, offset = line
    for i in range(len(contacts)):  # an insertion sort: the contacts are nearly in order
        value, k = contacts[i, 1] * nx - contacts[i, 0] * ny, i
        while k and along[k - 1] > value:
            along[k], k = along[k - 1], k - 1
        along[k] = value
    first = count = 0
    for last in range(len(contacts)):
        if last + 1 == len(contacts) or along[last + 1] - along[last] > widest_gap:
            if last > first:
                for end in range(2):
                    at = along[last] + 0.05 if end else along[first] - 0.05
                    found[count, 2 * end] = offset * nx - at * ny
                    found[count, 2 * end + 1] = offset * ny + at * nx
                count += 1
            first = last + 1
    return count


@numba.njit(cache=True)
def _snap(lines: np.ndarray, first_wall: int, spacing: float) -> np.ndarray:
    """Move each wall onto the nearest earlier line that it almost continues.

    If that is a wall close by, the two become one. Returns which lines are the walls that remain.
    """
    remains = np.zeros(len(lines), np.bool_)
    for k in range(first_wall, len(lines)):
        ax, ay, bx, by = lines[k, 0], lines[k, 1], lines[k, 2], lines[k, 3]
        length, least = math.hypot(bx - ax, by - ay), SNAP_DISTANCE * spacing
        x, y, cos, sin = ax, ay, (bx - ax) / length, (by - ay) / length
        target, start, stop = k, 0.0, length
        for j in range(k):
            if j >= first_wall and not remains[j]:
                continue
            u, v = lines[j, 0], lines[j, 1]
            span = math.sqrt((lines[j, 2] - u) ** 2 + (lines[j, 3] - v) ** 2)
            dx, dy = (lines[j, 2] - u) / span, (lines[j, 3] - v) / span
            off_a, off_b = (ay - v) * dx - (ax - u) * dy, (by - v) * dx - (bx - u) * dy
            at_a, at_b = (ax - u) * dx + (ay - v) * dy, (bx - u) * dx + (by - v) * dy
            near, far = min(at_a, at_b), max(at_a, at_b)
            gap, apart = max(abs(off_a), abs(off_b)), max(near - span, -far) / spacing
            joins = remains[j] and apart < MAX_WALL_GAP
            gap *= JOIN_WEIGHT if joins else 1.0
            if gap < least and abs(off_a - off_b) < 0.1 * length and apart < SNAP_REACH:
                least, x, y, cos, sin = gap, u, v, dx, dy
                target, start, stop = k, near, far
                if joins:
                    target, start, stop = j, min(near, 0.0), max(far, span)
        lines[target, 0], lines[target, 1] = x + start * cos, y + start * sin
        lines[target, 2], lines[target, 3] = x + stop * cos, y + stop * sin
        remains[target] = True
    return remains
