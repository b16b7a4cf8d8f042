"""The tables of docs/accuracy.md: default settings on every site.

python -m benchmarks.accuracy
"""

from collections import Counter
from pathlib import Path

import laspy
import numpy as np
from scipy.spatial import KDTree

from benchmarks.harness import SHARED, Bench, bench, table
from benchmarks.trials import LABELLED, Trial, build, carry_out, publish
from etl.operators.geometry.cloud import Class
from etl.options.request import Request

POINTS = {
    "ground IoU": ("classes", "ground_iou"),
    "building IoU": ("classes", "building_iou"),
    "points lost": ("classes", "points_lost", 0),
    "object F1": ("detection", "object_f1"),
    "area IoU": ("detection", "area_iou"),
    "terrain RMSE": ("terrain", "rmse"),
    "covered": ("terrain", "covered", 4),
    "cracks": ("terrain", "cracks", 0),
    "triangles a ground point": ("terrain", "triangles_per_ground_point"),
}
SOLIDS = {
    "LoD1.2 median RMSE": ("lod1.2", "rmse_p50"),
    "LoD1.3 median RMSE": ("lod1.3", "rmse_p50"),
    "LoD2.2 median RMSE": ("lod2.2", "rmse_p50"),
    "90th percentile": ("lod2.2", "rmse_p90"),
    "raw error": ("lod2.2", "raw_error"),
    "corrected error": ("lod2.2", "corrected_error"),
    "faces per 100 m²": ("lod2.2", "faces_per_100m2", 1),
}
FAULTS = "low-noise", "high-noise", "two-flights", "first-returns"
SPOILED = "montpellier", "fusa"


def main() -> None:
    given = Trial("delft", given=True)
    trials = [Trial(site) for site in (*LABELLED, "georgetown")]
    unlabelled = [Trial(site, with_points=False) for site in ("toronto", "stuttgart")]
    spoiled = [Trial(site, spoil=fault) for site in SPOILED for fault in FAULTS]
    with bench() as place:
        carry_out(place, [given, *trials, *unlabelled, *spoiled])
        errors = [_total_error(place, f) for f in sorted(SHARED.glob("data/ground-filter/*.laz"))]
    rows = [[t.site, *(t.score(*key) for key in POINTS.values())] for t in trials]
    publish("accuracy.md", "points", table(["Site", *POINTS], rows))
    rows = [_solids(trial) for trial in (given, *trials, *unlabelled)]
    publish(
        "accuracy.md", "solids", table(["Site", "buildings", "valid", "fell back", *SOLIDS], rows)
    )
    scores = list(POINTS.values())[:2]
    rows = [[t.site, t.spoil, *(t.score(*key) for key in scores)] for t in spoiled]
    publish("accuracy.md", "faults", table(["Site", "Fault", *list(POINTS)[:2]], rows))
    publish("accuracy.md", "trust", _trust([*trials, *spoiled]))
    summary = f"**{np.mean(errors):.1%}**, from {min(errors):.1%} to {max(errors):.1%} by sample."
    publish("accuracy.md", "ground filter", f"The total error is {summary}")


def _trust(trials: list[Trial]) -> str:
    rows = []
    for name, is_sparse in (("A point per m² or more", False), ("The two sparse sites", True)):
        chosen = [t for t in trials if t.site.startswith("sparse") == is_sparse]
        total = sum((Counter(t.scores.get("trust", {})) for t in chosen), Counter())
        rows.append([name, *(f"{total[k + '_doubted']} of {total[k]}" for k in ("wrong", "right"))])
    return table(["Sites, clean and spoiled", "Wrong, under 0.5", "Right, under 0.5"], rows)


def _solids(trial: Trial) -> list[object]:
    valid = min(trial.scores[level]["valid"] for level in ("lod1.2", "lod1.3", "lod2.2"))
    return [
        trial.site + ", given classes and footprints" * trial.given,
        trial.scores["buildings"],
        f"{valid:.1%}",
        trial.statuses.get("fallback", 0),
        *(trial.score(*key) for key in SOLIDS.values()),
    ]


def _total_error(place: Bench, sample: Path) -> float:
    """The share of the points that are put on the wrong side of ground and not ground."""
    options = {"crs": "local", "classes": "predict", "until": "classify", "loader": "builtin"}
    build(place, Request.of((str(sample),), options), [path := place.folder / "sample.las"])
    truth, ours = laspy.read(sample), laspy.read(path)
    found = np.asarray(ours.classification)[KDTree(ours.xyz).query(truth.xyz)[1]]
    is_ground = np.asarray(truth.classification) == Class.GROUND
    return float(np.mean(is_ground != (found == Class.GROUND)))


if __name__ == "__main__":
    main()
