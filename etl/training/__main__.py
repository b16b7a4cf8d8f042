"""Reproduce the models that ship with pgcity: `python -m etl.training DATA_DIR`."""

import argparse
import sys
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from etl.errors import UserError
from etl.load.readers import open_source
from etl.operators.classify import Model
from etl.operators.classify.model import METHODS, SVM, TREES
from etl.operators.footprints import confidence
from etl.operators.geometry.cloud import Cloud, canonical
from etl.training.fit import Learnt, TrainingScene, train
from etl.training.fit_confidence import detections, fit_confidence
from etl.training.fit_svm import train_svm
from etl.training.left_out import calibration_table, class_table
from etl.training.scenes import (
    bare_scenes,
    hard_scenes,
    roof_scenes,
    scenes_of,
    simulated_scenes,
    smooth_scenes,
)
from etl.training.sensors import density_of

# The open sites, all in metres: the number of altered copies of each, and the original's weight.
SITES = {
    "delft": (24, 20),
    "amsterdam-ahn3": (2, 2),
    "amsterdam-ahn4": (4, 2),
    "sparse-rural": (12, 8),
    "montpellier": (30, 12),
    "overhang": (12, 7),
    "sparse-town": (16, 18),
    "dordogne": (24, 6),
}
SVM_SITES = {  # with their weights
    **{"delft": 6, "amsterdam-ahn3": 0.5, "amsterdam-ahn4": 1, "sparse-rural": 1.5},
    **{"montpellier": 3, "overhang": 1, "sparse-town": 6.5},
}
SIMULATED_TOWNS = 10
BARE_LANDS = 20
HARD_PLACES = 12  # of each kind
ROOF_PLACES = 20
SMOOTH_PLACES = 12
UNSEEN_PLACES = 2  # more hard places of each kind, for the confidence model
SPARSEST = 0.6  # points per m2 of the scenes that it learns from
_COLUMNS = "X", "Y", "Z", "ReturnNumber", "NumberOfReturns", "Classification"


def read_site(folder: Path, pattern: str = "*.la[sz]") -> Cloud:
    tiles = sorted(folder.glob(pattern))
    if not tiles:
        raise UserError(f"{folder} holds no LAS or LAZ file. Name the folder that holds sites/.")
    chunks = [chunk for tile in tiles for chunk in open_source(tile).chunks()]
    return canonical(*(np.concatenate([chunk[name] for chunk in chunks]) for name in _COLUMNS))[0]


def shipped_scenes(data: Path, without: Collection[str] = ()) -> Iterator[TrainingScene]:
    for seed, (site, (copies, weight)) in enumerate(SITES.items()):
        if site not in without:
            for scene in scenes_of(read_site(data / "sites" / site), copies, weight, seed):
                yield replace(scene, site=site)
    yield from simulated_scenes(SIMULATED_TOWNS)
    yield from bare_scenes(BARE_LANDS)
    yield from hard_scenes(HARD_PLACES)


def svm_scenes(data: Path, without: Collection[str] = ()) -> Iterator[TrainingScene]:
    """The sites as they were flown: the paper alters nothing."""
    for site, weight in SVM_SITES.items():
        if site not in without:
            yield TrainingScene(read_site(data / "sites" / site), weight)


def train_trees(scenes: Sequence[TrainingScene], leave_out: Collection[str] = ()) -> Learnt:
    """First the ground. Then what stands on it, with more scenes that have no hard ground."""
    ground = train(scenes, print, leave_out=leave_out, last="ground")
    more = *roof_scenes(ROOF_PLACES), *smooth_scenes(SMOOTH_PLACES)
    whole = train([*scenes, *more], print, ground.steps, leave_out)
    return Learnt(whole.steps, {s: ground.without[s] | whole.without[s] for s in leave_out})


def train_all(data: Path) -> None:
    """Write the shipped trees and the confidence model, and print their scores on unseen sites."""
    scenes = list(shipped_scenes(data))
    fitted = train_trees(scenes, leave_out=SITES)
    TREES.shipped.write_text(fitted.text, "utf-8")
    train_confidence(data, scenes, fitted)


def train_confidence(data: Path, scenes: Sequence[TrainingScene], fitted: Learnt) -> None:
    without = {site: Model.parse(TREES.text(own)) for site, own in fitted.without.items()}
    print(class_table({site: read_site(data / "sites" / site) for site in without}, without))
    real = [scene for scene in scenes if scene.site and density_of(scene.cloud) > SPARSEST]
    found = [each for scene in real for each in detections(scene, without[scene.site])]
    shipped = Model.parse(fitted.text)
    found += (each for scene in hard_scenes(UNSEEN_PLACES) for each in detections(scene, shipped))
    confidence.MODEL.write_text(fit_confidence(found) + "\n", "utf-8")
    print(calibration_table(found))


def main() -> None:
    parser = argparse.ArgumentParser("python -m etl.training", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds sites/")
    parser.add_argument("--method", choices=METHODS, default=TREES.name)
    parser.add_argument(
        "--output", type=Path, help="for the classifier alone; default: the shipped one"
    )
    parser.add_argument(
        "--without", nargs="+", default=(), choices=SITES, metavar="SITE", help="sites to leave out"
    )
    options = parser.parse_args()
    try:
        if options.method == SVM.name:
            text = train_svm(svm_scenes(options.data, options.without))
            (options.output or SVM.shipped).write_text(text, "utf-8")
        elif options.output or options.without:
            text = train_trees(list(shipped_scenes(options.data, options.without))).text
            (options.output or TREES.shipped).write_text(text, "utf-8")
        else:
            train_all(options.data)
    except (UserError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(UserError.exit_status)


if __name__ == "__main__":
    main()
