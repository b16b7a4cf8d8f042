import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

import laspy
import numpy as np
import psycopg
import pytest
import rasterio
import shapely
from matplotlib.image import imread
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from etl.demo import US_FOOT
from etl.simulate import Ground, Town
from tests.clients.hillside import GABLE, SRID, TOWN, as_sql, building, placed, write_tiles

LAYERS = {
    "buildings_lod0": "3D Polygon",
    "buildings_lod12": "3D Multi Polygon",
    "buildings_lod13": "3D Multi Polygon",
    "buildings_lod22": "3D Multi Polygon",
    "roof_faces": "3D Polygon",
    "terrain_mesh": "3D Multi Polygon",
    "cell_progress": "Polygon",
}
ON_A_ROOF = shapely.Point(42, 22.5)
GROUND_THERE = (10 + 0.02 * 42 + 0.01 * 22.5) / US_FOOT
WITHOUT_NEWS = "[core]\nNewsFeed\\httpsfeedqgisorg\\disabled=true\n"  # or QGIS would go online
SYSTEM_PYTHON = "/usr/bin/python3"  # Debian's python3-qgis is for this one


def test_every_geometry_is_declared(hill):
    query = "SELECT srid, type FROM geometry_columns WHERE f_table_schema = current_schema"
    declared = hill.sql(query)
    assert {row.srid for row in declared} == {SRID}
    assert "GEOMETRY" not in {row.type for row in declared}


def test_ogrinfo_lists_the_layers_with_z(reader, client):
    listing = client(reader.url, "ogrinfo", "-ro", "PG:")
    for name, shape in LAYERS.items():
        assert f"{reader.dataset}.{name} ({shape})" in listing


def test_ogr2ogr_copies_a_building_with_its_heights(built, client):
    row = built.sql("SELECT *, ST_PointOnSurface(footprint)::text AS spot FROM buildings")[0]
    window = shapely.from_wkb(row.spot).buffer(1).bounds
    layer = f"{built.dataset}.buildings_lod22"
    text = client(
        built.url, "ogr2ogr", "-f", "GeoJSON", "/vsistdout/", "-spat", *window, "PG:", layer
    )
    [feature] = json.loads(text)["features"]
    heights = shapely.get_coordinates(shapely.geometry.shape(feature["geometry"]), include_z=True)[
        :, 2
    ]
    assert feature["properties"]["key"] == row.key
    assert (heights.min(), heights.max()) == pytest.approx((row.ground_z, row.ridge_z), abs=0.01)


@pytest.mark.parametrize("layer", LAYERS)
def test_identify_finds_one_feature_by_an_index(reader, layer):
    query = f"SELECT id FROM {layer} WHERE ST_Intersects(geom, ST_Expand({as_sql(ON_A_ROOF)}, 0.1))"
    assert len(reader.sql(query)) == 1
    unwilling = make_conninfo(reader.url, options="-c enable_seqscan=off -c enable_indexscan=off")
    plan = type(reader)(unwilling, reader.dataset).sql(f"EXPLAIN {query}")
    assert any("Index Cond" in line and "&&" in line for (line,) in plan)


def test_pdal_reads_the_patches(reader, labelled_tiles, client, pdal, tmp_path):
    source = {"type": "readers.pgpointcloud", "connection": "application_name=pdal"}
    source |= {"schema": reader.dataset, "table": "patches", "column": "pa"}
    target = {"filename": str(tmp_path / "points.csv"), "order": "X,Y,Z,Classification"}
    target |= {"type": "writers.text", "keep_unspecified": False}
    client(reader.url, pdal.program, "pipeline", "--stdin", input=json.dumps([source, target]))
    found = np.loadtxt(target["filename"], delimiter=",", skiprows=1)
    tiles = [laspy.read(path) for path in labelled_tiles.iterdir()]
    expected = np.vstack([np.column_stack([tile.xyz, tile.classification]) for tile in tiles])
    assert sorted(found.tolist()) == sorted(expected.round(3).tolist())


def test_reader_can_ask_and_export(reader, tmp_path):
    assert "finished" in reader.ok("status").out
    assert reader.value("SELECT count(*) FROM buildings, points_of(id)") > 3000
    assert "5 buildings" in reader.ok("export", tmp_path / "city.city.json").out


def test_reader_can_change_nothing(reader):
    for statement in ("DELETE FROM buildings", "CREATE TABLE mine ()", "DROP VIEW roof_faces"):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            reader.sql(statement)
    for words in (["drop", "--yes", "--cascade"], ["run", "--from", "model"]):
        assert reader.etl(*words).status == 2
    assert reader.value("SELECT count(*) FROM solids") == 15


def test_readers_password_changes_only_when_asked(hill):
    def url(*words):
        return hill.ok("db", "reader", "guest", *words).out.strip()

    first = url()
    assert "password" not in conninfo_to_dict(url())
    psycopg.connect(first).close()
    psycopg.connect(url("--new-password")).close()
    with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
        psycopg.connect(first)


def test_owner_is_not_made_a_reader(hill):
    refusal = hill.etl("db", "reader", "etl", "--new-password")
    assert (refusal.status, "can change the dataset" in refusal.err) == (2, True)
    assert hill.value("SELECT 1") == 1


def test_pgpass_line_lets_a_client_in(reader, tmp_path):
    passfile = tmp_path / "pgpass"
    passfile.touch(mode=0o600)
    passfile.write_text(reader.ok("db", "pgpass").out)
    with psycopg.connect(reader.url, password="", passfile=str(passfile)) as connection:
        assert connection.info.user == "Map 'user'"


def test_project_names_the_layers_and_no_password(reader, tmp_path):
    reader.ok("export", tmp_path / "city.qgz")
    text = ZipFile(tmp_path / "city.qgz").read("city.qgs").decode()
    sources = [node.text for node in ElementTree.fromstring(text).iter("datasource")]
    named = {re.search(r'(\w+)\)?" \(geom\)$|$', source)[1] or source for source in sources}
    findings, scenery = {"misses", "review", "edits", "differences"}, {"water", "bridges", "trees"}
    assert named == {*LAYERS, *findings, *scenery, "patches", "attachment:terrain.tif"}
    with rasterio.open(f"/vsizip/{{{tmp_path}/city.qgz}}/terrain.tif") as raster:
        [[ground]] = raster.sample(placed(ON_A_ROOF).coords)
    assert ground == pytest.approx(GROUND_THERE, abs=0.5)
    assert conninfo_to_dict(reader.url)["password"] not in text


@pytest.fixture
def qgis():
    if subprocess.run(["env", SYSTEM_PYTHON, "-c", "import qgis"], capture_output=True).returncode:
        pytest.skip("python3-qgis is not installed")


@pytest.mark.slow
def test_qgis_opens_draws_identifies_and_edits(qgis, hill, client, tmp_path):
    project, picture = tmp_path / "city.qgz", tmp_path / "city.png"
    editor = type(hill)(hill.ok("db", "editor").out.strip(), hill.dataset)
    editor.ok("export", project)
    arguments = (
        Path(__file__).with_name("in_qgis.py"),
        project,
        picture,
        *placed(ON_A_ROOF).coords[0],
    )
    headless = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path)}
    found = json.loads(client(editor.url, SYSTEM_PYTHON, *arguments, env=headless, timeout=120))
    layers = found["layers"]
    assert {(layer["valid"], layer["crs"]) for layer in layers.values()} == {(True, f"EPSG:{SRID}")}
    flat = {"Edits", "Differences", "Misses", "To review", "Cell progress"}
    flat |= {"Points", "Water", "Bridges"}
    assert {name for name in layers if not layers[name]["has_z"]} == flat
    for name in ("Footprints", "Buildings LoD1.2", "Buildings LoD1.3", "Buildings LoD2.2"):
        assert layers[name]["identified"] == [building(hill, GABLE).id]
    assert [name for name in layers if layers[name]["drawn"]] == ["Edits"]
    assert layers["Edits"]["widgets"]["action"] == "ValueMap"
    assert hill.sql("DELETE FROM edits RETURNING action, note") == [("accept", None)]
    for name in ("Roof faces", "Terrain", "Cell progress"):
        assert len(layers[name]["identified"]) == 1
    assert layers["Buildings LoD2.2"]["in_3d"]
    red, green, blue = imread(picture)[:, :, :3].T
    built_up = sum(house.footprint.area for house in TOWN.houses) / (120 * 90)
    assert (red > green + 0.08).mean() == pytest.approx(built_up, rel=0.3)
    assert (green > blue + 0.03).mean() > 0.9
    assert found["ground"] == pytest.approx([GROUND_THERE] * 2, abs=0.5)
    red, green, blue = imread(tmp_path / "city-points.png")[:, :, :3].T
    is_point, is_red = blue < 0.7, green < blue + 0.05
    assert is_red[is_point].mean() == pytest.approx(built_up, rel=0.3)


@pytest.mark.slow
def test_qgis_3d_view_has_coloured_buildings_and_ground_below_zero(qgis, city, client, tmp_path):
    if not (shutil.which("qgis") and shutil.which("xvfb-run")):
        pytest.skip("qgis and xvfb are not installed")
    polder = Town(TOWN.objects, Ground.flat(-3), TOWN.bounds)
    city.run(write_tiles(tmp_path / "tiles", polder), "--classes", "keep", "--lod", 1)
    city.ok("export", project := tmp_path / "city.qgz")
    (settings := tmp_path / "offline.ini").write_text(WITHOUT_NEWS)
    words = "--nologo", "--noplugins", "--noversioncheck", "--globalsettingsfile", settings
    script = Path(__file__).with_name("in_qgis_3d.py")
    screen = "xvfb-run", "--auto-servernum", "--server-args=-screen 0 1500x700x24"
    variables = {"PROJECT": project, "PICTURE": tmp_path / "3d.png", "HOME": tmp_path}
    variables |= {"PATH": os.defpath}  # or QGIS would take this environment's Python for its own
    client(city.url, *screen, "qgis", *words, "--code", script, env=variables, timeout=300)
    red, green, blue = imread(tmp_path / "3d.png")[:, :, :3].T
    assert ((red > green) & (red > blue + 0.25)).mean() > 0.02
    assert ((green > red) & (green > blue + 0.05)).mean() > 0.2
