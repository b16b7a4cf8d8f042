"""Reproduce the models that ship with pgcity: `python -m etl.training DATA_DIR`."""

import argparse
import sys
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from etl.errors import UserError
from etl.load.readers import open_source
from etl.operators.classify.model import METHODS, SVM, TREES
from etl.operators.geometry.cloud import Cloud, canonical
from etl.training.fit import TrainingScene, train
from etl.training.fit_svm import train_svm
from etl.training.scenes import bare_scenes, hard_scenes, scenes_of, simulated_scenes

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


def main() -> None:
    parser = argparse.ArgumentParser("python -m etl.training", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds sites/")
    parser.add_argument("--method", choices=METHODS, default=TREES.name)
    parser.add_argument("--output", type=Path, help="default: the shipped model")
    parser.add_argument(
        "--without", nargs="+", default=(), choices=SITES, metavar="SITE", help="sites to leave out"
    )
    options = parser.parse_args()
    try:
        if options.method == SVM.name:
            text = train_svm(svm_scenes(options.data, options.without))
        else:
            text = train(shipped_scenes(options.data, options.without), on_step=print).text
        (options.output or METHODS[options.method].shipped).write_text(text, "utf-8")
    except (UserError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(UserError.exit_status)


if __name__ == "__main__":
    main()
