"""Whether time per point and memory stay flat: a site once, 3 x 3 times, and those as one tile.

python -m benchmarks.growth [SITE]
"""

import sys
from pathlib import Path

import laspy

from benchmarks.harness import Measured, bench, decode_time, judge, point_count, site_facts, table

EXPORTS = "city.laz", "city.city.json", "city.gpkg", "city.glb", "city.tif"


def main(site: str = "georgetown") -> None:
    with bench() as place:
        once, nine, single = (place.folder / name for name in ("once", "nine", "single.laz"))
        judge("prepare", site, "--out", once)
        judge("prepare", site, "--out", nine, "--repeat", 3)
        _merge(sorted(nine.iterdir()), single)
        flags = "--crs", site_facts(site)["crs"], "--loader", "builtin"
        few, many = point_count(once.iterdir()), point_count([single])
        per_point = decode_time(once.iterdir()) / few
        print(f"{site}: {few:,} points, T = {per_point * few:.2f} s\n")
        print(table(["Run", "points", "seconds", "T", "peak MB"], []))

        def report(name: str, points: int, run: Measured) -> None:
            t = run.seconds / (per_point * points)
            print(f"| {name} | {points:,} | {run.seconds:.0f} | {t:.1f} | {run.peak_mb:.0f} |")
            sys.stdout.flush()

        place.etl("run", min(once.iterdir()), *flags)  # compiles the kernels
        for name, tiles, points in (("1 x 1", once, few), ("3 x 3", nine, many)):
            place.etl("drop", "--yes")
            report(name, points, place.etl("run", tiles, *flags))
        for name in EXPORTS:
            report(f"export {name}", many, place.etl("export", place.folder / name))
        place.etl("drop", "--yes")
        # Past the load, the cells are those of the 3 x 3 run.
        report("one tile, load", many, place.etl("run", single, *flags, "--until", "load"))


def _merge(tiles: list[Path], path: Path) -> None:
    with laspy.open(tiles[0]) as first, laspy.open(path, "w", header=first.header) as writer:
        for tile in tiles:
            cloud = laspy.read(tile)
            cloud.change_scaling(first.header.scales, first.header.offsets)
            writer.write_points(cloud.points)


if __name__ == "__main__":
    main(*sys.argv[1:])
