"""Jia et al.'s table: the share of given footprints that get a measured height, by density.

    python -m benchmarks.completion [SITE]

The site's points are stripped of their classes and thinned at random to the paper's 0.2 per m2,
then halved six times. Each row is a run with `--detector histogram` on the site's footprints.
"""

from __future__ import annotations

import sys
from pathlib import Path

import laspy
import numpy as np

from benchmarks.harness import SHARED, Bench, bench, judge, point_count, site_facts, table

PAPER = {  # points per m2, and the share of buildings completed
    0.198899: 0.9987,
    0.099449: 0.9958,
    0.049725: 0.9703,
    0.024862: 0.9151,
    0.012431: 0.8146,
    0.006216: 0.6753,
    0.003108: 0.5038,
}
SIZES = (0, 25, 100)  # m2; a column counts the footprints larger than this
SQUARE = 2.0  # metres; the surveyed area is that of such squares with a point


def main(site: str = "delft") -> None:
    facts, folder = site_facts(site), SHARED / "data" / "sites" / site
    if "footprints" not in facts:
        sys.exit(f"{site} has no footprints. Name a site that has, such as delft.")
    tiles = sorted(folder.glob("*.la[sz]"))
    area = surveyed_area(tiles, facts.get("unit", 1.0))
    options = ["--crs", facts["crs"], "--footprints", folder / facts["footprints"]]
    options += ["--detector", "histogram", "--lod", 1, "--loader", "builtin", "--workers", 1]
    rows = []
    with bench() as machine:
        for number, (density, paper) in enumerate(PAPER.items()):
            dataset, thinned = f"thinned_{number}", machine.folder / f"thinned_{number}"
            judge("prepare", site, "--share", density * area / point_count(tiles), "--out", thinned)
            machine.etl("--dataset", dataset, "run", thinned, *options, "--until", "model")
            shares = [f"{completed(machine, dataset, size):.1%}" for size in SIZES]
            points = point_count(thinned.iterdir())
            rows.append([f"{points:,}", f"{points / area:.3f}", *shares, f"{paper:.1%}"])
    sizes = [f"Over {size} m²" if size else "All footprints" for size in SIZES]
    print(table(["Points", "Per m²", *sizes, "Paper"], rows))


def surveyed_area(tiles: list[Path], unit: float) -> float:
    xy = np.concatenate([laspy.read(tile).xyz[:, :2] for tile in tiles]) * unit
    return len(np.unique(xy // SQUARE @ (1, 1j))) * SQUARE**2


def completed(machine: Bench, dataset: str, size: float) -> float:
    share = "avg((height_m IS NOT NULL AND point_count > 0)::int)"
    return float(machine.value(f"SELECT {share} FROM {dataset}.buildings WHERE area_m2 > {size}"))


if __name__ == "__main__":
    main(*sys.argv[1:])
