"""The figures of docs/changes.md: what `etl diff` finds, and what it wrongly reports.

python -m benchmarks.changes
"""

from collections.abc import Iterator
from pathlib import Path

import laspy
import numpy as np
import shapely

import etl
from benchmarks.harness import SHARED, Bench, bench, site_facts, table
from etl.demo import ORIGIN, write_town
from etl.simulate import random_town
from etl.simulate.changes import two_dates

TOWNS = ((1, 4, 10), (2, 10, 4), (3, 2, 8))  # a seed, and pulses per m2 at the two dates
TOWN_SIDE = 400  # metres
SITES = ("delft", "montpellier", "fusa")
LIFT = 0.3  # metres


def main(place: Bench) -> None:
    heading = "Pulses per m², old and new", "Changes", "Found, with the right kind", "Other rows"
    print(table(heading, [simulated(place, *town) for town in TOWNS]))
    print(table(("Site", "Buildings", "Rows"), [halved(place, site) for site in SITES]))


def simulated(place: Bench, seed: int, *densities: float) -> tuple[object, ...]:
    *towns, changes = two_dates(random_town(TOWN_SIDE, seed), seed)
    cities = []
    for date, (town, density) in enumerate(zip(towns, densities, strict=True)):
        if not (folder := place.folder / f"town_{seed}_{date}").exists():
            write_town(town, folder, density, seed=date)
        cities.append(_built(place, folder))
    cities[1].diff(cities[0])
    rows = cities[1].frame("differences")
    shapes = shapely.transform(rows.geom.values, lambda xy: xy - ORIGIN)
    matches = np.array(
        [
            (rows.kind == kind) & (shapely.area(shapes & area) > 0.3 * area.area)
            for kind, area in changes
        ]
    )
    found, others = matches.any(axis=1).sum(), (~matches.any(axis=0)).sum()
    share = f"{found} ({found / len(changes):.0%})"
    return " and ".join(map(str, densities)), len(changes), share, others


def halved(place: Bench, site: str) -> tuple[object, ...]:
    crs = site_facts(site)["crs"]
    old, new = (_built(place, half, crs=crs) for half in _halves(site, place.folder))
    rows = sum(total.changes for total in new.diff(old).totals.values())
    return site, sum(new.status().buildings.values()), rows


def _halves(site: str, parent: Path) -> Iterator[Path]:
    for half in (0, 1):
        if not (folder := parent / f"{site}_{half}").exists():
            folder.mkdir()
            for path in (SHARED / "data" / "sites" / site).glob("*.laz"):
                tile = laspy.read(path)
                sides = np.random.default_rng(0).integers(2, size=len(tile))
                tile.points = tile.points[sides == half]
                tile.z = np.asarray(tile.z) + LIFT * half
                tile.write(folder / path.name)
        yield folder


def _built(place: Bench, folder: Path, **options: object) -> etl.City:
    options |= {"classes": "predict", "lod": 1, "until": "model", "loader": "builtin", "workers": 1}
    return etl.run(folder, db=place.server.url, dataset=folder.name, **options)


if __name__ == "__main__":
    with bench() as throwaway:
        main(throwaway)
