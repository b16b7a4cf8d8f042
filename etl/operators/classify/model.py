"""A trained classifier: a method, and what it has learnt for each step, in one text file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from etl.errors import UserError
from etl.operators.classify.format1 import FEATURES_BY_POSITION
from etl.operators.classify.ground import find_ground
from etl.operators.classify.heights import Heights
from etl.operators.classify.objects import REFINEMENTS, Prediction, classify_objects
from etl.operators.classify.placed import PlacedPoints
from etl.operators.classify.questions import Question, Questions, Result
from etl.operators.classify.svm import Svm
from etl.operators.classify.trees import Trees
from etl.operators.classify.zhou_neumann import classify_by_vote, split_ground
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud

VERSION = 5  # of the file's form; a new feature needs no new version
UNNAMED_VERSION = 4  # format 1's files, which know their features by position
FORMAT_1_MODEL = Path(__file__).with_name("model-format1.txt")  # for the datasets that it classed
SIGNATURE = "pgcity classifier"
SCAN_STEPS = "echo", "sheet"  # the SVM and the files of format 1 have none of these
_SEPARATOR = "\n\nstep="


class Method(NamedTuple):
    name: str
    ground: Callable[[Cloud, PlacedPoints], Questions[Heights]]
    objects: Callable[[Cloud, np.ndarray, Heights, Bounds, Bounds], Questions[Prediction]]
    learner: type[Trees | Svm]
    steps: tuple[str, ...]  # in the order that they are asked
    shipped: Path

    @property
    def learns_scan(self) -> bool:
        return SCAN_STEPS[0] in self.steps

    def header(self, version: int = VERSION) -> str:
        return f"{SIGNATURE} {version} {self.name}"

    def text(self, steps: dict[str, str]) -> str:
        """The model file for the text of each step."""
        return self.header() + "".join(f"{_SEPARATOR}{s}\n{steps[s]}" for s in self.steps) + "\n"


TREES = Method(
    "trees",
    find_ground,
    classify_objects,
    Trees,
    (*SCAN_STEPS, "floor", "floor_again", "ground", "building", *REFINEMENTS, "plant"),
    Path(__file__).with_name("model.txt"),
)
SVM = Method(
    "svm", split_ground, classify_by_vote, Svm, ("vegetation",), Path(__file__).with_name("svm.txt")
)
METHODS = {method.name: method for method in (TREES, SVM)}


@dataclass(frozen=True)
class Model:
    method: Method
    steps: dict[str, Trees | Svm]

    @classmethod
    def parse(cls, text: str) -> Model:
        """Raises ValueError, TypeError or LookupError where the text is not a whole model."""
        header, texts = text.partition(_SEPARATOR)[0], step_texts(text)
        method = METHODS[header.split()[-1]]
        is_unnamed = header == method.header(UNNAMED_VERSION)
        if not is_unnamed and header != method.header():
            raise ValueError("the version is unknown")
        if is_unnamed:
            method = method._replace(steps=tuple(s for s in method.steps if s not in SCAN_STEPS))
        steps = {step: method.learner.parse(texts[step]) for step in method.steps}
        if is_unnamed:
            steps = {step: _named(learnt, step) for step, learnt in steps.items()}
        return cls(method, steps)

    def answer(self, questions: Questions[Result]) -> Result:
        """Answer a computation's questions until it has its result."""
        try:
            question = next(questions)
            while True:
                question = questions.send(self._score(question))
        except StopIteration as end:
            return end.value

    def _score(self, question: Question) -> np.ndarray:
        learnt = self.steps[question.step]
        if unknown := sorted(set(learnt.features) - set(question.features)):
            raise UserError(
                f"The classifier needs the feature {unknown[0]}, which this version of pgcity"
                " lacks. Upgrade pgcity, or make the file again with `etl train`."
            )
        return learnt.score(question.features)


def step_texts(text: str) -> dict[str, str]:
    """The text of each step in a model file."""
    return dict(section.rstrip().split("\n", 1) for section in text.split(_SEPARATOR)[1:])


def _named(learnt: Trees | Svm, step: str) -> Trees | Svm:
    if len(learnt.features) != len(FEATURES_BY_POSITION[step]):
        raise ValueError(f"the step {step} has too many or too few features")
    return replace(learnt, features=FEATURES_BY_POSITION[step])


def load_model(name: str = TREES.name) -> Model:
    """A classifier that ships with pgcity, or the one in a file from `etl train`."""
    path = METHODS[name].shipped if name in METHODS else Path(name).expanduser()
    try:
        return _read(path, path.stat().st_mtime_ns)
    except OSError as error:
        raise UserError(
            f"The classifier {path} cannot be read: {error.strerror}."
            f" Give {', '.join(METHODS)}, or a file made by `etl train`."
        ) from error
    except (ValueError, TypeError, LookupError) as error:
        raise UserError(
            f"{path} is not a whole classifier for this version of pgcity."
            " Make one with `etl train`."
        ) from error


def is_model_file(path: Path) -> bool:
    """Whether a file is a classifier of any version."""
    with path.open("rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE.encode()


@lru_cache(maxsize=4)
def _read(path: Path, modified: int) -> Model:
    """The time is part of the key, as a cluster's worker outlives the file that it first read."""
    return Model.parse(path.read_text(encoding="utf-8"))
