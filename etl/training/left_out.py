"""The tables that say how the shipped models do on a site that they have not seen."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from etl.operators.classify import Model
from etl.operators.geometry.cloud import Cloud
from etl.training.custom import score
from etl.training.fit_confidence import Detection, left_out_confidences

BANDS = 0, 0.25, 0.5, 0.75, 0.9, 0.97, 1  # of confidence
SMALLEST_AREA = 25  # m2; producers disagree on whether anything smaller is a building
SPARSEST = 1  # points per m2


def class_table(sites: Mapping[str, Cloud], without: Mapping[str, Model]) -> str:
    rows = ["| Site left out | ground IoU | building IoU |", "|---|---|---|"]
    for site, cloud in sites.items():
        ground, building = score(without[site], [cloud])
        rows.append(f"| {site} | {ground:.3f} | {building:.3f} |")
    return "\n".join(rows)


def calibration_table(found: Sequence[Detection]) -> str:
    counted = [bool(d.site) and d.area_m2 >= SMALLEST_AREA and d.density >= SPARSEST for d in found]
    confidence = left_out_confidences(found)[counted]
    is_right = np.array([detection.is_right for detection in found])[counted]
    rows = ["| Confidence | Objects | Mean confidence | Share right |", "|---|---|---|---|"]
    for low, high in pairwise(BANDS):
        if (held := (confidence >= low) & (confidence < high)).any():
            means = f"{confidence[held].mean():.2f} | {is_right[held].mean():.2f}"
            rows.append(f"| {low} to {high} | {held.sum():,} | {means} |")
    wrong, right = (confidence[is_right == truth] < 0.5 for truth in (False, True))
    summary = (
        f"Under 0.5 are {wrong.mean():.0%} of the {len(wrong):,} wrong objects,"
        f" and {right.mean():.1%} of the {len(right):,} right ones."
    )
    return "\n".join([*rows, "", summary])
