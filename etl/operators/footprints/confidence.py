"""The probability that a whole object is a building, from boosted trees. See docs/review.md.

The classifier judges half a metre at a time. This judges the object: its size and outline, how
much of it is planar, and what is seen through it.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np
import shapely

from etl.operators.classify.questions import Features
from etl.operators.classify.trees import Trees, encoded
from etl.operators.footprints.doubts import Texture
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import PLANTS, Class, Cloud
from etl.operators.geometry.raster import Raster
from etl.operators.quantiles import median, percentiles
from etl.operators.solids.block import are_inside, edges_of

MODEL = Path(__file__).with_name("confidence.txt")
ODDS_STEPS = 8  # to one unit of log odds, in the raster of the classifier's opinion
NO_ODDS = -128
UNASKED = 4.0  # middling log odds, where the SVM, a survey or another detector found the building
MOST_POINTS = 4_000  # that are looked at, of the roof and of the rest
# Log odds in favour of a building that the user's footprint or the survey's class vouches for.
VOUCHED = 3.0


def odds_raster(cloud: Cloud, classes: np.ndarray, odds: np.ndarray, own: Bounds) -> Raster:
    """For each square metre, the classifier's mean log odds of its building points."""
    raster = Raster.covering(own, 1, NO_ODDS, np.int8)
    built = np.flatnonzero((classes == Class.BUILDING) & (odds > 0) & own.holds(cloud.x, cloud.y))
    pixel = np.ravel_multi_index(raster.index(cloud.x[built], cloud.y[built]), raster.values.shape)
    counts, sums = np.bincount(pixel), np.bincount(pixel, odds[built])
    held = np.flatnonzero(counts)
    raster.values.flat[held] = np.minimum(ODDS_STEPS * sums[held] / counts[held], 127)
    return raster


def confidence(features: Features, is_vouched: bool) -> float:
    """From 0 to 1, for the `evidence` on one building."""
    odds = float(_trees().score(features)[0]) + VOUCHED * is_vouched
    return round(1 / (1 + math.exp(-odds)), 3)


def evidence(
    footprint: shapely.Polygon,
    roof: Cloud,
    grain: Texture,
    around: Cloud,
    ground_z: float,
    odds: Raster,
) -> Features:
    """The features of one object. `roof` has one point or more, and `odds` covers them."""
    planar, pierced = grain
    roof, around = _sample(roof), _sample(around.within(Bounds(*footprint.bounds)))
    area, length, edges = footprint.area, footprint.length, edges_of(footprint)
    inside = around.classes[are_inside(edges, around.x, around.y)]
    counts = np.bincount(inside, minlength=max(PLANTS) + 1).tolist()
    measures = {
        "side": math.sqrt(area),
        "width": 4 * area / length,
        "wall_length": length / shapely.get_num_coordinates(footprint),
        "height": median(roof.z) - ground_z,
        "planar": planar,
        "pierced": pierced,
        "plants_inside": sum(counts[code] for code in PLANTS) / max(len(inside), 1),
        "ground_inside": counts[Class.GROUND] / max(len(inside), 1),
        **_opinion(odds.at(roof.x, roof.y)),
    }
    rows = encoded([("all", np.array(list(measures.values())))])["all"]
    return dict(zip(measures, rows[:, None], strict=True))


def _opinion(steps: np.ndarray) -> dict[str, float]:
    """How sure the classifier was."""
    odds = steps[steps != NO_ODDS] / ODDS_STEPS
    quantiles = percentiles(odds, (10, 50, 90)) if len(odds) else [UNASKED] * 3
    return dict(zip(("least_odds", "median_odds", "greatest_odds"), quantiles, strict=True))


def _sample(cloud: Cloud) -> Cloud:
    return cloud[:: 1 + len(cloud) // MOST_POINTS]


@cache
def _trees() -> Trees:
    return Trees.parse(MODEL.read_text(encoding="utf-8"))
