"""Whatever is killed, and whenever, the next run ends where an undisturbed one does."""

import multiprocessing
import os
import signal
import subprocess
from contextlib import suppress

import psutil
import pytest

from etl import pipeline
from etl.db.server import Server
from etl.db.session import Session
from etl.engine.report import Reporter
from etl.options.request import Request
from tests.pipeline.sabotage import Saboteur, wait_until
from tests.support import City

STAGES = "load", "scan", "classify", "split", "model", "terrain"
FORK = multiprocessing.get_context("fork")


def run(city, tiles, reporter):
    request = Request((str(tiles),), {"cell_size": 40}, loader="builtin", workers=2)
    return pipeline.run(city.address, request, reporter)


def kill_all(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_a_killed_workers_task_is_retried_within_the_run(city, built, village_tiles):
    saboteur = Saboteur(STAGES, lambda: multiprocessing.active_children()[0].kill())
    assert run(city, village_tiles, saboteur).is_finished
    assert set(saboteur.struck) == set(STAGES)
    assert city.fingerprint() == built.fingerprint()


def test_a_killed_driver_is_resumed(city, built, village_tiles):
    for stage in STAGES:
        saboteur = Saboteur([stage], lambda: os.kill(os.getpid(), signal.SIGKILL))
        driver = FORK.Process(target=run, args=(city, village_tiles, saboteur))
        driver.start()
        driver.join()
        assert driver.exitcode == -signal.SIGKILL
        wait_until(lambda: "unfinished" in city.ok("status").out)
    city.run()
    assert city.fingerprint() == built.fingerprint()


def test_a_killed_database_is_resumed(built, village_tiles, tmp_path):
    server = Server(tmp_path)

    def strike():
        postmaster = psutil.Process(int((server.data / "postmaster.pid").read_text().split()[0]))
        kill_all([*postmaster.children(), postmaster])

    try:
        for stage in STAGES:
            saboteur = Saboteur([stage], strike)
            with pytest.raises(Exception, match=r"database|connection|server"):
                run(City(server.start(), "urban"), village_tiles, saboteur)
            assert saboteur.struck == [stage]
        city = City(server.start(), "urban")
        city.run(village_tiles, "--cell-size", 40)
        assert city.fingerprint() == built.fingerprint()
    finally:
        server.stop()


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=160m", "tmpfs", tmp_path]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("filling a disk needs the right to mount a small one")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_full_disk_is_named_and_loses_nothing(built, village_tiles, small_disk):
    server, ballast = Server(small_disk), small_disk / "ballast"

    def fill():
        with ballast.open("wb", buffering=0) as file, suppress(OSError):
            while True:
                file.write(bytes(1 << 20))

    try:
        for stage in ("load", "classify", "split"):
            with pytest.raises(Exception, match=r"disk is full|No space left"):
                run(City(server.start(), "urban"), village_tiles, Saboteur([stage], fill))
            ballast.unlink()
        city = City(server.start(), "urban")
        city.run(village_tiles, "--cell-size", 40)
        assert city.fingerprint() == built.fingerprint()
    finally:
        server.stop()


def test_a_task_that_keeps_failing_is_recorded_and_the_rest_goes_on(city, built, village_tiles):
    city.run(village_tiles, "--cell-size", 40, "--until", "load")
    corner = city.value("SELECT min(cell_id) FROM patches")
    city.sql(
        f"ALTER TABLE cells ADD CONSTRAINT jinx CHECK (id <> {corner} OR state < 'classified')"
    )
    result = city.etl("run", "--workers", 1)
    assert result.status == 1
    assert f"failed: cell {corner}: classify: CheckViolation" in city.ok("status").out
    assert city.value("SELECT count(*) FROM cells WHERE state = 'split' OR state = 'modelled'") > 0

    city.sql("ALTER TABLE cells DROP CONSTRAINT jinx")
    city.run()
    assert city.fingerprint() == built.fingerprint()


def test_ctrl_c_leaves_no_workers_and_a_second_run_is_refused(city, village_tiles):
    city.run(village_tiles, "--until", "load")
    with Session(city.address) as blocker, blocker.transaction():
        blocker.connection.execute("LOCK rasters")  # the workers hang, as in a long task
        driver = city.start("run", "--workers", 2)
        wait_until(lambda: len(psutil.Process(driver.pid).children()) == 2)
        workers = psutil.Process(driver.pid).children()

        second = city.etl("run")
        assert second.status == 2
        assert "Another run is already working" in second.err

        driver.send_signal(signal.SIGINT)
        _, said = driver.communicate(timeout=30)
    assert driver.returncode == 130
    assert "Interrupted" in said and "Traceback" not in said
    assert all(map(is_gone, workers))


def test_readers_never_see_half_a_building(city, village_tiles):
    city.run(village_tiles, "--cell-size", 40)
    seen = []

    class Reader(Reporter):
        def track(self, counts):
            seen.extend(city.sql(HALVES))

    request = Request(from_="model", workers=2)
    pipeline.run(city.address, request, Reader())
    assert len(seen) > 50
    assert {tuple(row) for row in seen} == {(3, True)}


HALVES = """
    SELECT count(solids.id), bool_and((SELECT count(*) FROM ST_Dump(geom)) = (
        SELECT count(*) FROM surfaces WHERE building_id = buildings.id AND lod = solids.lod
    ))
    FROM buildings LEFT JOIN solids ON building_id = buildings.id GROUP BY buildings.id"""
