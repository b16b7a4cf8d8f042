"""How busy the real scheduler keeps many workers, on a city of which only the rows are real.

python -m benchmarks.scheduling [SITE] [SIDE ...]

A run of the site gives each stage's task times. The stream then takes a square city of SIDE by SIDE
tiles through a real database. Its workers are simulated: a task lasts as long as a measured one,
and then leaves the rows that the scheduler reads. The clock also runs while the driver works.
"""

import random
import sys
import time
from collections import defaultdict
from functools import partial
from heapq import heappop, heappush
from itertools import count, product
from typing import Any

from benchmarks.harness import bench, table, unlabelled_tiles
from etl import pipeline
from etl.db.dataset import open_dataset
from etl.db.session import Address, Session
from etl.engine.executors import LocalExecutor, Outcome
from etl.engine.report import Reporter
from etl.grid import Cell
from etl.load.loader import Loaded
from etl.operators.geometry.bounds import Bounds
from etl.options.request import Request
from etl.stages.tasks import AnyTask, CellTask, LoadTask
from etl.store import Store
from etl.stream import Stream

WORKERS = 10, 100, 1000
SIDES = 16, 40  # tiles
SIZE, TILE, POINTS = 256, 640, 350_000  # metres of a cell and of a tile, and points in a cell

LOAD = """
WITH loaded AS (UPDATE tiles SET status = 'loaded' WHERE id = ANY (%(ids)s) RETURNING id),
    pieces AS (SELECT pieces.* FROM pieces JOIN loaded ON id = tile_id),
    noted AS (INSERT INTO changes (cell_id, state, area) SELECT cell_id, 'loaded', geom FROM pieces)
INSERT INTO staged_patches (cell_id, tile_id, point_count, geom, wkb)
SELECT cell_id, tile_id, 1, geom, '' FROM pieces"""
# A cell shares so many fragments with each of its neighbours. Each link names a border.
CROSSING = """
INSERT INTO fragments (kind, id, cell_id, label, links, tallies, geom)
SELECT %(kind)s, id %% 1000000000 * 100 + side * 10 + n, id, side * 10 + n,
    ARRAY[((grid_row + north) * 10000::bigint + grid_column + east) * 100 + side %% 2 * 10 + n],
    '{400}', ST_Expand(ST_Translate(ST_Centroid(geom), dx * half, dy * half), half / 10)
FROM cells, LATERAL (SELECT (ST_XMax(geom) - ST_XMin(geom)) / 2 AS half) AS own,
    (VALUES (0, -1, 0), (1, 0, -1), (2, 1, 0), (3, 0, 1)) AS border (side, dx, dy),
    LATERAL (SELECT greatest(dx, 0) AS east, greatest(dy, 0) AS north) AS step,
    generate_series(1, 2) AS n
WHERE id = ANY (%(ids)s)"""
# The ground is one sheet through every cell.
GROUND = """
INSERT INTO fragments (kind, id, cell_id, label, links, tallies, geom)
SELECT 'sheet', id %% 1000000000 * 100, id, 0,
    ARRAY[place, place + 10, place + 100, place + 1000010], '{50000}', geom
FROM cells, LATERAL (SELECT (grid_row * 10000::bigint + grid_column) * 100 AS place) AS here
WHERE id = ANY (%(ids)s)"""
BUILDINGS = """
WITH modelled AS (
    UPDATE cells SET is_unmatched = true, model_extent = geom WHERE id = ANY (%(ids)s) RETURNING *
)
INSERT INTO staged_buildings (cell_id, key, origin, footprint, facts)
SELECT id, id || '_' || n, 'detected', ST_Expand(ST_Centroid(geom), n),
    '{"status": "ok", "point_count": 500, "volume_m3": 900}'
FROM modelled, generate_series(1, 20) AS n"""
LEAVES = {
    "load": [LOAD],
    "scan": [CROSSING.replace("%(kind)s", "'sheet'"), GROUND],
    "split": [CROSSING.replace("%(kind)s", "'building'")],
    "model": [BUILDINGS],
    "solids": ["DELETE FROM staged_buildings WHERE cell_id = ANY (%(ids)s)"],
}


def name_of(task: AnyTask, step: int) -> str:
    own = task.tasks[step]
    return (
        own.step.name if isinstance(own, CellTask) else "load" if isinstance(own, LoadTask) else ""
    )


class Timer(LocalExecutor):
    """One worker, which so has a core to itself, and whose times are kept by stage."""

    def __init__(self) -> None:
        super().__init__(1)
        self.seconds = defaultdict[str, list[float]](list)

    def submit(self, task: Any, key: Any) -> None:
        self.name = name_of(task, key.step) if isinstance(task, AnyTask) else ""
        super().submit(task, key)

    def finished(self, timeout: float) -> list[Outcome]:
        outcomes = super().finished(timeout)
        self.seconds[self.name] += [outcome.seconds for outcome in outcomes]
        return outcomes


class Simulated:
    def __init__(self, workers: int, seconds: dict[str, list[float]], session: Session) -> None:
        self.workers, self.seconds, self.session = workers, seconds, session
        self.clock = self.busy = self.driving = 0.0
        self.running: list[tuple[float, int, Any, Any]] = []  # by the time that each ends
        self.random, self.numbers, self.left = random.Random(0), count(), time.perf_counter()

    @property
    def has_room(self) -> bool:
        return len(self.running) < self.workers

    def submit(self, task: Any, key: Any) -> None:
        self.close()
        seconds = self.random.choice(self.seconds[name_of(task, key.step)] or [0.0])
        self.busy += seconds
        heappush(self.running, (self.clock + seconds, next(self.numbers), task, key))

    def finished(self, timeout: float) -> list[Outcome]:
        self.close()
        self.clock, ended = max(self.clock, self.running[0][0]), defaultdict(list)
        while self.running and self.running[0][0] <= self.clock:
            _, _, task, job = heappop(self.running)
            ended[job.step].append(job)
        outcomes = [one for step, jobs in ended.items() for one in self._do(task, step, jobs)]
        self.left = time.perf_counter()
        return outcomes

    def close(self) -> None:
        """Add the time that the driver has taken since it was last counted."""
        taken, self.left = time.perf_counter() - self.left, time.perf_counter()
        self.clock += taken
        self.driving += taken

    def _do(self, task: AnyTask, step: int, jobs: list[Any]) -> list[Outcome]:
        name, execute = name_of(task, step), self.session.connection.execute
        ids = [job.id.tile_id if name == "load" else job.id for job in jobs]
        with self.session.transaction():
            self.session.run("plan_for_few_rows")
            if gives := getattr(getattr(task.tasks[step], "step", None), "gives", None):
                execute("UPDATE cells SET state = %s WHERE id = ANY (%s)", [gives, ids])
            for statement in LEAVES.get(name, []):
                execute(statement, {"ids": ids})
        return [Outcome(job, Loaded(1, False) if name == "load" else POINTS) for job in jobs]


def main(site: str | None = None, *sides: str) -> None:
    with bench() as place:
        facts = unlabelled_tiles(site, tiles := place.folder / "tiles")
        address, timer = Address(place.server.url), Timer()
        place.etl("--dataset", "warm", "run", min(tiles.iterdir()), "--crs", facts["crs"])
        request = Request((str(tiles),), {"cell_size": SIZE}, crs=facts["crs"])
        pipeline.run(address, request, Reporter(), timer)
        print(table(["Task", "mean s", "longest s"], _times(timer.seconds)), end="\n\n")
        print(
            table(["Cells", "workers", "seconds", "efficiency", "driver busy", "its ms a cell"], [])
        )
        for side, workers in product(map(int, sides or SIDES), WORKERS):
            with Session(address) as driver, Session(address) as session:
                _lay_out(session, side)
                stream = Stream(driver, Request(), Reporter(), partial(Address, ""))
                stream.run(run := Simulated(workers, timer.seconds, session), lambda: None)
                run.close()
                [(state, cells)] = session.rows("cells_by_state")
            assert state == "done"
            shares = run.busy / workers / run.clock, run.driving / run.clock
            row = f"{cells:,}", workers, f"{run.clock:.0f}", *(f"{share:.0%}" for share in shares)
            line = " | ".join(map(str, (*row, f"{run.driving / cells * 1e3:.1f}")))
            print(f"| {line} |", flush=True)


def _times(seconds: dict[str, list[float]]) -> list[list[str]]:
    named = ((name, times) for name, times in seconds.items() if name)
    return [[name, f"{sum(times) / len(times):.2f}", f"{max(times):.2f}"] for name, times in named]


def _lay_out(session: Session, side: int) -> None:
    """Empty the dataset, and give it pending tiles. `pieces` holds what each has of each cell."""
    execute = session.connection.execute
    execute(
        "TRUNCATE tiles, cells, buildings, retired, water, bridges, trees RESTART IDENTITY CASCADE"
    )
    execute("CREATE TEMPORARY TABLE pieces (tile_id integer, cell_id bigint, geom geometry)")
    execute("CREATE INDEX ON pieces (tile_id)")
    execute(
        "INSERT INTO tiles (path, raw_path, status, point_count, is_compared)"
        " SELECT n, '', 'pending', 1, true FROM generate_series(1, %s) AS n",
        [side**2],
    )
    rectangle, pieces = Store(session, open_dataset(session)).points.rectangle, []
    for tile, (column, row) in enumerate(product(range(1, side + 1), repeat=2), 1):
        bounds = Bounds(*(TILE * edge + 100 for edge in (column, row, column + 1, row + 1)))
        first, last = Cell.at(*bounds[:2], SIZE), Cell.at(*bounds[2:], SIZE)
        area = rectangle(bounds.grown(1))
        session.run("await_tile", tile=tile, first_cell=first.id, area=area, parts=1)
        spans = range(first.column, last.column + 1), range(first.row, last.row + 1)
        cells = [Cell(*place, SIZE) for place in product(*spans)]
        pieces += [(tile, cell.id, rectangle(cell.bounds.clipped(bounds))) for cell in cells]
    session.copy("pieces", {"tile_id": "int4", "cell_id": "int8", "geom": "bytea"}, pieces)
    execute("VACUUM ANALYZE")


if __name__ == "__main__":
    main(*sys.argv[1:])
