"""Water, bridges and dark patches, cut into the simulator's scans."""

from dataclasses import replace

import numpy as np
import shapely

from etl.demo import write_tile
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class
from etl.simulate import Sensor, Town, houses, props, scan

LEVEL = -1.5  # of the canal; its quays are at 0
CANAL = shapely.LineString([(-10, 40), (70, 50), (170, 35)]).buffer(7)
DECK = shapely.box(76, 30, 86, 70) & CANAL
CANAL_BOUNDS = Bounds(0, 0, 160, 90)
TREES = {(40, 20): 12, (80.3, 80.2): 9}  # their heights by place; the second is on a cell's corner


def surveyed(bounds, *things, density=5, ground=None):
    return scan(Town(things, ground, bounds), density, sensor=Sensor(strays=0))


def flooded(survey, area, level=None, echoes=0.0, code=Class.GROUND, bank=0.0):
    """The survey with only a share of its ground echoes in an area, and those at a level.

    Without a level they stay where they were. The land falls to it over `bank` metres.
    """
    is_ground = survey.classes == Class.GROUND
    inside = is_ground & shapely.contains_xy(area, survey.x, survey.y)
    z = survey.z
    if level is not None:
        level = level(survey.x, survey.y) if callable(level) else level
        dryness = ~inside * 1.0
        if bank:
            near = np.flatnonzero(
                is_ground & shapely.contains_xy(area.buffer(bank), survey.x, survey.y)
            )
            dryness[near] = (
                shapely.distance(area, shapely.points(survey.x[near], survey.y[near])) / bank
            )
        z = level + dryness * (z - level)
    heard = np.random.default_rng(0).random(len(survey)) < echoes
    classes = np.where(inside, np.uint8(code), survey.classes)
    return replace(survey, z=z, classes=classes)[~inside | heard]


def canal_town():
    """A bent canal that leaves the survey at both ends, with a bridge, a house and two trees."""
    trees = [props.tree(height, height / 3).at(*place) for place, height in TREES.items()]
    survey = surveyed(CANAL_BOUNDS, houses.gable().at(125, 70), *trees)
    return flooded(survey, CANAL - DECK, LEVEL, echoes=0.03)


def write_strips(survey, folder, edges, **options):
    """A tile between each two eastings, in local metres."""
    folder.mkdir(exist_ok=True)
    strips = np.digitize(survey.x, edges)
    return [
        write_tile(survey[strips == strip], folder / f"{strip}.laz", None, **options)
        for strip in np.unique(strips)
    ]
