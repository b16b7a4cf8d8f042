"""Joining the classes that a survey came with to those that we predict."""

from collections.abc import Sequence

import numpy as np

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import GROUNDS, PLANTS, Class, Cloud
from etl.operators.geometry.raster import Raster

SQUARE = 4.0  # metres; a label speaks for its square and the eight around it
LABEL_REACH = 2 * SQUARE
_UNDECIDED = Class.NEVER_CLASSIFIED, Class.OTHER, Class.OVERLAP


def standardised(codes: np.ndarray, building_classes: Sequence[int]) -> np.ndarray:
    """The survey's codes, with 6 for each that means a building and for no other."""
    others = np.where(codes == np.uint8(Class.BUILDING), np.uint8(Class.OTHER), codes)
    return np.where(_is_any(codes, building_classes), np.uint8(Class.BUILDING), others)


def is_undecided(codes: np.ndarray) -> np.ndarray:
    return _is_any(codes, _UNDECIDED)


def completed(survey: np.ndarray, predicted: np.ndarray, seeks_roofs: bool) -> np.ndarray:
    """The survey's classes where it has decided, and else the predicted ones.

    A survey without a building class often grades all that stands as vegetation, by its height
    alone. With `seeks_roofs`, a predicted building overrules those classes.
    """
    is_roof = seeks_roofs & _is_any(survey, PLANTS) & (predicted == Class.BUILDING)
    return np.where(is_undecided(survey) | is_roof, predicted, survey)


def deferring(
    predicted: np.ndarray, cloud: Cloud, survey: np.ndarray, labelled: Sequence[Class]
) -> np.ndarray:
    """The predictions, less the `labelled` classes wherever the survey's producer has been.

    There, a point that was not called ground or building is neither. Elsewhere, as in an
    unlabelled tile among labelled ones, the prediction stands.
    """
    known = np.flatnonzero(_is_any(survey, (*GROUNDS, Class.BUILDING)))
    if not len(known):
        return predicted
    visited = Raster.covering(Bounds.around(cloud.x, cloud.y).grown(SQUARE), SQUARE, False, bool)
    visited.values[visited.index(cloud.x[known], cloud.y[known])] = True
    for pixels in (visited.values, visited.values.T):
        pixels[1:-1] |= pixels[:-2] | pixels[2:]
    overruled = _is_any(predicted, labelled) & visited.at(cloud.x, cloud.y)
    return np.where(overruled, np.uint8(Class.OTHER), predicted)


def _is_any(codes: np.ndarray, wanted: Sequence[int]) -> np.ndarray:
    """As `np.isin`, which is many times slower for a few bytes."""
    found = np.zeros(codes.shape, bool)
    for code in wanted:
        found |= codes == int(code)
    return found
