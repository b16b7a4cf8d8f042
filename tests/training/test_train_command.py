from dataclasses import replace

import numpy as np
import pytest

from etl.cli import main
from etl.demo import ORIGIN, US_FOOT, write_tile
from etl.engine.report import Reporter
from etl.load.delivery import inspect
from etl.load.readers import open_source
from etl.operators.classify import load_model
from etl.operators.geometry.cloud import Class
from etl.simulate import random_town, scan
from etl.training import custom, plots


@pytest.fixture(scope="module")
def survey():
    return scan(random_town(150, seed=5), 2)


def relabelled(survey, codes):
    """With new codes for some classes, and none for the others."""
    table = np.zeros(256, np.uint8)
    table[list(codes)] = list(codes.values())
    return replace(survey, classes=table[survey.classes])


def read(*paths, crs=None):
    tiles = [inspect(open_source(path), crs, None) for path in paths]
    return plots.read_plots(tiles, [6], Reporter())


def test_a_classifier_learns_the_users_own_idea_of_a_building(
    survey, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(custom, "SIMULATIONS", 0)
    odd = relabelled(survey, {Class.GROUND: 2, Class.HIGH_VEGETATION: 26})
    tile = write_tile(odd, tmp_path / "feet.laz", None, labelled=True, unit=US_FOOT)
    output = tmp_path / "mine.txt"
    options = "--output", str(output), "--crs", "EPSG:3089", "--building-classes", "26"
    assert main(["train", str(tile), *options]) == 0

    mine, default = (line.split()[-2:] for line in capsys.readouterr().out.splitlines()[2:4])
    assert float(mine[0]) > 0.95 and float(mine[1]) > 0.85
    assert float(default[1]) < 0.05
    unseen = relabelled(scan(random_town(100, seed=6), 2), {2: 2, 5: 6, 6: 1})
    assert custom.score(load_model(str(output)), [unseen.cloud()]).building > 0.8


@pytest.mark.slow
def test_a_real_survey_trains_a_good_classifier(data, tmp_path, capsys):
    options = "--output", str(tmp_path / "mine.txt"), "--crs", "EPSG:28992"
    assert main(["train", str(data / "sites" / "delft"), *options]) == 0
    ground, building = capsys.readouterr().out.splitlines()[2].split()[-2:]
    assert float(ground) > 0.95 and float(building) > 0.9


def test_plots_are_in_metres_and_share_no_point(survey, tmp_path):
    found = read(write_tile(survey, tmp_path / "a.laz", "EPSG:3089", labelled=True, unit=US_FOOT))
    xyz = np.concatenate([plot.xyz for plot in found])
    assert len(found) >= plots.FEWEST_PLOTS
    assert len(np.unique(xyz, axis=0)) == len(xyz) > 0.95 * len(survey)
    assert np.ptp(xyz[:, 0]) == pytest.approx(150, abs=0.1)
    assert xyz[:, 2].mean() == pytest.approx(survey.z.mean(), abs=0.2)


def test_a_large_survey_is_sampled_within_the_budget(survey, tmp_path, monkeypatch):
    monkeypatch.setattr(plots, "BUDGET", len(survey) // 2)
    found = read(write_tile(survey, tmp_path / "a.laz", labelled=True, origin=ORIGIN))
    assert len(survey) / 4 < sum(map(len, found)) <= len(survey) / 2


def test_an_unlabelled_tile_teaches_nothing(survey, tmp_path):
    labelled = write_tile(survey, tmp_path / "a.laz", labelled=True)
    bare = write_tile(replace(survey, z=survey.z + 500), tmp_path / "b.laz")
    assert max(plot.z.max() for plot in read(labelled, bare)) <= survey.z.max() + 0.001


@pytest.mark.parametrize(
    ("codes", "options", "message"),
    [
        ({}, ["--output", "mine.txt"], "class 2 (ground)"),
        ({2: 2, 6: 26}, ["--output", "mine.txt"], "--building-classes"),
        ({2: 2, 6: 6}, ["--output", "mine.txt", "--building-classes", "300"], "0 to 255"),
        ({2: 2, 6: 6}, ["--output", "absent/mine.txt"], "make the folder"),
        ({2: 2, 6: 6}, ["--output", "a.laz"], "is not a classifier"),
    ],
)
def test_bad_input_is_explained_and_changes_no_file(
    survey, tmp_path, monkeypatch, capsys, codes, options, message
):
    monkeypatch.chdir(tmp_path)
    tile = write_tile(relabelled(survey, codes), tmp_path / "a.laz", labelled=True)
    before = tile.read_bytes()
    assert main(["train", "a.laz", *options]) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [tile]
    assert tile.read_bytes() == before
