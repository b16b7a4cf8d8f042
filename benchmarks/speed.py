"""Each stage's time in T, peak memory and stored bytes, beside PDAL's own recipe.

python -m benchmarks.speed [SITE | simulated]
"""

import json
import statistics
import sys
from collections import defaultdict
from itertools import product
from pathlib import Path

from benchmarks.harness import (
    SIZE,
    Bench,
    Measured,
    bench,
    decode_time,
    merge,
    point_count,
    table,
    unlabelled_tiles,
)
from etl.db.url import split_password
from etl.load.pdal import Pdal, find_pdal

STAGES = "load", "scan", "classify", "split", "model", "scene", "terrain"
RUNS = {  # the input, and the flags
    "LoD1": ("tiles", "--lod", 1),
    "LoD2": ("tiles",),
    "LoD2, as one file": ("one.laz",),
    "LoD2, `--loader pdal`": ("tiles", "--loader", "pdal"),
}
TRIES = 3  # of each run, in turn with the others; the fastest counts


def main(site: str | None = None) -> None:
    with bench() as place:
        folder, pdal = place.folder / "tiles", find_pdal()
        facts = unlabelled_tiles(site, folder)
        tiles = sorted(folder.iterdir())
        points, laz = point_count(tiles), sum(tile.stat().st_size for tile in tiles)
        merge(tiles, place.folder / "one.laz")
        kernels = {"NUMBA_CACHE_DIR": str(place.folder / "kernels")}  # none, as after installing

        def etl_run(name: object, *flags: object) -> Measured:
            return place.etl(
                "run", place.folder / str(name), "--crs", facts["crs"], *flags, **kernels
            )

        def row(name: str, run: Measured, size: int) -> list[str]:
            stages = [f"{run.stages[s] / t:.2f}" if s in run.stages else "" for s in STAGES]
            memory, stored = f"{run.peak_mb:.0f}", f"{size / points:.1f} ({size / laz:.2f} x LAZ)"
            cpu = f"{run.server_cpu / points * 1e6:.2f}"
            return [name, *stages, f"**{run.seconds / t:.2f}**", memory, stored, cpu]

        first, tried, decodings = etl_run("tiles"), defaultdict(list), []
        for _, (name, words) in product(range(TRIES), RUNS.items()):
            if pdal or "pdal" not in words:
                _empty(place)
                decodings.append(decode_time(tiles))  # each time, as a machine's speed drifts
                tried[name].append((etl_run(*words), place.value(SIZE)))
        t = statistics.median(decodings)
        best = {name: min(tries, key=lambda one: one[0].seconds) for name, tries in tried.items()}
        rows = [row(name, *fastest) for name, fastest in best.items()]
        if pdal:
            _empty(place)
            recipe = _recipe(place, pdal, tiles, facts.get("unit", 1.0))
            rows.append(row("PDAL's recipe, which models nothing", recipe, place.value(SIZE)))
    print(f"{facts['name']}: {points:,} points, T = {t:.2f} s")
    print(f"(the median of {len(decodings)}, from {min(decodings):.2f} to {max(decodings):.2f})\n")
    print(table(["Run", *STAGES, "whole", "peak MB", "bytes a point", "server µs a point"], rows))
    more = first.seconds - best["LoD2"][0].seconds
    print(f"\nThe first run took {more:.0f} s more, and at most {first.peak_mb:.0f} MB.")


def _empty(place: Bench) -> None:
    place.etl("drop", "--yes")
    place.value("VACUUM FULL")  # or the catalogs' dead rows would count as the next run's size


def _recipe(place: Bench, pdal: Pdal, tiles: list[Path], unit: float) -> Measured:
    """One process a tile, two at a time, so that it has both cores too."""
    url, secret = split_password(place.server.url)
    for number, tile in enumerate(tiles):
        lengths = {"cell": 1.0, "window": 18.0, "threshold": 0.5}  # its defaults, in metres
        writer = {"connection": url, "table": f"recipe{number}", "compression": "dimensional"}
        stages = [
            {"type": "readers.las", "filename": str(tile)},
            {"type": "filters.smrf", **{name: metres / unit for name, metres in lengths.items()}},
            {"type": "filters.hag_nn"},
            {"type": "filters.approximatecoplanar"},
            {"type": "filters.splitter", "length": 32 / unit},
            {"type": "writers.pgpointcloud", **writer},
        ]
        (place.folder / f"recipe{number}.json").write_text(json.dumps({"pipeline": stages}))
    # PDAL registers its point format without a lock, so one process does that beforehand.
    first = pdal.program, "pipeline", place.folder / "recipe0.json", "--readers.las.count=20000"
    place.measure(first, **secret)
    script = 'cd "$1" && printf "%s\\n" recipe*.json | xargs -P 2 -n 1 "$2" pipeline'
    return place.measure(["sh", "-c", script, "sh", place.folder, pdal.program], **secret)


if __name__ == "__main__":
    main(*sys.argv[1:])
