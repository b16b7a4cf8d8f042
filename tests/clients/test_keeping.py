"""Dumps, format versions, rights and names: what it takes to keep a dataset for years."""

import shutil

import psycopg
import pytest
from psycopg import sql
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from etl.db import migrations
from tests.clients import hillside
from tests.support import City

EXTENSIONS = "CREATE EXTENSION pointcloud_postgis CASCADE"


@pytest.fixture(scope="module")
def small_tile(labelled_tiles):
    return labelled_tiles / "town_000_001.laz"


@pytest.fixture(scope="module")
def whole(hill):
    return hill.fingerprint()


@pytest.fixture(scope="module")
def dump(hill, client, tmp_path_factory):
    path = tmp_path_factory.mktemp("dump") / "city.dump"
    client(hill.url, "pg_dump", "--format=custom", "--no-privileges", "--file", path)
    return path


def restore(client, url, *arguments):
    name = conninfo_to_dict(url)["dbname"]
    client(url, "pg_restore", "--exit-on-error", "--dbname", name, *arguments)


@pytest.mark.parametrize("way", ["--jobs=1", "--jobs=4", "--single-transaction"])
def test_pg_restore_brings_everything_back(dump, whole, new_database, client, way):
    copy = City(new_database(), hillside.NAME)
    restore(client, copy.url, way, dump)
    assert copy.fingerprint() == whole
    assert copy.value("SELECT count(*) FROM buildings, points_of(id)") > 3000


def test_plain_dump_of_the_embedded_database_restores_and_runs_on(
    built, new_database, client, tmp_path
):
    """Other tests' datasets are left out, as they may be changing."""
    others = built.sql(
        "SELECT nspname FROM pg_namespace WHERE nspname NOT IN (current_schema, 'public')"
    )
    left_out = [f"--exclude-schema={sql.Identifier(name).as_string()}" for (name,) in others]
    client(built.url, "pg_dump", *left_out, "--file", tmp_path / "city.sql")
    copy = City(new_database(), built.dataset)
    client(copy.url, "psql", "-X", "--file", tmp_path / "city.sql")
    copy.run("--from", "model")
    assert copy.fingerprint() == built.fingerprint()


@pytest.fixture(scope="module")
def schema_dump(hill, client, dump):
    name = sql.Identifier(hill.dataset).as_string()
    path = dump.with_name("schema.dump")
    client(hill.url, "pg_dump", "-Fc", "--no-privileges", "--schema", name, "--file", path)
    return path


def test_dump_of_one_schema_carries_its_point_format(schema_dump, whole, new_database, client):
    copy = City(new_database(), hillside.NAME)
    client(copy.url, "psql", "-Xc", EXTENSIONS)
    restore(client, copy.url, schema_dump)
    copy.ok("status")
    assert copy.fingerprint() == whole
    copy.sql("UPDATE pointcloud_formats SET schema = replace(schema, '0.001', '0.01')")
    assert "another point format" in copy.etl("status").err


def test_patches_are_not_restored_under_another_format(schema_dump, city, client):
    with pytest.raises(AssertionError, match="has another point format under the number 1"):
        restore(client, city.url, "--single-transaction", schema_dump)


@pytest.fixture
def loaded(city, small_tile):
    city.run(small_tile, "--until", "load")
    return city


def next_release(monkeypatch, folder, migration):
    """Let this pgcity have one more migration, and give its number."""
    version = max(migrations.migrations()) + 1
    shutil.copytree(migrations.SCHEMA, folder / "schema")
    (folder / "schema" / f"{version:03}_next.sql").write_text(migration)
    monkeypatch.setattr(migrations, "SCHEMA", folder / "schema")
    return version


def edit_sql(monkeypatch, folder, name, old, new):
    """Let this pgcity have other text in one file of sql/."""
    path = shutil.copytree(migrations.SQL, folder / "sql") / name
    path.write_text(path.read_text().replace(old, new))
    monkeypatch.setattr(migrations, "SQL", path.parent)


def test_older_dataset_is_migrated_once(loaded, monkeypatch, tmp_path):
    points = loaded.value("SELECT sum(PC_NumPoints(pa)) FROM patches")
    migration = "ALTER TABLE buildings ADD novelty integer; CREATE TABLE novelties (geom geometry)"
    version = next_release(monkeypatch, tmp_path, migration)
    edit_sql(
        monkeypatch, tmp_path, "declare.sql", "(VALUES", "(VALUES ('novelties', 'geom', 'Point'),"
    )
    for _ in range(2):
        assert f"{points:,}" in loaded.ok("status").out
    assert loaded.value("SELECT max(version) FROM pgcity_format") == version
    assert loaded.sql("SELECT novelty FROM buildings") == []
    assert loaded.value("SELECT Find_SRID(current_schema::text, 'novelties', 'geom')") == 2263
    loaded.ok("drop", "--yes")  # the new table is not taken for a user's


def test_upgrade_adds_a_column_under_a_users_view_and_beside_their_columns(
    loaded, monkeypatch, tmp_path
):
    loaded.sql(
        "CREATE VIEW mine AS SELECT * FROM buildings_lod22;"
        " ALTER TABLE buildings ADD kind text, ADD lod text, ADD geom text, ADD building_id text"
    )
    before = columns(loaded, "buildings_lod22")
    next_release(monkeypatch, tmp_path, "ALTER TABLE buildings ADD novelty integer")
    edit_sql(monkeypatch, tmp_path, "views.sql", "\n    ];", ", 'novelty'];")
    loaded.ok("status")
    assert columns(loaded, "buildings_lod22") == [*before, "novelty", "kind", "lod", "building_id"]
    assert columns(loaded, "mine") == before


def test_layers_show_every_fact_of_a_building(built):
    internal = {"footprint", "root_id", "cell_id"}
    assert set(columns(built, "buildings")) - set(columns(built, "buildings_lod22")) == internal


def columns(city, relation):
    query = "SELECT attname FROM pg_attribute WHERE attrelid = %s::regclass AND attnum > 0"
    return [name for (name,) in city.sql(f"{query} ORDER BY attnum", [relation])]


def test_users_column_in_the_way_of_an_upgrade_is_named(loaded, monkeypatch, tmp_path):
    loaded.sql("ALTER TABLE buildings ADD novelty text")
    next_release(monkeypatch, tmp_path, "ALTER TABLE buildings ADD novelty integer")
    refusal = loaded.etl("status")
    assert refusal.status == 2
    assert '"novelty" of relation "buildings"' in refusal.err
    loaded.sql("ALTER TABLE buildings RENAME novelty TO my_novelty")
    loaded.ok("status")


def test_failed_migration_changes_nothing(loaded, monkeypatch, tmp_path):
    version = next_release(monkeypatch, tmp_path, "DELETE FROM patches; SELECT 1 / 0")
    assert loaded.etl("status").status == 1
    assert loaded.value("SELECT max(version) FROM pgcity_format") == version - 1
    assert loaded.value("SELECT count(*) FROM patches") > 0


def test_newer_dataset_is_refused(loaded, tmp_path):
    loaded.sql("INSERT INTO pgcity_format VALUES (999)")
    for words in (["status"], ["run"], ["export", tmp_path / "city.laz"], ["db", "reader"]):
        refusal = loaded.etl(*words)
        assert refusal.status == 2
        assert "format version 999" in refusal.err
        assert "Upgrade pgcity" in refusal.err


def test_drop_spares_a_users_view_unless_told(loaded):
    loaded.sql(f"CREATE VIEW public.on_{loaded.dataset} AS SELECT key FROM buildings")
    refusal = loaded.etl("drop", "--yes")
    assert (refusal.status, f"on_{loaded.dataset}" in refusal.err) == (2, True)
    loaded.ok("drop", "--yes", "--cascade")
    assert loaded.etl("status").status == 2


def test_doctors_repairs_let_a_plain_role_work(new_database, small_tile, tmp_path):
    admin = new_database()
    city = City(make_conninfo(admin, user="planner", password="not a secret"))
    assert "`etl run` will create postgis" in City(admin).ok("doctor").out
    with psycopg.connect(admin, autocommit=True) as connection:
        connection.execute("CREATE ROLE planner LOGIN PASSWORD 'not a secret'")
        for lacking in ("extension postgis", "CREATE on the database"):
            refusal = city.etl("run", small_tile, "--loader", "builtin")
            assert (refusal.status, lacking in refusal.err) == (2, True)
            diagnosis = city.etl("doctor")
            assert (diagnosis.status, "not a secret" in diagnosis.out) == (1, False)
            connection.execute(diagnosis.out.partition("as a superuser: ")[2].splitlines()[0])
    city.ok("doctor")
    city.run(small_tile, "--classes", "keep")
    assert city.value("SELECT count(*) FROM buildings") == 1
    city.ok("export", tmp_path / "city.laz")
    assert "administrator" in city.etl("db", "reader", "visitor").err
    city.ok("drop", "--yes")


@pytest.mark.parametrize("name", [hillside.NAME, "L'Haÿ 北京.v2"])
def test_awkward_name_works_in_every_command(built, pdal, small_tile, tmp_path, name):
    city = City(built.url, name)
    city.run(small_tile, "--classes", "keep", "--loader", "pdal")
    assert f"Dataset {name}: finished" in city.ok("status").out
    assert city.start("psql", "-XAtc", "SELECT count(*) FROM buildings").communicate() == (
        "1\n",
        "",
    )
    for file in ("a.laz", "a.city.json", "a.gpkg", "a.html", "a.qgz"):
        city.ok("export", tmp_path / file)
    assert "0 of 1 missed" in city.ok("evaluate", small_tile, "--min-area", 5).out
    city.ok("drop", "--yes")
    assert built.sql("SELECT FROM pg_namespace WHERE nspname = %s", [name]) == []
