"""A dataset to test on, driven through the command line as a user would."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import laspy
import numpy as np

from etl.cli import main
from etl.db.session import Address, Session
from etl.operators.geometry.bounds import Bounds
from etl.simulate import Town, houses, props

ETL = Path(sys.executable).with_name("etl")


class Result(NamedTuple):
    status: int
    out: str
    err: str


@dataclass(frozen=True)
class City:
    url: str = field(repr=False)
    dataset: str = field(default_factory=lambda: f"t{uuid.uuid4().hex[:12]}")

    @property
    def address(self):
        return Address(self.url, self.dataset)

    def another(self):
        return City(self.url)

    def etl(self, *words):
        """Run a command in this process, whose workers then inherit the loaded kernels."""
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = main(["--db", self.url, "--dataset", self.dataset, *map(str, words)])
        return Result(status, out.getvalue(), err.getvalue())

    def ok(self, *words):
        result = self.etl(*words)
        assert result.status == 0, result.err + result.out
        return result

    def run(self, *words):
        """`etl run`, which must succeed; with the built-in loader and one worker unless told."""
        defaults = {"--loader": "builtin", "--workers": 1}
        extra = [word for pair in defaults.items() if pair[0] not in words for word in pair]
        return self.ok("run", *words, *extra)

    def start(self, *words, **options):
        """The real program, as a process of its own, which Ctrl-C stops as in a terminal."""
        return subprocess.Popen(
            [ETL, "--dataset", self.dataset, *map(str, words)],
            env=os.environ | {"ETL_DATABASE_URL": self.url},
            text=True,
            # A shell's background job ignores SIGINT, and its children would inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options},
        )

    def sql(self, query, parameters=None):
        """The rows of a query, with the dataset on the search path."""
        with Session(self.address) as session:
            cursor = session.connection.execute(query, parameters)
            return [] if cursor.description is None else cursor.fetchall()

    def value(self, query, parameters=None):
        return self.sql(query, parameters)[0][0]

    def points(self, folder):
        """The exported points, sorted by place."""
        self.ok("export", path := folder / f"{self.dataset}.las")
        points = laspy.read(path).points
        return points[np.lexsort((points.z, points.y, points.x))]

    def fingerprint(self):
        """All results, without the serial numbers, by table."""
        return {table: self.sql(query) for table, query in RESULTS.items()}


RESULTS = {
    "classes": """
        SELECT PC_Get(point, 'Classification') AS code, count(*) AS points,
            sum(hashtext(concat_ws(' ', x::numeric(14, 4), y::numeric(14, 4), z::numeric(14, 4))))
        FROM patches, PC_Explode(pa) AS point,
            PC_Get(point, 'X') AS x, PC_Get(point, 'Y') AS y, PC_Get(point, 'Z') AS z
        GROUP BY 1 ORDER BY 1""",
    "buildings": "SELECT to_jsonb(b) - 'id' - 'cell_id' AS facts FROM buildings b ORDER BY key",
    "solids": """
        SELECT key, lod, md5(geom::bytea) FROM solids JOIN buildings b ON b.id = building_id
        ORDER BY 1, 2""",
    "surfaces": """
        SELECT key, lod, md5(string_agg(kind || geom::text, '' ORDER BY s.id))
        FROM surfaces s JOIN buildings b ON b.id = building_id GROUP BY 1, 2 ORDER BY 1, 2""",
    "terrain": "SELECT id, md5(geom::bytea) FROM terrain ORDER BY id",
    "water": "SELECT to_jsonb(water) FROM water ORDER BY id",
    "bridges": "SELECT to_jsonb(bridges) FROM bridges ORDER BY id",
    "trees": "SELECT id, ground_z, height_m, geom::text, crown::text FROM trees ORDER BY id",
}


def village():
    """Five buildings and some trees on 120 m by 90 m, several of them across lines of 40 m."""
    things = [
        houses.gable(14, 9, eave=5, ridge=8).at(40, 20, rotation=25),
        houses.hip(16, 10, eave=6, ridge=9).at(80, 18, rotation=-10),
        houses.flat(12, 10, height=7).at(15, 40),
        houses.courtyard(32, 26, wing=9).at(80, 60, rotation=15),
        houses.gable(10, 8, eave=3, ridge=6).at(30, 72, rotation=70),
        props.tree(12, 4).at(108, 35),
        props.tree(9, 3).at(50, 50),
    ]
    return Town(things, bounds=Bounds(0, 0, 120, 90))
