"""Where a roof repeats itself along a row, as dormers, chimneys and rear extensions make it."""

from __future__ import annotations

import numba
import numpy as np

from etl.operators.houses.relief import PIXEL

MAX_REPEAT = 10.0  # metres of frontage; wider houses are seldom built to one plan
UNLIKE = 1.0  # metres; heights that differ by more count as no more unlike
PLAIN = 0.03  # a roof whose sections differ by much less than this share has no rhythm


def rhythm(sections: np.ndarray) -> np.ndarray:
    """From 0 to 1, by section and by width in pixels: whether its two sides repeat each other.

    `sections` are the heights across a row, a pixel apart, with NaN off the roof. The two sides
    repeat if one is a copy or a mirror image of the other, and neither is the same throughout.
    """
    widest = round(MAX_REPEAT / PIXEL)
    return _repeats(_unlikeness(sections.astype(np.float32), 2 * widest), widest)


@numba.njit(cache=True)
def _unlikeness(sections: np.ndarray, lags: int) -> np.ndarray:
    """By section and lag, from 0 to 1: how much a section differs from a later one."""
    found = np.ones((len(sections), lags))
    for i in range(len(sections)):
        for lag in range(min(lags, len(sections) - i)):
            total, count = 0.0, 0
            for j in range(sections.shape[1]):
                one, other = sections[i, j], sections[i + lag, j]
                if not (np.isnan(one) and np.isnan(other)):
                    gap = abs(one - other) / UNLIKE
                    total += gap if gap < 1 else 1.0
                    count += 1
            found[i, lag] = total / count
    return found


@numba.njit(cache=True)
def _repeats(unlike: np.ndarray, widest: int) -> np.ndarray:
    count, sums = len(unlike), np.zeros(unlike.shape)
    for i in range(count):
        sums[i] = np.cumsum(unlike[i])
    found = np.zeros((count, widest + 1))
    for i in range(count):
        for width in range(2, min(widest, i, count - i) + 1):
            copied = mirrored = usual = 0.0
            for k in range(width):
                first = i - width + k
                copied += unlike[first, width]
                mirrored += unlike[first, 2 * (width - k) - 1]
                usual += (sums[first, 2 * width - k - 1] - sums[first, width - k - 1]) / width
            found[i, width] = max(usual - min(copied, mirrored), 0) / (usual + PLAIN * width)
    return found
