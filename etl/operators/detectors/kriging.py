"""Kriging of a terrain, with a linear variogram and a gentle linear drift."""

from __future__ import annotations

import numpy as np

NUGGET = 0.5  # metres: two samples at one place differ as much as two this far apart
DRIFT = 0.01  # per metre; carries a slope beyond the samples, and needs no three of them


class Kriging:
    """Through one or more samples. Places are complex numbers, in metres from a nearby origin."""

    def __init__(self, places: np.ndarray, heights: np.ndarray) -> None:
        self.places, count = places, len(places)
        system = np.zeros((count + 1, count + 1))
        system[:count] = self._covariances(places)
        system[count, :count] = 1  # the weights add up to one
        system[range(count), range(count)] += NUGGET
        inverse = np.linalg.inv(system)
        self._duals = inverse[:, :count] @ heights
        self._precisions = inverse.diagonal()[:count]

    def at(self, places: np.ndarray) -> np.ndarray:
        return self._covariances(places) @ self._duals

    def residuals(self) -> np.ndarray:
        """How far each sample is over the terrain that the others give (Dubrule's formula)."""
        return self._duals[:-1] / self._precisions if len(self.places) > 1 else np.zeros(1)

    def _covariances(self, places: np.ndarray) -> np.ndarray:
        """With each sample, and then the constant."""
        drift = DRIFT * np.outer(places, self.places.conj()).real
        generalised = drift - np.abs(np.subtract.outer(places, self.places))
        return np.column_stack([generalised, np.ones(len(places))])
