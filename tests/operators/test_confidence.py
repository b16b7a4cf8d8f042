"""A house is trusted, and what only the classes call a building is not."""

from dataclasses import replace

import numpy as np
import pytest

from etl.operators.footprints.confidence import NO_ODDS, confidence, evidence, odds_raster
from etl.operators.footprints.doubts import texture
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, canonical
from etl.operators.solids.block import roof_points
from etl.simulate import Sensor, Town, houses, props, scan

WINDOW = Bounds(-25, -20, 25, 20)


def judged(thing, odds, is_vouched=False):
    """The confidence in a thing whose points were all called building, with some log odds."""
    cloud = scan(Town([thing], bounds=WINDOW), 10, sensor=Sensor(strays=0)).cloud()
    classes = np.where(cloud.classes == Class.GROUND, Class.GROUND, Class.BUILDING)
    cloud = replace(cloud, classes=classes.astype(np.uint8))
    opinion = odds_raster(cloud, cloud.classes, np.full(len(cloud), odds), WINDOW)
    roof = roof_points(thing.footprint, cloud)
    grain = texture(thing.footprint, roof)
    return confidence(evidence(thing.footprint, roof, grain, cloud, 0, opinion), is_vouched)


@pytest.mark.parametrize("house", [houses.gable(), houses.hip(), houses.flat()])
@pytest.mark.parametrize("odds", [7, np.nan])
def test_a_house_is_trusted_with_or_without_the_classifiers_opinion(house, odds):
    assert judged(house, odds) > 0.8


@pytest.mark.parametrize("plant", [props.hedge(20, 2, 2.6), props.shrub(4, 3.5), props.tree()])
def test_a_plant_that_was_barely_called_a_building_is_doubted(plant):
    assert judged(plant, 1) < 0.5


def test_a_surer_classifier_and_a_given_footprint_each_raise_the_confidence():
    shed = houses.flat(6, 3, 2.5)
    assert judged(shed, 1) < judged(shed, 7) < judged(shed, 7, is_vouched=True)


def test_the_opinion_is_the_mean_log_odds_of_each_pixels_building_points():
    cloud, _ = canonical(np.array([0.2, 0.6, 1.5, 2.5]), np.zeros(4), np.zeros(4))
    classes, odds = np.array([6, 6, 5, 6]), np.array([1, 3, -2, 99])
    raster = odds_raster(cloud, classes, odds, Bounds(0, 0, 4, 1))
    assert raster.values.tolist() == [[16, NO_ODDS, 127, NO_ODDS]]
