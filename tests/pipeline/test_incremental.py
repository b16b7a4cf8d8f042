"""Adding, replacing and removing tiles equals a run from scratch, and leaves the rest alone."""

import shutil

import pytest

from etl.demo import write_town
from etl.operators.geometry.bounds import Bounds
from etl.simulate import Town, houses

SMALL_CELLS = "--cell-size", 40
ROWS = """
    SELECT key, buildings.id, array_agg(solids.id ORDER BY lod) AS solids
    FROM buildings JOIN solids ON building_id = buildings.id
    GROUP BY 1, 2 ORDER BY ST_XMin(footprint)"""


def street(last_height):
    """Four tiles in a row, with a hall across the last two."""
    things = [
        houses.gable().at(20, 25),
        houses.hip().at(60, 25),
        houses.flat(90, 24, 8).at(300, 25),
        houses.flat(height=last_height).at(375, 25),
    ]
    return Town(things, bounds=Bounds(0, 0, 400, 50))


@pytest.fixture
def tiles(tmp_path):
    return write_town(street(6), tmp_path / "tiles", density=3, tile_size=100)


def from_scratch(city, tiles):
    fresh = city.another()
    fresh.run(*tiles, *SMALL_CELLS)
    return fresh.fingerprint(), fresh.sql("SELECT id FROM cells ORDER BY id")


def as_it_is(city):
    return city.fingerprint(), city.sql("SELECT id FROM cells ORDER BY id")


def test_adding_and_removing_a_tile(city, tiles):
    city.run(*tiles[:3], *SMALL_CELLS)
    three, rows = as_it_is(city), city.sql(ROWS)

    city.run(tiles[3])
    assert as_it_is(city) == from_scratch(city, tiles)
    assert city.value("SELECT max(area_m2) FROM buildings") == pytest.approx(90 * 24, rel=0.03)
    assert city.sql(ROWS)[:2] == rows[:2]

    city.run("--remove", tiles[3].name)
    assert as_it_is(city) == three
    assert city.sql(ROWS)[:2] == rows[:2]


def test_replacing_a_tile(city, tiles, tmp_path):
    city.run(*tiles, *SMALL_CELLS)
    rows = city.sql(ROWS)
    reflown = write_town(street(12), tmp_path / "reflown", density=3, tile_size=100)
    shutil.copy(reflown[3], tiles[3])
    city.run(*tiles)
    assert as_it_is(city) == from_scratch(city, tiles)
    assert city.value("SELECT max(height_m) FROM buildings") == pytest.approx(12, abs=0.2)
    assert city.sql(ROWS)[:2] == rows[:2]


def test_a_second_run_on_the_same_tiles_does_nothing(city, tiles):
    city.run(*tiles)
    versions = "SELECT xmin::text FROM cells ORDER BY id"
    before = city.sql(versions)
    city.run(*tiles)
    assert city.sql(versions) == before


def test_from_redoes_later_stages_without_the_files(city, built, village_tiles, tmp_path):
    copies = shutil.copytree(village_tiles, tmp_path / "copies")
    city.run(copies, *SMALL_CELLS, "--lod", 1, "--terrain-tolerance", 1)
    shutil.rmtree(copies)
    ids = city.sql("SELECT key, id FROM buildings ORDER BY key")
    assert city.sql("SELECT DISTINCT lod::text FROM solids") == [("1.2",)]

    refused = city.etl("run", "--lod", 2)
    assert refused.status == 2
    assert "--lod 1" in refused.err and "--from model" in refused.err

    tolerance = built.value("SELECT settings -> 'terrain_tolerance' FROM dataset")
    city.run("--from", "classify", "--lod", 2, "--terrain-tolerance", tolerance)
    assert city.fingerprint() == built.fingerprint()
    assert city.sql("SELECT key, id FROM buildings ORDER BY key") == ids
