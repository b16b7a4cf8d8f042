"""Choosing the party walls along one strip together, by dynamic programming."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from etl.operators.houses.relief import PIXEL

WIDTH_RANGE = (3.25, 24.0)  # metres of frontage
DEPTH_RANGE = (5.0, 25.0)  # metres; a party wall that is shorter or longer counts for less
MAX_SLIMNESS = 3.0  # a house's depth over its frontage, beyond which it is unusual
EVEN_WIDTHS = 0.1  # the share by which neighbours built to one plan may seem to differ
STRIP_END = 3  # chords at each end of a strip that count as its outer wall

# Rewards and costs, in the unit of evidence: a step or a valley right across the roof is 1.
RHYTHM_REWARD = 0.5  # for a house that repeats its neighbour
WALL_COST = 0.15
UNEVEN_COST = 0.2  # for a house of another width than its neighbour
WIDE_COST = 0.15  # times the logarithm of frontage over depth
SLIM_COST = 0.5  # the same for depth over frontage, beyond MAX_SLIMNESS
CONTRADICTED = -0.1  # evidence under which a chord is taken to cross a ridge or a dormer
END_COST = 0.25  # for a row that ends within its strip, unless its last wall has the evidence

_WIDTHS = np.arange(*(round(width / PIXEL) for width in WIDTH_RANGE))
_UNEVEN = -np.expm1(-0.5 * (np.log(_WIDTHS[:, None] / _WIDTHS) / EVEN_WIDTHS) ** 2)


class Cuts(NamedTuple):
    score: float
    walls: list[int]  # the chords that bound the houses, the outer two included


def best_cuts(evidence: np.ndarray, depths: np.ndarray, rhythm: np.ndarray) -> Cuts:
    """The run of houses with most evidence for its walls and the most even widths.

    The arguments describe chords a pixel apart, which span one house at least. The houses may
    take up only some of them. A wall with no evidence is chosen where it keeps the widths even.
    """
    count = len(evidence)
    gains = evidence * np.minimum(depths / DEPTH_RANGE[0], 1) - WALL_COST
    gains -= (depths / DEPTH_RANGE[1] - 1).clip(0)
    ends = np.minimum(gains - END_COST, 0)
    ends[:STRIP_END] = ends[-STRIP_END:] = 0
    repeats = RHYTHM_REWARD * np.pad(rhythm, ((0, 0), (0, _WIDTHS[-1])))[:, _WIDTHS]
    repeats[evidence < CONTRADICTED] = 0  # the two halves of one house mirror each other too
    areas, uneven = np.cumsum(depths), UNEVEN_COST * _UNEVEN

    # scores[i, w] is that of the best run whose last house ends at chord i and is _WIDTHS[w] wide.
    scores = np.full((count, len(_WIDTHS)), -np.inf)
    previous = np.full(scores.shape, -1)  # the w of the house before that, if there is one
    for i in range(_WIDTHS[0], count):
        own = np.flatnonzero(i >= _WIDTHS)
        widths, starts = _WIDTHS[own], i - _WIDTHS[own]
        going_on = scores[starts] + gains[starts, None] - uneven[own]
        going_on += np.minimum(repeats[starts], repeats[starts, own, None])
        best = going_on.max(axis=1)
        previous[i, own] = np.where(best > ends[starts], going_on.argmax(axis=1), -1)
        costs = _shape_costs(widths * PIXEL, (areas[i] - areas[starts]) / widths)
        scores[i, own] = np.maximum(best, ends[starts]) - costs
    scores += ends[:, None]
    i, w = map(int, np.unravel_index(scores.argmax(), scores.shape))
    score, walls = float(scores[i, w]), [i]
    while w >= 0:
        i, w = i - int(_WIDTHS[w]), int(previous[i, w])
        walls.append(i)
    return Cuts(score, walls[::-1])


def _shape_costs(frontages: np.ndarray, depths: np.ndarray) -> np.ndarray:
    wide = np.log(frontages / depths)
    return WIDE_COST * wide.clip(0) + SLIM_COST * (-wide - np.log(MAX_SLIMNESS)).clip(0)
