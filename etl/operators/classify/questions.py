"""How a method talks to what it has learnt.

A method is a generator that yields questions and is sent answers. A run answers from a model.
Training holds many scenes at the same question and learns the answer first, so it sees exactly
the features that a run will.

Each feature has a name, and a model takes those that it has learnt from. So features may be added
freely, but a released name must keep its meaning.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numba
import numpy as np

Features = dict[str, np.ndarray]  # by name, a value for each sample
Named = Iterator[tuple[str, np.ndarray]]  # the same, one at a time


@dataclass(frozen=True)
class Question:
    """The answer is a score for each sample, positive for "yes"; from trees, the log odds."""

    step: str
    features: Features
    points: np.ndarray  # the point of the cloud that stands for each sample, or -1
    weights: np.ndarray | None = None  # how much each sample matters, where they differ


Result = TypeVar("Result")
Questions = Generator[Question, np.ndarray, Result]  # a computation that stops to ask


def of_samples(features: Features, chosen: np.ndarray) -> Features:
    """The encoded features of some of the samples; in rasters, these are flat indices."""
    indices, rows = chosen.astype(np.uint32), np.empty((len(features), len(chosen)), np.uint8)
    for codes, row in zip(features.values(), rows, strict=True):
        _take(codes.ravel(), indices, row)
    return dict(zip(features, rows, strict=True))


@numba.njit(cache=True)
def _take(codes: np.ndarray, indices: np.ndarray, taken: np.ndarray) -> None:
    """NumPy's `take` checks each index, and is three times slower."""
    for i in range(len(indices)):
        taken[i] = codes[indices[i]]


def prefixed(prefix: str, features: Features) -> Named:
    return ((f"{prefix}_{name}", values) for name, values in features.items())
