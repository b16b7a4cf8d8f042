"""What --classes does with the classes that a survey came with."""

from dataclasses import replace

import numpy as np
import pytest

from etl.demo import ORIGIN, write_tile
from etl.simulate import Town, houses, props, scan

COUNTS = """
    SELECT PC_Get(point, 'SurveyClassification')::int AS survey,
        PC_Get(point, 'Classification')::int AS ours, count(*)
    FROM patches, PC_Explode(pa) AS point GROUP BY 1, 2"""


@pytest.fixture(scope="module")
def survey():
    """Two houses and a tree. The producer left the eastern house unclassified."""
    town = Town([houses.gable().at(0, 0), houses.flat().at(40, 0), props.tree().at(20, 10)])
    points = scan(town, 5)
    unclassified = (points.classes == 6) & (points.x > 30) | np.isin(points.classes, (3, 4, 5))
    return replace(points, classes=np.where(unclassified, 1, points.classes).astype(np.uint8))


def run(city, survey, folder, *flags):
    city.run(write_tile(survey, folder / "tile.laz", labelled=True, origin=ORIGIN), *flags)
    changes = {(row.survey, row.ours) for row in city.sql(COUNTS) if row.survey != row.ours}
    return city.value("SELECT count(*) FROM buildings"), changes


def test_keep_changes_nothing(city, survey, tmp_path):
    assert run(city, survey, tmp_path, "--classes", "keep") == (1, set())


def test_predict_ignores_the_survey(city, survey, tmp_path):
    buildings, changes = run(city, survey, tmp_path, "--classes", "predict")
    assert buildings == 2 and {(1, 6), (1, 5)} <= changes


def test_auto_keeps_ground_and_buildings_and_predicts_the_rest(city, survey, tmp_path):
    buildings, changes = run(city, survey, tmp_path)
    assert buildings == 1 and (1, 5) in changes
    assert all(before == 1 and after not in (2, 6) for before, after in changes)


def test_auto_predicts_buildings_where_the_survey_has_only_ground(city, survey, tmp_path):
    ground_only = replace(survey, classes=np.where(survey.classes == 2, 2, 1).astype(np.uint8))
    buildings, changes = run(city, ground_only, tmp_path)
    assert buildings == 2
    assert all(before == 1 and after != 2 for before, after in changes)
