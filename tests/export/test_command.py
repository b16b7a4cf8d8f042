"""What all formats share: the options, and that a failure harms nothing."""

import contextlib
import importlib.util
import resource
import signal
import sqlite3
import time

import pytest

from etl.db.session import Session
from etl.demo import write_town
from etl.export.selection import Selection
from tests.export.sites import FIELD, FILES, write_field, write_hamlet

TILES = ["tiles/tileset.json"] * bool(importlib.util.find_spec("py3dtiles"))
EVERY_EXPORT = [*FILES, *TILES, "houses --per-building"]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(autouse=True)
def here(tmp_path_factory, monkeypatch):
    """The current folder, which starts empty."""
    monkeypatch.chdir(folder := tmp_path_factory.mktemp("exports"))
    return folder


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a.shp", "names no format"),
        ("a.json", "names no format"),
        ("a.csv --bbox 1,2,3", "four numbers"),
        ("a.csv --bbox a,b,c,d", "four numbers"),
        ("a.csv --bbox 0,0,inf,nan", "four numbers"),
        ("a.csv --bbox 5 0 1 9", "holds nothing"),
        ("a.csv --bbox 4.3,52.0,4.4,52.1", "It spans 1"),
        ("a.csv --lod 3", "no level of detail"),
        ("a.csv --pixel 1", "--pixel does not apply"),
        ("a.gpkg --joined", "--joined does not apply"),
        ("a.laz --layer terrain", "--layer does not apply"),
        ("a.obj --layer error", "Choose from: buildings, terrain"),
        ("a.obj --closed --layer terrain", "Leave out --layer"),
        ("a.tif --pixel 0", "--pixel takes metres"),
        ("a.dxf --interval nan", "--interval takes metres"),
        ("a.csv --interval 1", "--interval does not apply"),
        ("a.gpkg --interval 1 --layer terrain", "--interval is for contours"),
        ("a.laz --per-building", "writes a folder"),
        (". --per-building", "a folder of its own"),
        ("absent/a.csv", "make the folder absent"),
        (f"{'a' * 300}.csv", "too long"),
    ],
)
def test_faulty_options_are_explained(built, here, words, message):
    result = built.etl("export", *words.split())
    assert (result.status, contents(here)) == (2, {})
    assert message in result.err


def test_a_box_may_be_written_in_any_way(field, here):
    field.ok("export", "a.obj", "--bbox", "-10,-8,-1,4")
    field.ok("export", "--bbox", "-10", "-8", "-1", "4", "b.obj")
    field.ok("export", "--bbox=-1e1, -8, -1, 4", "c.obj")
    assert len(set(contents(here).values())) == 1


def test_a_level_that_was_not_built_is_refused(city, tmp_path):
    city.run(*write_hamlet(tmp_path), "--lod", 1)
    result = city.etl("export", "a.obj", "--lod", 2)
    assert result.status == 2
    assert "Pass --lod 1.2" in result.err


@pytest.mark.parametrize("words", EVERY_EXPORT)
def test_a_dataset_without_buildings_is_exported(field, here, words):
    assert field.ok("export", *words.split()).out.startswith("Wrote ")
    assert (here / words.split()[0]).exists()


def test_an_unfinished_dataset_gives_what_it_has_and_says_so(city, tmp_path, caplog):
    city.run(*write_field(tmp_path), "--until", "load")
    for words in EVERY_EXPORT:
        caplog.clear()
        is_mesh = words in ("a.obj", "a.stl", "a.glb", *TILES)
        assert city.etl("export", *words.split()).status == (2 if is_mesh else 0), words
        assert "is unfinished" in caplog.text


def test_the_space_between_far_tiles_costs_nothing(city, here, tmp_path):
    for name, origin in {"near": (0, 0), "far": (60_000, -50_000)}.items():
        write_town(FIELD, tmp_path / name, density=1, crs=None, origin=origin, labelled=True)
    city.run(tmp_path / "near", tmp_path / "far", "--crs", "local")
    assert "by 50,03" in city.ok("export", "a.tif", "--layer", "terrain").out
    assert (here / "a.tif").stat().st_size < 1_000_000
    assert "the middle of a larger city" in city.ok("export", "a.html").out


@contextlib.contextmanager
def files_of_at_most(size):
    """A limit that the system enforces, and that writers meet as they would a full disk."""
    earlier = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, earlier[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, earlier)


@pytest.mark.parametrize("words", EVERY_EXPORT)
def test_a_full_disk_harms_no_earlier_export(hamlet, here, words):
    hamlet.ok("export", *words.split())
    before = contents(here)
    largest = max(len(data) for data in before.values() if data)
    for size in (largest // 2, largest - 20):
        with files_of_at_most(size):
            result = hamlet.etl("export", *words.split())
        assert (result.status, contents(here)) == (1, before)
        assert "is as it was" in result.err


@pytest.mark.parametrize("words", ["a.gpkg", "a.city.json", "houses --per-building"])
def test_an_interrupt_leaves_nothing(hamlet, here, monkeypatch, words):
    def interrupted(*arguments, buildings=Selection.buildings, **options):
        yield from buildings(*arguments, **options)
        raise KeyboardInterrupt

    monkeypatch.setattr(Selection, "buildings", interrupted)
    assert (hamlet.etl("export", *words.split()).status, contents(here)) == (130, {})


def test_a_kill_leaves_nothing(hamlet, here):
    with Session(hamlet.address) as session, session.transaction():
        session.connection.execute("LOCK terrain")  # so that the export waits, half written
        process = hamlet.start("export", "a.city.json")
        while not list(here.glob(".*/a.city.json")):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGTERM)
        process.communicate()
    assert (process.returncode, contents(here)) == (130, {})


def test_a_folder_replaces_an_earlier_export_and_nothing_else(built, hamlet, here):
    built.ok("export", "houses", "--per-building")
    hamlet.ok("export", "houses", "--per-building")
    assert len(list(here.glob("houses/*.laz"))) == 2
    (here / "houses" / "mine.laz").write_text("mine")
    (here / "file").write_text("mine")
    (here / "folder.csv").mkdir()
    before = contents(here)
    for words, message in [
        ("houses --per-building", "mine.laz"),
        ("file --per-building", "is a file"),
        ("folder.csv", "not a plain file"),
    ]:
        result = built.etl("export", *words.split())
        assert (result.status, contents(here)) == (2, before)
        assert message in result.err


def test_a_link_is_followed_and_a_private_file_stays_private(built, here):
    (here / "real").touch(mode=0o600)
    (here / "link.csv").symlink_to("real")
    built.ok("export", "link.csv")
    assert (here / "real").read_text().startswith('"key"')
    assert (here / "real").stat().st_mode & 0o777 == 0o600


def test_a_geopackage_that_is_being_edited_is_left_alone(field):
    field.ok("export", "a.gpkg")
    with contextlib.closing(sqlite3.connect("a.gpkg")) as editor:
        editor.executescript("PRAGMA journal_mode = wal; CREATE TABLE notes (text)")
        result = field.etl("export", "a.gpkg")
    assert result.status == 2
    assert "open in another program" in result.err
