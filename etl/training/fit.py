"""Fit the classifier's steps in order, each on what the steps before it really answer.

Those answers are on scenes that the trees have learnt from, and so a little too good. Answers from
trees that have not seen the site are worse to learn from: with so few sites, each errs in its own
way when it is left out, and the next step learns to contradict the one before.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from etl.operators.classify.model import TREES
from etl.operators.classify.passes import ask_whole
from etl.operators.classify.questions import Question
from etl.operators.classify.trees import Trees, probability
from etl.operators.geometry.cloud import PLANTS, Class, Cloud

BRIDGES = Class.BRIDGE, 26  # 26 is the Dutch surveys' code
UNKNOWN = Class.NEVER_CLASSIFIED, Class.OVERLAP, Class.WATER
SAMPLES = 3_000  # at most, from one scene for one step
PILOT_SAMPLES = 500  # from each scene, for the few trees that tell hard samples from easy ones
EASY = 0.03  # the chance of picking a sample that those get right, against one they get wrong
LEFT_OUT_EXAMPLES = 300_000  # at most, for each model that leaves a site out
# What LightGBM writes but does not need to predict; leaving it out halves the file.
_STATISTICS = "tree_sizes", "split_gain", "leaf_weight", "leaf_count", "internal_"


@dataclass(frozen=True)
class TrainingScene:
    cloud: Cloud  # with true classes; it is classified whole, so keep it within a few km2
    weight: float = 1  # against another scene, whatever their sizes
    site: str = ""  # that it is a copy of; none for a simulated place


class Lesson(NamedTuple):
    yes: tuple[int, ...]  # the classes for which the right answer is yes
    ignored: tuple[int, ...]
    trees: int = 100
    leaves: int = 64
    lean: float = 1  # how many wrong yeses are as bad as a wrong no
    monotone: Mapping[str, int] = {}  # features with which the score may only rise (1) or fall (-1)


_GROUND = (Class.GROUND,), (*UNKNOWN, Class.LOW_VEGETATION)  # producers disagree on grass
_BUILDING = (Class.BUILDING,), UNKNOWN
_ON_NEITHER = *UNKNOWN, Class.OTHER, *PLANTS, Class.LOW_NOISE, Class.HIGH_NOISE
# There are few large sheets to learn from, so the trees are told what is plain.
_RAISED = dict.fromkeys(("by_rule", "drops_share", "drops_among_steps", "drops_among_lower"), 1)
_RAISED |= dict.fromkeys(("level_share", "open_share", "open_over_side", "covered"), -1)
_FALSE = dict.fromkeys(("under_lowest_layer_1", "under_lowest_layer_3", "in_layer"), 1)
_FALSE |= dict.fromkeys(("level", "sloping", "layer_pierced", "layer_aside"), -1)
LESSONS = {
    "echo": Lesson((Class.LOW_NOISE,), UNKNOWN, trees=80, leaves=32, lean=1.5, monotone=_FALSE),
    "sheet": Lesson(
        (Class.BUILDING, *BRIDGES), _ON_NEITHER, trees=150, leaves=12, monotone=_RAISED
    ),
    "floor": Lesson(*_GROUND, trees=110, leaves=48),
    "floor_again": Lesson(*_GROUND, trees=90, leaves=64, lean=1.3),
    # A point that may be grass does the terrain less harm than a hole does.
    "ground": Lesson(*_GROUND, trees=50, leaves=32, lean=2.2),
    "building": Lesson(*_BUILDING, trees=100, leaves=64),
    "building_again": Lesson(*_BUILDING, trees=100, leaves=96),
    "building_last": Lesson(*_BUILDING, trees=120, leaves=96),
    "plant": Lesson(PLANTS, UNKNOWN, trees=30, leaves=24),
}


class Examples(NamedTuple):
    features: np.ndarray  # a row for each example
    answers: np.ndarray
    weights: np.ndarray


class Learnt(NamedTuple):
    steps: dict[str, str]  # the text of each one's trees
    without: dict[str, dict[str, str]]  # by site, those that were fitted again without it

    @property
    def text(self) -> str:
        """That of the model file."""
        return TREES.text(self.steps)


def train(
    scenes: Iterable[TrainingScene],
    on_step: Callable[[str], object] = str,
    given: Mapping[str, str] | None = None,
    leave_out: Collection[str] = (),
    last: str = TREES.steps[-1],
) -> Learnt:
    """The same scenes give the same model. `given` has the text of steps that need no fitting."""
    scenes, texts = [scene for scene in scenes if len(scene.cloud)], dict(given or {})
    without: dict[str, dict[str, str]] = {site: {} for site in leave_out}
    askers = [ask_whole(scene.cloud, TREES) for scene in scenes]
    questions, random = [next(asker) for asker in askers], np.random.default_rng(0)
    for step in TREES.steps[: TREES.steps.index(last) + 1]:
        if step not in texts:
            lesson, names = LESSONS[step], list(questions[0].features)
            examples = _telling_examples(questions, scenes, lesson, random)
            texts[step] = boost(_pooled(examples), names, lesson)
            for site, own in without.items():
                others = (e for e, s in zip(examples, scenes, strict=True) if s.site != site)
                own[step] = boost(_pooled(others, LEFT_OUT_EXAMPLES), names, lesson)
        if step != last:
            trees = Trees.parse(texts[step])
            for k, asker in enumerate(askers):
                questions[k] = asker.send(trees.score(questions[k].features))
        on_step(step)
    return Learnt(texts, without)


def _telling_examples(
    questions: Sequence[Question],
    scenes: Sequence[TrainingScene],
    lesson: Lesson,
    random: Generator,
) -> list[Examples]:
    """Most samples are easy and teach little, so a rough first model picks out the hard ones."""
    pairs, names = list(zip(questions, scenes, strict=True)), list(questions[0].features)
    few = [examples_of(*pair, lesson, PILOT_SAMPLES, random) for pair in pairs]
    pilot = Trees.parse(boost(_pooled(few), names, lesson._replace(trees=25, leaves=24)))
    return [examples_of(*pair, lesson, SAMPLES, random, pilot) for pair in pairs]


def examples_of(
    question: Question,
    scene: TrainingScene,
    lesson: Lesson,
    samples: int,
    random: Generator,
    pilot: Trees | None = None,
) -> Examples:
    """A scene's share of the samples in a question, with their true answers.

    Those that a `pilot` gets wrong are picked more often, and weigh less for it.
    """
    truth = scene.cloud.classes[question.points]
    is_known = (question.points >= 0) & ~np.isin(truth, lesson.ignored)
    if lesson.yes == PLANTS:
        is_known &= np.isin(truth, PLANTS).any()  # else the survey files its trees under "other"
    known, answers = np.flatnonzero(is_known), np.isin(truth, lesson.yes)
    chances, wanted = np.ones(len(known)), samples * scene.weight
    if pilot and len(known) > wanted:
        chances = EASY + np.abs(probability(pilot.score(question.features)) - answers)[known]
    chances = np.minimum(chances * wanted / max(chances.sum(), 1), 1)
    is_picked = random.random(len(known)) < chances
    chosen, weights = known[is_picked], min(wanted / max(len(known), 1), 1) / chances[is_picked]
    weights *= 1 if question.weights is None else question.weights[chosen]
    features = np.column_stack([row[chosen] for row in question.features.values()])
    return Examples(features, answers[chosen], weights)


def _pooled(examples: Iterable[Examples], most: int | None = None) -> Examples:
    columns = [np.concatenate(parts) for parts in zip(*examples, strict=True)]
    stride = 1 + len(columns[0]) // most if most else 1
    return Examples(*(column[::stride] for column in columns))


def boost(examples: Examples, names: list[str], lesson: Lesson) -> str:
    """Trees in LightGBM's text format."""
    import lightgbm

    features, answers, weights = examples
    if not len(answers):  # with nothing to learn from, the step says no
        features, answers, weights = np.zeros((1, len(names))), np.zeros(1), np.ones(1)
    settings = {
        "objective": "binary",
        "num_leaves": lesson.leaves,
        "learning_rate": 16 / (lesson.trees + 10),
        "scale_pos_weight": lesson.lean,
        "monotone_constraints": [lesson.monotone.get(name, 0) for name in names],
        "min_data_in_leaf": 50,
        "lambda_l2": 5,
        "feature_fraction": 0.3,
        "bin_construct_sample_cnt": 30_000,
        "use_missing": False,
        "deterministic": True,
        "force_col_wise": True,
        "num_threads": 1,
        "verbosity": -1,
    }
    data = lightgbm.Dataset(
        features.astype(np.float32), answers.astype(np.float32), weight=weights, feature_name=names
    )
    text = lightgbm.train(settings, data, lesson.trees).model_to_string()
    lines = text[: text.index("end of trees")].splitlines()
    return "\n".join(
        [*(line for line in lines if not line.startswith(_STATISTICS)), "end of trees"]
    )
