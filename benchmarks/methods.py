"""The table of docs/methods.md: every method on every labelled site.

python -m benchmarks.methods
"""

from benchmarks.harness import bench, table
from benchmarks.trials import LABELLED, Trial, carry_out, publish

# Each run stops where its figure is known. The first method of each group is the default.
GROUPS = [
    (
        "building IoU",
        ("classes", "building_iou"),
        {"until": "classify"},
        [("classifier", "trees"), ("classifier", "svm")],
    ),
    (
        "object F1",
        ("detection", "object_f1"),
        {"until": "model", "lod": 1},
        [("detector", name) for name in ("classes", "voxel", "voronoi", "histogram", "kinetic")],
    ),
    (
        "corrected error, m",
        ("lod2.2", "corrected_error"),
        {"until": "model"},
        [("roofs", "partition"), ("roofs", "kinetic"), ("planes", "triangles")],
    ),
]


def main() -> None:
    rows = [
        (f"`--{option} {name}`", measure, key, _trials({**stop, option: name}, key[0]))
        for measure, key, stop, methods in GROUPS
        for option, name in methods
    ]
    with bench() as place:
        carry_out(place, [trial for *_, trials in rows for trial in trials])
    heading = ["Method", "Measure", *LABELLED, "delft, given classes and footprints"]
    lines = []
    for flag, measure, key, trials in rows:
        cells = [f"{t.score(*key, 2) or 'none'} ({t.seconds:.1f} s)" for t in trials]
        lines.append([flag, measure, *cells, ""][: len(heading)])
    publish("methods.md", "comparison", table(heading, lines))


def _trials(options: dict[str, object], scored: str) -> list[Trial]:
    trials = [Trial(site, options, with_points=scored == "classes") for site in LABELLED]
    return trials + [Trial("delft", options, given=True, with_points=False)] * (scored == "lod2.2")


if __name__ == "__main__":
    main()
