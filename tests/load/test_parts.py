"""A large tile is shared among tasks, and still counts whole or not at all."""

import numpy as np
import pytest

from etl.db.dataset import open_dataset
from etl.db.session import Session
from etl.load.loader import Part, load_part
from etl.load.readers import open_source

POINTS = 120_000  # three of LAZ's chunks, the last of them short


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr("etl.load.arrivals.PART_POINTS", POINTS // 3)


@pytest.mark.parametrize(("point_format", "name"), [(1, "a.las"), (1, "a.laz"), (6, "b.laz")])
@pytest.mark.parametrize("parts", [2, 5])
def test_the_parts_in_turn_are_the_whole_file(random_tile, read, point_format, name, parts):
    path = random_tile(point_format, name, count=POINTS)
    source = open_source(path)
    chunks = [chunk for number in range(parts) for chunk in source.part(number, parts)]
    assert source.is_divisible and len(chunks) > 1
    for dimension, whole in read(path).items():
        np.testing.assert_array_equal(np.concatenate([c[dimension] for c in chunks]), whole)


def test_a_tile_counts_only_once_its_last_part_is_in(city, random_tile, load, stored, tmp_path):
    load(random_tile(name="small.las"), "--crs", "local")
    path = random_tile(name="large.laz", count=POINTS)
    city.sql("ALTER TABLE loaded_parts ADD CONSTRAINT jinx CHECK (part <> 1)")
    assert city.etl("run", path, "--until", "load").status == 1
    assert city.sql("SELECT part FROM loaded_parts ORDER BY 1") == [(0,), (2,)]
    assert len(city.points(tmp_path)) == 200

    city.sql("ALTER TABLE loaded_parts DROP CONSTRAINT jinx")
    tile = city.value("SELECT tile_id FROM awaited_tiles")
    with Session(city.address) as session:  # as when a worker dies after its commit
        assert load_part(session, open_dataset(session), Part(tile, 0), None).points == 0
    load()
    assert stored() == city.value("SELECT sum(point_count) FROM tiles") == POINTS + 200


def test_a_damaged_part_leaves_nothing_of_its_tile(city, random_tile, load, stored):
    path = random_tile(name="large.laz", count=POINTS)
    content = bytearray(path.read_bytes())
    content[-200_000:-100] = bytes([255]) * 199_900
    path.write_bytes(content)
    said = load(path, random_tile(name="small.las"), "--crs", "local", "--skip-bad-files")
    assert "Skipped" in said and "large.laz is damaged" in said
    assert stored() == 200
