"""Fit the classifier's steps in order, each on what the steps before it really answer."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from etl.operators.classify.model import TREES
from etl.operators.classify.passes import ask_whole
from etl.operators.classify.questions import Question
from etl.operators.classify.trees import Trees
from etl.operators.geometry.cloud import Class, Cloud

PLANTS = Class.LOW_VEGETATION, Class.MEDIUM_VEGETATION, Class.HIGH_VEGETATION
WATER, BRIDGES = 9, (17, 26)  # 26 is the Dutch surveys' code
UNKNOWN = Class.NEVER_CLASSIFIED, Class.OVERLAP, WATER
SAMPLES = 8_000  # at most, from one scene for one step, so that no scene outweighs the rest
# What LightGBM writes but does not need to predict; leaving it out halves the file.
_STATISTICS = "tree_sizes", "split_gain", "leaf_weight", "leaf_count", "internal_"


@dataclass(frozen=True)
class TrainingScene:
    cloud: Cloud  # with true classes; it is classified whole, so keep it within a few km2
    weight: float = 1  # how many times SAMPLES it gives


class Lesson(NamedTuple):
    yes: tuple[int, ...]  # the classes for which the right answer is yes
    ignored: tuple[int, ...]
    trees: int
    leaves: int
    lean: float = 1  # how many wrong yeses are as bad as a wrong no


# Producers disagree on whether grass is ground, and on whether a bridge is a building.
_GROUND = (Class.GROUND,), (*UNKNOWN, Class.LOW_VEGETATION)
_BUILDING = (Class.BUILDING,), (*UNKNOWN, *BRIDGES)
LESSONS = {
    "floor": Lesson(*_GROUND, trees=110, leaves=48),
    "floor_again": Lesson(*_GROUND, trees=80, leaves=48),
    # A point that may be grass does the terrain less harm than a hole does.
    "ground": Lesson(*_GROUND, trees=40, leaves=24, lean=1.8),
    "building": Lesson(*_BUILDING, trees=100, leaves=64),
    "building_again": Lesson(*_BUILDING, trees=100, leaves=96),
    "building_last": Lesson(*_BUILDING, trees=100, leaves=96),
    "plant": Lesson(PLANTS, UNKNOWN, trees=30, leaves=24),
}


class Examples(NamedTuple):
    features: np.ndarray  # a row for each example
    answers: np.ndarray


def train(scenes: Iterable[TrainingScene], on_step: Callable[[str], object] = str) -> str:
    """The text of a model file. The same scenes give the same text."""
    scenes = [scene for scene in scenes if len(scene.cloud)]
    random = np.random.default_rng(0)
    askers = [ask_whole(scene.cloud, TREES) for scene in scenes]
    questions = [next(asker) for asker in askers]
    texts = {}
    for step in TREES.steps:
        lesson = LESSONS[step]
        examples = [
            examples_of(question, scene, lesson.yes, lesson.ignored, random)
            for question, scene in zip(questions, scenes, strict=True)
        ]
        texts[step] = _fit(examples, list(questions[0].features), lesson)
        on_step(step)
        if step != TREES.steps[-1]:
            trees = Trees.parse(texts[step])
            for k, asker in enumerate(askers):
                questions[k] = asker.send(trees.score(questions[k].features))
    return TREES.text(texts)


def examples_of(
    question: Question,
    scene: TrainingScene,
    yes: tuple[int, ...],
    ignored: tuple[int, ...],
    random: np.random.Generator,
) -> Examples:
    """A scene's share of the samples in a question, with their true answers."""
    truth = scene.cloud.classes[question.points]
    known = (question.points >= 0) & ~np.isin(truth, ignored)
    if yes == PLANTS:
        known &= np.isin(truth, PLANTS).any()  # else the survey files its trees under "other"
    chosen = np.sort(random.permutation(np.flatnonzero(known))[: int(SAMPLES * scene.weight)])
    return Examples(
        np.column_stack([row[chosen] for row in question.features.values()]),
        np.isin(truth[chosen], yes),
    )


def _fit(examples: Sequence[Examples], names: list[str], lesson: Lesson) -> str:
    import lightgbm

    features, answers = map(np.concatenate, zip(*examples, strict=True))
    if not len(answers):  # with nothing to learn from, the step says no
        features, answers = np.zeros((1, features.shape[1])), np.zeros(1)
    settings = {
        "objective": "binary",
        "num_leaves": lesson.leaves,
        "learning_rate": 16 / (lesson.trees + 10),
        "scale_pos_weight": lesson.lean,
        "min_data_in_leaf": 50,
        "lambda_l2": 10,
        "feature_fraction": 0.4,
        "use_missing": False,
        "deterministic": True,
        "force_col_wise": True,
        "num_threads": 1,
        "verbosity": -1,
    }
    data = lightgbm.Dataset(
        features.astype(np.float32), answers.astype(np.float32), feature_name=names
    )
    text = lightgbm.train(settings, data, lesson.trees).model_to_string()
    lines = text[: text.index("end of trees")].splitlines()
    return "\n".join(
        [*(line for line in lines if not line.startswith(_STATISTICS)), "end of trees"]
    )
