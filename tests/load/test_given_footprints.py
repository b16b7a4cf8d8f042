"""Footprints from files and tables, through `etl run`."""

import json

import numpy as np
import pyogrio
import pytest
import shapely
from psycopg.conninfo import conninfo_to_dict
from pyproj import CRS, Transformer

from etl.demo import ORIGIN

IDS = ["Église", "b'; --"]
STORED = "SELECT key, ST_AsBinary(geom) FROM footprints ORDER BY ST_XMin(geom)"


@pytest.fixture
def shapes(hamlet):
    """Gives the hamlet's true footprints in a CRS."""

    def moved(crs=28992):
        to_crs = Transformer.from_crs(28992, crs, always_xy=True).transform
        outlines = [house.footprint for house in hamlet.houses]
        return shapely.transform(
            outlines, lambda x, y: to_crs(x + ORIGIN[0], y + ORIGIN[1]), interleaved=False
        )

    return moved


@pytest.fixture
def check(city, load, tile, shapes):
    """Loads the hamlet with some footprints, which must land on the true ones."""

    def run(*words, ids=IDS):
        said = load(tile(), "--footprints", *words)
        keys, wkbs = zip(*city.sql(STORED), strict=True)
        assert list(keys) == ids
        assert shapely.hausdorff_distance(shapely.from_wkb(wkbs), shapes()).max() < 0.01
        assert "warning" not in said
        return said

    return run


@pytest.fixture
def cadastre(built, city, shapes):
    """A table in another CRS, in a schema whose name needs quotes."""
    schema = f"Land {city.dataset}"
    built.sql(f"""CREATE SCHEMA "{schema}"; CREATE TABLE "{schema}".lots (
        gid int PRIMARY KEY, "Name" text, top numeric, shape geometry(MultiPolygon, 25831))""")
    for row in zip([7, 8], IDS, [5.5, None], shapely.to_wkb(shapes(25831)), strict=True):
        values = "%s, %s, %s, ST_Multi(ST_GeomFromWKB(%s, 25831))"
        built.sql(f'INSERT INTO "{schema}".lots VALUES ({values})', row)
    return f"{schema}.lots"


def geojson(shapes, ids=IDS):
    features = [
        {"type": "Feature", "properties": {"ID": key}, "geometry": shape.__geo_interface__}
        for key, shape in zip(ids, shapes, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)


def write_layer(path, shapes, crs, layer=None):
    values = [np.array(IDS, object)]
    wkbs = shapely.to_wkb(shapes)
    pyogrio.raw.write(path, wkbs, values, ["id"], layer=layer, geometry_type="Polygon", crs=crs)


@pytest.mark.parametrize(("crs", "encoding"), [(4326, "utf-16"), (28992, "cp1252")])
def test_geojson_is_in_degrees_unless_its_numbers_cannot_be(check, shapes, tmp_path, crs, encoding):
    (tmp_path / "a.geojson").write_text(geojson(shapes(crs)), encoding)
    check(tmp_path / "a.geojson")


def test_shapefile_is_reprojected(check, shapes, tmp_path):
    write_layer(tmp_path / "a.shp", shapes(3857), "EPSG:3857")
    check(tmp_path / "a.shp")


def test_one_of_several_layers_must_be_named(check, refused, shapes, tile, tmp_path):
    for layer in ("old", "new"):
        write_layer(tmp_path / "a.gpkg", shapes(), "EPSG:28992", layer)
    assert "layers: old, new" in refused(tile(), "--footprints", tmp_path / "a.gpkg")
    check(tmp_path / "a.gpkg", "--footprint-layer", "new")


def test_spreadsheet_with_wkt_and_a_prj(city, check, shapes, tmp_path):
    rows = [f'"{key}";6,5;{shape.wkt}' for key, shape in zip(IDS, shapes(25831), strict=True)]
    text = "\n".join(["Cadastre;;", "Id;Höhe;Outline", *rows, ";;"])
    (tmp_path / "a.csv").write_text(text, "cp1252", newline="\r\n")
    (tmp_path / "a.prj").write_text(CRS(25831).to_wkt("WKT1_ESRI"))
    check(tmp_path / "a.csv", "--footprint-height", "höhe")
    assert city.sql("SELECT DISTINCT height_m FROM footprints") == [(6.5,)]


def test_broken_first_polygon_is_recorded_and_not_taken_for_the_header(
    city, load, shapes, tile, tmp_path
):
    (tmp_path / "a.csv").write_text(f'id,wkt\nbad,POLYGON ((1\ngood,"{shapes()[0].wkt}"\n')
    load(tile(), "--footprints", tmp_path / "a.csv")
    rows = city.sql("SELECT key, note IS NULL AS is_sound FROM footprints ORDER BY key")
    assert rows == [("bad", False), ("good", True)]


def test_footprints_that_miss_the_survey_get_a_warning(load, shapes, tile, tmp_path):
    (tmp_path / "a.csv").write_text(f'id,wkt\n1,"{shapes(25831)[0].wkt}"\n')
    assert "lies in the survey" in load(tile(), "--footprints", tmp_path / "a.csv")


def test_repeated_ids_are_named(refused, shapes, tile, tmp_path):
    (tmp_path / "a.json").write_text(geojson(shapes(), ["twin", "twin"]), "utf-8")
    assert "ids repeat: twin" in refused(tile(), "--footprints", tmp_path / "a.json")


def test_table_in_our_own_database_is_known_by_its_primary_key(city, check, cadastre):
    check(cadastre, "--footprint-height", "top", ids=["7", "8"])
    assert city.sql("SELECT height_m FROM footprints ORDER BY key") == [(5.5,), (None,)]
    city.run()
    assert city.sql("SELECT key, round(area_m2) FROM buildings ORDER BY 1") == [
        ("7", 96),
        ("8", 90),
    ]


def test_table_behind_a_url_leaks_no_password(built, city, check, refused, tile, cadastre):
    role, schema = city.dataset, cadastre.partition(".")[0]
    built.sql(f"CREATE ROLE {role} LOGIN PASSWORD 'hush-hush'")
    url = "postgresql://{}:hush-hush@{host}:{port}/{dbname}".format
    url = url(role, **conninfo_to_dict(city.url))
    layer = "--footprint-layer", cadastre
    mistakes = {
        "--footprint-layer, such as": (url,),
        "has no table absent": (url, "--footprint-layer", "absent"),
        "GRANT SELECT": (url, *layer),
        "Check --footprints": (url.replace("hush@", "hush-not@"), *layer),
        "neither a file nor a table": (url.replace("postgresql", "postgis"), *layer),
    }
    for cause, words in mistakes.items():
        said = refused(tile(), "--footprints", *words)
        assert cause in said
        assert "hush" not in said
    built.sql(
        f'GRANT USAGE ON SCHEMA "{schema}" TO {role}; GRANT SELECT ON "{schema}".lots TO {role}'
    )
    assert "hush" not in check(url, *layer, "--footprint-id", "name")
    kept = city.sql("SELECT d::text, t::text, f::text FROM dataset d, tiles t, footprints f")
    assert "hush" not in str(kept)


def test_fields_of_any_type_become_attributes(city, check, shapes, tmp_path):
    fields = {
        "id": np.array(IDS, object),
        "built": np.array(["1923-05-01", "NaT"], "datetime64[D]"),
        "share": np.array([0.1, np.nan], np.float32),
        "homes": np.array([3, 2**40]),
        'a "name"': np.array(["Zoë; --", None], object),
    }
    wkbs, path = shapely.to_wkb(shapes()), tmp_path / "a.gpkg"
    pyogrio.raw.write(
        path, wkbs, [*fields.values()], [*fields], geometry_type="Polygon", crs="EPSG:28992"
    )
    check(path)
    assert city.sql("SELECT attributes FROM footprints ORDER BY ST_XMin(geom)") == [
        ({"built": "1923-05-01", "share": 0.1, "homes": 3, 'a "name"': "Zoë; --"},),
        ({"built": None, "share": None, "homes": 2**40, 'a "name"': None},),
    ]


def test_changed_field_of_a_table_is_noticed(built, city, check, cadastre):
    for top in (5.5, 7):
        built.sql(f'UPDATE "{cadastre.partition(".")[0]}".lots SET top = {top}')
        check(cadastre, "--footprint-id", "name")
        assert city.value("SELECT attributes FROM footprints ORDER BY id") == {"gid": 7, "top": top}


@pytest.mark.parametrize("heading", [{"type": "FEATURE"}, {"TYPE": "feature"}, {}])
def test_geojson_feature_is_read_however_it_gives_its_type(check, shapes, tmp_path, heading):
    features = [
        head | {"properties": {"id": key}, "geometry": shape.__geo_interface__}
        for head, key, shape in zip([{"type": "Feature"}, heading], IDS, shapes(), strict=True)
    ]
    path = tmp_path / "a.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    check(path)
