"""Reproduce the model that ships with pgcity: `python -m etl.training DATA_DIR`."""

import argparse
import logging
import sys
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from etl.errors import UserError
from etl.load.readers import open_source
from etl.operators.classify.model import SHIPPED
from etl.operators.cloud import Cloud, canonical
from etl.training import Scene, scenes_of, simulated_scenes, train

# The open sites, all in metres: the number of altered copies of each, and the original's weight.
SITES = {
    "delft": (16, 20),
    "amsterdam-ahn3": (2, 1),
    "amsterdam-ahn4": (3, 2),
    "sparse-rural": (12, 4),
    "montpellier": (16, 8),
    "overhang": (5, 2),
    "sparse-town": (16, 12),
}
SIMULATED_TOWNS = 16
_COLUMNS = "X", "Y", "Z", "ReturnNumber", "NumberOfReturns", "Classification"


def read_site(folder: Path) -> Cloud:
    tiles = sorted(folder.glob("*.la[sz]"))
    if not tiles:
        raise UserError(f"{folder} holds no LAS or LAZ file. Name the folder that holds sites/.")
    chunks = [chunk for tile in tiles for chunk in open_source(tile).chunks()]
    return canonical(*(np.concatenate([chunk[name] for chunk in chunks]) for name in _COLUMNS))[0]


def shipped_scenes(data: Path, without: Collection[str] = ()) -> Iterator[Scene]:
    for seed, (site, (copies, weight)) in enumerate(SITES.items()):
        if site not in without:
            yield from scenes_of(read_site(data / "sites" / site), copies, weight, seed)
    yield from simulated_scenes(SIMULATED_TOWNS)


def main() -> None:
    parser = argparse.ArgumentParser("python -m etl.training", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds sites/")
    parser.add_argument("--out", type=Path, default=SHIPPED, help="default: the shipped model")
    parser.add_argument(
        "--without", nargs="+", default=(), choices=SITES, metavar="SITE", help="sites to leave out"
    )
    options = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    try:
        options.out.write_text(train(shipped_scenes(options.data, options.without)), "utf-8")
    except (UserError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(UserError.exit_status)


if __name__ == "__main__":
    main()
