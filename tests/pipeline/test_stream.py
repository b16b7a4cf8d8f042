"""Cells move on while tiles are still to come, and the city is the same in any order."""

import random
import struct

import laspy
import pytest

from etl import pipeline
from etl.demo import write_town
from etl.engine.executors import InlineExecutor, attempt
from etl.engine.report import Reporter
from etl.operators.geometry.bounds import Bounds
from etl.options.request import Request
from etl.simulate import Town, houses

LENGTH, TILE = 1920, 240  # metres
SETTINGS = {"cell_size": 160, "lod": 1}
NUMBERS = "SELECT key, id FROM buildings ORDER BY id"
MIN_X = 187  # the place of that bound in a LAS header


class Shuffler(InlineExecutor):
    """Takes on several tasks at once, and does them in a seeded order."""

    def __init__(self, seed):
        self.random, self.taken = random.Random(seed), []

    @property
    def has_room(self):
        return len(self.taken) < 5

    def submit(self, task, key):
        self.taken.append((task, key))

    def finished(self, timeout):
        return [attempt(*self.taken.pop(self.random.randrange(len(self.taken))))]


class Watcher(Reporter):
    """Notes what a user could see whenever another tile is in."""

    def __init__(self, city):
        self.city, self.seen = city, {}

    def track(self, counts):
        if (tiles := counts[0].done) not in self.seen:
            [self.seen[tiles]] = self.city.sql(
                "SELECT (SELECT count(*) FROM solids) AS solids,"
                " (SELECT count(*) FROM terrain) AS terrain,"
                " (SELECT count(DISTINCT cell_id) FROM staged_patches) AS staged,"
                " (SELECT count(*) FROM staged_rasters) AS rasters"
            )


@pytest.fixture(scope="module", autouse=True)
def small_roofs():
    """So that the ground of a street outgrows them, as that of a city does a square kilometre."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("etl.stages.scan.LARGEST_ROOF", 8_000)
        patch.setattr("etl.stream.SWEEP_POINTS", 1)
        yield


@pytest.fixture(scope="module")
def tiles(tmp_path_factory):
    """A street of eight tiles, with a house on every line between two."""
    things = [houses.flat(16, 10, height=6).at(x, 15) for x in range(120, LENGTH, 120)]
    street = Town(things, bounds=Bounds(0, 0, LENGTH, 30))
    return write_town(street, tmp_path_factory.mktemp("street"), density=1.5, tile_size=TILE)


def run(city, tiles, executor=None, reporter=None, **settings):
    request = Request(tuple(map(str, tiles)), SETTINGS | settings)
    status = pipeline.run(
        city.address, request, reporter or Reporter(), executor or InlineExecutor()
    )
    assert status.is_finished
    return city.fingerprint(), city.sql(NUMBERS)


@pytest.fixture(scope="module")
def streamed(built, tiles):
    watcher = Watcher(built.another())
    return run(watcher.city, tiles, reporter=watcher), watcher.seen


def test_buildings_and_terrain_come_before_the_last_tiles(streamed):
    (_, buildings), seen = streamed
    assert len(buildings) == 15
    assert seen[5].solids > 0 and seen[8].terrain > 0


def test_what_is_staged_is_freed_as_the_front_passes(streamed):
    assert max(seen.staged for seen in streamed[1].values()) <= 5  # of 12 or 13 cells
    assert max(seen.rasters for seen in streamed[1].values()) <= 2 * 4  # with those of the halo


def test_any_order_gives_the_city_that_loading_first_does(city, tiles, streamed):
    city.run(*tiles, "--cell-size", SETTINGS["cell_size"], "--until", "load")
    assert run(city, [], Shuffler(1)) == streamed[0]
    assert run(city.another(), tiles, Shuffler(2)) == streamed[0]


def test_points_outside_a_headers_bounds_set_cells_back(city, tiles, streamed, tmp_path):
    first, *others, last = sorted(tiles, key=lambda tile: laspy.read(tile).header.x_min)
    early, late = laspy.read(first), laspy.read(last)
    moved = early.x > early.header.x_min + 124  # a quarter of the first house, and the rest
    claimed, strays = late.header.x_min, early[moved]
    strays.change_scaling(late.header.scales, late.header.offsets)
    early[~moved].write(tmp_path / "first.las")
    with laspy.open(tmp_path / "last.las", "w", header=late.header) as writer:
        writer.write_points(late.points)
        writer.write_points(strays.points)
    with (tmp_path / "last.las").open("r+b") as file:
        file.seek(MIN_X)
        file.write(struct.pack("<d", claimed))

    watcher = Watcher(city)
    found, _ = run(city, [*tmp_path.glob("*.las"), *others], reporter=watcher)
    assert watcher.seen[7].solids > 0
    assert found == streamed[0][0]


def test_a_building_longer_than_its_neighbours_is_waited_for(city, tmp_path):
    hall = Town([houses.flat(400, 12, height=8).at(215, 15)], bounds=Bounds(0, 0, 430, 30))
    tiles = write_town(hall, tmp_path, density=1.5, tile_size=80)
    run(city, tiles, Shuffler(3), cell_size=40)
    assert city.sql("SELECT round(area_m2 / 400), status FROM buildings") == [(12, "ok")]
