import json
import subprocess
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import laspy
import numpy as np
import psycopg
import pytest
from psycopg import sql
from psycopg.conninfo import make_conninfo

from etl.load.pdal import PdalError, drop_staging, find_pdal
from etl.load.pdal_program import run_pipeline
from etl.load.readers import open_source
from tests.manual import example

CELL = 100


@pytest.fixture
def connection(database_url):
    with psycopg.connect(database_url, autocommit=True) as connection:
        yield connection


@pytest.fixture
def schema(connection):
    name = f"Town's 1% {uuid.uuid4().hex}"
    connection.execute(sql.SQL("CREATE SCHEMA {}").format(sql.Identifier(name)))
    yield name
    connection.execute(sql.SQL("DROP SCHEMA {} CASCADE").format(sql.Identifier(name)))


def tables(connection, schema):
    query = "SELECT tablename FROM pg_tables WHERE schemaname = %s"
    return [name for (name,) in connection.execute(query, [schema])]


def in_order(chunks):
    chunks = list(chunks)
    columns = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    order = np.lexsort([columns[axis] for axis in "XYZ"])
    return {name: (values.dtype, values[order].tolist()) for name, values in columns.items()}


def test_parallel_workers_get_the_built_in_readers_values(
    pdal, random_tile, awkward_extras, database_url, connection, schema
):
    paths = [
        random_tile(0, "l'été 1.LAS"),
        random_tile(3, "legacy.laz"),
        random_tile(8, "extended.laz", extras=awkward_extras),
    ]
    sources = [open_source(path) for path in paths]
    assert all(map(pdal.can_load, sources))
    with ThreadPoolExecutor(len(sources)) as pool:
        loaded = pool.map(lambda s: in_order(pdal.chunks(s, database_url, schema, CELL)), sources)
    for ours, source in zip(loaded, sources, strict=True):
        built_in = in_order(source.chunks())
        assert ours.keys() == built_in.keys()
        assert [name for name in ours if ours[name] != built_in[name]] == []
    assert tables(connection, schema) == []


def test_no_superuser_is_needed(pdal, random_tile, database_url, connection, schema):
    connection.execute("CREATE ROLE surveyor LOGIN PASSWORD 'it''s mine'")
    grants = (
        "GRANT ALL ON SCHEMA {} TO surveyor; GRANT SELECT, INSERT ON pointcloud_formats TO surveyor"
    )
    connection.execute(sql.SQL(grants).format(sql.Identifier(schema)))
    url = make_conninfo(database_url, user="surveyor", password="it's mine")
    source = open_source(random_tile(7))
    assert in_order(pdal.chunks(source, url, schema, CELL)) == in_order(source.chunks())


def test_declines_what_it_would_lose_or_not_hold(pdal, random_tile):
    small = open_source(random_tile(1))
    assert pdal.can_load(small)
    assert not pdal.can_load(replace(small, header=replace(small.header, count=50_000_000)))
    assert not pdal.can_load(open_source(random_tile(4, "waveform.las")))
    assert not pdal.can_load(open_source(random_tile(1, "tile[1].las")))


def test_failure_leaves_no_table(pdal, random_tile, database_url, connection, schema):
    source = open_source(random_tile())
    source.path.write_bytes(source.path.read_bytes()[:-1000])
    with pytest.raises(PdalError, match=r"tile\.las"):
        next(pdal.chunks(source, database_url, schema, CELL))
    assert tables(connection, schema) == []


def test_only_abandoned_staging_tables_are_dropped(
    pdal, random_tile, database_url, connection, schema
):
    for name in ("pdal_staging_abandoned", "patches"):
        connection.execute(sql.SQL("CREATE TABLE {} ()").format(sql.Identifier(schema, name)))
    loading = pdal.chunks(open_source(random_tile()), database_url, schema, CELL)
    next(loading)
    before = tables(connection, schema)
    drop_staging(connection, schema)
    assert set(before) - set(tables(connection, schema)) == {"pdal_staging_abandoned"}
    loading.close()
    assert tables(connection, schema) == ["patches"]


def test_program_without_the_plugin_is_passed_over(pdal, monkeypatch):
    monkeypatch.setenv("ETL_PDAL", "true")
    found = find_pdal()
    assert found is None or found.program.name == "pdal"


def test_manuals_pipeline_keeps_the_class_flags(pdal, random_tile, load, city, tmp_path):
    if b"pdal 2.2." in subprocess.run([pdal.program, "--version"], capture_output=True).stdout:
        pytest.skip("PDAL 2.2 keeps the flags in ClassFlags")
    load(path := random_tile(6), "--crs", "EPSG:32631")
    reader, flags, writer = json.loads(example("qgis.md", "json", "readers.pgpointcloud"))
    reader |= {"connection": city.url, "schema": city.dataset, "where": "true"}
    writer["filename"] = str(tmp_path / "part.laz")
    assert run_pipeline(pdal.program, [reader, flags, writer]) is None
    given, found = (laspy.read(file) for file in (path, writer["filename"]))
    for name in ("synthetic", "key_point", "withheld", "overlap"):
        in_order = [np.array(tile[name])[np.argsort(tile.gps_time)] for tile in (given, found)]
        np.testing.assert_array_equal(*in_order)


def test_export_of_what_pdal_cannot_query_is_read_by_it(
    pdal, random_tile, awkward_extras, load, city, tmp_path
):
    load(random_tile(6, extras=awkward_extras[:2]), "--crs", "local")
    city.ok("export", path := tmp_path / "part.laz")
    printed = subprocess.run([pdal.program, "info", path], capture_output=True, check=True).stdout
    counts = {row["name"]: row["count"] for row in json.loads(printed)["stats"]["statistic"]}
    assert counts["Amplitude"] == 200 and any(name.startswith("Normal") for name in counts)
