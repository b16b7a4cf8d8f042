"""Folders as they come, and broken files, through `etl run`."""

import gzip
import os
import shutil
import struct

import laspy
import numpy as np
import pytest

from etl.errors import UserError
from etl.load.delivery import find_files
from etl.load.readers import lines, source

RD = "--crs", "EPSG:28992"
POINTS = "160000.25,500000.5,1.75\n160001.5,500002.75,2.5\n"
TILES = {
    "a.LAZ": "broken, but meant as a tile",
    "b.Xyz.gz": "",
    "deep/er/c.txt": POINTS,
    "d.CSV": "Survey of 2024\nEasting,Northing,Elevation,Code\n" + POINTS.replace("\n", ",oak\n"),
    "e.csv": "x;y;z\n1,5;2,5;3,5\n1.5;2.5;3.5\n",
    "unknown columns.csv": "a,b,c\n" + POINTS * 30_000,
}
OTHERS = {
    "readme.txt": "Flown in 2024.\nEach line is\nX Y Z\n1.0 2.0 3.0\nin metres.\nCall\nus\nif not.",
    "notes.txt": "",
    "tiles.csv": "tile,xmin,ymin,xmax,ymax\n1,160000,500000,161000,501000\n",
    "centres.csv": "file,x,y,z\na.laz,1.5,2.5,3.5\nb.laz,4.5,5.5,6.5\n",
    "ground control.csv": "x,y,z\n" + POINTS,
    "flight.txt": "time x y z roll pitch heading\n1.0 2.0 3.0 900.0 0.1 0.2 90.0\n",
    "more tiles.zip": "PK\3\4",
    "f.laz.bak": "LASF",
}
UNREMARKABLE = {"a.prj": "", "report.pdf": "", "._a.LAZ": "", ".git/g.laz": ""}


@pytest.fixture
def folder(tmp_path):
    for name, content in (TILES | OTHERS | UNREMARKABLE).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    return tmp_path


@pytest.mark.parametrize("pattern", ["", "[!.]*"])
def test_folder_gives_its_point_files_and_names_the_doubtful_rest(folder, pattern):
    (folder / "deep/loop").symlink_to(folder / "deep")
    found = find_files([folder / pattern])
    assert found.paths == sorted(folder / name for name in TILES)
    assert found.passed_over == sorted(folder / name for name in OTHERS)


def test_named_file_is_taken_unless_it_only_accompanies_a_tile(folder):
    names = ["a.LAZ", "a.prj", "ground control.csv"]
    assert find_files([folder / n for n in names]).paths == [folder / n for n in names[::2]]


def test_linked_folder_is_searched(folder):
    (folder / "links").mkdir()
    (folder / "links/disk").symlink_to(folder / "deep")
    assert find_files([folder / "links"]).paths == [folder / "deep/er/c.txt"]


def test_folder_without_points_is_refused(tmp_path):
    (tmp_path / "readme.txt").write_text("Nothing here.")
    with pytest.raises(UserError, match=r"holds no point cloud files.*readme\.txt"):
        find_files([tmp_path])


def test_mixed_delivery_keeps_every_point(city, load, survey, tile, table, tmp_path):
    part = np.arange(len(survey)) % 4
    tile('l\'été "1".LAS', survey[part == 0], point_format=1)
    tile(os.fsdecode(b"caf\xe9 [2].Laz"), survey[part == 1], point_format=8, scale=0.0005)
    table("100%; $x.XYZ", survey[part == 2], header="")
    text = table("d.csv", survey[part == 3])
    (tmp_path / "d.csv.gz").write_bytes(gzip.compress(text.read_bytes()))
    text.rename(tmp_path / "d.old")
    (tmp_path / "readme.txt").write_text("Four tiles.")
    assert "Not taken for points: readme.txt" in load(tmp_path, *RD)
    points, order = city.points(tmp_path), np.lexsort((survey.z, survey.y, survey.x))
    np.testing.assert_allclose(points.x, survey.x[order] + 160_000, rtol=0, atol=1e-6)
    np.testing.assert_allclose(points.z, survey.z[order], rtol=0, atol=1e-6)


def test_extra_bytes_reach_the_export(city, load, random_tile, awkward_extras, tmp_path):
    path = random_tile(6, extras=awkward_extras)
    load(path, "--crs", "local")
    original, exported = laspy.read(path).points, city.points(tmp_path)
    original = original[np.lexsort((original.z, original.y, original.x))]
    for extra in awkward_extras:
        np.testing.assert_array_equal(exported.array[extra.name], original.array[extra.name])


def test_same_file_twice_or_under_two_names_counts_once(load, stored, survey, tile, tmp_path):
    path = tile()
    shutil.copy(path, tmp_path / "z copy.laz")
    assert "z copy.laz: the same bytes" in load(path, path, tmp_path)
    load(shutil.copy(path, tmp_path / "later.laz"))
    assert stored() == len(survey)


@pytest.mark.parametrize(
    "bounds", [(0,) * 6, (1, 0) * 3, (500_100, 0, 5_700_100, 0, 9, 0), (np.nan,) * 6]
)
def test_wrong_header_bounds_change_nothing(city, load, stored, survey, tile, bounds):
    path = tile("a.las", crs="EPSG:32631", origin=(500_000, 5_700_000))
    content = bytearray(path.read_bytes())
    struct.pack_into("<6d", content, 179, *bounds)
    path.write_bytes(content)
    assert "warning" not in load(path)
    assert stored() == len(survey)
    assert city.value("SELECT min(PC_PatchMin(pa, 'Y'))::float FROM patches") == pytest.approx(
        5_700_000 + survey.y.min(), abs=1e-6
    )


def test_like_warnings_are_one_line(city, tmp_path):
    for n in range(1, 9):
        (tmp_path / f"{n}.csv").write_text("x,y,z\n" + POINTS * n + "1.5,2.5,3.5,9\n" + POINTS)
    said = city.run(tmp_path, "--crs", "local", "--until", "load").err
    assert (said.count("left out"), said.count("1.csv and 7 more")) == (1, 1)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("z.laz", b"", "is empty"),
        ("z.laz", b"\x89PNG" + bytes(99), "is not a LAS"),
        ("z.laz", b"<html>404 Not Found</html>", "holds no points"),
        ("z.csv", b"x,y,z\n1,2,3\n4,NaN,6\n", "'NaN' in line 3"),
        ("z.las", None, "ends after"),
    ],
)
def test_headers_are_checked_before_anything_is_loaded(
    city, refused, tile, tmp_path, name, content, cause
):
    tile("a.laz")
    (tmp_path / name).write_bytes(tile(name).read_bytes()[:-9] if content is None else content)
    said = refused(tmp_path, *RD)
    assert all(words in said for words in (name, cause, "--skip-bad-files"))
    assert city.value("SELECT to_regclass('patches')") is None


@pytest.fixture
def fails_midway(table, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(source, "CHUNK_POINTS", 1000)
    path = table("late.csv")
    path.write_text(path.read_text() + "160001.5,500001.5,oops\n")
    return path


def test_file_that_fails_midway_leaves_none_of_its_points(
    city, load, refused, stored, survey, tile, fails_midway
):
    load(tile())
    assert f"'oops' in line {len(survey) + 2:,}" in refused(fails_midway, *RD)
    assert (stored(), city.value("SELECT count(*) FROM staged_patches")) == (len(survey), 0)


def test_bad_files_are_skipped_listed_and_taken_once_mended(
    city, load, stored, survey, tile, table, tmp_path, fails_midway
):
    tile("good.laz")
    (tmp_path / "empty.laz").touch()
    load(tmp_path, *RD, "--skip-bad-files")
    assert stored() == len(survey)
    status = city.ok("status").out
    assert "empty.laz is empty" in status
    assert "late.csv has 'oops'" in status
    load(table("late.csv"))
    assert stored() == 2 * len(survey)
    assert "late.csv" not in city.ok("status").out


def test_tile_that_was_overwritten_by_a_broken_one_stays(load, refused, stored, survey, tile):
    load(path := tile())
    path.write_bytes(path.read_bytes()[:-50])
    assert "cut short" in refused(path)
    load(path, "--skip-bad-files")
    assert stored() == len(survey)


@pytest.mark.parametrize("option", [("--crs", "EPSG:32631"), ("--cell-size", "50")])
def test_contradicting_option_is_refused_with_the_way_to_rebuild(load, refused, table, option):
    load(path := table(), *RD)
    assert "etl drop" in refused(path, *option)


@pytest.mark.slow
@pytest.mark.parametrize("loader", ["builtin", "pdal"])
def test_every_sample_file_loads_whole_or_is_refused(city, data, pdal, read, loader):
    statuses = {}
    for path in sorted(data.glob("formats/*/*")):
        alone = city.another()
        words = "run", path, "--until=load", "--loader", loader
        result = alone.etl(*words)
        if "--crs" in result.err and result.status == 2:
            result = alone.etl(*words, "--crs=local")
        if result.status:
            statuses[path.name] = result.status
        else:
            count = alone.value("SELECT sum(PC_NumPoints(pa)) FROM patches")
            assert count == len(read(path)["X"]), path
    assert statuses == {"1.2-no-points.las": 2, "1.2-with-color-clipped.las": 2, "no-points.las": 2}
