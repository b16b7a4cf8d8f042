"""Fit the trees behind `buildings.confidence`, on what classifiers find in unseen places."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from scipy.special import expit

from etl.operators.classify import Model
from etl.operators.classify.passes import predict_whole
from etl.operators.classify.questions import Features
from etl.operators.classify.trees import Trees
from etl.operators.detectors import load_detector
from etl.operators.detectors.whole import detect_whole
from etl.operators.footprints.confidence import evidence, odds_raster
from etl.operators.footprints.doubts import texture
from etl.operators.footprints.drafts import is_too_low
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class
from etl.operators.solids.block import GROUND_REACH, ground_level, roof_points
from etl.training.fit import UNKNOWN, Examples, Lesson, TrainingScene, boost

RIGHT_SHARE = 0.6  # of an object's roof points that the survey must call building
# The open sites are few, and trees that may combine features learn which site an object is from.
# So each feature adds to the odds by itself, and only in the direction that makes sense.
_AGAINST = "pierced", "plants_inside", "ground_inside"
# The lean allows for the shipped classifier, which errs less often than one that lacks a site.
LESSON = Lesson((), (), trees=200, leaves=2, lean=1.2)


class Detection(NamedTuple):
    site: str
    features: Features
    is_right: bool
    area_m2: float
    density: float  # points per m2 of its roof


def detections(scene: TrainingScene, model: Model) -> Iterator[Detection]:
    """The objects that a model and the default detector take for buildings in a scene."""
    truth, (classes, odds) = scene.cloud, predict_whole(scene.cloud, model)
    cloud = replace(truth, classes=classes)
    extent = Bounds(*np.floor(Bounds.around(cloud.x, cloud.y))).grown(2)
    opinion = odds_raster(cloud, classes, odds, extent)
    labels = replace(truth, classes=np.where(classes == Class.BUILDING, truth.classes, 0))
    for footprint, _ in detect_whole(cloud, load_detector("classes")):
        window = Bounds(*footprint.bounds).grown(GROUND_REACH)
        around, near = cloud.within(window), labels.within(window)
        roof = roof_points(footprint, around)
        ground_z = ground_level(footprint, around.of_class(Class.GROUND))
        known = near.classes[shapely.contains_xy(footprint, near.x, near.y)]
        known = known[~np.isin(known, UNKNOWN)]
        if len(known) and len(roof) and ground_z is not None and not is_too_low(roof, ground_z):
            features = evidence(
                footprint, roof, texture(footprint, roof), around, ground_z, opinion
            )
            is_right = bool(np.mean(known == Class.BUILDING) >= RIGHT_SHARE)
            yield Detection(
                scene.site, features, is_right, footprint.area, len(roof) / footprint.area
            )


def fit_confidence(found: Sequence[Detection]) -> str:
    """The text of the trees."""
    names, answers = list(found[0].features), np.array([each.is_right for each in found])
    lesson = LESSON._replace(monotone={name: -1 if name in _AGAINST else 1 for name in names})
    return boost(Examples(feature_rows(found), answers, np.ones(len(found))), names, lesson)


def feature_rows(found: Iterable[Detection]) -> np.ndarray:
    return np.array([np.concatenate(list(detection.features.values())) for detection in found])


def left_out_confidences(found: Sequence[Detection]) -> np.ndarray:
    """For each object, the confidence from trees that have seen nothing of its site."""
    sites, rows = np.array([detection.site for detection in found]), feature_rows(found)
    odds = np.zeros(len(found))
    for site in np.unique(sites):
        trees = Trees.parse(fit_confidence([d for d in found if d.site != site]))
        odds[sites == site] = trees.score(
            dict(zip(trees.features, rows[sites == site].T, strict=True))
        )
    return expit(odds)
