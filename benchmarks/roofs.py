"""The tables of docs/roofs.md: flaws of shape in surveys, and the structure of simulated villas.

python -m benchmarks.roofs
"""

import json
from pathlib import Path

from benchmarks.harness import bench, table
from benchmarks.trials import Trial, carry_out, publish
from etl.demo import CRS, write_town
from etl.simulate import Sensor
from etl.simulate.villas import villas
from etl.simulate.wireframes import wireframe

SITES = "delft", "dordogne", "montpellier", "zurich", "toronto", "stuttgart"
DENSITIES = (5, 10, 25)  # pulses per m2
VILLAS, SEED = 49, 100  # the method was designed on other seeds


def main() -> None:
    surveys = [Trial(site, with_points=False) for site in SITES]
    surveys.append(Trial("delft", given=True, with_points=False))
    with bench() as place:
        sites = [_write_villas(place.folder, density) for density in DENSITIES]
        simulated = [Trial(str(site), with_points=False) for site in sites]
        carry_out(place, surveys + simulated)
    heading = [
        "Site",
        "Flaws per 100 m²",
        "Valid",
        "Median RMSE, m",
        "90th percentile",
        "Faces per 100 m²",
    ]
    rows = [
        [
            trial.site + ", given classes and footprints" * trial.given,
            trial.score("form", "flaws_per_100m2", 2),
            f"{trial.scores['lod2.2']['valid']:.0%}",
            *(trial.score("lod2.2", name) for name in ("rmse_p50", "rmse_p90")),
            trial.score("lod2.2", "faces_per_100m2", 1),
        ]
        for trial in surveys
    ]
    publish("roofs.md", "surveys", table(heading, rows))
    rows = [
        [str(density), *(trial.score("structure", name, 2) for name in ("corner_f1", "edge_f1"))]
        for density, trial in zip(DENSITIES, simulated, strict=True)
    ]
    publish("roofs.md", "simulated", table(["Pulses per m²", "Corner F1", "Edge F1"], rows))


def _write_villas(parent: Path, density: float) -> Path:
    """Write a site that the scorer reads: tiles, and their true wireframe."""
    town, folder = villas(VILLAS, SEED), parent / f"villas-{density}"
    write_town(town, folder, density, sensor=Sensor(noise=0.04), origin=(0, 0))
    wireframe(town).write(folder / "true.obj")
    (folder / "site.json").write_text(json.dumps({"crs": CRS, "wireframe": "true.obj"}))
    return folder


if __name__ == "__main__":
    main()
