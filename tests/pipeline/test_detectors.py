"""Each detector through the whole pipeline."""

import json

import pytest
from shapely import affinity

from etl.demo import CRS, ORIGIN, write_town
from etl.simulate import Town, houses
from tests.support import village

QUICKLY = ("--lod", 1, "--until", "model")


def buildings(city):
    return city.fingerprint()["buildings"]


@pytest.mark.parametrize("name", ["voxel", "voronoi", "histogram", "kinetic"])
def test_the_village_is_found_and_is_the_same_on_any_grid(name, city, village_tiles):
    # With no class to keep, a detector that leant on the classifier would find nothing.
    options = [*QUICKLY, "--detector", name, "--classes", "auto" if name == "kinetic" else "keep"]
    other = city.another()
    city.run(village_tiles, "--cell-size", 67, *options)
    other.run(village_tiles, "--cell-size", 128, *options)
    assert buildings(city) == buildings(other)
    areas, ground = zip(
        *city.sql("SELECT area_m2, ground_z FROM buildings ORDER BY 1"), strict=True
    )
    assert areas == pytest.approx(sorted(h.footprint.area for h in village().houses), rel=0.15)
    assert ground == pytest.approx([0] * 5, abs=0.1)


def test_voxels_part_a_block_and_store_each_buildings_points(city, tmp_path):
    write_town(Town([houses.stepped(30, 12, (5, 16)).at(40, 20)]), tmp_path, density=20)
    city.run(tmp_path, *QUICKLY, "--cell-size", 40, "--detector", "voxel", "--classes", "keep")
    tower, wing = city.sql("""
        SELECT right(key, 2) AS suffix, height_m, party_wall_m2, ST_ZMin(geom) AS lowest,
            ST_ZMax(geom) AS highest, ST_NPoints(geom) AS points
        FROM buildings JOIN extracted_points ON building_id = id ORDER BY key""")
    assert (tower.suffix, wing.suffix) == ("-1", "-2")
    assert (tower.height_m, wing.height_m) == pytest.approx((16, 5), abs=0.2)
    assert (tower.party_wall_m2, wing.party_wall_m2) == pytest.approx((60, 60), rel=0.15)
    assert 0.5 < tower.lowest < 1.5  # the foot of a facade
    assert tower.highest == pytest.approx(16, abs=0.2)
    assert wing.points == pytest.approx(20 * 180, rel=0.15)

    city.run(*QUICKLY, "--detector", "histogram", "--from", "split")
    assert city.value("SELECT count(*) FROM buildings") == 1
    assert city.value("SELECT count(*) FROM extracted_points") == 0


@pytest.mark.slow
def test_a_tile_added_later_gives_the_city_of_all_at_once(city, village_tiles):
    options = [*QUICKLY, "--cell-size", 40, "--detector", "histogram", "--classes", "keep"]
    other = city.another()
    city.run(*sorted(village_tiles.iterdir())[:2], *options)
    city.run(village_tiles, *options)
    other.run(village_tiles, *options)
    assert buildings(city) == buildings(other) != []


def test_the_histogram_measures_given_footprints_in_a_sparse_scan(city, tmp_path):
    heights = [4, 9, 15]
    town = Town([houses.flat(12, 10, height).at(30 * i, 0) for i, height in enumerate(heights)])
    write_town(town, tiles := tmp_path / "tiles", density=0.2)
    crs = {"type": "name", "properties": {"name": CRS}}
    features = [
        {
            "type": "Feature",
            "geometry": affinity.translate(house.footprint, *ORIGIN).__geo_interface__,
        }
        for house in town.houses
    ]
    given = tmp_path / "given.geojson"
    given.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    city.run(tiles, *QUICKLY, "--footprints", given, "--detector", "histogram", "--classes", "keep")
    measured = [row.height_m for row in city.sql("SELECT height_m FROM buildings ORDER BY 1")]
    assert measured == pytest.approx(heights, abs=0.2)
