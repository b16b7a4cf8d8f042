"""How much a roof speaks for a party wall, on every line across it in one direction."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from etl.operators.houses.relief import PIXEL, RoofRasters

# Each range runs from a sign that begins to count to one that counts in full.
STEP_RANGE = (0.05, 0.2)  # metres between the roofs on the two sides of a line
STOREY_RANGE = (1.0, 2.5)  # metres by which an annex is lower than its house
ANNEX_RANGE = (0.1, 0.4)  # the logarithm of the house's depth over the annex's
VALLEY_RANGE = (0.1, 0.4)  # the change of gradient across a line
SLOPE_RANGE = (0.1, 0.3)  # the gradient of a face that runs on across a line
CREST_RANGE = (0.15, 0.5)  # metres by which a ridge or dormer stands over both its sides
JOG_RANGE = (0.5, 2.0)  # metres by which a facade jumps

SIDE = 2  # pixels to each side of a line at which the roof is compared
RIDGE_WIDTH = 13  # pixels; narrower than any house
MAX_DORMER_WIDTH = 21  # pixels
MAX_DORMER_AREA = 15.0  # m2
CHIMNEY_SIZE = 5  # pixels
CLUTTER_WIDTH = 41  # pixels along a row over which the usual number of chimneys is taken

# A step or a valley right across the roof is evidence of 1. These weigh the other signs.
CREST_WEIGHT = 0.7
CHIMNEY_WEIGHT = 0.3
JOG_WEIGHT = 0.25
ANNEX_WEIGHT = 0.6


class Strip(NamedTuple):
    """A part of a footprint, as chords across it that lie side by side and a pixel apart."""

    chords: np.ndarray  # (n, 2, 2): the two ends of each
    depths: np.ndarray  # metres; their lengths
    evidence: np.ndarray  # for a party wall on each; negative where the roof speaks against one
    sections: np.ndarray  # the roof's heights on each, pixel by pixel; NaN off the roof


def strips(footprint: shapely.Polygon, relief: RoofRasters, heading: float) -> Iterator[Strip]:
    """The strips of a footprint that run in a direction, given in radians from the x axis."""
    cos, sin = math.cos(heading), math.sin(heading)
    axes = np.array([(cos, sin), (-sin, cos)])
    corners = shapely.get_coordinates(footprint) @ axes.T
    low, high = corners.min(axis=0) - 2.5 * PIXEL, corners.max(axis=0) + 2.5 * PIXEL
    along, across = (np.arange(*span, PIXEL) for span in zip(low, high, strict=True))
    x, y = (along[:, None] * axes[0, k] + across * axes[1, k] for k in (0, 1))
    inside, pixels = shapely.contains_xy(footprint, x, y), relief.index(x, y)
    faces = relief.faces[pixels]
    a, b, c = np.moveaxis(relief.planes[faces], -1, 0)
    z, slope = a * x + b * y + c, a * cos + b * sin
    breaks, crests = _breaks_and_crests(z, slope, relief.areas[faces], inside)
    totals = np.cumsum([breaks, crests, _chimneys(relief.chimneys[pixels] & inside)], axis=2)
    for columns, starts, stops in _tracks(inside):
        sums = totals[:, columns, stops - 1] - totals[:, columns, starts - 1]
        ends = [np.column_stack([along[columns], across[k] - PIXEL / 2]) for k in (starts, stops)]
        rows = np.arange(starts.min(), stops.max())
        on_chord = (rows >= starts[:, None]) & (rows < stops[:, None])
        sections, depths = np.where(on_chord, z[columns[:, None], rows], np.nan), stops - starts
        yield Strip(
            np.stack(ends, axis=1) @ axes,
            depths * PIXEL,
            _weighed(sums, starts, stops) - ANNEX_WEIGHT * _annexes(sections, depths),
            sections,
        )


def _weighed(sums: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The evidence on each chord, from its sums of breaks, crests and chimneys, and its ends."""
    broken, crested = sums[:2] / (stops - starts)
    chimneys = np.minimum(sums[2], 1.5)
    # On a roof that is strewn with vents, one more says nothing.
    chimneys -= ndimage.uniform_filter1d(chimneys, CLUTTER_WIDTH)
    # Jogs to opposite sides cancel: they show a wing, not the next house.
    jogs = _jogs(starts * PIXEL) + _jogs(stops * PIXEL)
    return (
        broken.clip(0) ** 1.5  # a break in only a part of the roof counts for little
        - CREST_WEIGHT * crested
        + CHIMNEY_WEIGHT * chimneys.clip(0)
        + JOG_WEIGHT * np.abs(jogs)
    )


def _breaks_and_crests(
    z: np.ndarray, slope: np.ndarray, face_areas: np.ndarray, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From 0 to 1: how far each pixel speaks for a wall, and how far against one.

    No wall runs along a ridge, through a dormer, or across a face that rises along the row.
    """
    rising, narrow = _ramp(np.abs(slope), SLOPE_RANGE), _raised(z, inside, RIDGE_WIDTH)
    dormers = (face_areas < MAX_DORMER_AREA) * (1 - rising) * _raised(z, inside, MAX_DORMER_WIDTH)
    # A wide dormer may reach from wall to wall, but the sides of a narrow one mean nothing.
    cheeks = ndimage.maximum_filter1d(dormers * narrow, 2 * SIDE + 3, axis=0)
    breaks = _breaks(z, slope, inside) * (1 - cheeks)
    return breaks, np.max([narrow, dormers, rising], axis=0) * (1 - breaks)


def _breaks(z: np.ndarray, slope: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """From 0 to 1: whether the planes on the two sides of each pixel meet in a step or a valley."""
    reach = SIDE * PIXEL
    bend = np.roll(slope, -SIDE, 0) - np.roll(slope, SIDE, 0)
    step = np.roll(z - reach * slope, -SIDE, 0) - np.roll(z + reach * slope, SIDE, 0)
    # Planes that meet in a ridge nearby are apart at the pixel too, but make no step.
    step = np.abs(step) - 1.5 * reach * np.abs(bend)
    breaks = np.maximum(_ramp(step, STEP_RANGE), _ramp(bend, VALLEY_RANGE))
    between = inside & np.roll(inside, SIDE, 0) & np.roll(inside, -SIDE, 0)
    return ndimage.uniform_filter1d(breaks, 3, axis=0) * between


def _raised(z: np.ndarray, inside: np.ndarray, width: int) -> np.ndarray:
    """From 0 to 1: whether each pixel is on something narrow, with lower roof on both sides."""
    z = np.where(inside, z, z.max())
    return _ramp(z - ndimage.grey_opening(z, (width, 1)), CREST_RANGE)


def _chimneys(marks: np.ndarray) -> np.ndarray:
    """Weights that add up to about 1 on a line through a chimney or just beside it."""
    near = ndimage.maximum_filter(marks, (CHIMNEY_SIZE, 3)).astype(float)
    return ndimage.uniform_filter1d(near, 3, axis=0) / CHIMNEY_SIZE


def _annexes(sections: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """From 0 to 1: whether one side of each chord is both a storey lower and much shallower."""
    reach = 2 * SIDE
    padded = np.pad(
        [np.nanmedian(sections, axis=1), np.log(depths)], ((0, 0), (reach,) * 2), "edge"
    )
    rise, growth = padded[:, 2 * reach :] - padded[:, : -2 * reach]
    return _ramp(np.abs(rise), STOREY_RANGE) * _ramp(np.sign(rise) * growth, ANNEX_RANGE)


def _jogs(facade: np.ndarray) -> np.ndarray:
    """From -1 to 1: whether a facade, given as its offset on each chord, jumps in or out."""
    padded = np.pad(facade, 3, "edge")
    near, wide = padded[4:-2] - padded[2:-4], padded[6:] - padded[:-6]
    jumps = near - (wide - near) / 2  # a slanting wall is no jog
    return np.sign(jumps) * _ramp(np.abs(jumps), JOG_RANGE)


def _ramp(values: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    return ((values - span[0]) / (span[1] - span[0])).clip(0, 1)


class _Span(NamedTuple):
    """Pixels of one column that lie in the footprint, from `start` up to `stop`."""

    column: int
    start: int
    stop: int

    def overlap(self, other: _Span) -> int:
        return min(self.stop, other.stop) - max(self.start, other.start)


def _tracks(inside: np.ndarray) -> list[np.ndarray]:
    """Chains of runs in successive columns, each as an array (3, n).

    Where a footprint forks, a chain follows the branch that it overlaps most.
    """
    columns, edges = np.nonzero(np.diff(inside, axis=1))
    runs = np.column_stack([columns[::2], edges[::2] + 1, edges[1::2] + 1])
    tracks: list[list[_Span]] = []
    ending: dict[_Span, list[_Span]] = {}  # the tracks that reach the last column, by last span
    for group in np.split(runs, np.flatnonzero(np.diff(runs[:, 0])) + 1):
        new, before, ending = list(map(_Span._make, group.tolist())), ending, {}
        pairs = [(old.overlap(run), old, run) for old in before for run in new]
        for overlap, old, run in sorted(pairs, reverse=True):
            if overlap > 0 and old.column + 1 == run.column and old in before and run not in ending:
                ending[run] = before.pop(old)
        for run in new:
            if run not in ending:
                tracks.append(ending.setdefault(run, []))
            ending[run].append(run)
    return [np.transpose(track) for track in tracks]
