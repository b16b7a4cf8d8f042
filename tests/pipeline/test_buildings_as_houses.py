"""`--buildings houses`, `--parcels` and `block_key`, through `etl run`."""

import json

import numpy as np
import pytest
import shapely
from pyproj import Transformer

from etl.demo import ORIGIN, US_FOOT, write_town
from etl.simulate import Town, houses
from etl.simulate.terraces import Style, terrace

EAVE, DEPTH, FRONTAGE = 6, 10, 6
STYLE = Style((FRONTAGE,) * 2, (1, 1), (EAVE,) * 2, (DEPTH,) * 2, gable_to_street=1)
ROW = terrace(STYLE, 5, x=40, y=30, rotation=20)
VILLA = houses.hip().at(40, 70)
QUICK = "--classes", "keep", "--until", "model", "--cell-size", 40
SIZES = "SELECT count(*) FROM buildings GROUP BY block_key ORDER BY 1"
ROW_AREAS = "SELECT area_m2 FROM buildings WHERE party_wall_m2 > 0 ORDER BY ST_XMin(footprint)"


@pytest.fixture(scope="module")
def tiles(tmp_path_factory):
    folder = tmp_path_factory.mktemp("terrace")
    write_town(Town([*ROW.houses, VILLA]), folder, density=8, labelled=True)
    return folder


@pytest.fixture
def drawn(tmp_path):
    """Writes shapes of the town as GeoJSON in degrees."""

    def write(shapes, ids="aaaaaaaa", shift=0):
        to_degrees = Transformer.from_crs(28992, 4326, always_xy=True).transform
        placed = shapely.transform(shapes, lambda xy: xy + ORIGIN + shift)
        texts = shapely.to_geojson(shapely.transform(placed, to_degrees, interleaved=False))
        features = [
            {"type": "Feature", "properties": {"id": key}, "geometry": json.loads(text)}
            for key, text in zip(ids, texts, strict=False)
        ]
        path = tmp_path / "drawn.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path

    return write


def in_two_lots():
    return [shapely.union_all(lots).convex_hull for lots in (ROW.parcels[:2], ROW.parcels[2:])]


def frontages(city):
    return [area / DEPTH / FRONTAGE for (area,) in city.sql(ROW_AREAS)]


def test_houses_keep_their_blocks_key_and_share_their_walls(city, tiles):
    city.run(tiles, *QUICK)
    blocks = city.sql("SELECT key FROM buildings WHERE block_key = key ORDER BY 1")
    assert len(blocks) == 2
    assert "--from model" in city.etl("run", "--buildings", "houses").err

    city.run(*QUICK, "--buildings", "houses", "--from", "model")
    assert city.sql("SELECT DISTINCT block_key FROM buildings_lod22 ORDER BY 1") == blocks
    assert city.sql(SIZES) == [(1,), (5,)]
    assert frontages(city) == pytest.approx([1] * 5, abs=0.12)
    walls = city.sql("SELECT party_wall_m2 FROM buildings ORDER BY 1")
    assert np.ravel(walls) / (EAVE * DEPTH) == pytest.approx([0, 1, 1, 2, 2, 2], abs=0.15)
    meetings = city.sql("""
        SELECT ST_Relate(a.footprint, b.footprint, 'F***1****') FROM buildings a
        JOIN buildings b ON a.id < b.id AND ST_DWithin(a.footprint, b.footprint, 1)""")
    assert meetings == [(True,)] * 4

    other = city.another()
    other.run(tiles, *QUICK[:-1], 100, "--buildings", "houses")
    shapes = "SELECT block_key, footprint::text FROM buildings ORDER BY 2"
    assert other.sql(shapes) == city.sql(shapes)


def test_parcels_imply_houses_and_stay_until_taken_back(city, tiles, drawn):
    city.run(tiles, *QUICK)
    parcels = drawn(in_two_lots())
    city.run(*QUICK, "--parcels", parcels)
    assert frontages(city) == pytest.approx([2, 3], abs=0.15)
    assert "model:" not in city.run(*QUICK, "--parcels", parcels).err

    city.run(*QUICK, "--buildings", "blocks", "--from", "model")
    assert city.sql(SIZES) == [(1,), (1,)]
    assert "model:" in city.run(*QUICK, "--buildings", "houses", "--parcels", parcels).err
    city.run(*QUICK, "--from", "model")
    assert city.sql(SIZES) == [(1,), (2,)]
    city.run(*QUICK, "--parcels", "none")
    assert city.sql(SIZES) == [(1,), (5,)]


def test_parcels_from_a_table_part_a_survey_in_feet(built, city, tmp_path):
    town = Town(ROW.houses)
    write_town(town, tmp_path, density=8, labelled=True, crs="EPSG:2263", unit=US_FOOT)
    table = f"public.lots_{city.dataset}"
    built.sql(f"CREATE TABLE {table} (geom geometry(Geometry, 2263))")
    lots = shapely.transform(in_two_lots(), lambda xy: (xy + ORIGIN) / US_FOOT)
    bow_tie = shapely.Polygon([(0, 0), (9, 9), (9, 0), (0, 9)])
    for wkb in shapely.to_wkb([*lots, bow_tie, shapely.Point(1, 1), None]):
        built.sql(f"INSERT INTO {table} VALUES (ST_GeomFromWKB(%s, 2263))", [wkb])
    city.run(tmp_path, *QUICK, "--parcels", table)
    assert frontages(city) == pytest.approx([2, 3], abs=0.15)


def test_given_footprints_stay_whole_and_those_that_touch_are_one_block(city, tiles, drawn):
    shapes = [house.footprint for house in ROW.houses]
    shapes = [shapes[0], shapely.union_all(shapes[1:4]).convex_hull, shapes[4], VILLA.footprint]
    city.run(tiles, *QUICK, "--footprints", drawn(shapes, "cdba"), "--buildings", "houses")
    keys = city.sql("SELECT key, block_key FROM buildings ORDER BY key")
    assert keys == [("a", "a"), ("b", "b"), ("c", "b"), ("d", "b")]


def test_parcels_off_the_survey_are_warned_of(city, tiles, drawn):
    said = city.run(tiles, *QUICK, "--parcels", drawn(ROW.parcels, shift=5000)).err
    assert "No parcel in" in said
    assert city.sql(SIZES) == [(1,), (5,)]


def test_bad_parcels_are_refused_and_change_nothing(city, tiles, drawn, tmp_path):
    city.run(tiles, *QUICK)
    before = city.sql("SELECT dataset::text FROM dataset"), city.fingerprint()
    (broken := tmp_path / "lots.gpkg").write_text("not a GeoPackage")
    for words, cause in [
        (["--parcels", "absent.gpkg"], "The parcels absent.gpkg are neither a file nor a table"),
        (["--parcels", broken], f"cannot read the parcels {broken}"),
        (["--parcels", drawn(shapely.boundary(ROW.parcels))], "leave --parcels out"),
        (["--parcels", broken, "--buildings", "blocks"], "Leave it or --buildings out"),
        (["--parcel-layer", "lots"], "describes --parcels"),
    ]:
        result = city.etl("run", *words)
        assert (result.status, cause in result.err) == (2, True), result.err
    assert (city.sql("SELECT dataset::text FROM dataset"), city.fingerprint()) == before
