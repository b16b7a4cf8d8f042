"""The dimensions that pgcity computes with, and the way from stored integers to coordinates."""

import numpy as np

from etl.db.layout import Dimension

AXES = ("X", "Y", "Z")
CLASS, SURVEY_CLASS, FLAGS = "Classification", "SurveyClassification", "ClassFlags"
WITHHELD = 4  # the flag of a point that the producer wants left out of any processing


def coordinates(stored: np.ndarray, axis: Dimension, unit: float = 1.0) -> np.ndarray:
    """Stored integers as coordinates: in CRS units, or in metres given the `unit`.

    Scales are powers of ten and offsets are whole, so one exact sum and one division give the
    double nearest to the decimal: the same bits whatever scale and offset the dataset chose.
    """
    shift, steps = scaling(axis)
    values = stored + shift
    values /= steps
    if unit != 1:
        values *= unit
    return values


def scaling(axis: Dimension) -> tuple[float, float]:
    """What to add to the stored integers, and what to divide them by then."""
    steps = round(1 / axis.scale)
    return float(axis.offset * steps), float(steps)
