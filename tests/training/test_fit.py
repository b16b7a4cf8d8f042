import lightgbm
import numpy as np
import pytest

from etl.operators.classify import classify_whole, load_model
from etl.operators.classify.model import METHODS
from etl.operators.classify.svm import Svm
from etl.operators.classify.trees import Trees
from etl.operators.geometry.cloud import Class
from etl.training.__main__ import read_site, shipped_scenes, svm_scenes
from etl.training.custom import score
from etl.training.fit import train
from etl.training.fit_svm import fit_svm, train_svm


def test_our_evaluation_of_trees_is_lightgbms():
    random = np.random.default_rng(0)
    features = random.integers(0, 256, (5000, 6), np.uint8)
    answers = features[:, 0] // 40 % 2 ^ (features[:, 1] > features[:, 2])
    settings = {"objective": "binary", "num_leaves": 64, "num_threads": 1, "verbosity": -1}
    booster = lightgbm.train(settings, lightgbm.Dataset(features.astype(float), answers), 10)
    ours = Trees.parse(booster.model_to_string()).score(
        dict(zip(booster.feature_name(), features.T, strict=True))
    )
    assert ours == pytest.approx(booster.predict(features, raw_score=True), abs=1e-5)


def test_the_svm_learns_a_boundary_that_no_line_draws():
    taught, unseen = np.random.default_rng(0).normal(size=(2, 2000, 2))
    svm = Svm.parse(fit_svm(("x", "y"), taught, np.hypot(*taught.T) < 1).text())
    assert (
        np.mean(
            (svm.score({"y": unseen[:, 1], "x": unseen[:, 0]}) > 0) == (np.hypot(*unseen.T) < 1)
        )
        > 0.98
    )


@pytest.mark.parametrize(
    ("method", "site", "ground", "building"),
    [
        ("trees", "delft", 0.96, 0.95),
        ("trees", "montpellier", 0.96, 0.95),
        ("trees", "fusa", 0.96, 0.88),
        ("trees", "zurich", 0.96, 0.88),
        ("trees", "sparse-town", 0.94, 0.82),
        ("svm", "delft", 0.96, 0.85),
    ],
)
def test_the_shipped_models_keep_their_accuracy(data, method, site, ground, building):
    result = score(load_model(method), [read_site(data / "sites" / site)])
    assert result.ground >= ground
    assert result.building >= building


def test_the_isprs_filter_samples_have_a_total_error_under_five_percent(data):
    errors = []
    for sample in sorted((data / "ground-filter").glob("*.laz")):
        cloud = read_site(sample.parent, sample.name)
        is_ground = classify_whole(cloud, load_model()) == Class.GROUND
        errors.append(np.mean(is_ground != (cloud.classes == Class.GROUND)))
    assert len(errors) == 15
    assert np.mean(errors) <= 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "fit", "scenes"),
    [("trees", lambda scenes: train(scenes).text, shipped_scenes), ("svm", train_svm, svm_scenes)],
)
def test_training_reproduces_the_shipped_model(data, method, fit, scenes):
    is_same = fit(scenes(data)) == METHODS[method].shipped.read_text()
    assert is_same  # a diff of two such texts would take minutes
