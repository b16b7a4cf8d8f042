"""Line segments in a height map, found as LSD finds them and regularised as KIPPI does.

A segment is a row of its two ends, as complex numbers in pixels from the map's corner.
"""

from __future__ import annotations

import cmath
import math

import numba
import numpy as np
from scipy import ndimage

STEEP = 0.6  # metres per pixel; a gentler slope is a roof
TOLERANCE = math.radians(22.5)  # between the gradients of one segment's pixels
SHORTEST = 3.0  # pixels
MOST_SEGMENTS = 600  # the longest are kept; growing them takes their square in time
BLUR = 0.8  # pixels; hides the staircase of a slanting edge
SWAY = 1.5  # pixels by which an end may move to make a segment parallel or square to a longer one
LARGEST_TURN = math.radians(20)  # for that
COLLINEAR = 1.2  # pixels between parallel segments that become one
LARGEST_GAP = 12.0  # pixels between their ends


def detect_segments(heights: np.ndarray) -> np.ndarray:
    """Longest first; there may be none."""
    north, east = (ndimage.gaussian_filter(heights, BLUR, order) for order in ((1, 0), (0, 1)))
    gradients = np.pad((east + 1j * north)[1:-1, 1:-1], 1)
    strength = np.abs(gradients).ravel()
    steep = np.flatnonzero(strength > STEEP)
    segments = _grow_regions(gradients, steep[np.argsort(-strength[steep], kind="stable")])
    lengths = np.abs(segments[:, 1] - segments[:, 0])
    return _regularised(segments[np.argsort(-lengths, kind="stable")[:MOST_SEGMENTS]])


@numba.njit(cache=True)
def _grow_regions(gradients: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """From each seed in turn, gather the pixels that slope the same way, and fit their axis."""
    columns, flat = gradients.shape[1], gradients.ravel()
    free, region = np.abs(flat) > STEEP, np.empty(len(seeds), np.int64)
    segments, count = np.empty((len(seeds), 2), np.complex128), 0
    for seed in seeds:
        if not free[seed]:
            continue
        free[seed], region[0], size, done, total = False, seed, 1, 0, flat[seed]
        while done < size:
            for up in (-columns, 0, columns):
                for pixel in range(region[done] + up - 1, region[done] + up + 2):
                    if free[pixel] and abs(cmath.phase(flat[pixel] / total)) < TOLERANCE:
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
        if along.max() - along.min() >= SHORTEST:
            segments[count] = middle + along.min() * heading, middle + along.max() * heading
            count += 1
    return segments[:count]


def _regularised(segments: np.ndarray) -> np.ndarray:
    directions: list[complex] = []
    lines: list[tuple[complex, float, float, float]] = []  # heading, offset, from and to
    for start, end in segments.tolist():
        length = abs(end - start)
        heading = (end - start) / length
        leeway = min(2 * SWAY / length, math.sin(LARGEST_TURN))
        alike = (other for other in directions if abs((heading / other).imag) < leeway)
        if other := next(alike, None):
            heading = other
        else:
            directions += [heading, 1j * heading]
        middle = (start + end) / 2 / heading
        low, high = middle.real - length / 2, middle.real + length / 2
        for i, (other, offset, first, last) in enumerate(lines):
            is_near = low - LARGEST_GAP < last and first < high + LARGEST_GAP
            if other == heading and abs(offset - middle.imag) < COLLINEAR and is_near:
                lines[i] = other, offset, min(first, low), max(last, high)
                break
        else:
            lines.append((heading, middle.imag, low, high))
    ends = [[complex(at, offset) * heading for at in span] for heading, offset, *span in lines]
    return np.array(ends, complex).reshape(-1, 2)
