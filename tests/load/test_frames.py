"""Coordinate systems and units, through `etl run`."""

import json
import os
import re
import socket
import subprocess
from dataclasses import replace
from hashlib import sha256

import laspy
import numpy as np
import pytest
from pyproj import CRS, Transformer

from etl.demo import ORIGIN, US_FOOT
from tests.load.test_crs import UTM_17_SPELT_OUT, geokeys, wkt

RD = "EPSG:28992"
UTM_17 = {"crs": None, "origin": (500_000, 4_300_000), "point_format": 1}


@pytest.fixture
def reprojected(survey, tmp_path):
    """Writes the hamlet, or a part of it, in another CRS."""

    def write(name, crs, points=survey):
        to_crs = Transformer.from_crs(RD, crs, always_xy=True)
        x, y = to_crs.transform(points.x + ORIGIN[0], points.y + ORIGIN[1])
        header = laspy.LasHeader(point_format=6)
        step = 1e-9 if CRS(crs).is_geographic else 1e-4
        header.scales, header.offsets = [step, step, 1e-3], [x[0], y[0], 0]
        header.global_encoding.gps_time_type = laspy.header.GpsTimeType.STANDARD
        header.add_crs(CRS(crs))
        tile = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(x), header=header))
        tile.x, tile.y, tile.z = x, y, points.z
        tile.write(tmp_path / name)
        return tmp_path / name

    return write


@pytest.fixture
def extent(city):
    """The stored points' least and greatest X, Y and Z."""
    query = "SELECT min(PC_PatchMin(pa, %s))::float, max(PC_PatchMax(pa, %s))::float FROM patches"
    return lambda: np.array([city.sql(query, [axis, axis])[0] for axis in "XYZ"])


def ends(*axes):
    return pytest.approx(np.array([(axis.min(), axis.max()) for axis in axes]), abs=0.002)


def with_records(path, records):
    tile = laspy.read(path)
    tile.vlrs.extend(records)
    tile.write(path)
    return path


def srid(city):
    return city.value("SELECT ST_SRID(geom) FROM cells")


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_degrees_and_web_mercator_go_to_the_utm_zone(city, load, reprojected, extent, survey, crs):
    assert f"({crs}) to WGS 84 / UTM zone 31N" in load(reprojected("a.laz", crs))
    x, y = Transformer.from_crs(RD, 32631).transform(survey.x + ORIGIN[0], survey.y + ORIGIN[1])
    assert (srid(city), extent()) == (32631, ends(x, y, survey.z))


def test_latitude_may_come_first_in_text(load, extent, tmp_path):
    (tmp_path / "a.csv").write_text("Latitude,Longitude,Height\n0,3,7\n")
    load(tmp_path, "--crs", "EPSG:4326")
    assert extent()[:, 0].tolist() == [500_000, 0, 7]


def test_degrees_without_a_header_get_a_warning_about_their_order(load, tmp_path):
    (tmp_path / "a.xyz").write_text("52.1 4.3 7.5\n")
    assert "first column is taken as longitude" in load(tmp_path, "--crs", "EPSG:4326")


def test_tiles_in_different_systems_meet_in_that_of_most_points(
    city, load, tile, reprojected, extent, survey, tmp_path
):
    tile("west.laz", survey[survey.x < 40])
    reprojected("east.laz", "EPSG:25831", survey[survey.x >= 40])
    assert "Reprojecting from ETRS89 / UTM zone 31N" in load(tmp_path)
    expected = ends(survey.x + ORIGIN[0], survey.y + ORIGIN[1], survey.z)
    assert (srid(city), extent()) == (28992, expected)


def test_compound_crs_keeps_its_heights_in_feet(city, load, tile, extent, survey, tmp_path):
    in_feet = replace(survey, z=survey.z / US_FOOT)
    path = with_records(tile(points=in_feet, **UTM_17), geokeys({3072: 26917, 4096: 6360}))
    city.run(path, "--until", "model")
    assert extent()[2:] == ends(in_feet.z)
    assert city.value("SELECT min(height_m) FROM buildings") == pytest.approx(6, abs=0.1)
    city.ok("export", tmp_path / "out.las")
    exported = laspy.read(tmp_path / "out.las").header.parse_crs()
    assert [part.to_epsg() for part in exported.sub_crs_list] == [26917, 6360]


def test_heights_in_feet_without_a_vertical_system_become_metres(load, tile, table, extent, survey):
    in_feet = replace(survey, z=survey.z / 0.3048)
    keyed = with_records(tile(points=in_feet, **UTM_17), geokeys({3072: 26917, 4099: 9002}))
    text = table(header="X (m),Y (m),Z (ft)", origin=UTM_17["origin"], z_unit=0.3048)
    load(keyed, text, "--crs", "EPSG:26917")
    assert extent()[2:] == ends(survey.z)


def test_header_in_feet_contradicts_a_crs_in_metres(refused, table):
    assert "units of 0.3048 m" in refused(table(header="x_ft,y_ft,z_ft"), "--crs", RD)


def test_crs_without_a_code_gets_an_srid_that_postgis_can_use(city, load, tile):
    keys = geokeys(UTM_17_SPELT_OUT | {3080: -80.25, 3081: 40.0, 3083: 4_300_000.0})
    path = with_records(tile(**UTM_17), keys)
    load(path)
    query = """SELECT ST_X(corner), ST_Y(corner)
        FROM ST_Transform(ST_SetSRID(ST_Point(500000, 4300000), %s), 4326) AS corner"""
    assert city.sql(query, [srid(city)])[0] == pytest.approx((-80.25, 40))
    second = city.another()
    second.run(path, "--until", "load")
    assert srid(second) == srid(city) > 900_000


def test_projection_that_is_not_understood_asks_for_the_crs(refused, tile):
    assert "--crs" in refused(with_records(tile(**UTM_17), geokeys(UTM_17_SPELT_OUT | {3075: 27})))


def test_wkt_serves_beside_empty_keys(city, load, tile):
    load(with_records(tile(crs=None, point_format=1), geokeys({}) + wkt(28992)))
    assert srid(city) == 28992


def test_without_a_crs_it_is_asked_for_and_a_prj_will_do(city, load, refused, table):
    path = table()
    assert "Pass --crs" in refused(path)
    path.with_suffix(".PRJ").write_text(CRS(RD).to_wkt("WKT1_ESRI"))
    load(path)
    assert srid(city) == 28992


@pytest.mark.parametrize("crs", ["EPSG:99999", "EPSG:5709", "absent.prj"])
def test_unusable_crs_is_refused_even_when_bad_files_are_skipped(refused, table, crs):
    assert f"--crs {crs} is no map CRS" in refused(table(), "--crs", crs, "--skip-bad-files")


def test_projected_coordinates_are_not_taken_for_degrees(refused, table):
    assert "its coordinates are not" in refused(table(), "--crs", "EPSG:4326")


@pytest.mark.parametrize(
    ("own", "given", "warning"),
    [
        ("EPSG:32631", RD, "lie outside the area where Amersfoort"),
        ("EPSG:32631", "EPSG:25831", "--crs overrules its own CRS, WGS 84 / UTM zone 31N"),
        ("EPSG:4326", "local", "look like degrees"),
    ],
)
def test_coordinates_that_look_wrong_get_a_warning(city, load, reprojected, own, given, warning):
    assert warning in load(reprojected("a.laz", own), "--crs", given)
    assert warning in city.ok("status").out


def test_place_is_checked_without_fetching_a_grid(city, tile, monkeypatch):
    kentucky = tile("a.laz", crs="EPSG:26916", origin=(716_000, 4_229_000))
    with socket.socket() as offline:
        offline.bind(("127.0.0.1", 0))  # and never listens
        monkeypatch.setenv("PROJ_NETWORK", "ON")  # as in a conda environment
        monkeypatch.setenv("PROJ_NETWORK_ENDPOINT", f"http://127.0.0.1:{offline.getsockname()[1]}")
        run = city.start("run", kentucky, "--until", "load")
        assert "warning" not in run.communicate()[1] and run.returncode == 0


def test_missing_datum_grid_is_named_with_a_command_that_fetches_it(load, tile, tmp_path):
    kansas = 500_000, 4_300_000
    load(tile("new.laz", crs="EPSG:26914", origin=kansas))
    said = load(tile("old.laz", crs="EPSG:26714", origin=kansas))
    command = re.search("Fetch it with `(.*?)`", said)[1]
    grids = re.findall(r"--file (us_noaa_\S+)", command)

    # A folder stands in for PROJ's download site.
    site, home = tmp_path / "site", tmp_path / "proj"
    site.mkdir()
    facts = {"source_id": "us_noaa", "sha256sum": sha256(b"shifts").hexdigest()}
    catalogue = [{"properties": facts | {"name": grid}} for grid in [*grids, "other.tif"]]
    (site / "files.geojson").write_text(json.dumps({"features": catalogue}))
    for grid in grids:
        (site / grid).write_text("shifts")
    variables = {"PROJ_USER_WRITABLE_DIRECTORY": str(home), "PROJ_NETWORK_ENDPOINT": site.as_uri()}
    subprocess.run(command, shell=True, env=os.environ | variables, check=True)
    assert any("conus" in grid for grid in grids)
    assert sorted(path.name for path in home.glob("*.tif")) == sorted(grids)
