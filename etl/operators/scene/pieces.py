"""A cell's pieces of possible water and decks, as outlines and samples that join across cells."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numba
import numpy as np
import shapely

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.components import Components, extents, find_components
from etl.operators.pixels import set_pixels
from etl.operators.scene.layers import DECK, GROUND, ROOF, WATER, Land
from etl.operators.scene.spans import ROOF_REACH, SPAN_REACH, Spans, find_spans
from etl.operators.scene.wet import WET_REACH, wet_pixels, window_radii
from etl.operators.subroutines import subroutine
from etl.operators.terrain.surface import DIRECTIONS

ECHO_BLOCK = 4  # pixels along a square that gives one echo at most
OPEN_WATER_BLOCK = 32  # the same where every pixel has class 9, so that a sea stays small
BEHIND = 3  # pixels from a bank to the land behind it
# What goes on from the end of a deck: for how many pixels, and its highest step and mean rise in
# metres a pixel. Over water the evidence is strong enough to allow a footbridge's stairs.
ROAD, STAIRS = (8, 0.4, 0.15), (5, 1.0, 1.0)
PIECE_REACH = max(WET_REACH, ROOF_REACH + 1) + SPAN_REACH + ROAD[0] + 1  # metres
SMOOTHING = 0.9  # metres that an outline may lie from its pixels
MIN_AREA = 10  # m2

# The kinds of sample. `z` is that of the echo, the lowest of the bank, or that of the deck.
ECHO, LABELLED_ECHO = 0, 1  # in the water
BANK, WALL, OPEN, HIDDEN = 2, 3, 4, 5  # on its rim, by what lies beyond; OPEN is the survey's edge
ON_DECK, LABELLED_DECK = 6, 7
SAMPLE = np.dtype(
    [
        ("y", "<f8"),
        ("x", "<f8"),
        ("kind", "u1"),
        ("z", "<f4"),
        ("land", "<f4"),  # the elevation behind a bank, or beneath a deck
        ("rise", "<f4"),  # from a bank to the land behind it
        ("heading", "<f4"),  # of the road that goes on from the end of a deck, in radians
    ]
)


class Piece(NamedTuple):
    """Possible water and the decks that touch it, in whole pixels. An outline may be empty."""

    wet: shapely.Geometry
    deck: shapely.Geometry
    over_water: shapely.Geometry  # a part of `deck`
    samples: np.ndarray

    @classmethod
    def joined(cls, pieces: Sequence[Piece]) -> Piece:
        """The whole, which is the same however it was cut."""
        *outlines, samples = zip(*pieces, strict=True)
        ordered = np.concatenate(samples)
        ordered = ordered[np.lexsort((ordered["kind"], ordered["x"], ordered["y"]))]
        wet, deck, over_water = (shapely.union_all(parts) for parts in outlines)
        return cls(wet, deck, over_water, ordered)

    def samples_in(self, outline: shapely.Polygon) -> np.ndarray:
        """Of a joined piece, whose samples are in the order of their rows."""
        shapely.prepare(outline)
        near = self.samples[slice(*np.searchsorted(self.samples["y"], outline.bounds[1::2]))]
        return near[shapely.contains_xy(outline, near["x"], near["y"])]


def find_pieces(
    land: Land, outside: np.ndarray, own: Bounds, doubts_roofs: bool = False
) -> tuple[Components, dict[int, Piece]]:
    """A cell's components, and by label the pieces that may matter.

    The land covers the cell grown by PIECE_REACH. With `doubts_roofs`, a roof may be a deck.
    """
    wet = wet_pixels(land, outside)
    spans, pixels = find_spans(land, wet, outside, doubts_roofs), land.hits
    found = find_components(pixels.like(wet | spans.deck), own)
    labels = found.labels
    wanted = np.bincount(labels.values.ravel()) >= MIN_AREA
    wanted[found.link_labels], wanted[0] = True, False
    places = np.column_stack(set_pixels(wanted[labels.values]))
    places += labels.row - pixels.row, labels.column - pixels.column
    samples = _sampled(places, land, wet, outside, spans)
    samples_label = labels.at(samples["x"], samples["y"])
    masks = [pixels.like(mask).within(own).values for mask in (wet, spans.deck, spans.over_water)]
    pieces = {}
    for label, (west, south, east, north, _) in enumerate(extents(labels.values, found.count), 1):
        if wanted[label]:
            box = np.s_[south:north, west:east]
            corner = labels.column + west, labels.row + south
            mine = labels.values[box] == label
            outlines = (_outline(mask[box] & mine, *corner) for mask in masks)
            pieces[label] = Piece._make((*outlines, samples[samples_label == label]))
    return found, pieces


def polygons(shape: shapely.Geometry) -> Iterator[shapely.Polygon]:
    """The polygons of a shape, with only their corners, in one order however it was made."""
    for part in shapely.get_parts(shapely.normalize(shape)):
        if isinstance(part, shapely.Polygon) and not part.is_empty:
            rings = [_corners(np.array(ring.coords)) for ring in shapely.get_rings(part)]
            yield shapely.normalize(shapely.Polygon(rings[0], rings[1:]))


def smoothed(outline: shapely.Polygon) -> shapely.Polygon:
    """An outline of pixels without its stairs. A corner between two longer sides stays sharp."""
    rings = []
    for ring in shapely.get_rings(outline):
        corners = np.array(ring.coords)[:-1]
        after = np.roll(corners, -1, axis=0) - corners
        before = np.roll(after, 1, axis=0)
        sides = np.abs([before, after]).sum(axis=2)
        is_stair = (sides.min(axis=0) < 2) | (sides.max(axis=0) < 5)
        cut = is_stair[:, None] / 2
        ends = corners - cut * np.sign(before), corners + cut * np.sign(after)
        rings.append(np.stack(ends, axis=1).reshape(-1, 2))
    return shapely.simplify(shapely.Polygon(rings[0], rings[1:]), SMOOTHING)


def _corners(ring: np.ndarray) -> np.ndarray:
    after = np.diff(ring, axis=0)
    before = np.roll(after, 1, axis=0)
    return ring[:-1][before[:, 0] * after[:, 1] != before[:, 1] * after[:, 0]]


def _outline(mask: np.ndarray, west: int, south: int) -> shapely.Geometry:
    """The union of a mask's pixels, taken a run of a row at a time."""
    if not mask.any():
        return shapely.Polygon()
    rows, columns = set_pixels(np.diff(mask, prepend=False, append=False))
    y, x = south + rows[::2], west + columns
    return shapely.union_all(shapely.box(x[::2], y, x[1::2], y + 1))


def _sampled(
    places: np.ndarray, land: Land, wet: np.ndarray, outside: np.ndarray, spans: Spans
) -> np.ndarray:
    hits, radii = land.hits, window_radii(land.density[tuple(places.T)])
    phase = hits.row % OPEN_WATER_BLOCK, hits.column % OPEN_WATER_BLOCK
    values = _sample(places, radii, phase, hits.values, land.floor, wet, outside, spans)
    values[:, :2] += hits.row + 0.5, hits.column + 0.5
    return np.rec.fromarrays(values.T, dtype=SAMPLE).view(np.ndarray)


@numba.njit(cache=True)
def _sample(
    places: np.ndarray,
    radii: np.ndarray,
    phase: tuple[int, int],
    hits: np.ndarray,
    floor: np.ndarray,
    wet: np.ndarray,
    outside: np.ndarray,
    spans: Spans,
) -> np.ndarray:
    """At most one sample for each pixel, as rows with the fields of SAMPLE."""
    values, count = np.empty((len(places), 7)), 0
    for k in range(len(places)):
        row, column, radius = places[k, 0], places[k, 1], radii[k]
        kind, z, land, rise, heading = -1, float(floor[row, column]), np.nan, np.nan, np.nan
        if spans.deck[row, column]:
            land = spans.beneath[row, column]
            if hits[row, column] & DECK:
                kind = LABELLED_DECK
            elif not math.isnan(z):
                kind, heading = ON_DECK, _heading(hits, floor, wet, outside, spans, row, column)
        elif _is_first_echo(hits, wet, row, column, radius, phase):
            kind = ECHO if hits[row, column] & GROUND else LABELLED_ECHO
        elif _is_rim(wet, row, column):
            kind, z, land, rise = _shore(hits, floor, wet, outside, row, column, radius + 1)
        if kind >= 0:
            fields = float(row), float(column), float(kind), z, land, rise, heading
            for field in range(len(fields)):
                values[count, field] = fields[field]
            count += 1
    return values[:count]


@subroutine
def _is_rim(wet: np.ndarray, row: int, column: int) -> bool:
    along_row = wet[row, column - 1] and wet[row, column + 1]
    return not (along_row and wet[row - 1, column] and wet[row + 1, column])


@subroutine
def _is_first_echo(
    hits: np.ndarray, wet: np.ndarray, row: int, column: int, radius: int, phase: tuple[int, int]
) -> bool:
    """Whether a pixel is the first of its block with an echo that is not of a bank."""
    if not hits[row, column] & (GROUND | WATER):
        return False
    south, west = row - (row + phase[0]) % ECHO_BLOCK, column - (column + phase[1]) % ECHO_BLOCK
    is_spare = (south + phase[0]) % OPEN_WATER_BLOCK or (west + phase[1]) % OPEN_WATER_BLOCK
    if is_spare and _is_open_water(hits, south, west):
        return False
    for i in range(south, south + ECHO_BLOCK):
        for j in range(west, west + ECHO_BLOCK):
            clear = radius if hits[i, j] & GROUND else 0
            if hits[i, j] & (GROUND | WATER) and _is_all_wet(wet, i, j, clear):
                return i == row and j == column
    return False


@subroutine
def _is_all_wet(wet: np.ndarray, row: int, column: int, radius: int) -> bool:
    for i in range(row - radius, row + radius + 1):
        for j in range(column - radius, column + radius + 1):
            if not wet[i, j]:
                return False
    return True


@subroutine
def _is_open_water(hits: np.ndarray, south: int, west: int) -> bool:
    """Whether a block and the pixels round it all have class 9."""
    for i in range(south - 1, south + ECHO_BLOCK + 1):
        for j in range(west - 1, west + ECHO_BLOCK + 1):
            if not hits[i, j] & WATER:
                return False
    return True


@subroutine
def _shore(
    hits: np.ndarray,
    floor: np.ndarray,
    wet: np.ndarray,
    outside: np.ndarray,
    row: int,
    column: int,
    near: int,
) -> tuple[int, float, float, float]:
    """What lies beyond a pixel on the water's rim, as a sample's kind, z, land and rise."""
    lowest, bank_sum, bank_count, land_sum, land_count = np.inf, 0.0, 0, 0.0, 0
    is_open = is_walled = False
    for i in range(row - near - BEHIND, row + near + BEHIND + 1):
        for j in range(column - near - BEHIND, column + near + BEHIND + 1):
            distance = max(abs(i - row), abs(j - column))
            is_open |= distance < near and outside[i, j]
            is_walled |= distance <= near and hits[i, j] & ROOF != 0
            if wet[i, j] or not hits[i, j] & GROUND:
                continue
            if distance > near:
                land_sum, land_count = land_sum + floor[i, j], land_count + 1
            else:
                bank_sum, bank_count = bank_sum + floor[i, j], bank_count + 1
                lowest = min(lowest, floor[i, j])
    if is_open or is_walled or not bank_count or not land_count:
        return OPEN if is_open else WALL if is_walled else HIDDEN, np.nan, np.nan, np.nan
    return BANK, lowest, land_sum / land_count, land_sum / land_count - bank_sum / bank_count


@subroutine
def _heading(
    hits: np.ndarray,
    floor: np.ndarray,
    wet: np.ndarray,
    outside: np.ndarray,
    spans: Spans,
    row: int,
    column: int,
) -> float:
    """The way that a road goes on from a pixel of a deck, or leaves the survey; else NaN."""
    approach, step, grade = STAIRS if spans.over_water[row, column] else ROAD
    ways_north, ways_east, is_roof = 0, 0, hits[row, column] & ROOF != 0
    for north, east in DIRECTIONS:
        z = floor[row, column]
        for distance in range(1, approach + 1):
            i, j = row + north * distance, column + east * distance
            if spans.deck[i, j] or wet[i, j] or abs(floor[i, j] - z) > step:
                break
            z = z if math.isnan(floor[i, j]) else floor[i, j]
            # A roof must come to the ground, or it may be the link between two wings.
            is_road = hits[i, j] & GROUND != 0 if is_roof else hits[i, j] & ROOF == 0
            has_arrived = distance >= approach - 1 and z == floor[i, j] and is_road
            has_arrived &= abs(z - floor[row, column]) <= grade * distance
            if has_arrived or (outside[i, j] and not is_roof):
                ways_north, ways_east = ways_north + north, ways_east + east
                break
    return math.atan2(ways_north, ways_east) if ways_north or ways_east else np.nan
