"""Fit the SVM of Zhou and Neumann's classifier."""

from collections.abc import Iterable

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist

from etl.operators.classify.model import SVM
from etl.operators.classify.passes import ask_whole
from etl.operators.classify.svm import Svm
from etl.operators.geometry.cloud import PLANTS, Class
from etl.training.fit import BRIDGES, UNKNOWN, Lesson, TrainingScene, examples_of

# The Dutch surveys file their trees under "other".
NOT_BUILT = *PLANTS, Class.OTHER
IGNORED = *UNKNOWN, *BRIDGES, Class.GROUND
SAMPLES = 8_000  # from a scene of weight 1
SUPPORT_VECTORS = 48  # a full SVM would keep tens of thousands, and ask each about every voxel
KERNEL_WIDTH = 1.5  # standard deviations of each feature
COST = 1.0  # C: the weight of the margin's violations against its width
NEWTON_STEPS = 20


def train_svm(scenes: Iterable[TrainingScene]) -> str:
    """The text of a model file. The same scenes give the same text."""
    random = np.random.default_rng(0)
    examples = []
    for scene in scenes:
        question = next(ask_whole(scene.cloud, SVM))
        examples.append(examples_of(question, scene, Lesson(NOT_BUILT, IGNORED), SAMPLES, random))
    features, answers, _ = map(np.concatenate, zip(*examples, strict=True))
    return SVM.text({"vegetation": fit_svm(tuple(question.features), features, answers).text()})


def fit_svm(names: tuple[str, ...], features: np.ndarray, answers: np.ndarray) -> Svm:
    """A reduced SVM with the squared hinge loss, by Newton's method. A row is an example."""
    scales = KERNEL_WIDTH * features.std(axis=0, dtype=np.float64)
    samples = features / scales
    vectors = kmeans2(samples, SUPPORT_VECTORS, minit="points", seed=0)[0]
    design = np.column_stack([_kernel(samples, vectors), np.ones(len(samples))])
    penalty = np.pad(_kernel(vectors, vectors), (0, 1)) / (2 * COST)
    sides, solution = np.where(answers, 1.0, -1.0), np.zeros(SUPPORT_VECTORS + 1)
    for _ in range(NEWTON_STEPS):
        violates = sides * (design @ solution) < 1
        rows = design[violates]
        solution = np.linalg.lstsq(rows.T @ rows + penalty, rows.T @ sides[violates])[0]
    return Svm(names, scales, vectors, solution[:-1], solution[-1])


def _kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.exp(-cdist(a, b, "sqeuclidean") / 2)
