"""Have a released pgcity write the data that every later one is tested against.

    python -m tests.released.write NAME SOURCE

SOURCE is a folder with that release's code, as `git worktree add` makes one. Today's simulator
makes the tiles, and the release's own command line does the rest. tests/released/NAME gets:

    tiles/             a village, and `extra.laz` beside it, which no dataset holds
    database.dump.xz   pg_dump of the datasets `finished`, `split` and `classifying`
    job.toml           a job that classifies `town.laz` with the release's `etl train` file
    classifier.txt.xz  that file
    classes.npz        the classes that the job gave, sorted by place
    interface.txt      see interface.py

One thing in the dump is edited: the folder in the tiles' paths becomes /survey.
"""

import lzma
import os
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np

from etl.db.server import Server, find_program
from etl.db.session import Session
from etl.db.url import split_password
from etl.demo import ORIGIN, write_tile
from etl.operators.geometry.bounds import Bounds
from etl.simulate import Town, houses, random_town, scan
from tests.pipeline.sabotage import wait_until
from tests.support import City, village

HERE = Path(__file__).resolve().parent
DATASETS = "finished", "split", "classifying"
READER = "released_reader"
PROGRAM = "-c", "import sys; from etl.cli import program; sys.exit(program())"
ONE_WORKER = "--loader", "builtin", "--workers", 1

JOB = """\
inputs = ["town.laz"]
classifier = "classifier.txt"
classes = "predict"
cell_size = 80
building_classes = [6, 26]
terrain_tolerance = 0.2
lod = 1
skip_bad_files = true
until = "classify"
"""

USERS_OWN = """
    ALTER TABLE buildings ADD owner text;
    UPDATE buildings SET owner = 'owner of ' || key;
    CREATE TABLE permits (building_id bigint PRIMARY KEY REFERENCES buildings, permit text);
    INSERT INTO permits SELECT id, 'dormer' FROM buildings ORDER BY ST_XMin(footprint) LIMIT 1;
    CREATE VIEW owners AS SELECT id, owner, height_m FROM buildings;
    CREATE VIEW tall AS SELECT * FROM buildings_lod22 WHERE height_m > 5;
    CREATE VIEW public.pitched AS SELECT * FROM roof_faces WHERE slope_deg > 10"""

# Makes the fifth cell to be classified wait for a lock, so that the run can be interrupted there.
PAUSE = """
    CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        PERFORM pg_advisory_xact_lock(1) FROM cells WHERE state = 'classified' HAVING count(*) = 4;
        RETURN NEW;
    END $$;
    CREATE TRIGGER pause BEFORE UPDATE ON cells FOR EACH ROW EXECUTE FUNCTION pause()"""

HIDE_FOLDERS = """
    UPDATE tiles SET path = regexp_replace(path, '.*/', '/survey/'),
        raw_path = convert_to(regexp_replace(path, '.*/', '/survey/'), 'UTF8')"""


@dataclass(frozen=True)
class Release:
    source: Path
    url: str

    def start(self, *words, **options):
        """Python, with the release's code in place of today's."""
        variables = os.environ | {"PYTHONPATH": str(self.source), "ETL_DATABASE_URL": self.url}
        command = [sys.executable, *map(str, words)]
        return subprocess.Popen(command, cwd=self.source, env=variables, **options)

    def etl(self, *words):
        assert self.start(*PROGRAM, *words, stdout=subprocess.DEVNULL).wait() == 0


def main(name, source):
    folder = HERE / name
    (folder / "tiles").mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        server = Server(Path(scratch))
        try:
            release = Release(Path(source).resolve(), server.start())
            write_datasets(release, folder)
            write_job(release, folder, Path(scratch))
        finally:
            server.stop()


def write_datasets(release, folder):
    tiles = write_village(folder / "tiles")
    options = "--cell-size", 40, *ONE_WORKER
    release.etl("run", *tiles, "--dataset", "finished", *options)
    release.etl("run", *tiles, "--dataset", "split", "--until", "split", *options)
    # One tile comes with the interrupted run, so that some patches are left staged.
    release.etl("run", tiles[0], "--dataset", "classifying", "--until", "load", *options)
    interrupt_classifying(release, City(release.url, "classifying"), tiles[1])
    for dataset in DATASETS:
        City(release.url, dataset).sql(HIDE_FOLDERS)
    with (folder / "interface.txt").open("w") as file:
        assert release.start(HERE / "interface.py", "finished", stdout=file).wait() == 0
    release.etl("db", "reader", READER, "--dataset", "finished")
    City(release.url, "finished").sql(USERS_OWN)

    url, secret = split_password(release.url)
    command = [find_program("pg_dump"), "--format=custom", "--compress=0", url]
    dump = subprocess.check_output(command, env=os.environ | secret)
    (folder / "database.dump.xz").write_bytes(lzma.compress(dump))


def write_village(folder):
    """Returns the two tiles that the datasets hold. The extra one has a sixth building."""
    sixth = houses.gable(12, 8, eave=4, ridge=7).at(140, 45)
    town = Town([*village().objects, sixth], bounds=Bounds(0, 0, 160, 90))
    spans = {"west": (0, 75), "east": (75, 120), "extra": (120, 160)}
    return [
        small_tile(scan(town, 3, 0, Bounds(west, 0, east, 90)), folder / f"{name}.laz")
        for name, (west, east) in spans.items()
    ][:2]


def small_tile(survey, path, labelled=False):
    """In centimetres and without times, which halves the fixtures."""
    return write_tile(survey, path, labelled=labelled, point_format=0, scale=0.01, origin=ORIGIN)


def interrupt_classifying(release, city, tile):
    city.sql(PAUSE)
    with Session(city.address) as blocker:
        blocker.connection.execute("SELECT pg_advisory_lock(1)")
        driver = release.start(*PROGRAM, "run", tile, "--dataset", city.dataset, *ONE_WORKER)
        wait_until(lambda: city.sql("SELECT FROM pg_locks WHERE NOT granted"), seconds=600)
        driver.send_signal(signal.SIGINT)
        driver.wait()
    city.sql("DROP FUNCTION pause CASCADE")


def write_job(release, folder, scratch):
    lesson = small_tile(scan(random_town(150, seed=5), 2), scratch / "lesson.laz", labelled=True)
    classifier = folder / "classifier.txt"
    release.etl("train", lesson, "--output", classifier)
    small_tile(scan(random_town(150, seed=6), 2), folder / "town.laz")
    (folder / "job.toml").write_text(JOB)
    release.etl("run", "--config", folder / "job.toml", *ONE_WORKER)
    release.etl("export", scratch / "town.las")
    points = laspy.read(scratch / "town.las")
    classes = np.array(points.classification)[np.lexsort((points.z, points.y, points.x))]
    np.savez_compressed(folder / "classes.npz", classes=classes)
    (folder / "classifier.txt.xz").write_bytes(lzma.compress(classifier.read_bytes()))
    classifier.unlink()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # so that children do not ignore it
    main(*sys.argv[1:])
