"""Whether time, memory and disk keep in step: a site once, 3 x 3 times, and those as one tile.

python -m benchmarks.growth [SITE]
"""

import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psycopg

from benchmarks.harness import (
    SIZE,
    Bench,
    Measured,
    bench,
    decode_time,
    judge,
    merge,
    point_count,
    site_facts,
    table,
)

EXPORTS = "city.laz", "city.city.json", "city.gpkg", "city.glb", "city.tif"
WATCHING = 0.5  # seconds between looks at the database


def main(site: str = "georgetown") -> None:
    with bench() as place:
        once, nine, single = (place.folder / name for name in ("once", "nine", "single.laz"))
        judge("prepare", site, "--out", once)
        judge("prepare", site, "--out", nine, "--repeat", 3)
        merge(sorted(nine.iterdir()), single)
        flags = "--crs", site_facts(site)["crs"], "--loader", "builtin"
        few, many = point_count(once.iterdir()), point_count([single])
        print(f"{site}: {few:,} points\n")
        print(table(["Run", "points", "seconds", "T", "peak MB"], []))

        def report(name: str, points: int, run: Measured) -> None:
            decoding = statistics.median(decode_time(once.iterdir()) for _ in range(3))
            t = run.seconds / (decoding * points / few)
            print(f"| {name} | {points:,} | {run.seconds:.0f} | {t:.1f} | {run.peak_mb:.0f} |")
            sys.stdout.flush()

        place.etl("run", min(once.iterdir()), *flags)  # compiles the kernels
        place.etl("drop", "--yes")
        report("1 x 1", few, place.etl("run", once, *flags))
        place.etl("drop", "--yes")
        run, first_solid, fullest = _watched(place, "run", nine, *flags)
        report("3 x 3", many, run)
        for name in EXPORTS:
            report(f"export {name}", many, place.etl("export", place.folder / name))
        place.etl("drop", "--yes")
        # Past the load, the cells are those of the 3 x 3 run.
        report("one tile, load", many, place.etl("run", single, *flags, "--until", "load"))
    print(f"\nIn the 3 x 3 run, the first solid came after {first_solid:.0%} of the time,")
    print(f"and the database was at most {fullest:.2f} times its final size.")


def _watched(place: Bench, *words: object) -> tuple[Measured, float, float]:
    """A run, the share of it that had no solid, and the database's peak size over its last."""
    began, first, sizes = time.perf_counter(), 0.0, []
    with ThreadPoolExecutor(1) as pool, psycopg.connect(place.server.url, autocommit=True) as db:
        run = pool.submit(place.etl, *words)
        while not run.done():
            time.sleep(WATCHING)
            sizes.append(db.execute(SIZE).fetchall()[0][0])
            with suppress(psycopg.errors.UndefinedTable):
                if not first and db.execute("SELECT FROM urban.solids LIMIT 1").fetchall():
                    first = time.perf_counter() - began
    return run.result(), first / run.result().seconds, max(sizes) / place.value(SIZE)


if __name__ == "__main__":
    main(*sys.argv[1:])
