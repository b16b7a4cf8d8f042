"""Running the real program on a throwaway server, and timing it against T."""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import laspy
import psutil
import psycopg

from etl.db.server import Server
from etl.demo import CRS, write_town
from etl.simulate import random_town

ETL = Path(sys.executable).with_name("etl")
SHARED = Path(os.environ.get("ETL_TEST_DATA", Path(__file__).resolve().parents[2] / "shared"))
STAGE_LINE = re.compile(r"^([a-z ]+): .* took (?:([\d.]+) s|(\d+):(\d+):(\d+))$", re.MULTILINE)
SAMPLING = 0.25  # seconds between looks at the processes
SIMULATED = "simulated"  # the name of the site that needs no survey
SIZE = "SELECT pg_database_size(current_database())"
TOWN_SIDE = 500  # metres
TOWN_DENSITY = 8  # pulses per m2


@dataclass(frozen=True)
class Measured:
    seconds: float
    stages: dict[str, float]  # seconds
    peak_mb: float  # the largest resident size of any one process, the server's included
    server_cpu: float  # seconds


@dataclass(frozen=True)
class Bench:
    folder: Path
    server: Server

    def etl(self, *words: object, **environment: str) -> Measured:
        return self.measure([ETL, "--workspace", self.folder, *words], **environment)

    def measure(self, command: Sequence[object], **environment: str) -> Measured:
        postmaster = psutil.Process(int((self.server.data / "postmaster.pid").open().readline()))
        cpu_before, peak = _cpu_of_finished(postmaster), 0.0
        variables = {**os.environ, **environment, "ETL_DATABASE_URL": ""}
        with tempfile.TemporaryFile("w+") as log:
            began = time.perf_counter()
            process = psutil.Popen(list(map(str, command)), stdout=log, stderr=log, env=variables)
            while True:
                with suppress(psutil.TimeoutExpired):
                    status = process.wait(SAMPLING)
                    break
                peak = max(peak, _peak_mb(process), _peak_mb(postmaster))
            seconds = time.perf_counter() - began
            log.seek(0)
            said = log.read()
        if status:
            sys.exit(f"{command} failed:\n{said}")
        time.sleep(SAMPLING)  # for the last backends to exit and be counted
        stages = defaultdict[str, float](float)  # a stage may run twice
        for name, short, hours, minutes, rest in STAGE_LINE.findall(said):
            stages[name] += float(short or int(hours) * 3600 + int(minutes) * 60 + int(rest))
        return Measured(seconds, stages, peak, _cpu_of_finished(postmaster) - cpu_before)

    def value(self, query: str) -> Any:
        with psycopg.connect(self.server.url, autocommit=True) as connection:
            cursor = connection.execute(query)
            return cursor.fetchall()[0][0] if cursor.description else None


@contextmanager
def bench() -> Iterator[Bench]:
    with tempfile.TemporaryDirectory(prefix="etl-bench-") as name:
        server = Server(Path(name))
        server.start()
        try:
            yield Bench(Path(name), server)
        finally:
            server.stop()


def judge(*words: object) -> Any:
    """Run the independent scorer, and return what it printed."""
    if not (SHARED / "judge").is_dir():
        sys.exit(f"The test surveys and their scorer are not in {SHARED}. Set ETL_TEST_DATA.")
    command = [sys.executable, SHARED / "judge", *map(str, words)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout or "null")


def unlabelled_tiles(site: str | None, folder: Path) -> dict[str, Any]:
    """Write a site's tiles, and return its facts.

    By default the site is georgetown, or the simulated town where the test surveys are absent.
    """
    has_surveys = (SHARED / "judge").is_dir() and (SHARED / "data").is_dir()
    site = site or ("georgetown" if has_surveys else SIMULATED)
    if site == SIMULATED:
        write_town(random_town(TOWN_SIDE), folder, TOWN_DENSITY, tile_size=TOWN_SIDE / 2)
        return {"crs": CRS, "name": site}
    judge("prepare", site, "--out", folder)
    return site_facts(site) | {"name": site}


def site_facts(site: str) -> dict[str, Any]:
    return dict(json.loads((SHARED / "data" / "sites" / site / "site.json").read_text()))


def decode_time(tiles: Iterable[Path]) -> float:
    """T: the seconds that laspy with lazrs takes to decode the tiles on one thread."""
    began = time.perf_counter()
    for tile in tiles:
        laspy.read(tile, laz_backend=laspy.LazBackend.Lazrs)
    return time.perf_counter() - began


def point_count(tiles: Iterable[Path]) -> int:
    total = 0
    for tile in tiles:
        with laspy.open(tile) as reader:
            total += reader.header.point_count
    return total


def merge(tiles: Sequence[Path], path: Path) -> None:
    with laspy.open(tiles[0]) as first, laspy.open(path, "w", header=first.header) as writer:
        for tile in tiles:
            cloud = laspy.read(tile)
            cloud.change_scaling(first.header.scales, first.header.offsets)
            writer.write_points(cloud.points)


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _peak_mb(root: psutil.Process) -> float:
    """Linux keeps each process's high-water mark, so no peak falls between two looks."""
    peak = 0.0
    with suppress(psutil.Error):
        for process in (root, *root.children(recursive=True)):
            with suppress(OSError):
                status = Path(f"/proc/{process.pid}/status").read_text()
                peak = max(
                    [peak, *(int(kb) / 1024 for kb in re.findall(r"VmHWM:\s*(\d+)", status))]
                )
    return peak


def _cpu_of_finished(postmaster: psutil.Process) -> float:
    """CPU seconds of the server's backends that have exited, and of its background processes."""
    while True:
        times = postmaster.cpu_times()
        with suppress(psutil.NoSuchProcess):  # one has just ended, so count again
            helpers = sum(sum(child.cpu_times()[:2]) for child in postmaster.children())
            return float(times.children_user + times.children_system + helpers)
