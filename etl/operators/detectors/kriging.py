"""Kriging of a terrain, with a linear drift and a variogram that is fitted to its samples.

Places are complex numbers, in metres from a nearby origin.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

LAG_WIDTH = 8.0  # metres; pairs of samples are put in bins of this width by their distance
MAX_LAG = 48.0  # metres; more distant pairs are left out of the fit
MIN_PAIRS = 10  # in a bin, for its semivariance to be used
MIN_BINS = 3  # to fit the variogram's three parameters
EXPONENTS = (0.5, 1.0, 1.5)  # tried in the fit, from rough ground to smooth
MIN_NUGGET = 0.02**2  # m2; a laser's own noise, which also keeps the system solvable
DRIFT_VARIANCE = 0.1**2  # of the terrain's gradient; settles the drift where samples cannot


class Variogram(NamedTuple):
    """The power model: a semivariance of `nugget + scale * distance**exponent`, in m2."""

    nugget: float
    scale: float
    exponent: float


FALLBACK_VARIOGRAM = Variogram(0.5, 1.0, 1.0)  # for samples that are too few to fit one


def fit_variogram(places: np.ndarray, heights: np.ndarray) -> Variogram:
    """The model nearest to the samples' empirical variogram, by weighted least squares."""
    lags, semivariances, pairs = _empirical_variogram(places, heights)
    if len(lags) < MIN_BINS:
        return FALLBACK_VARIOGRAM
    weights = np.sqrt(pairs) / lags  # Kriging leans most on the short lags
    fits = []
    for exponent in EXPONENTS:
        terms = np.column_stack([weights, weights * lags**exponent])
        (nugget, scale), misfit = nnls(terms, weights * semivariances)
        fits.append((misfit, Variogram(max(nugget, MIN_NUGGET), scale, exponent)))
    return min(fits)[1]


def _empirical_variogram(
    places: np.ndarray, heights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean distance, the semivariance about the drift, and the pair count of each bin."""
    terms = np.column_stack([places.real, places.imag, np.ones(len(places))])
    detrended = heights - terms @ np.linalg.lstsq(terms, heights, rcond=None)[0]
    distances = np.abs(np.subtract.outer(places, places))
    first, second = np.nonzero(np.triu(distances < MAX_LAG, 1))
    distances = distances[first, second]
    bins = (distances / LAG_WIDTH).astype(int)
    used = np.bincount(bins) >= MIN_PAIRS
    pairs = np.bincount(bins)[used]
    # Cressie and Hawkins's estimator, which a few roofs among the samples do not dominate.
    roots = np.bincount(bins, np.sqrt(np.abs(detrended[first] - detrended[second])))[used] / pairs
    return np.bincount(bins, distances)[used] / pairs, roots**4 / (0.914 + 0.988 / pairs), pairs


class Kriging:
    """The terrain that one or more samples give."""

    def __init__(self, places: np.ndarray, heights: np.ndarray, variogram: Variogram) -> None:
        self.places, self.variogram, count = places, variogram, len(places)
        system = np.zeros((count + 1, count + 1))
        system[:count] = self._covariances(places)
        system[count, :count] = 1  # the weights add up to one
        system[range(count), range(count)] += variogram.nugget
        inverse = np.linalg.inv(system)
        self._duals = inverse[:, :count] @ heights
        self._precisions = inverse.diagonal()[:count]

    def at(self, places: np.ndarray) -> np.ndarray:
        """The terrain's height at each place."""
        return self._covariances(places) @ self._duals

    def residuals(self) -> np.ndarray:
        """How far each sample is over the terrain that the others give (Dubrule's formula)."""
        return self._duals[:-1] / self._precisions if len(self.places) > 1 else np.zeros(1)

    def _covariances(self, places: np.ndarray) -> np.ndarray:
        """For each place, its generalised covariance with each sample, and a 1 for the mean."""
        drift = DRIFT_VARIANCE * np.outer(places, self.places.conj()).real
        distances = np.abs(np.subtract.outer(places, self.places))
        semivariances = self.variogram.scale * distances**self.variogram.exponent
        return np.column_stack([drift - semivariances, np.ones(len(places))])
