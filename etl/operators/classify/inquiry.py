"""How a method talks to what it has learnt.

A method is a generator that yields questions and is sent answers. A run answers from a model.
Training holds many scenes at the same question and learns the answer first, so it sees exactly
the features that a run will.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np


@dataclass(frozen=True)
class Question:
    """The answer is a score for each sample, positive for "yes"; from trees, the log odds."""

    step: str
    features: np.ndarray  # a row for each feature, and a column for each sample
    points: np.ndarray  # the point of the cloud that stands for each sample, or -1


Result = TypeVar("Result")
Inquiry = Generator[Question, np.ndarray, Result]
