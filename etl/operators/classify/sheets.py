"""Pass one: cut the lowest surface into smooth sheets, and tally what lies beyond their rims.

A sheet may span any number of cells. Once its tallies are summed, one whose rim mostly drops
away is a roof, however wide it is.
"""

from dataclasses import dataclass

import numpy as np

from etl.operators.classify.lowest import GAP_REACH, PIT_REACH, LowestSurface, lowest_surface
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.components import Components, find_components
from etl.operators.geometry.morphology import SQUARE, ahead, both_ways
from etl.operators.geometry.raster import Raster

RIM_REACH = 4  # pixels looked at beyond a rim: past a parapet, a gutter or a facade
SCAN_REACH = float(PIT_REACH + GAP_REACH + RIM_REACH)  # m
STOREY = 2.0  # m; a smaller drop is a kerb, a bank or a garden wall
LARGEST_WING = 3_000  # m2
LARGEST_ROOF = 1_000_000  # m2
TALLIES = "area", "drops", "rises", "level", "open"


@dataclass(frozen=True)
class Scan:
    sheets: Components
    tallies: np.ndarray  # int64; a row for each sheet, and a column for each of TALLIES
    lowest: Raster  # float32 over the cell, with the bands of `LowestSurface`


def scan(cloud: Cloud, own: Bounds) -> Scan:
    """The sheets of a cell, from the points within SCAN_REACH of it."""
    lowest = lowest_surface(cloud, own.grown(SCAN_REACH))
    smooth = _smooth(LowestSurface.of(lowest))
    lowest.values[..., LowestSurface._fields.index("smooth")] = smooth
    sheets = find_components(lowest.like(smooth), own)
    labels = sheets.labels.values.ravel()
    sums = [
        np.bincount(labels, lowest.like(counts).within(own).values.ravel(), sheets.count + 1)[1:]
        for counts in (smooth, *_rims(np.ascontiguousarray(lowest.values[..., 0]), smooth))
    ]
    inside = lowest.within(own)
    return Scan(sheets, np.column_stack(sums).astype(np.int64), inside.like(inside.values.copy()))


def is_raised(tallies: np.ndarray) -> np.ndarray:
    """Which whole sheets stand above what surrounds them."""
    area, drops, rises, level, unseen = tallies.astype(np.float64).reshape(-1, len(TALLIES)).T
    # A terrace rises as much as it drops. A hilltop and a bridge run out level. The survey's edge
    # may hide two sides of a roof, but land with a single cliff is open on three.
    # A small sheet that rises on one side is more often a low wing than a terrace.
    rises = rises * np.where(area < LARGEST_WING, 0.6, 1.2)
    mostly_drops = drops > rises + 0.25 * level + 0.6 * unseen
    # The rim of a quarry is too short to enclose the plain around it.
    encloses = area <= np.minimum(drops**2 / 2, LARGEST_ROOF)
    return mostly_drops & encloses


def _smooth(surface: LowestSurface) -> np.ndarray:
    """Pixels joined to all four neighbours, so that no stair or hedge ties a roof to the land."""
    smooth = np.isfinite(surface.z)
    for step in SQUARE:
        joins = surface.joins(step)
        smooth &= joins & ahead(joins, step, -1, False)
    return smooth


def _rims(z: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """For each pixel, how many of its sides drop, rise, stay level, and face no data."""
    counts = np.zeros((4, *z.shape), np.uint8)
    for step in both_ways(SQUARE):
        rim = smooth & ~ahead(smooth, step, 1, False)
        beyond = np.fmin.reduce([ahead(z, step, count) for count in range(2, RIM_REACH + 1)]) - z
        # A hillside that only grows steeper is no wall.
        downhill = np.clip(np.nan_to_num(ahead(z, step, 1 - RIM_REACH) - z), 0, STOREY)
        drops, rises, unseen = beyond < -STOREY - downhill, beyond > STOREY, np.isnan(beyond)
        counts += rim & np.array([drops, rises, ~(drops | rises | unseen), unseen])
    return counts
