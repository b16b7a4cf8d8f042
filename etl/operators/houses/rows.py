"""Finding the rows of houses in a block, the clearest first."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from etl.operators.houses.coverage import faces_of, lengthened
from etl.operators.houses.cuts import STRIP_END, WIDTH_RANGE, Cuts, best_cuts
from etl.operators.houses.evidence import strips
from etl.operators.houses.relief import PIXEL, RoofRasters
from etl.operators.houses.rhythm import rhythm
from etl.operators.roofs.outlines import main_directions
from etl.operators.solids.block import edges_of

MIN_ROW_AREA = 80.0  # m2
MAX_HOUSE_AREA = 300.0  # m2; a larger house of one row may be a row in another direction
MAX_SEARCHED_AREA = 500_000.0  # m2 of convex hull over all searches of a block; it bounds the time


class RowNeeds(NamedTuple):
    """What a row must have to be believed."""

    houses: int
    score: float
    chance: float = 0  # further score, shared among its walls: a few fit any roof by chance

    def is_met(self, cuts: Cuts) -> bool:
        houses = len(cuts.walls) - 1
        return houses >= self.houses and cuts.score >= self.score + self.chance / (houses - 1)


ROW_ALONE = RowNeeds(houses=3, score=0.4, chance=2.2)  # two houses look like one with a wing
ROW_IN_TERRACE = RowNeeds(houses=2, score=0.3)
TERRACE_SCORE = 1.5  # of a row so clear that the rest of its block is taken to be houses too


class Row(NamedTuple):
    score: float
    walls: np.ndarray  # (n, 2, 2): the two ends of each wall that lies within the block
    middles: np.ndarray  # (n, 2): a place in each house


def split_rows(block: shapely.Polygon, relief: RoofRasters) -> list[shapely.Polygon]:
    """The houses of the block's rows, and whatever is left between the rows."""
    done, waiting, proof, searched = [], [block], ROW_ALONE, 0.0
    while waiting and searched < MAX_SEARCHED_AREA:
        piece = waiting.pop()
        searched += piece.convex_hull.area
        row = max(_rows(piece, relief, proof), key=lambda row: row.score, default=None)
        if not row or len(parts := faces_of(piece, lengthened(row.walls, 2 * PIXEL))) < 2:
            done.append(piece)
            continue
        if row.score >= TERRACE_SCORE:
            proof = ROW_IN_TERRACE
        for part in parts:
            is_house = part.area < MAX_HOUSE_AREA and shapely.contains_xy(part, row.middles).any()
            (done if is_house or part.area < MIN_ROW_AREA else waiting).append(part)
    return done + waiting


def _rows(piece: shapely.Polygon, relief: RoofRasters, proof: RowNeeds) -> Iterator[Row]:
    """The best row of each strip, along and across each main direction of the walls."""
    directions = main_directions(edges_of(piece))
    for heading in (*directions, *(directions + math.pi / 2)):
        for chords, depths, evidence, sections in strips(piece, relief, heading):
            if len(chords) * PIXEL < proof.houses * WIDTH_RANGE[0]:
                continue
            if proof.is_met(cuts := best_cuts(evidence, depths, rhythm(sections))):
                score, walls = cuts
                inner = [i for i in walls if STRIP_END <= i < len(chords) - STRIP_END]
                middles = chords[np.add(walls[1:], walls[:-1]) // 2].mean(axis=1)
                yield Row(score, chords[inner], middles)
