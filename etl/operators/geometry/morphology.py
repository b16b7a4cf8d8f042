"""Morphology and sums over moving windows. Each gives the same bits wherever its array begins.

NaN is a pixel without data: minima and maxima pass over it.
"""

import numpy as np
from numpy.typing import DTypeLike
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


def only(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Floats with NaN outside a mask. It takes no branch, so it is faster than `np.where`."""
    with np.errstate(invalid="ignore"):
        return values * mask / mask


def ahead(values: np.ndarray, step: Step, count: int = 1, fill: float = np.nan) -> np.ndarray:
    """For each pixel, the value `count` steps away; `fill` beyond the array."""

    def shifted(sign: int) -> tuple[slice, ...]:
        shifts = (sign * count * along for along in step)
        return tuple(slice(shift, None) if shift >= 0 else slice(shift) for shift in shifts)

    moved = np.full_like(values, fill)
    moved[shifted(-1)] = values[shifted(1)]
    return moved


def flat_step(step: Step, columns: int) -> int:
    """How far a step goes where the rows lie end to end, on which NumPy is several times faster."""
    return step[0] * columns + step[1]


def _laid_flat(
    values: np.ndarray, radius: int, axes: tuple[Step, ...], fill: float, dtype: DTypeLike
) -> tuple[np.ndarray, list[int]]:
    """The rows end to end, with `fill` as far as any window reaches; and the step of each axis."""
    rows, columns, *bands = values.shape
    width = columns + radius * sum(abs(along) for _, along in axes)
    steps = [abs(flat_step(axis, width)) for axis in axes]
    lead = radius * sum(steps)
    flat = np.empty((rows * width + 2 * lead, *bands), dtype)
    body = flat[lead : lead + rows * width].reshape(rows, width, *bands)
    body[:, :columns] = values
    flat[:lead] = flat[lead + rows * width :] = body[:, columns:] = fill
    return flat, steps


def _in_rows(flat: np.ndarray, like: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    rows, columns, *bands = like.shape
    return np.ascontiguousarray(flat.reshape(rows, -1, *bands)[:, :columns], dtype)


def _spread(
    values: np.ndarray, radius: int, axes: tuple[Step, ...], extreme: np.ufunc
) -> np.ndarray:
    """The extreme of a window, whose length doubles at each turn."""
    if radius <= 0 or not values.size:
        return values
    if values.dtype.kind == "f":
        neutral = np.nan
    else:
        neutral = values.max() if extreme is np.fmin else values.min()
    flat, steps = _laid_flat(values, radius, axes, neutral, values.dtype)
    flat = flat.view(np.uint8) if values.dtype == bool else flat
    for step in steps:
        length = 1
        while stride := min(length, 2 * radius + 1 - length):
            flat, length = extreme(flat[: -stride * step], flat[stride * step :]), length + stride
    return _in_rows(flat.view(values.dtype), values, values.dtype)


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
    side = 2 * radius + 1
    dtype = np.min_scalar_type(side * side) if counts.dtype == bool else np.dtype(np.int32)
    if not radius or not counts.size:
        return counts.astype(dtype, copy=False).astype(np.float32)
    flat, steps = _laid_flat(counts, radius, SQUARE, 0, dtype)
    for step in steps:
        single, length = flat, 1
        for bit in f"{side:b}"[1:]:  # each doubles the window, and may add one pixel
            flat, length = flat[: -length * step] + flat[length * step :], 2 * length
            if bit == "1":
                flat, length = flat[:-step] + single[length * step :], length + 1
    return _in_rows(flat, counts, np.float32)


def share(part: np.ndarray, whole: np.ndarray, radius: int) -> np.ndarray:
    """The ratio of two sums over a square; 0 where it is empty."""
    return summed(part, radius) / np.maximum(summed(whole, radius), 1)
