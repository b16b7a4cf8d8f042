"""A result depends on the points alone."""

import numpy as np
import pytest

from etl.demo import write_town
from etl.operators.geometry.bounds import Bounds
from etl.simulate import Town, houses
from tests.support import village


def test_other_tiles_order_and_workers_give_the_same_city(city, built, tmp_path):
    tiles = write_town(village(), tmp_path, density=5, tile_size=33)
    for number, tile in enumerate(reversed(tiles)):
        tile.rename(tmp_path / f"{number:02}.laz")
    city.run(tmp_path, "--cell-size", 40, "--workers", 3)
    assert city.fingerprint() == built.fingerprint()


def test_pdal_gives_the_same_city_and_the_same_points(city, built, village_tiles, tmp_path, pdal):
    said = city.run(village_tiles, "--cell-size", 40, "--loader", "pdal").err
    assert "Loading with PDAL" in said and "built-in" not in said
    assert city.fingerprint() == built.fingerprint()
    assert np.array_equal(city.points(tmp_path).array, built.points(tmp_path).array)


@pytest.mark.parametrize("size", [23, 70, 256])
def test_other_cells_give_the_same_classes_and_buildings(city, built, village_tiles, size):
    city.run(village_tiles, "--cell-size", size)
    mine, theirs = city.fingerprint(), built.fingerprint()
    del mine["terrain"], theirs["terrain"]
    assert mine == theirs


def test_a_roof_across_many_cells_is_one_building_and_no_hill(city, tmp_path):
    write_town(Town([houses.warehouse(300, 150).at(170, 100, rotation=5)]), tmp_path, density=1)
    city.run(tmp_path, "--cell-size", 64)
    [(area, root)] = city.sql("SELECT area_m2, root_id FROM buildings")
    assert area == pytest.approx(300 * 150, rel=0.01)
    assert city.value("SELECT count(*) FROM segments WHERE root_id = %s", [root]) > 12
    assert city.value("SELECT max(ST_ZMax(geom)) FROM terrain") < 0.5


def test_a_building_cut_by_the_surveys_edge_is_the_same_on_any_grid(city, tmp_path):
    town = Town([houses.flat(20, 16).at(40, 3)], bounds=Bounds(0, 0, 80, 40))
    write_town(town, tmp_path, density=2)
    other = city.another()
    city.run(tmp_path, "--cell-size", 40)  # its border is the survey's edge
    other.run(tmp_path, "--cell-size", 70)
    assert city.fingerprint()["buildings"] == other.fingerprint()["buildings"] != []
