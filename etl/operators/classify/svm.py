"""A support vector machine with a Gaussian kernel, and its text form."""

from __future__ import annotations

import json
from dataclasses import dataclass

import numba
import numpy as np


@dataclass(frozen=True)
class Svm:
    scales: np.ndarray  # each feature is divided by its kernel width
    vectors: np.ndarray  # a row of scaled features for each support vector
    weights: np.ndarray
    bias: np.ndarray

    @classmethod
    def parse(cls, text: str) -> Svm:
        """Raises ValueError or LookupError where the text is not a whole machine."""
        fields = json.loads(text)
        svm = cls(*(np.array(fields[name], np.float64) for name in cls.__dataclass_fields__))
        if svm.vectors.shape != (svm.weights.size, svm.scales.size) or svm.bias.shape != ():
            raise ValueError("the support vectors do not match their weights")
        return svm

    def text(self) -> str:
        fields = {name: np.round(values, 5).tolist() for name, values in vars(self).items()}
        return json.dumps(fields, indent=0)

    def score(self, features: np.ndarray) -> np.ndarray:
        """The decision function of each column of features."""
        if len(features) != len(self.scales):
            raise ValueError(f"{len(self.scales)} features were learnt, not {len(features)}")
        samples = np.ascontiguousarray(features.T / self.scales)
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
