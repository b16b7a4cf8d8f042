import laspy
import numpy as np
import pytest
import shapely

from etl.demo import ORIGIN, US_FOOT, write_tile, write_town
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class
from etl.simulate import Ground, Sensor, Town, houses, props, random_town, scan

PERFECT = Sensor(noise=0, slant=0, strays=0)
SLANTED = Sensor(noise=0, slant=20, strays=0)


@pytest.mark.parametrize(
    ("house", "area", "volume", "faces"),
    [
        (houses.flat(10, 5, 4), 50, 200, 1),
        (houses.shed(10, 6, 3, 5), 60, 240, 1),
        (houses.gable(12, 8, 5, 8), 96, 96 * 6.5, 2),
        (houses.hip(10, 10, 5, 8), 100, 500 + 100 * 3 / 3, 4),
        (houses.stepped(20, 10, (6, 12)), 200, 1800, 2),
        (houses.dormer(12, 9, 5, 9), 108, 108 * 7 + 4 * 2.25 * 2 / 2, 3),
        (houses.courtyard(40, 30, 10, 12), 1000, 12_000, 1),
        (houses.courtyard(40, 30, 10, 12, ridge=16), 1000, 14_000, 8),
        (houses.terrace(2, 6, 10, 6, 9), 120, 60 * 7.5 + 60 * 8.5, 4),
    ],
)
def test_a_house_knows_its_measures(house, area, volume, faces):
    house = house.at(500_000, 5_000_000, rotation=33)
    assert house.footprint.area == pytest.approx(area)
    assert house.volume == pytest.approx(volume, rel=1e-5)
    assert house.roof_faces == faces


@pytest.mark.parametrize("design", [houses.cross_hip, houses.mansard, houses.tower, houses.dormer])
def test_the_scanned_roof_encloses_the_stated_volume(design):
    house = design().at(700_000, -3_000_000, rotation=71)
    roof = scan(Town([house], Ground.flat(-6)), 100, sensor=PERFECT).cloud().of_class(6)
    assert shapely.contains_xy(house.footprint.buffer(1e-6), roof.x, roof.y).all()
    assert (roof.z + 6).sum() / 100 == pytest.approx(house.volume, rel=0.005)


@pytest.mark.parametrize("density", [0.2, 300])
def test_bare_ground_is_scanned_at_the_asked_density(density):
    side = (20_000 / density) ** 0.5
    town = Town([], Ground.sloped(0.1, -0.2, base=7), Bounds(0, 0, side, side))
    survey = scan(town, density, sensor=Sensor(strays=0))
    assert len(survey) == pytest.approx(20_000, rel=0.02)
    assert np.std(survey.z - (7 + 0.1 * survey.x - 0.2 * survey.y)) == pytest.approx(0.02, rel=0.1)


def test_slanted_pulses_hit_facades_and_leave_shadows():
    house = houses.flat(20, 20, 20)
    cloud = scan(Town([house]), 10, sensor=SLANTED).cloud()
    walls = cloud[(cloud.classes == Class.BUILDING) & (cloud.z < 19.99)]
    assert len(walls) > 500
    assert np.maximum(abs(walls.x), abs(walls.y)) == pytest.approx(10)
    # Of the four looks at this place, one comes from the south.
    north_side = cloud.of_class(Class.GROUND).within(Bounds(-5, 10, 5, 13))
    assert len(north_side) == pytest.approx(0.75 * 300, rel=0.1)


def test_a_tree_returns_several_echoes_and_lets_some_reach_the_roof_below():
    town = Town([houses.flat(20, 20, 3), props.tree(14, 4)])
    under = scan(town, 30, sensor=PERFECT).cloud().within(Bounds(-2, -2, 2, 2))
    roof = under.of_class(Class.BUILDING)
    assert under.return_count.max() >= 3
    assert 20 < len(roof) < 0.8 * 16 * 30
    assert (roof.return_number == roof.return_count).all()
    assert not len(under.of_class(Class.GROUND))


def test_strays_lie_far_from_the_ground():
    cloud = scan(Town(), 10, sensor=Sensor(strays=0.01)).cloud()
    assert cloud.of_class(Class.LOW_NOISE).z.max() < -2
    assert cloud.of_class(Class.HIGH_NOISE).z.min() > 30


def test_a_random_town_has_separate_houses_that_face_many_ways():
    town = random_town(Bounds(-200, 1000, 200, 1300), seed=3)
    footprints = [house.footprint for house in town.houses]
    assert shapely.box(*town.bounds).contains(shapely.union_all(footprints))
    close, _ = shapely.STRtree(footprints).query(footprints, "dwithin", 3)
    assert len(close) == len(footprints) > 60
    assert len({round(house.rotation) % 90 for house in town.houses}) > 2
    assert len({house.kind for house in town.houses}) > 8


def test_any_tiling_writes_the_same_points(tmp_path):
    town = random_town(90, seed=1, ground=Ground.hilly(30, 200))

    def points(tile_size):
        paths = write_town(town, tmp_path / str(tile_size), 3, tile_size, labelled=True)
        tiles = map(laspy.read, paths)
        rows = np.vstack([np.column_stack([t.xyz.round(3), t.classification]) for t in tiles])
        return len(paths), rows[np.lexsort(rows.T)]

    (one, whole), (nine, tiled) = points(100), points(35)
    assert (one, nine) == (1, 9)
    assert np.array_equal(whole, tiled)
    assert whole[:, :2].min(axis=0) == pytest.approx(ORIGIN, abs=0.1)


@pytest.mark.parametrize("point_format", [0, 3, 7])
def test_a_tile_can_be_written_in_feet_without_labels(tmp_path, point_format):
    survey = scan(Town([houses.flat(height=30.48)]), 1, sensor=PERFECT)
    path = tmp_path / "feet.las"
    tile = laspy.read(
        write_tile(survey, path, "EPSG:2246", unit=US_FOOT, point_format=point_format)
    )
    assert tile.header.maxs[2] == pytest.approx(100, abs=0.001)
    assert tile.header.parse_crs().to_epsg() == 2246
    assert not np.any(tile.classification)
