import csv
import math

import laspy
import numpy as np
import psycopg
import pytest
import shapely
from psycopg import sql

from etl.db.queries import SQL
from etl.demo import US_FOOT
from tests.clients.hillside import (
    COTTAGE,
    COURTYARD,
    FLAT,
    GABLE,
    HIP,
    TOWN,
    as_sql,
    building,
    placed,
)

UNCOMMENTED = """
    WITH own AS (SELECT oid FROM pg_namespace WHERE nspname = current_schema),
    relations AS (
        SELECT oid FROM pg_class WHERE relnamespace IN (TABLE own) AND relkind IN ('r', 'p', 'v')
    )
    SELECT oid::regclass::text FROM relations WHERE obj_description(oid, 'pg_class') IS NULL
    UNION ALL
    SELECT attrelid::regclass || '.' || attname FROM pg_attribute
    WHERE attrelid IN (TABLE relations) AND attnum > 0 AND NOT attisdropped
      AND col_description(attrelid, attnum) IS NULL
    UNION ALL
    SELECT proname FROM pg_proc
    WHERE pronamespace IN (TABLE own) AND obj_description(oid, 'pg_proc') IS NULL"""

SPOT = as_sql(shapely.Point(15, 40))
LINE = as_sql(shapely.LineString([(2.5, 40), (48, 40)]))


def test_everything_has_a_comment(hill):
    assert hill.sql(UNCOMMENTED) == []


def test_points_in_a_polygon_are_those_of_the_tiles(hill, labelled_tiles):
    ring = shapely.Point(75, 40).buffer(15).difference(shapely.Point(75, 40).buffer(5))
    tiles = [laspy.read(path) for path in labelled_tiles.iterdir()]
    points = np.vstack([np.column_stack([tile.xyz, tile.classification]) for tile in tiles])
    expected = points[shapely.intersects_xy(placed(ring), points[:, :2])]
    found = hill.sql(
        f"SELECT ST_X(geom), ST_Y(geom), ST_Z(geom), classification FROM points_in({as_sql(ring)})"
    )
    assert len(expected) > 2000
    assert sorted(np.round(found, 3).tolist()) == sorted(expected.round(3).tolist())


def test_points_of_a_building_are_those_that_it_counted(hill):
    rows = hill.sql("SELECT point_count, (SELECT count(*) FROM points_of(id)) FROM buildings")
    assert len(rows) == 5
    assert [row.count for row in rows] == [row.point_count for row in rows]


def test_margin_takes_in_every_building_point(hill):
    around = hill.value("SELECT count(*) FROM buildings, points_of(id, 1.5)")
    assert around == hill.value(
        "SELECT count(*) FROM patches, PC_Explode(pa) AS p WHERE PC_Get(p, 'Classification') = 6"
    )


@pytest.mark.parametrize("place", [(25, 55), (40, 40), (15, 40)], ids=["open", "corner", "house"])
def test_ground_height_is_the_slopes(hill, place):
    spot = as_sql(shapely.Point(place))
    [heights] = hill.sql(
        f"SELECT ground_z({spot}) AS a, ground_z(ST_X({spot}), ST_Y({spot})) AS b,"
        f" ground_z(ST_Transform({spot}, 4326)) AS c"
    )
    assert np.multiply(heights, US_FOOT) == pytest.approx(TOWN.ground.height(*place), abs=0.1)


def test_outside_the_survey_there_is_nothing(hill):
    assert hill.value("SELECT ground_z(0, 0)") is None
    for area in ("ST_MakeEnvelope(0, 0, 9, 9)", "'POLYGON EMPTY'", "NULL"):
        assert hill.sql(f"SELECT * FROM points_in({area})") == []


def test_profile_follows_the_ground_and_a_flat_roof(hill):
    rows = hill.sql(f"SELECT * FROM profile({LINE}, 2)")
    along = np.array([row.distance_m for row in rows])
    assert along == pytest.approx([*range(0, 46, 2), 45.5])
    ground = [row.ground_z * US_FOOT for row in rows]
    assert ground == pytest.approx(TOWN.ground.height(2.5 + along, 40), abs=0.1)
    roofed = [row for row in rows if row.building_id == building(hill, FLAT).id]
    assert [row.distance_m for row in roofed] == [8, 10, 12, 14, 16, 18]
    assert [r.roof_z * US_FOOT for r in roofed] == pytest.approx(
        [TOWN.floor(FLAT) + 7] * 6, abs=0.1
    )


def test_profile_climbs_a_gable(hill):
    across = shapely.affinity.rotate(shapely.LineString([(40, 17), (40, 23)]), 25)
    rows = hill.sql(f"SELECT * FROM profile({as_sql(across)}, 1.5)")
    heights = [row.roof_z * US_FOOT - TOWN.floor(GABLE) for row in rows]
    assert heights == pytest.approx([6, 7, 8, 7, 6], abs=0.15)


@pytest.mark.parametrize("arguments", [SPOT, f"{LINE}, 0", "'LINESTRING(1 1, 1 1)'"])
def test_profile_says_what_it_needs(hill, arguments):
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="A profile needs"):
        hill.sql(f"SELECT * FROM profile({arguments})")


@pytest.mark.parametrize(
    "call", [f"points_in(public.ST_Buffer({SPOT}, 9))", f"ground_z({SPOT})", f"profile({LINE})"]
)
def test_functions_use_indexes_and_need_no_search_path(hill, call):
    call = sql.SQL(call.replace("::geometry", "::public.geometry"))
    with psycopg.connect(hill.url) as connection:
        connection.execute("SET search_path = ''; SET enable_seqscan = off")
        query = sql.SQL("SELECT count(a) FROM {}.{} AS a").format(
            sql.Identifier(hill.dataset), call
        )
        assert connection.execute(query).fetchone()[0] > 0
        scanned = connection.execute(
            "SELECT relname FROM pg_stat_xact_user_tables WHERE seq_scan > 0"
        ).fetchall()
    assert scanned == [("dataset",)]


@pytest.fixture(scope="module")
def example(hill):
    """Runs a file of the cookbook in `etl psql`, beside a user's tables in another CRS."""
    tables = {
        "parcels": [shapely.box(5, 30, 25, 50), shapely.box(100, 27, 116, 43)],
        "cadastre": [
            *(house.footprint for house in (GABLE, HIP, FLAT, COURTYARD)),
            shapely.box(105, 70, 115, 80),  # demolished
            shapely.box(500, 500, 510, 510),  # beyond the survey
        ],
    }
    for name, shapes in tables.items():
        rows = ", ".join(f"({n}, ST_Transform({as_sql(s)}, 4326))" for n, s in enumerate(shapes))
        hill.sql(f"CREATE TABLE public.{name} (id, geom) AS VALUES {rows}")

    def run(name, *options):
        path = SQL / "examples" / f"{name}.sql"
        out, err = hill.start("psql", "-X", "--csv", *options, "-f", path).communicate()
        assert err == ""
        return list(csv.DictReader(out.splitlines()))

    return run


def numbers(rows, column):
    return [float(row[column]) for row in rows]


def test_tallest(example, hill):
    rows = example("tallest")
    assert rows[0]["key"] == building(hill, COURTYARD).key
    assert numbers(rows, "top_m") == pytest.approx([12, 9, 8, 7, 6], abs=0.7)


def test_solar(example, hill):
    rows = {row["key"]: row for row in example("solar")}
    gable, flat = (rows[building(hill, house).key] for house in (GABLE, FLAT))
    assert numbers([gable, flat], "facing_m2") == pytest.approx(
        [14 * math.hypot(4.5, 3), 0], rel=0.1
    )
    assert numbers([gable, flat], "flat_m2") == pytest.approx([0, 120], rel=0.1)
    assert building(hill, COTTAGE).key not in rows  # its slopes look east and west


def test_plot_ratio(example):
    rows = example("plot_ratio")
    assert numbers(rows, "site_cover") == pytest.approx([120 / 400, 0], rel=0.1)
    assert numbers(rows, "plot_ratio") == pytest.approx([2 * 120 / 400, 0], rel=0.1)


def test_vegetation_cover(example):
    crown = math.pi * 4**2 / 16**2
    assert numbers(example("vegetation_cover"), "cover") == pytest.approx([0, crown], abs=0.05)


def test_flood(example, hill):
    [row] = example("flood", "-v", "level=10.72")
    assert row["key"] == building(hill, FLAT).key
    assert float(row["depth_m"]) == pytest.approx(10.72 - TOWN.ground.height(9, 35), abs=0.1)
    assert example("flood") == []


def test_missing_from_cadastre(example, hill):
    assert [row["key"] for row in example("missing_from_cadastre")] == [building(hill, COTTAGE).key]


def test_footprints_without_building(example):
    assert example("footprints_without_building") == [{"id": "4", "area_m2": "100"}]


def test_worst_fit(example, hill):
    rows = example("worst_fit")
    assert len(rows) == 5
    assert rows[0]["key"] == hill.value("SELECT key FROM buildings ORDER BY rmse_m DESC")
    assert max(numbers(rows, "rmse_m")) < 0.3


def test_open_solids_is_not_misled_by_a_courtyard(example, hill):
    block = building(hill, COURTYARD)
    solid = f"building_id = {block.id} AND lod = 1.2"
    [(whole, is_closed)] = hill.sql(
        f"SELECT geom::text, ST_IsClosed(geom) FROM solids WHERE {solid}"
    )
    assert (is_closed, example("open_solids")) == (False, [])
    without_a_face = r"regexp_replace(ST_AsEWKT(geom), '\(\([^()]*\)\),', '')"
    hill.sql(f"UPDATE solids SET geom = {without_a_face} WHERE {solid}")
    try:
        assert example("open_solids") == [{"key": block.key, "lod": "1.2"}]
    finally:
        hill.sql(f"UPDATE solids SET geom = %s WHERE {solid}", [whole])
