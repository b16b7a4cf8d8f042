"""Buildings keep their ids, keys and the user's data when they are modelled again."""

import pytest

from etl.demo import ORIGIN, write_tile
from etl.operators.geometry.bounds import Bounds
from etl.simulate import Town, houses, scan

QUICK = "--classes", "keep", "--lod", 1, "--until", "model", "--cell-size", 40
SHED = houses.flat(8, 6, 3).at(100, 20)
WHO = "SELECT id, key, owner FROM buildings WHERE status <> 'gone' ORDER BY area_m2 DESC"


def hall(west, east, south=42):
    return houses.flat(east - west, 54 - south, 6).at((west + east) / 2, (54 + south) / 2)


@pytest.fixture
def fly(city, tmp_path):
    """Replaces the city's one tile with a survey of some houses, and gives what the run said."""

    def run(*things, options=()):
        survey = scan(Town(things, bounds=Bounds(0, 10, 115, 65)), density=3)
        tile = write_tile(survey, tmp_path / "tile.laz", labelled=True, origin=ORIGIN)
        said = city.run(tile, *QUICK, *options).err
        city.sql(
            "ALTER TABLE buildings ADD IF NOT EXISTS owner text, ADD IF NOT EXISTS origin text"
        )
        return said

    return run


def owned(city):
    city.sql("UPDATE buildings SET owner = 'of ' || key WHERE owner IS NULL")
    return city.sql(WHO)


def test_building_whose_root_moves_to_another_cell_is_the_same(city, fly):
    fly(hall(45, 75), SHED)
    before, cells = owned(city), city.sql("SELECT cell_id FROM buildings ORDER BY id")
    fly(hall(35, 75, south=36), SHED, options=("--workers", 2))
    assert city.sql(WHO) == before
    assert city.sql("SELECT cell_id FROM buildings ORDER BY id") != cells
    assert city.value("SELECT max(volume_m3) FROM solids") == pytest.approx(40 * 18 * 6, rel=0.1)
    assert city.sql("TABLE retired") == city.sql("TABLE staged_buildings") == []


def test_solid_that_comes_out_the_same_keeps_its_faces(city, fly):
    fly(hall(10, 25), SHED)
    faces = "SELECT id, building_id, kind, geom FROM surfaces ORDER BY id"
    before = city.sql(faces)
    city.run("--from", "split", "--until", "model")
    assert city.sql(faces) == before != []


def test_largest_part_inherits_and_the_other_takes_no_used_key(city, fly):
    fly(hall(10, 70))
    [whole] = owned(city)
    fly(hall(10, 25), hall(32, 70))
    large, small = city.sql(WHO)
    assert large == whole
    assert (small.key, small.owner) == (f"{whole.key}~2", None)


def test_largest_parent_gives_and_the_other_is_retired_until_it_returns(city, fly):
    fly(hall(10, 25), hall(32, 70))
    large, small = owned(city)
    assert "table retired" in fly(hall(10, 70))
    assert city.sql(WHO) == [large]
    assert city.sql("SELECT key, successor, user_values FROM retired") == [
        (small.key, large.key, {"owner": small.owner})
    ]
    fly(hall(10, 25), hall(32, 70))
    assert city.sql(WHO) == [large, small]
    assert city.sql("TABLE retired") == []


@pytest.mark.parametrize("reference", ["(id)", "(key) ON DELETE CASCADE"])
def test_building_that_is_referred_to_stays_without_solids(city, fly, reference, tmp_path):
    fly(hall(10, 25), SHED)
    _, shed = owned(city)
    column = reference[1:].partition(")")[0]
    city.sql(f"CREATE TABLE permits AS SELECT {column} AS building FROM buildings")
    city.sql(f"ALTER TABLE permits ADD FOREIGN KEY (building) REFERENCES buildings {reference}")
    assert f"such as {shed.key}" in fly(hall(10, 25))
    assert city.value("SELECT count(*) FROM permits") == 2
    assert city.sql("SELECT id, owner FROM buildings WHERE status = 'gone'") == [shed[::2]]
    assert city.value("SELECT count(*) FROM solids") == 1
    for name in ("a.gpkg", "a.city.json"):
        assert "1 building " in city.ok("export", tmp_path / name).out
    city.sql("DELETE FROM permits; UPDATE buildings SET owner = 'sold'")
    assert "gone" not in city.run("--until", "model").err
    assert city.value("SELECT count(*) FROM buildings") == 1
    assert city.sql("SELECT key, user_values FROM retired") == [(shed.key, {"owner": "sold"})]


def test_removing_the_last_tile_retires_its_buildings(city, fly):
    fly(SHED)
    [shed] = owned(city)
    city.run("--remove", "tile.laz")
    assert city.sql("SELECT FROM buildings") == city.sql("SELECT FROM cells") == []
    assert city.value("SELECT user_values FROM retired") == {"owner": shed.owner}


def test_outdated_faces_stay_while_the_user_needs_them(city, fly):
    fly(hall(10, 25))
    city.sql(
        """CREATE TABLE panels (face bigint REFERENCES surfaces);
        INSERT INTO panels SELECT id FROM surfaces WHERE kind = 'roof';
        ALTER TABLE surfaces ADD is_damp boolean DEFAULT false;
        UPDATE surfaces SET is_damp = true WHERE kind = 'floor'"""
    )
    assert "wrote on: 2" in fly(hall(10, 30))
    outdated = "SELECT kind FROM surfaces WHERE building_id IS NULL ORDER BY 1"
    assert city.sql(outdated) == [("floor",), ("roof",)]
    assert city.value("SELECT count(*) FROM roof_faces") == 1
    city.sql("DELETE FROM panels")
    city.run("--until", "model")
    assert city.sql(outdated) == [("floor",)]


def test_given_footprint_brings_its_key_and_takes_over_the_row(city, fly, tmp_path):
    fly(SHED)
    [shed] = owned(city)
    outline = SHED.at(100 + ORIGIN[0], 20 + ORIGIN[1]).footprint
    (tmp_path / "cadastre.csv").write_text(f'id,wkt\nA7,"{outline.wkt}"\n')
    city.run("--footprints", tmp_path / "cadastre.csv", "--until", "model")
    assert city.sql(WHO) == [(shed.id, "A7", shed.owner)]
    assert city.sql("SELECT key, successor FROM retired") == [(shed.key, "A7")]
    city.run("--footprints", "none", "--until", "model")
    assert city.sql(WHO) == [shed]


def test_run_that_stops_before_the_solids_are_stored_is_finished_by_the_next(city, fly):
    fly(hall(10, 25))
    before = owned(city)
    city.sql("ALTER TABLE solids ADD CONSTRAINT full_disk CHECK (false) NOT VALID")
    with pytest.raises(AssertionError, match="full_disk"):
        fly(hall(8, 30))
    city.sql("ALTER TABLE solids DROP CONSTRAINT full_disk")
    city.run("--until", "model")
    assert city.sql(WHO) == before
    assert city.value("SELECT volume_m3 FROM solids") == pytest.approx(22 * 12 * 6, rel=0.1)


def test_users_columns_show_in_the_views_after_any_command(city, fly):
    fly(SHED)
    [shed] = owned(city)
    city.ok("status")
    assert city.value("SELECT owner FROM buildings_lod12") == shed.owner
    city.sql('ALTER TABLE buildings RENAME owner TO "Owner ""now"""')
    assert city.start(
        "psql", "-XAtc", 'SELECT "Owner ""now""" FROM buildings_lod0'
    ).communicate() == (
        f"{shed.owner}\n",
        "",
    )
    city.sql("ALTER TABLE buildings DROP origin CASCADE")
    city.ok("status")
    assert city.value("SELECT key FROM buildings_lod12") == shed.key
