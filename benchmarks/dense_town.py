"""The voxel detector on a simulated town as dense as its paper's, with trees and a crane.

python -m benchmarks.dense_town
"""

import json
import os
import tempfile
from pathlib import Path

from benchmarks.harness import ETL, judge
from etl.demo import CRS, write_town
from etl.simulate import Town, props, random_town

SIDE = 90  # metres
DENSITY = 200  # pulses per m2


def main() -> None:
    os.environ.setdefault("ETL", str(ETL))  # for the scorer
    town = random_town(SIDE, seed=2)
    town = Town([*town.objects, props.crane().at(SIDE / 2, SIDE / 2)], town.ground, town.bounds)
    with tempfile.TemporaryDirectory() as name:
        write_town(town, Path(name), DENSITY, tile_size=SIDE / 2, labelled=True)
        Path(name, "site.json").write_text(json.dumps({"crs": CRS}))
        options = ["--detector", "voxel", "--classes", "keep", "--lod", 1, "--loader", "builtin"]
        scores = judge("run", name, *options, "--workers", 1)
    print(f"{scores['buildings']} buildings for {len(town.houses)}: {scores['detection']}")


if __name__ == "__main__":
    main()
