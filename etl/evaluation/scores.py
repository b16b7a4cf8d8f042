"""What an evaluation finds. docs/evaluate.md defines each figure; None is one that has no basis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from etl.operators.geometry.cloud import Class

GROUPS: dict[str, list[int]] = {
    "ground": [Class.GROUND],
    "building": [Class.BUILDING],
    "vegetation": [Class.MEDIUM_VEGETATION, Class.HIGH_VEGETATION],
}
# Producers disagree on grass, noise, water and bridges, and codes from 19 up are their own.
SCORED = [1, 2, 4, 5, 6, 8, 10, 11, 13, 14, 15, 16]


@dataclass(frozen=True)
class ClassScores:
    points: int  # how many were compared
    unmatched: int  # labelled points that the dataset does not have
    iou: dict[str, float]  # for each class that the reference has

    @classmethod
    def of(cls, confusion: np.ndarray, labelled: int) -> ClassScores:
        """From counts by label and by our class, and the number of labelled points."""
        counts = np.zeros_like(confusion)
        counts[SCORED] = confusion[SCORED]
        groups = {name: codes for name, codes in GROUPS.items() if counts[codes].any()}
        groups["other"] = [c for c in range(256) if not any(c in used for used in groups.values())]
        iou = {}
        for name, codes in groups.items():
            wanted, got = counts[codes].sum(), counts[:, codes].sum()
            both = counts[np.ix_(codes, codes)].sum()
            if wanted:
                iou[name] = float(both / (wanted + got - both))
        return cls(int(counts.sum()), labelled - int(confusion.sum()), iou)


@dataclass(frozen=True)
class BuildingScores:
    reference: int  # buildings in the reference
    missed: int  # reference buildings that the dataset lacks
    found: int  # buildings in the dataset
    false: int  # buildings of the dataset that the reference lacks
    completeness: float | None
    correctness: float | None
    f1: float | None
    area_iou: float | None

    @classmethod
    def of(cls, row: Any) -> BuildingScores:
        completeness = ratio(row.reference - row.missed, row.reference)
        correctness = ratio(row.found - row.false, row.found)
        a, b = completeness or 0, correctness or 0
        f1 = (ratio(2 * a * b, a + b) or 0.0) if row.reference or row.found else None
        area_iou = ratio(row.shared_area, row.both_areas - row.shared_area)
        counts = row.reference, row.missed, row.found, row.false
        return cls(*counts, completeness, correctness, f1, area_iou)


@dataclass(frozen=True)
class ModelScores:
    points: int  # labelled as building
    raw_error_m: float
    corrected_error_m: float | None
    far_points: int  # points so far from any solid that the corrected error leaves them out


@dataclass(frozen=True)
class Scores:
    classes: ClassScores | None
    buildings: BuildingScores | None
    models: ModelScores | None


def ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None
