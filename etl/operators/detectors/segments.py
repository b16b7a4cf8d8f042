"""Line segments in a height map, found as LSD finds them and regularised as KIPPI does.

A segment is a row of its two ends, as complex numbers in pixels from the map's corner.
"""

from __future__ import annotations

import cmath
import math

import numba
import numpy as np
from scipy import ndimage

MIN_WALL_GRADIENT = 0.6  # metres per pixel; a gentler slope is a roof
ANGLE_TOLERANCE = math.radians(22.5)  # between the gradients of one segment's pixels
MIN_SEGMENT_LENGTH = 3.0  # pixels
MAX_SEGMENTS = 600  # the longest are kept, as the time to grow them is quadratic
BLUR_SIGMA = 0.8  # pixels; hides the staircase of a slanting edge
MAX_END_SHIFT = 1.5  # pixels that an end may move, to align a segment with a longer one
MAX_TURN = math.radians(20)  # by which a segment may turn, to align with a longer one
MAX_COLLINEAR_OFFSET = 1.2  # pixels across, between parallel segments that become one
MAX_COLLINEAR_GAP = 12.0  # pixels between the ends of segments that become one


def detect_segments(heights: np.ndarray) -> np.ndarray:
    """The line segments along a height map's steep edges, longest first. There may be none."""
    north, east = (
        ndimage.gaussian_filter(heights, BLUR_SIGMA, order) for order in ((1, 0), (0, 1))
    )
    gradients = np.pad((east + 1j * north)[1:-1, 1:-1], 1)
    strength = np.abs(gradients).ravel()
    steep = np.flatnonzero(strength > MIN_WALL_GRADIENT)
    segments = _grow_regions(gradients, steep[np.argsort(-strength[steep], kind="stable")])
    lengths = np.abs(segments[:, 1] - segments[:, 0])
    return _regularised(segments[np.argsort(-lengths, kind="stable")[:MAX_SEGMENTS]])


@numba.njit(cache=True)
def _grow_regions(gradients: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """From each seed in turn, gather the pixels that slope the same way, and fit their axis."""
    columns, flat = gradients.shape[1], gradients.ravel()
    free, region = np.abs(flat) > MIN_WALL_GRADIENT, np.empty(len(seeds), np.int64)
    segments, count = np.empty((len(seeds), 2), np.complex128), 0
    for seed in seeds:
        if not free[seed]:
            continue
        free[seed], region[0], size, done, total = False, seed, 1, 0, flat[seed]
        while done < size:
            for up in (-columns, 0, columns):
                for pixel in range(region[done] + up - 1, region[done] + up + 2):
                    if free[pixel] and abs(cmath.phase(flat[pixel] / total)) < ANGLE_TOLERANCE:
                        free[pixel], region[size] = False, pixel
                        size, total = size + 1, total + flat[pixel]
            done += 1
        weights = np.abs(flat[region[:size]])
        places = region[:size] % columns + 0.5 + 1j * (region[:size] // columns + 0.5)
        middle = (weights * places).sum() / weights.sum()
        heading = 1j * total / abs(total)
        moment = (weights * (places - middle) ** 2).sum()
        # The axis of a long region is surer than its gradients, and that of a blob is not.
        if abs(moment) > 0.8 * (weights * np.abs(places - middle) ** 2).sum():
            heading = cmath.sqrt(moment / abs(moment))
        along = ((places - middle) / heading).real
        if along.max() - along.min() >= MIN_SEGMENT_LENGTH:
            segments[count] = middle + along.min() * heading, middle + along.max() * heading
            count += 1
    return segments[:count]


def _regularised(segments: np.ndarray) -> np.ndarray:
    """Make segments parallel, square or collinear to longer ones, where they nearly are."""
    directions: list[complex] = []
    lines: list[tuple[complex, float, float, float]] = []  # heading, offset, from and to
    for start, end in segments.tolist():
        length = abs(end - start)
        heading = (end - start) / length
        leeway = min(2 * MAX_END_SHIFT / length, math.sin(MAX_TURN))
        alike = (other for other in directions if abs((heading / other).imag) < leeway)
        if other := next(alike, None):
            heading = other
        else:
            directions += [heading, 1j * heading]
        middle = (start + end) / 2 / heading
        low, high = middle.real - length / 2, middle.real + length / 2
        for i, (other, offset, first, last) in enumerate(lines):
            is_near = low - MAX_COLLINEAR_GAP < last and first < high + MAX_COLLINEAR_GAP
            if other == heading and abs(offset - middle.imag) < MAX_COLLINEAR_OFFSET and is_near:
                lines[i] = other, offset, min(first, low), max(last, high)
                break
        else:
            lines.append((heading, middle.imag, low, high))
    ends = [[complex(at, offset) * heading for at in span] for heading, offset, *span in lines]
    return np.array(ends, complex).reshape(-1, 2)
