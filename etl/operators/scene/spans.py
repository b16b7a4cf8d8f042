"""The pixels that may be a bridge's deck: level from one sheer edge across to another.

Whether they are is decided for each whole deck, in `bridges`.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from etl.operators.geometry.morphology import SQUARE, both_ways, closed, dilated, eroded, trimmed
from etl.operators.pixels import set_pixels
from etl.operators.scene.layers import DECK, GROUND, PAVED, ROOF, Land
from etl.operators.subroutines import subroutine

MIN_CLEARANCE = 2.5  # metres from a deck down to a road
WIDEST_DECK = 40  # pixels
LONGEST_CHANNEL = 20  # pixels that water is followed beyond an edge
MIN_CHANNEL = 5  # pixels that water, or a road, goes on beyond each edge of a deck
EDGE_WIDTH = 3  # pixels within which the floor falls away beside a deck
UNEVENNESS, CROSSFALL = 0.5, 0.04  # metres, and metres a metre, that a deck is off level across
TALLEST_VEHICLE = 4.5  # metres
MIN_LEVEL_SHARE = 0.7  # of the pixels across a deck; vehicles stand on the rest
MAX_SKEW = np.cos(np.radians(40))  # between a line across a deck and the normal of its edge
DIRECTIONS = 32
LABEL_REACH = 30  # pixels round class 17 within which no other deck is sought
FLUSH = 0.2  # metres between a deck and the ground at its end
ROOF_REACH = 30  # pixels from such an end within which a roof may be the deck
SPAN_REACH = WIDEST_DECK + EDGE_WIDTH + LONGEST_CHANNEL  # pixels

_ANGLES = [2 * math.pi * turn / DIRECTIONS for turn in range(DIRECTIONS)]
_STEPS = np.array([(math.sin(angle), math.cos(angle)) for angle in _ANGLES])  # north and east


class Spans(NamedTuple):
    deck: np.ndarray
    over_water: np.ndarray
    beneath: np.ndarray  # the elevation of the land under a deck; NaN where it is not known


def find_spans(land: Land, wet: np.ndarray, outside: np.ndarray, doubts_roofs: bool) -> Spans:
    """The decks. Pixels within SPAN_REACH of the window's edge may be wrong.

    With `doubts_roofs`, a deck may have been classed as a building.
    """
    labelled = land.has(DECK)
    roof = land.has(ROOF) & ~labelled
    if doubts_roofs:
        roof &= ~_possible_decks(land)
    floor = np.where(wet | roof, np.nan, land.floor)
    is_edge = (floor - eroded(floor, EDGE_WIDTH) >= MIN_CLEARANCE) | dilated(wet, 1)
    spans = Spans(np.zeros_like(wet), np.zeros_like(wet), np.full_like(floor, np.nan))
    _cross(*set_pixels(is_edge & ~np.isnan(floor)), floor, wet, roof, outside, spans)
    deck, over_water = closed(spans.deck, 1) & ~wet, closed(spans.over_water, 1)
    if labelled.any():
        deck = np.where(dilated(labelled, LABEL_REACH), closed(labelled, 2), deck)
    return Spans(deck, over_water & deck, spans.beneath)


def _possible_decks(land: Land) -> np.ndarray:
    """The level roofs, with their rims, near a place where one is flush with the ground."""
    level = land.has(ROOF) & land.has(PAVED)
    rows, columns = set_pixels(trimmed(level & dilated(land.has(GROUND), 1), 1))
    flush = np.zeros_like(level)
    for north, east in both_ways(SQUARE):
        here, beside = (rows + 1, columns + 1), (rows + 1 + north, columns + 1 + east)
        is_ground = land.hits.values[beside] & GROUND != 0
        flush[here] |= is_ground & (np.abs(land.floor[here] - land.floor[beside]) <= FLUSH)
    return dilated(flush, ROOF_REACH) & dilated(level, 1) if flush.any() else flush


@numba.njit(cache=True)
def _cross(
    rows: np.ndarray,
    columns: np.ndarray,
    floor: np.ndarray,
    wet: np.ndarray,
    roof: np.ndarray,
    outside: np.ndarray,
    spans: Spans,
) -> None:
    """From each edge pixel, mark the shortest level line to another edge."""
    for edge in range(len(rows)):
        row, column = rows[edge], columns[edge]
        north, east = _inward(floor, wet, row, column)
        least, way, near, far = WIDEST_DECK, (0.0, 0.0), np.nan, np.nan
        for turn in range(DIRECTIONS):
            step = _STEPS[turn, 0], _STEPS[turn, 1]
            back = -step[0], -step[1]
            if step[0] * north + step[1] * east < MAX_SKEW:
                continue
            near_foot, near_channel = _beyond(floor, wet, outside, row, column, back)
            if math.isnan(near_foot) and near_channel < MIN_CHANNEL:
                continue
            length = _level_run(floor, wet, roof, row, column, step, least)
            if length < 1:
                continue
            i, j = _along(row, column, step, length)
            far_north, far_east = _inward(floor, wet, i, j)
            far_foot, far_channel = _beyond(floor, wet, outside, i, j, step)
            if back[0] * far_north + back[1] * far_east < MAX_SKEW:
                continue
            if math.isnan(far_foot) and far_channel < MIN_CHANNEL:
                continue
            # Land between two ditches is wider than they are.
            channel = max(near_channel, far_channel)
            if 0 < channel < LONGEST_CHANNEL and channel <= length:
                continue
            if abs(near_foot - far_foot) > MIN_CLEARANCE:  # a terrace on a hillside
                continue
            least, way, near, far = length, step, near_foot, far_foot
        for distance in range(least + 1 if least < WIDEST_DECK else 0):
            i, j = _along(row, column, way, distance)
            spans.deck[i, j] = True
            spans.over_water[i, j] |= math.isnan(near) and math.isnan(far)
            between = near + (far - near) * distance / least
            z = _lesser(near, far) if math.isnan(between) else between
            spans.beneath[i, j] = _lesser(spans.beneath[i, j], z)


@subroutine
def _lesser(a: float, b: float) -> float:
    """The minimum, passing over NaN."""
    return a if a < b or math.isnan(b) else b


@subroutine
def _along(row: int, column: int, step: tuple[float, float], distance: int) -> tuple[int, int]:
    return row + round(step[0] * distance), column + round(step[1] * distance)


@subroutine
def _holds(pixels: np.ndarray, row: int, column: int) -> bool:
    return 0 <= row < pixels.shape[0] and 0 <= column < pixels.shape[1]


@subroutine
def _inward(floor: np.ndarray, wet: np.ndarray, row: int, column: int) -> tuple[float, float]:
    """The unit vector, north and east, that points away from the water or the drop at an edge."""
    north = east = 0
    for i in range(row - EDGE_WIDTH, row + EDGE_WIDTH + 1):
        for j in range(column - EDGE_WIDTH, column + EDGE_WIDTH + 1):
            is_near = _holds(wet, i, j) and (i - row) ** 2 + (j - column) ** 2 <= EDGE_WIDTH**2 + 1
            if is_near and (wet[i, j] or floor[row, column] - floor[i, j] >= MIN_CLEARANCE):
                north, east = north + row - i, east + column - j
    length = max(math.hypot(north, east), 1.0)
    return north / length, east / length


@subroutine
def _beyond(
    floor: np.ndarray,
    wet: np.ndarray,
    outside: np.ndarray,
    row: int,
    column: int,
    step: tuple[float, float],
) -> tuple[float, int]:
    """What lies past an edge: the elevation of a road, or NaN; and the pixels of water, or 0."""
    channel, is_sheer = 0, True
    for distance in range(1, LONGEST_CHANNEL + 1):
        i, j = _along(row, column, step, distance)
        if not _holds(wet, i, j) or (channel and outside[i, j]):
            return np.nan, max(channel, MIN_CHANNEL) if channel else 0
        if wet[i, j]:
            channel += 1
        elif channel or distance > EDGE_WIDTH:
            break
        elif floor[row, column] - floor[i, j] >= MIN_CLEARANCE:
            return floor[i, j] if is_sheer and _is_road(floor, i, j, step) else np.nan, 0
        elif abs(floor[row, column] - floor[i, j]) <= UNEVENNESS:
            break
        elif floor[i, j] < floor[row, column]:
            is_sheer = False
    return np.nan, channel


@subroutine
def _is_road(floor: np.ndarray, row: int, column: int, step: tuple[float, float]) -> bool:
    """Whether low land goes on level from a pixel. A pit ends, and the side of a heap falls."""
    level = 0
    for distance in range(1, 2 * MIN_CHANNEL + 1):
        i, j = _along(row, column, step, distance)
        if _holds(floor, i, j) and not math.isnan(floor[i, j]):
            is_level = abs(floor[i, j] - floor[row, column]) <= UNEVENNESS + CROSSFALL * distance
            level += 1 if is_level else -2
    return level >= 2


@subroutine
def _level_run(
    floor: np.ndarray,
    wet: np.ndarray,
    roof: np.ndarray,
    row: int,
    column: int,
    step: tuple[float, float],
    limit: int,
) -> int:
    """The pixels from an edge to the last level one before water or a drop; 0 if there is none."""
    last, level, seen = 0, 0, 0
    for distance in range(1, limit + EDGE_WIDTH):
        i, j = _along(row, column, step, distance)
        if not _holds(wet, i, j) or roof[i, j]:
            break
        rise = floor[i, j] - floor[row, column]
        if wet[i, j] or rise <= -MIN_CLEARANCE:
            return last if last < limit and level >= MIN_LEVEL_SHARE * seen else 0
        if abs(rise) <= UNEVENNESS + CROSSFALL * distance:
            last, level = distance, level + 1
        seen += rise <= TALLEST_VEHICLE
    return 0
