"""The other slope of a gabled dormer, where too few points lie on it to be found by themselves."""

from __future__ import annotations

import numpy as np

from etl.operators.roofs.planes import RoofPlanes

MAX_AREA = 6.0  # m2 of a dormer's slope
GRADIENT_RANGE = (0.3, 1.8)  # of that slope
ON_PLANE = 0.1  # metres over or under the mirror image, for a point to lie on it
MIN_POINTS = 3  # on the mirror image; they must also be most of the spare points there


def with_mirror_images(xyz: np.ndarray, planes: RoofPlanes, spacing: float) -> RoofPlanes:
    """The planes, and the mirror image of each small slope that spare points bear out.

    A point is spare if it is on no plane, or on a small level one.
    """
    coefficients, labels = planes.coefficients, planes.labels.copy()
    counts = np.bincount(labels + 1, minlength=len(coefficients) + 1)[1:]
    is_small, pitches = counts * spacing**2 < MAX_AREA, np.hypot(*coefficients[:, :2].T)
    low, high = GRADIENT_RANGE
    slopes = np.flatnonzero(is_small & (counts > 0) & (low < pitches) & (pitches < high))
    if not len(slopes):
        return planes
    spare = np.flatnonzero(np.append(is_small & (pitches <= low), True)[labels])
    images: list[np.ndarray] = []
    for k in slopes:
        if found := _image(coefficients[k], xyz[planes.labels == k], xyz[spare], spacing):
            plane, taken = found
            labels[spare[taken]] = len(coefficients) + len(images)
            images.append(plane)
            spare = np.delete(spare, taken)
    return RoofPlanes(np.vstack([coefficients, *images]), labels)


def _image(
    plane: np.ndarray, own: np.ndarray, spare: np.ndarray, spacing: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The opposite slope beyond a plane's highest points, and which spare points lie on it."""
    gradient = complex(*plane[:2])
    # Real parts run uphill, and imaginary parts along the ridge.
    slope, places = (points[:, :2] @ (1, 1j) / np.sign(gradient) for points in (own, spare))
    top, width = slope.real.max(), np.ptp(slope.real) + spacing
    beyond = np.flatnonzero(
        (abs(places.real - top - width / 2) < width / 2)
        & (abs(places.imag - slope.imag.mean()) < (np.ptp(slope.imag) + spacing) / 2)
    )
    if len(beyond) < MIN_POINTS:
        return None
    intercepts = spare[beyond, 2] + abs(gradient) * places.real[beyond]
    intercept = np.median(intercepts)
    taken, ridge = (
        abs(intercepts - intercept) < ON_PLANE,
        (intercept - plane[2]) / 2 / abs(gradient),
    )
    if taken.sum() < max(MIN_POINTS, len(beyond) / 2) or abs(ridge - top) > spacing:
        return None
    return np.array([-plane[0], -plane[1], intercept]), beyond[taken]
