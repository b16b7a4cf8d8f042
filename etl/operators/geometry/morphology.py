"""Morphology and sums over moving windows. Each gives the same bits wherever its array begins.

NaN is a pixel without data: minima and maxima pass over it.
"""

from functools import cache

import numba
import numpy as np
from scipy import ndimage

Step = tuple[int, int]  # rows, columns
AXES: tuple[Step, ...] = (0, 1), (1, 0), (1, 1), (1, -1)
SQUARE = AXES[:2]


def both_ways(axes: tuple[Step, ...]) -> list[Step]:
    """The step along each axis, and the step back."""
    return [(sign * rows, sign * columns) for rows, columns in axes for sign in (1, -1)]


def trimmed(values: np.ndarray, margin: int) -> np.ndarray:
    """Without `margin` pixels on each side."""
    return np.ascontiguousarray(values[margin:-margin, margin:-margin])


def ahead(values: np.ndarray, step: Step, count: int = 1, fill: float = np.nan) -> np.ndarray:
    """For each pixel, the value `count` steps away; `fill` beyond the array."""
    moved = np.full_like(values, fill)
    here, there = _overlap(step, count)
    moved[here] = values[there]
    return moved


@cache
def _overlap(step: Step, count: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The pixels that have another `count` steps away, and those others."""

    def shifted(sign: int) -> tuple[slice, ...]:
        shifts = (sign * count * along for along in step)
        return tuple(slice(shift, None) if shift >= 0 else slice(shift) for shift in shifts)

    return shifted(-1), shifted(1)


def _spread(
    values: np.ndarray, radius: int, axes: tuple[Step, ...], extreme: np.ufunc
) -> np.ndarray:
    """The extreme of a window, whose radius doubles at each turn."""
    for axis in axes:
        reached = 0
        while reached < radius:
            stride = min(reached + 1, radius - reached)
            here, there = _overlap(axis, stride)
            wider = values.copy()
            extreme(wider[here], values[there], out=wider[here])
            extreme(wider[there], values[here], out=wider[there])
            values, reached = wider, reached + stride
    return values


def eroded(values: np.ndarray, radius: int, axes: tuple[Step, ...] = SQUARE) -> np.ndarray:
    """The minimum of a square, or along one axis."""
    return _spread(values, radius, axes, np.fmin)


def dilated(values: np.ndarray, radius: int, axes: tuple[Step, ...] = SQUARE) -> np.ndarray:
    """The maximum of a square, or along one axis."""
    return _spread(values, radius, axes, np.fmax)


def opened(values: np.ndarray, radius: int) -> np.ndarray:
    """Eroded and then dilated, which takes away what is narrower than the square."""
    return dilated(eroded(values, radius), radius)


def closed(values: np.ndarray, radius: int) -> np.ndarray:
    """Dilated and then eroded, which fills the gaps that are narrower than the square."""
    return eroded(dilated(values, radius), radius)


def summed_floats(values: np.ndarray, radius: int) -> np.ndarray:
    """The sum over a square. It keeps no running total, whose rounding would leave seams."""
    for axis in (0, 1):
        values = ndimage.correlate1d(values, np.ones(2 * radius + 1), axis, mode="constant")
    return values


def summed(counts: np.ndarray, radius: int) -> np.ndarray:
    """The sum of integers over a square, as float32."""
    whole = np.ascontiguousarray(counts, np.int32)
    return _summed(whole, radius) if radius else whole.astype(np.float32)


@numba.njit(cache=True)
def _summed(counts: np.ndarray, radius: int) -> np.ndarray:
    rows, columns = counts.shape
    total = np.empty((rows, columns), np.float32)
    padded = np.zeros(columns + 2 * radius + 1, np.int32)
    column_sums, entering = padded[radius : radius + columns], padded[2 * radius + 1 :]
    for row in range(-radius, rows):
        for other, sign in ((row + radius, 1), (row - radius - 1, -1)):
            if 0 <= other < rows:
                for column in range(columns):
                    column_sums[column] += sign * counts[other, column]
        if row >= 0:
            running = padded[: 2 * radius + 1].sum()
            for column in range(columns):
                total[row, column] = running
                running += entering[column] - padded[column]
    return total


def share(part: np.ndarray, whole: np.ndarray, radius: int) -> np.ndarray:
    """The ratio of two sums over a square; 0 where it is empty."""
    return summed(part, radius) / np.maximum(summed(whole, radius), 1)
