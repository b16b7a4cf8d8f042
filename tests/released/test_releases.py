"""Today's code, on what each release wrote and against the interface that it had."""

import json
import lzma
import os
import shutil
import subprocess
import tomllib
import uuid
from pathlib import Path

import laspy
import numpy as np
import pytest
from psycopg import sql
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from etl.db.migrations import migrations
from etl.db.programs import find_program
from etl.db.url import split_password
from tests.released.interface import describe
from tests.released.write import DATASETS, READER
from tests.support import RESULTS, City

RELEASES = [  # each is a folder that write.py made
    "58650c3",
]
BUILDINGS = 5  # in the village; the extra tile has one more
USERS_ROWS = "SELECT permit, key, owner FROM permits JOIN buildings ON id = building_id"


@pytest.fixture(scope="module", params=RELEASES)
def release(request):
    return Path(__file__).with_name(request.param)


@pytest.fixture(scope="module")
def server(built):
    """A connection for making databases. `built` also loads the kernels, once for all runs."""
    built.sql(f"DROP ROLE IF EXISTS {READER}; CREATE ROLE {READER} LOGIN PASSWORD 'not a secret'")
    return built


@pytest.fixture(scope="module")
def restored(server, release):
    """The name of a database that holds the release's dump, and that pgcity never opens."""
    name = f"released_{uuid.uuid4().hex}"
    server.sql(f"CREATE DATABASE {name}")
    url, secret = split_password(make_conninfo(server.url, dbname=name))
    subprocess.run(
        [find_program("pg_restore"), "--exit-on-error", "--dbname", url],
        input=lzma.decompress((release / "database.dump.xz").read_bytes()),
        env=os.environ | secret,
        check=True,
    )
    yield name
    server.sql(f"DROP DATABASE {name}")


@pytest.fixture
def old(server, restored):
    """Gives a dataset by name, in a fresh copy of that database."""
    name = f"copy_{uuid.uuid4().hex}"
    server.sql(f"CREATE DATABASE {name} TEMPLATE {restored}")
    yield lambda dataset: City(make_conninfo(server.url, dbname=name), dataset)
    server.sql(f"DROP DATABASE {name} WITH (FORCE)")


def queries_for_all_rows(city):
    """By relation, a query for the columns that it has now. Later ones do not show in it."""
    relations = city.sql(
        """SELECT table_name::text, array_agg(column_name::text) FROM information_schema.columns
        WHERE table_schema = current_schema AND table_name <> 'pgcity_format'
          AND (table_name, column_name) <> ('dataset', 'settings')
        GROUP BY 1"""
    )
    query = sql.SQL("SELECT md5(ROW({})::text) FROM {} ORDER BY 1")
    return {
        name: query.format(sql.SQL(", ").join(map(sql.Identifier, columns)), sql.Identifier(name))
        for name, columns in relations
    }


def settings(city):
    return city.value("SELECT settings FROM dataset")


def assert_whole(city, buildings):
    assert f"Dataset {city.dataset}: finished" in city.ok("status").out
    assert city.value("SELECT count(*) FROM buildings_lod22") == buildings
    assert city.value("SELECT count(ground_z(footprint)) FROM buildings") == buildings
    loaded = city.value("SELECT sum(point_count) FROM tiles")
    assert city.value("SELECT sum(PC_NumPoints(pa)) FROM patches") == loaded


@pytest.mark.parametrize("dataset", DATASETS)
def test_dataset_opens_with_every_row_unchanged(old, dataset):
    city = old(dataset)
    queries, chosen = queries_for_all_rows(city), settings(city)
    before = {name: city.sql(query) for name, query in queries.items()}
    assert before["patches"] and before["rasters"]
    city.ok("status")
    assert city.value("SELECT max(version) FROM pgcity_format") == max(migrations())
    assert {name: city.sql(query) for name, query in queries.items()} == before
    assert settings(city).items() >= chosen.items()


def test_finished_dataset_is_left_as_it_is_by_a_run(old, release):
    city = old("finished")
    queries = queries_for_all_rows(city)
    del queries["tiles"]  # which learns where the files are now
    before = {name: city.sql(query) for name, query in queries.items()}
    city.run(release / "tiles/west.laz", release / "tiles/east.laz")
    assert {name: city.sql(query) for name, query in queries.items()} == before


def test_dataset_stopped_after_split_is_finished_with_the_classes_that_it_had(old):
    city = old("split")
    classes = city.sql(RESULTS["classes"])
    assert city.sql("SELECT DISTINCT state::text FROM cells") == [("split",)]
    city.run()
    assert_whole(city, BUILDINGS)
    assert city.sql(RESULTS["classes"]) == classes
    city.run("--from", "split")
    assert_whole(city, BUILDINGS)
    assert city.sql(RESULTS["classes"]) == classes


def test_dataset_stopped_while_classifying_is_finished_by_the_same_classifier(old):
    city = old("classifying")
    states = {state for (state,) in city.sql("SELECT state::text FROM cells")}
    assert states == {"scanned", "classified"}
    assert city.value("SELECT count(*) FROM staged_patches") > 0
    city.run()
    assert_whole(city, BUILDINGS)
    released = old("finished").sql(RESULTS["classes"])
    assert city.sql(RESULTS["classes"]) == released
    city.run("--from", "classify")
    assert_whole(city, BUILDINGS)
    assert city.sql(RESULTS["classes"]) != released


def test_tile_is_added_and_the_users_own_things_stay(old, release):
    city = old("finished")
    [permit] = city.sql(USERS_ROWS)
    city.run(release / "tiles")
    assert_whole(city, BUILDINGS + 1)
    assert city.sql(USERS_ROWS) == [permit]
    assert city.value("SELECT count(*) FROM owners") == BUILDINGS + 1
    assert city.value("SELECT count(*) FROM tall") >= BUILDINGS - 1
    assert city.value("SELECT count(*) FROM public.pitched") >= 10  # three gables and a hip
    foreign_keys = (
        "SELECT FROM pg_constraint WHERE conrelid = 'permits'::regclass AND contype = 'f'"
    )
    assert len(city.sql(foreign_keys)) == 1
    refusal = city.etl("drop", "--yes")
    assert refusal.status == 2
    assert "your owners, permits, pitched, tall." in refusal.err


def test_dataset_gains_trees_only_when_asked(old, release):
    city = old("finished")
    city.run(release / "tiles")
    assert city.value("SELECT count(*) FROM trees") == 0
    city.run("--scene", "water,bridges,trees", "--from", "split")
    assert_whole(city, BUILDINGS + 1)
    assert city.value("SELECT count(*) FROM trees") == 2


def test_dataset_is_exported(old, tmp_path):
    city = old("finished")
    keys = {key for (key,) in city.sql("SELECT key FROM buildings")}
    for name in ("a.city.json", "a.laz", "a.gpkg", "a.csv", "a.glb", "a.tif", "a.html", "a.qgz"):
        city.ok("export", tmp_path / name)
    assert json.loads((tmp_path / "a.city.json").read_text())["CityObjects"].keys() >= keys
    assert len(laspy.read(tmp_path / "a.laz")) == city.value("SELECT sum(point_count) FROM tiles")


def test_reader_reads_everything_and_changes_nothing(old, tmp_path):
    city = old("finished")
    city.ok("status")  # the upgrade needs the owner
    login = conninfo_to_dict(city.url) | {"user": READER, "password": "not a secret"}
    reader = City(make_conninfo(**login), city.dataset)
    for query in queries_for_all_rows(city).values():
        assert reader.sql(query) == city.sql(query)
    reader.ok("export", tmp_path / "a.laz")
    assert "permission denied" in reader.etl("run", "--from", "model").err


def test_job_file_and_its_classifier_give_the_very_same_classes(city, release, tmp_path):
    for name in ("job.toml", "town.laz"):
        shutil.copy(release / name, tmp_path)
    classifier = lzma.decompress((release / "classifier.txt.xz").read_bytes())
    (tmp_path / "classifier.txt").write_bytes(classifier)
    city.run("--config", tmp_path / "job.toml")
    job = tomllib.loads((release / "job.toml").read_text())
    for name in ("classes", "cell_size", "building_classes", "terrain_tolerance", "lod"):
        assert settings(city)[name] == job[name]
    recorded = np.load(release / "classes.npz")["classes"]
    np.testing.assert_array_equal(city.points(tmp_path).classification, recorded)


@pytest.mark.parametrize("name", ["trees", "svm"])
def test_shipped_classifier_is_still_known_by_its_name(city, release, name):
    city.run(release / "tiles/extra.laz", "--classifier", name, "--until", "load")
    assert settings(city)["classifier"] == name


def test_nothing_is_gone_from_the_interface(release, built, old):
    promised = set((release / "interface.txt").read_text().splitlines())
    assert sorted(promised - describe(built.address)) == []
    upgraded = old("finished")
    upgraded.ok("status")
    assert sorted(promised - describe(upgraded.address)) == []


def test_upgraded_dataset_has_all_that_a_new_one_has(built, old):
    upgraded = old("finished")
    upgraded.ok("status")
    assert sorted(describe(built.address) - describe(upgraded.address)) == []
