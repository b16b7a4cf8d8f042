"""What --classes does with the classes that a survey came with."""

import re
from dataclasses import replace

import numpy as np
import pytest

from etl.demo import ORIGIN, write_tile
from etl.operators.geometry.bounds import Bounds
from etl.simulate import Sensor, Town, houses, props, scan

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


def relabelled(survey, codes):
    return replace(survey, classes=np.asarray(codes, np.uint8))


def test_auto_finds_roofs_among_vegetation_graded_by_height(city, survey, tmp_path):
    graded = np.select([survey.classes == 2, survey.z < 0.5, survey.z < 2], [2, 3, 4], 5)
    buildings, changes = run(city, relabelled(survey, graded), tmp_path)
    assert buildings == 2
    assert (5, 6) in changes and {after for _, after in changes} == {6}


@pytest.mark.parametrize("ground", [1, 2], ids=["swapped", "all ground"])
def test_auto_predicts_just_the_tile_whose_class_2_is_not_the_ground(
    city, survey, tmp_path, ground
):
    wrong = relabelled(survey, np.where(survey.classes == 2, ground, 2))
    write_tile(
        wrong[(survey.x > 20) & (np.abs(survey.y) < 10)],
        tmp_path / "east.laz",
        labelled=True,
        origin=ORIGIN,
    )
    right = relabelled(survey, np.where(survey.classes == 2, 2, 1))
    write_tile(right[survey.x <= 20], tmp_path / "west.laz", labelled=True, origin=ORIGIN)
    said = city.run(tmp_path).err
    assert said.count("Class 2 is not the ground in east.laz:") == 1
    assert city.value("SELECT count(*) FROM buildings") == 2
    assert city.value("SELECT max(ST_ZMax(geom)) FROM terrain") < 0.3

    said = city.run("--classes", "keep", "--from", "classify").err
    assert "not the ground" not in said
    assert all(row.survey == row.ours for row in city.sql(COUNTS))


@pytest.mark.parametrize(("code", "lift"), [(8, 2), (11, 2), (9, -3)])
def test_key_points_roads_and_water_shape_the_terrain(city, survey, tmp_path, code, lift):
    band = (survey.classes == 2) & (np.abs(survey.x - 20) < 8)
    survey = relabelled(survey, np.where(band, code, survey.classes))
    _, changes = run(city, replace(survey, z=survey.z + lift * band), tmp_path)
    level = city.value("SELECT ground_z(%s, %s)", (ORIGIN[0] + 20, ORIGIN[1] - 10))
    assert level == pytest.approx(lift, abs=0.15)
    assert code not in {before for before, _ in changes}


@pytest.mark.parametrize("shift", [0.04, 0.25])
def test_flights_that_disagree_in_height_are_reported_once(city, tmp_path, shift):
    town = Town([houses.gable().at(30, 30)], bounds=Bounds(0, 0, 80, 60))
    points = scan(town, 8, sensor=Sensor(strip_shift=shift))
    said = city.run(write_tile(points, tmp_path / "a.laz", origin=ORIGIN), "--cell-size", 40).err
    found = re.findall(r"disagree in height by (\S+) m near (\d+), (\d+)", said)
    assert len(found) == (shift > 0.1)
    for offset, x, y in found:
        assert float(offset) == pytest.approx(shift, abs=0.02)
        assert town.bounds.holds(float(x) - ORIGIN[0], float(y) - ORIGIN[1])


@pytest.mark.parametrize("classes", ["predict", "keep"])
def test_plain_houses_have_a_high_confidence(city, survey, tmp_path, classes):
    run(city, survey, tmp_path, "--classes", classes)
    assert city.value("SELECT bool_and(coalesce(confidence, 0) > 0.9) FROM buildings")
