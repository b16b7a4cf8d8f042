"""A classifier for a user's own survey, and its score on plots that it has not seen."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from etl.engine.report import Reporter
from etl.evaluation.scores import SCORED
from etl.operators.classify import Model, classify_whole, load_model
from etl.operators.classify.model import SCAN_STEPS, TREES, step_texts
from etl.operators.geometry.cloud import Class, Cloud
from etl.training.fit import TrainingScene, train
from etl.training.scenes import altered, bare_scenes, hard_scenes, simulated_scenes

HELD_BACK = 4  # one plot in so many
PLOT_WEIGHT = 8  # against an altered copy or a simulated town
SIMULATIONS = 3  # of each kind; a few tiles may lack halls, cliffs or labelled plants


class Score(NamedTuple):
    """Intersection over union."""

    ground: float
    building: float


class Trained(NamedTuple):
    text: str  # of the model file
    learnt_from: int  # points
    scored_on: int
    score: Score
    shipped_score: Score  # of the default classifier, on the same points


def learn(plots: Sequence[Cloud], reporter: Reporter) -> Trained:
    """Train on most of two or more plots, and score on the rest."""
    held_back = plots[1::HELD_BACK]
    taught = [plot for k, plot in enumerate(plots) if k % HELD_BACK != 1]
    random = np.random.default_rng(0)
    reporter.begin("train", len(TREES.steps), "steps")
    scenes = [
        *(TrainingScene(plot, PLOT_WEIGHT) for plot in taught),
        *(TrainingScene(altered(plot, random)) for plot in taught[::2]),
        *simulated_scenes(SIMULATIONS),
        *bare_scenes(SIMULATIONS),
        *hard_scenes(SIMULATIONS // 3),
    ]
    # A few tiles have too few sheets and false echoes, so those steps stay the default's.
    shipped = step_texts(TREES.shipped.read_text(encoding="utf-8"))
    given = {step: shipped[step] for step in SCAN_STEPS}
    text = train(scenes, lambda _: reporter.advance(1), given).text
    reporter.end()
    sizes = sum(map(len, taught)), sum(map(len, held_back))
    return Trained(
        text, *sizes, score(Model.parse(text), held_back), score(load_model(), held_back)
    )


def score(model: Model, clouds: Sequence[Cloud]) -> Score:
    truth = np.concatenate([cloud.classes for cloud in clouds])
    found = np.concatenate([classify_whole(cloud, model) for cloud in clouds])
    scored = np.isin(truth, SCORED)

    def iou(code: Class) -> float:
        wanted, got = truth[scored] == code, found[scored] == code
        return float((wanted & got).sum() / max((wanted | got).sum(), 1))

    return Score(iou(Class.GROUND), iou(Class.BUILDING))
