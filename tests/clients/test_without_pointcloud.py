"""A database that has only PostGIS, and a role that may add no extension, as when it is hosted."""

import os
import subprocess
import uuid

import laspy
import numpy as np
import psycopg
import pyogrio
import pytest
import shapely
from psycopg.conninfo import conninfo_to_dict, make_conninfo

import etl
from tests.manual import example
from tests.support import ETL, RESULTS, City

OPTIONS = "--classes", "keep", "--cell-size", 40
ARRIVAL = """CREATE EXTENSION pointcloud_postgis SCHEMA public CASCADE;
    GRANT SELECT, INSERT ON pointcloud_formats TO PUBLIC;
    INSERT INTO pointcloud_formats SELECT 300, srid, schema || ' ' FROM point_format"""


@pytest.fixture
def admin(new_database):
    city = City(new_database(), "urban")
    city.sql("CREATE EXTENSION postgis SCHEMA public")
    return city


@pytest.fixture
def plain(admin):
    role, database = f"r{uuid.uuid4().hex}", conninfo_to_dict(admin.url)["dbname"]
    admin.sql(f"CREATE ROLE {role} LOGIN CREATEROLE PASSWORD 'x'")
    admin.sql(f"GRANT CREATE ON DATABASE {database} TO {role}")
    return City(make_conninfo(admin.url, user=role, password="x"), admin.dataset)


def test_results_are_the_same_before_and_after_converting(
    plain, admin, hill, labelled_tiles, tmp_path
):
    assert "no pgpointcloud" in plain.ok("doctor").out
    assert "plain bytes" in "".join(plain.run(labelled_tiles, *OPTIONS, "--loader", "auto")[1:])
    assert "plain bytes" not in "".join(plain.run()[1:])
    assert plain.value("SELECT pg_typeof(pa)::text FROM patches LIMIT 1") == "bytea"
    assert plain.sql(RESULTS["solids"]) == hill.sql(RESULTS["solids"])
    assert np.array_equal(plain.points(tmp_path).array, hill.points(tmp_path).array)
    reader = etl.connect(plain.ok("db", "reader", "plain reader").out.strip())
    assert len(reader.points()) == hill.value("SELECT sum(point_count) FROM patches")

    for call in ("points_of(1)", "points_in('POINT(0 0)')"):
        with pytest.raises(psycopg.errors.FeatureNotSupported, match="etl db convert"):
            plain.sql(f"SELECT * FROM {call}")
    refusal = plain.etl("db", "convert")
    assert (refusal.status, "pgpointcloud" in refusal.err) == (2, True)

    admin.sql(ARRIVAL)
    plain.sql("CREATE VIEW sizes AS SELECT length(pa) FROM patches")
    assert "view sizes" in plain.etl("db", "convert").err
    plain.sql("DROP VIEW sizes")
    assert "now" in plain.ok("db", "convert").out
    assert "already" in plain.ok("db", "convert").out
    assert plain.sql(RESULTS["classes"]) == hill.sql(RESULTS["classes"])
    roofs = "SELECT count(*) FROM buildings, points_of(id)"
    assert plain.value(roofs) == hill.value(roofs)
    plain.ok("drop", "--yes")


def test_plain_dataset_is_widened_restored_and_converted_in_mid_run(
    plain, admin, labelled_tiles, new_database, client, tmp_path
):
    first, second = sorted(labelled_tiles.iterdir())[:2]
    coloured = laspy.convert(laspy.read(second), point_format_id=7)
    coloured.red[:] = 9
    coloured.write(tmp_path / "red.las")
    plain.run(first, "--until", "load")
    plain.run(tmp_path / "red.las", "--until", "load")
    assert np.count_nonzero(plain.points(tmp_path).red) == len(coloured)

    copy = City(new_database(), plain.dataset)
    client(admin.url, "pg_dump", "--no-owner", "--no-acl", "--file", tmp_path / "dump.sql")
    client(copy.url, "psql", "-q", "--file", tmp_path / "dump.sql")
    # As a killed run leaves them.
    copy.sql(
        "WITH moved AS (DELETE FROM patches WHERE id % 2 = 0 RETURNING *)"
        " INSERT INTO staged_patches OVERRIDING SYSTEM VALUE"
        " SELECT id, cell_id, tile_id, point_count, geom, pa FROM moved"
    )
    reader = City(copy.ok("db", "reader", "earlier reader").out.strip(), copy.dataset)
    copy.ok("db", "convert")
    copy.run("--until", "load")
    reds = "SELECT count(*) FROM patches, PC_Explode(pa) AS p WHERE PC_Get(p, 'Red') = 9"
    assert reader.value(reds) == len(coloured)


def test_manuals_ogr2ogr_recipe_needs_no_right_to_public(plain, labelled_tiles, tmp_path):
    plain.run(next(labelled_tiles.iterdir()), "--until", "load")
    plot = [shapely.box(0, 0, 3, 2).wkb]
    pyogrio.raw.write(
        tmp_path / "parcels.gpkg", plot, [], [], geometry_type="Polygon", crs="EPSG:2263"
    )
    variables = {"ETL_DATABASE_URL": plain.url, "PATH": f"{ETL.parent}:{os.environ['PATH']}"}
    recipe = example("sql.md", "sh", "ogr2ogr")
    subprocess.run(recipe, shell=True, check=True, cwd=tmp_path, env=os.environ | variables)
    assert plain.sql("SELECT id, ST_Area(geom) FROM parcels") == [(1, 6)]
