"""The tables of docs/houses.md: parting simulated terraces, and surveys.

python -m benchmarks.houses [simulated]
"""

import sys

import numpy as np
import shapely

from benchmarks.harness import SHARED, bench, table
from benchmarks.trials import Trial, carry_out, publish
from etl.operators.geometry.cloud import Class
from etl.operators.houses import part_block
from etl.simulate import Sensor, Town, scan
from etl.simulate.terraces import STYLES, Style, outline_of, terrace

DENSITIES = (2, 5, 15)  # pulses per m2
SEEDS = range(200, 210)  # of the rows; the method was designed on others


def main() -> None:
    heading = ["Style", "Frontage, m", *(f"F1 at {density} points/m²" for density in DENSITIES)]
    rows = [
        [name, "{:g} to {:g}".format(*style.frontage), *(f"{_f1(style, d):.2f}" for d in DENSITIES)]
        for name, style in STYLES.items()
    ]
    publish("houses.md", "simulated", table(heading, rows))
    if "simulated" not in sys.argv:
        _surveys()


def _f1(style: Style, density: float) -> float:
    """Over rows of 3 to 12 houses, given their true outline. A match has an IoU over a half."""
    matched = total = 0
    for homes, seed in enumerate(SEEDS, 3):
        houses = terrace(style, homes, seed, rotation=37 * seed).houses
        cloud = scan(Town(houses), density, seed, sensor=Sensor(noise=0.04)).cloud()
        found = part_block(outline_of(houses), cloud.of_class(Class.BUILDING).xyz)
        true = np.array([[house.footprint] for house in houses])
        common, both = shapely.intersection(true, found), shapely.union(true, found)
        matched += np.count_nonzero(shapely.area(common) > shapely.area(both) / 2)
        total += homes + len(found)
    return 2 * matched / total


def _surveys() -> None:
    parcels = str(SHARED / "data" / "sites" / "delft" / "parcels.geojson")
    runs = [
        (site, "--buildings " + mode, {"buildings": mode})
        for site in ("delft", "fusa", "dordogne")
        for mode in ("blocks", "houses")
    ]
    runs.insert(2, ("delft", "--parcels", {"parcels": parcels}))
    quick = {"until": "model", "lod": 1}
    trials = [Trial(site, quick | more, with_points=False) for site, _, more in runs]
    with bench() as place:
        carry_out(place, trials)
    rows = [
        [site, f"`{flags}`", trial.scores["buildings"]]
        + [trial.score("houses", name, 2) for name in ("precision", "recall", "f1")]
        for (site, flags, _), trial in zip(runs, trials, strict=True)
    ]
    publish(
        "houses.md", "surveys", table(["Site", "With", "Rows", "Precision", "Recall", "F1"], rows)
    )


if __name__ == "__main__":
    main()
