"""A support vector machine with a Gaussian kernel, and its text form."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numba
import numpy as np

from etl.operators.classify.questions import Features

_NUMBERS = "scales", "vectors", "weights", "bias"


@dataclass(frozen=True)
class Svm:
    features: tuple[str, ...]  # the names of those that it learnt from
    scales: np.ndarray  # each feature is divided by its kernel width
    vectors: np.ndarray  # a row of scaled features for each support vector
    weights: np.ndarray
    bias: np.ndarray

    @classmethod
    def parse(cls, text: str) -> Svm:
        """Raises ValueError or LookupError where the text is not a whole machine."""
        fields = json.loads(text)
        numbers = (np.array(fields[name], np.float64) for name in _NUMBERS)
        names = fields.get("features") or [""] * len(fields["scales"])  # format 1 has none
        svm = cls(tuple(names), *numbers)
        if (
            svm.vectors.shape != (svm.weights.size, svm.scales.size)
            or svm.bias.shape != ()
            or len(names) != svm.scales.size
        ):
            raise ValueError("the support vectors do not match their weights")
        return svm

    def text(self) -> str:
        numbers = {name: np.round(getattr(self, name), 5).tolist() for name in _NUMBERS}
        return json.dumps({"features": self.features, **numbers}, indent=0)

    def score(self, features: Features) -> np.ndarray:
        """The decision function of each sample."""
        samples = np.column_stack([features[name] for name in self.features]) / self.scales
        return _kernel_sums(samples, self.vectors, self.weights) + self.bias


@numba.njit(cache=True)
def _kernel_sums(samples: np.ndarray, vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Not a matrix product, whose rounding depends on where a sample stands among the others."""
    sums = np.zeros(len(samples))
    for i in range(len(samples)):
        for j in range(len(vectors)):
            distance = 0.0
            for k in range(samples.shape[1]):
                distance += (samples[i, k] - vectors[j, k]) ** 2
            sums[i] += weights[j] * np.exp(-distance / 2)
    return sums
