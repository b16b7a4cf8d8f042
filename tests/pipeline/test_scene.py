"""Water, bridges and trees in a run: without seams, incrementally, and in the exports."""

import json
from dataclasses import replace

import jsonschema
import numpy as np
import pyogrio
import pytest
import shapely
import trimesh

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class
from tests.support import RESULTS
from tests.waterside import (
    CANAL,
    CANAL_BOUNDS,
    DECK,
    LEVEL,
    TREES,
    canal_town,
    flooded,
    surveyed,
    write_strips,
)

QUICK = "--crs", "local", "--lod", 1
TABLES = "water", "bridges", "trees"


@pytest.fixture(scope="module")
def tiles(tmp_path_factory):
    return write_strips(canal_town(), tmp_path_factory.mktemp("canal"), [90])


@pytest.fixture(scope="module")
def town(built, tiles):
    city = built.another()
    city.run(*tiles, *QUICK, "--cell-size", 40)
    return city


def shape(city, table):
    return shapely.from_wkb(city.value(f"SELECT ST_AsBinary(ST_Union(geom)) FROM {table}"))


def scene(city):
    return {name: city.sql(RESULTS[name]) for name in (*TABLES, "classes")}


def counts(city):
    return [city.value(f"SELECT count(*) FROM {table}") for table in TABLES]


def terrain_at(city, places):
    query = """
        SELECT ground_z(ST_SetSRID(ST_MakePoint(x, y), srid))
        FROM dataset, unnest(%s::float8[], %s::float8[]) AS place (x, y)"""
    return np.array([z for (z,) in city.sql(query, np.transpose(places).tolist())], float)


def test_a_canal_across_cells_is_one_row_with_its_bridge_and_trees(town):
    [(level, area)] = town.sql("SELECT level_z, area_m2 FROM water")
    assert level == pytest.approx(LEVEL, abs=0.05)
    assert area == pytest.approx((CANAL & shapely.box(*CANAL_BOUNDS)).area, rel=0.1)
    [(deck_z, area)] = town.sql("SELECT deck_z, area_m2 FROM bridges")
    assert (deck_z, area) == (pytest.approx(0, abs=0.1), pytest.approx(DECK.area, rel=0.25))
    trees = town.sql("SELECT ST_X(geom), ST_Y(geom), height_m FROM trees ORDER BY 1")
    assert np.array(trees) == pytest.approx(np.array([(*k, v) for k, v in TREES.items()]), abs=1.5)
    assert "water 1, bridges 1, trees 2" in town.ok("status").out


def test_the_terrain_is_flat_in_the_water_and_under_the_bridge_and_breaks_at_the_bank(town):
    water = shape(town, "water") & shapely.box(*CANAL_BOUNDS.grown(-2))
    wet = shapely.get_coordinates(water.buffer(-0.2).segmentize(3))
    level = town.value("SELECT level_z FROM water")
    assert terrain_at(town, [*wet, DECK.centroid.coords[0]]) == pytest.approx(level, abs=0.001)
    quays = CANAL.buffer(2.5).exterior & shapely.box(*CANAL_BOUNDS.grown(-2))
    assert terrain_at(town, shapely.get_coordinates(quays.segmentize(3))) == pytest.approx(
        0, abs=0.3
    )


def test_the_points_of_the_deck_and_no_others_get_class_17(town, tmp_path):
    points = town.points(tmp_path)
    marked = np.asarray(points.classification) == Class.BRIDGE
    x, y = np.array(points.x), np.array(points.y)
    assert marked[shapely.contains_xy(DECK.buffer(-1.5), x, y)].mean() > 0.95
    assert shapely.contains_xy(DECK.buffer(3), x[marked], y[marked]).all()


def test_other_cells_give_the_same_scene(town, city, tiles):
    city.run(*tiles, *QUICK, "--cell-size", 83)
    assert scene(city) == scene(town)


def test_adding_and_removing_a_tile_equals_a_run_from_scratch(town, city, tiles):
    city.run(tiles[0], *QUICK, "--cell-size", 40)
    first = city.fingerprint()
    assert first["water"] != town.fingerprint()["water"]
    city.sql("ALTER TABLE trees ADD species text; UPDATE trees SET species = 'lime'")
    city.run(tiles[1], "--crs", "local")
    assert city.value("SELECT count(species) FROM trees") == len(TREES)
    assert city.fingerprint() == town.fingerprint()
    city.run("--remove", tiles[1].name)
    assert city.fingerprint() == first


def test_each_part_can_be_switched_off_and_on_again(town, city, tiles):
    city.run(*tiles, *QUICK, "--cell-size", 40, "--scene", "trees")
    assert counts(city) == [0, 0, 2]
    plain = city.fingerprint()
    refused = city.etl("run", "--scene", "water")
    assert refused.status == 2 and "--from split" in refused.err
    city.run("--scene", "water,bridges,trees", "--from", "split")
    assert city.fingerprint() == town.fingerprint()
    city.run("--scene", "none", "--from", "split")
    assert city.fingerprint() == plain | {"trees": []}


@pytest.mark.parametrize("words", ["lakes", "none,trees", ","])
def test_a_wrong_scene_is_refused(city, tiles, words):
    refused = city.etl("run", *tiles, "--scene", words)
    assert refused.status == 2 and "--scene" in refused.err


def test_a_lake_that_holds_whole_cells_is_whole_and_has_terrain(city, tmp_path):
    lake = shapely.Point(100, 100).buffer(85)
    survey = flooded(surveyed(Bounds(0, 0, 200, 200), density=2), lake, -2, bank=8)
    tiles = write_strips(survey, tmp_path, [], labelled=True)
    city.run(*tiles, *QUICK, "--cell-size", 50, "--classes", "keep")
    assert city.value("SELECT area_m2 FROM water") == pytest.approx(lake.area, rel=0.03)
    assert terrain_at(city, [(90, 90)]) == pytest.approx(-2, abs=0.15)
    city.run("--remove", tiles[0].name)
    assert city.value("SELECT count(*) FROM cells") == 0 and counts(city) == [0, 0, 0]


def test_a_deck_over_a_cutting_is_no_building_and_the_terrain_passes_beneath(city, tmp_path):
    flat = surveyed(CANAL_BOUNDS, density=3)
    cut = flooded(flat, CANAL, -6, echoes=1, bank=12)
    survey = replace(cut, z=np.where(abs(flat.x - 81) < 6, flat.z, cut.z))
    city.run(*write_strips(survey, tmp_path, []), *QUICK, "--cell-size", 80)
    assert counts(city) == [0, 1, 0]
    assert city.value("SELECT count(*) FROM buildings") == 0
    assert terrain_at(city, [DECK.centroid.coords[0], (81, 80)]) == pytest.approx([-6, 0], abs=0.2)
    points = city.points(tmp_path)
    on_deck = shapely.contains_xy(DECK, np.array(points.x), np.array(points.y))
    assert np.mean(np.asarray(points.classification)[on_deck] == Class.BRIDGE) > 0.95


def test_a_deck_that_the_survey_called_ground_keeps_that_class(city, tmp_path):
    city.run(*write_strips(canal_town(), tmp_path, [], labelled=True), *QUICK, "--cell-size", 200)
    assert counts(city) == [1, 1, 2]
    assert Class.BRIDGE not in city.points(tmp_path).classification


def test_cityjson_has_the_scene_after_the_buildings_and_the_terrain(town, tmp_path, data):
    town.ok("export", tmp_path / "a.city.json")
    document = json.loads((tmp_path / "a.city.json").read_text())
    types = dict.fromkeys(item["type"] for item in document["CityObjects"].values())
    assert list(types) == [
        "Building",
        "TINRelief",
        "WaterBody",
        "Bridge",
        "SolitaryVegetationObject",
    ]
    town.ok("export", tmp_path / "b.city.json", "--bbox", "76,44,84,84")
    schema = json.loads((data / "cityjson-schemas/cityjson.min.schema.json").read_text())
    document = json.loads((tmp_path / "b.city.json").read_text())
    objects = document["CityObjects"]
    document["CityObjects"] = {name: objects[name] for name in objects if "terrain" not in name}
    assert len(document["CityObjects"]) == 3
    jsonschema.validate(document, schema)


def test_geopackage_has_a_layer_for_each_table(town, tmp_path):
    town.ok("export", path := tmp_path / "a.gpkg")
    for layer, table, column in (
        ("water",) * 2 + ("geom",),
        ("bridges",) * 2 + ("geom",),
        ("crowns", "trees", "crown"),
    ):
        shapes = shapely.from_wkb(pyogrio.raw.read(path, layer=layer)[2])
        stored = town.value(f"SELECT sum(ST_Area({column})) FROM {table}")
        assert shapely.area(shapes).sum() == pytest.approx(stored)
    tops = shapely.from_wkb(pyogrio.raw.read(path, layer="trees")[2])
    assert sorted(shapely.get_z(tops)) == pytest.approx(sorted(TREES.values()), abs=1)


def test_meshes_name_the_scene_and_stl_holds_it_only_when_asked(town, tmp_path):
    def mesh(name, *options):
        town.ok("export", tmp_path / name, *options)
        return trimesh.load_mesh(tmp_path / name)

    town.ok("export", tmp_path / "a.glb")
    nodes = {name.split("-")[0] for name in trimesh.load(tmp_path / "a.glb").graph.nodes}
    assert nodes >= {"terrain", "water", "bridge", "tree"}
    water, bridge, trees = (mesh("a.stl", "--layer", layer) for layer in TABLES)
    assert water.area == pytest.approx(town.value("SELECT area_m2 FROM water"), rel=0.001)
    assert (water.face_normals[:, 2] > 0.99).all()
    assert bridge.is_volume and trees.is_volume
    scenery = len(water.faces) + len(bridge.faces) + len(trees.faces)
    assert len(mesh("a.obj").faces) == len(mesh("a.stl").faces) + scenery
