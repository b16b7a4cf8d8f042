"""Water, bridges and trees from unlabelled points: python -m benchmarks.scene"""

import json
from collections.abc import Iterator

import laspy
import numpy as np
import shapely

from benchmarks.harness import SHARED, Bench, bench, table, unlabelled_tiles
from etl.demo import write_town
from etl.operators.geometry.cloud import Class
from etl.simulate.parks import random_park

DELFT = SHARED / "data" / "sites" / "delft"
PARK_DENSITIES = 2, 10  # pulses per m2

Row = tuple[str, str]


def main() -> None:
    with bench() as place:
        rows = [*_delft(place), *_fusa(place)]
        rows += [row for density in PARK_DENSITIES for row in _park(place, density)]
    print(table(["Measure", "Result"], rows))


def _delft(place: Bench) -> Iterator[Row]:
    _run_site(place, "delft")
    water, bridges = (_union(place, f"delft.{name}") for name in ("water", "bridges"))
    canals, decks = shapely.union_all(_reference("water")), _reference("bridges")
    ground = [
        tile.xyz[tile.classification == Class.GROUND]
        for tile in map(laspy.read, DELFT.glob("*.laz"))
    ]
    flooded = shapely.contains_xy(water, np.concatenate(ground)[:, :2]).mean()
    yield "delft: mapped water that is covered", f"{(water & canals).area / canals.area:.0%}"
    yield "delft: the survey's ground points in water", f"{flooded:.1%}"
    yield (
        "delft: mapped bridges that are touched",
        f"{shapely.intersects(bridges, decks).sum()} of {len(decks)}",
    )


def _fusa(place: Bench) -> Iterator[Row]:
    _run_site(place, "fusa")
    yield "fusa: water, where there is none", f"{_union(place, 'fusa.water').area:.0f} m²"


def _park(place: Bench, density: int) -> Iterator[Row]:
    (park, trees), name = random_park(seed=density, rows=10), f"park{density}"
    write_town(park, place.folder / name, density, crs=None, origin=(0, 0))
    place.etl("run", place.folder / name, "--dataset", name, "--crs", "local", "--lod", 1)
    query = f"SELECT array_agg(ARRAY[ST_X(geom), ST_Y(geom), height_m]) FROM {name}.trees"
    found = np.array(place.value(query))
    inside = [found[shapely.contains_xy(tree.footprint, found[:, :2]), 2] for tree in trees]
    right = sum(
        len(heights) == 1 and abs(heights[0] - tree.top) <= 1
        for heights, tree in zip(inside, trees, strict=True)
    )
    false = len(found) - sum(len(heights) > 0 for heights in inside)
    yield f"park at {density} per m²: found once, within 1 m in height", f"{right} of {len(trees)}"
    yield f"park at {density} per m²: false or double trees", f"{false} of {len(found)}"


def _run_site(place: Bench, site: str) -> None:
    facts = unlabelled_tiles(site, place.folder / site)
    place.etl("run", place.folder / site, "--dataset", site, "--crs", facts["crs"], "--lod", 1)


def _union(place: Bench, relation: str) -> shapely.Geometry:
    text = place.value(f"SELECT ST_AsText(ST_Union(geom)) FROM {relation}")
    return shapely.from_wkt(text or "POLYGON EMPTY")


def _reference(name: str) -> list[shapely.Geometry]:
    features = json.loads((DELFT / f"{name}.geojson").read_text())["features"]
    return [shapely.geometry.shape(feature["geometry"]) for feature in features]


if __name__ == "__main__":
    main()
