"""Polygons and boxes as people save and type them, and the limits on those."""

import zipfile

import pyogrio
import pytest
import shapely

from etl.errors import UserError
from etl.load import features
from etl.load.footprint_fields import as_attributes
from etl.load.footprint_files import read_file
from etl.options.bbox import as_bounds
from etl.options.config import read_config

PLOT = shapely.box(5, 52, 5.5, 52.25)
HEXADECIMAL = shapely.to_wkb(shapely.set_srid(PLOT, 4326), hex=True, include_srid=True)


def read(path):
    found = read_file(path, None, "parcel")
    return list(shapely.force_2d(shapely.from_wkb(found.wkbs))), found.crs and found.crs.to_epsg()


def save(path, *shapes):
    kind, wkbs = shapes[0].geom_type, [shape.wkb for shape in shapes]
    pyogrio.raw.write(path, wkbs, [], [], geometry_type=kind, crs="EPSG:4326")
    return path


@pytest.mark.parametrize(
    ("name", "text", "srid"),
    [
        ("a.csv", f'id,geom\n1,"SRID=4326;{PLOT.wkt}"\n', 4326),
        ("a.csv", f'id;geom\n1;"srid=4326;{PLOT.wkt}"\n', 4326),
        ("a.csv", f"id,geom\n1,{HEXADECIMAL}\n", 4326),
        ("a.WKT", f"SRID=4326;{PLOT.wkt}\r\n", 4326),
        ("a.txt", PLOT.wkt, None),
    ],
)
def test_polygon_is_read_as_postgis_or_a_gis_gives_it(tmp_path, name, text, srid):
    (tmp_path / name).write_text(text)
    assert read(tmp_path / name) == ([PLOT], srid)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ("CURVEPOLYGON(CIRCULARSTRING(0 0,4 0,4 4,0 4,0 0))", "curve in line 3"),
        (f"SRID=28992;{PLOT.wkt}", "SRIDs 4326 and 28992"),
    ],
)
def test_table_that_cannot_be_taken_whole_is_refused(tmp_path, second, cause):
    (tmp_path / "a.csv").write_text(f'id,geom\n1,{HEXADECIMAL}\n2,"{second}"\n')
    with pytest.raises(UserError, match=cause):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize("folder", ["", "Plots 2024/"])
def test_zipped_shapefile_is_found_in_its_folder(tmp_path, folder):
    save(tmp_path / "a.shp", PLOT)
    with zipfile.ZipFile(tmp_path / "plots.zip", "w") as archive:
        archive.writestr(f"__MACOSX/{folder}._a.shp", "")
        for part in tmp_path.glob("a.*"):
            archive.write(part, folder + part.name)
    [shape], srid = read(tmp_path / "plots.zip")
    assert shape.equals(PLOT) and srid == 4326


def test_shapefile_that_was_sent_alone_is_refused_plainly(tmp_path):
    save(tmp_path / "a.shp", PLOT).with_suffix(".shx").unlink()
    with pytest.raises(UserError, match=r"lacks its \.shx"):
        read(tmp_path / "a.shp")


def test_closed_line_from_cad_is_a_polygon(tmp_path):
    lines = shapely.LineString(PLOT.exterior), shapely.LineString([(0, 0), (1, 1)])
    assert read(save(tmp_path / "a.dxf", *lines))[0] == [PLOT, lines[1]]


def test_parcel_without_a_polygon_gets_a_warning(load, tile, tmp_path):
    plot = shapely.box(160_000, 500_000, 160_030, 500_030)
    (tmp_path / "a.csv").write_text(f'id,wkt\n1,"{plot.wkt}"\n2,"POLYGON ((1 2"\n')
    assert "feature 2: no polygon" in load(tile(), "--parcels", tmp_path / "a.csv")


@pytest.mark.parametrize(
    "text",
    [
        "[-1.5, 2, 3, 4]",
        "BOX(-1.5 2,3 4)",
        "(-1.5, 2.0) - (3.0, 4.0)",
        "-1.5,2 : 3,4",
        "([-1.5, 3], [2, 4])",
        "\N{MINUS SIGN}1,5; 2; 3; 4",
    ],
)
def test_box_is_read_as_other_programs_print_it(text):
    assert as_bounds(text) == (-1.5, 2, 3, 4)


def test_box_from_a_qgis_dialog_is_not_taken_in_the_wrong_order():
    with pytest.raises(UserError, match="WEST,SOUTH,EAST,NORTH"):
        as_bounds("1,2,3,4 [EPSG:28992]")


def test_too_many_features_are_refused(refused, built, tile, tmp_path, monkeypatch):
    monkeypatch.setattr(features, "MAX_FEATURES", 1)
    (tmp_path / "a.wkt").write_text(f"{PLOT.wkt}\n" * 2)
    table = "public.too_many"
    built.sql(f"CREATE TABLE {table} AS SELECT footprint FROM buildings")
    for source in (tmp_path / "a.wkt", save(tmp_path / "a.gpkg", PLOT, PLOT), table):
        assert "and the limit is 1." in refused(tile(), "--footprints", source)
    built.sql(f"DROP TABLE {table}")


def test_field_with_a_photo_is_left_out_and_deep_json_is_kept_as_text(caplog):
    deep = [1]
    for _ in range(600):
        deep = [deep]
    [fields] = as_attributes({"photo": [bytes(60_000)], "year": [1901], "deep": [deep]}, 1)
    assert list(fields) == ["year", "deep"]
    assert "field photo is left out" in caplog.text


def test_tile_given_as_a_job_file_is_refused_unread(tmp_path):
    with (tmp_path / "a.laz").open("wb") as file:
        file.truncate(1 << 36)
    with pytest.raises(UserError, match="over 10,000,000 bytes"):
        read_config(tmp_path / "a.laz")
