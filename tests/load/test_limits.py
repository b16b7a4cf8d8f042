"""Past each limit of docs/limits.md there is a refusal, and it takes little memory."""

import gzip
import os
import struct
import subprocess
import sys

import laspy
import numpy as np
import pyogrio
import pytest
import shapely

from etl.load import intake, loader
from tests.support import ETL

MAX_KILOBYTES = 500_000
TOO_SLOW = ("over 1,000,000 vertices", "over 1,024 MB")  # left to the slow test
XYZ = "property float x\nproperty float y\nproperty float z\n"
# A process inherits its parent's peak of memory, so a small one must start the program.
MEASURED = """import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print(status, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def patched(path, at, layout, value):
    content = bytearray(path.read_bytes())
    struct.pack_into(layout, content, at, value)
    path.write_bytes(content)
    return [path]


@pytest.fixture
def excesses(tile, tmp_path):
    """For each cause of a refusal, what makes the arguments of `etl run` that bring it about."""

    def written(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return [tmp_path / name]

    def ply(properties, count):
        header = f"ply\nformat binary_big_endian 1.0\nelement vertex {count}\n{properties}"
        return written("a.ply", header + "end_header\n" + "\0" * 12)

    def wide_las():
        header = laspy.LasHeader(point_format=6)
        header.add_extra_dims([laspy.ExtraBytesParams(f"a{i}", "3u1") for i in range(200)])
        points = laspy.ScaleAwarePointRecord.zeros(1, header=header)
        laspy.LasData(header, points).write(tmp_path / "a.las")
        return [tmp_path / "a.las"]

    def long_layer():
        with laspy.open(path := tile()) as reader:
            first_length = reader.header.offset_to_point_data + 8 + 30 + 4
        return patched(path, first_length, "<I", 2**32 - 1)

    def detailed_footprint():
        outline = shapely.box(160_000, 500_000, 160_030, 500_030).segmentize(0.001)
        return [tile(), "--footprints", *written("a.csv", f'id,wkt\n1,"{outline.wkt}"\n')]

    def detailed(option):
        outline = shapely.box(160_000, 500_000, 160_030, 500_030).segmentize(0.0001)
        path = tmp_path / "a.gpkg"
        pyogrio.raw.write(path, [outline.wkb], [], [], geometry_type="Polygon", crs="EPSG:28992")
        return [tile(), option, path]

    def packed_text():
        return written("a.geojson.gz", gzip.compress(b" " * 2**20) * 1025)

    return {
        "over 1,000,000 vertices. Dissolve": lambda: detailed("--area"),
        "over 1,000,000 vertices. Simplify": lambda: detailed("--parcels"),
        "over 1,024 MB of text": lambda: [tile(), "--parcels", *packed_text()],
        "over 1,000,000 bytes in line 2": lambda: written(
            "a.xyz.gz", gzip.compress(b"1 2 3\n") + gzip.compress(b"7" * 2**20) * 2000
        ),
        "has 400,000 columns": lambda: written("a.csv", "1," * 400_000 + "\n"),
        "has 603 columns": lambda: ply(XYZ + "property int a\n" * 600, 1),
        "600 extra attributes": wide_las,
        "1 of its 9,000,000,000,000 points": lambda: ply(XYZ, 9 * 10**12),
        "1 of its 8,000,000,000,000 points": lambda: written("a.pts", f"{8 * 10**12}\n1 2 3\n"),
        "of its 1,099,511,627,776 points": lambda: patched(tile("a.las"), 247, "<Q", 2**40),
        "claims 1,099,511,627,776 points": lambda: patched(tile(), 247, "<Q", 2**40),
        "header records": lambda: patched(tile(), 100, "<I", 2**32 - 1),
        "two different lengths": long_layer,
        "over 100,000 vertices": detailed_footprint,
        "too far from the rest": lambda: written("a.xyz", "1 5700000 3\n" * 200 + "0 0 0\n"),
    }


@pytest.fixture
def refused_in_little_memory(city):
    def run(*words):
        command = [ETL, "--dataset", city.dataset, "run", *words, "--crs=local"]
        environment = os.environ | {"ETL_DATABASE_URL": city.url}
        ran = subprocess.run(
            [sys.executable, "-c", MEASURED, *command], capture_output=True, env=environment
        )
        status, kilobytes = map(int, ran.stdout.split()[-2:])
        assert (status, kilobytes < MAX_KILOBYTES) == (2, True), ran.stderr
        return ran.stderr.decode()

    return run


def test_excess_is_refused(excesses, refused):
    for cause, make in excesses.items():
        if not cause.startswith(TOO_SLOW):
            assert cause in refused(*make(), "--crs=local")


@pytest.mark.slow
def test_excess_is_refused_in_little_memory(excesses, refused_in_little_memory):
    for cause, make in excesses.items():
        assert cause in refused_in_little_memory(*make())


@pytest.mark.slow
def test_millions_of_points_in_one_cell_are_refused(refused_in_little_memory, tmp_path):
    header = laspy.LasHeader(point_format=0)
    points = laspy.ScaleAwarePointRecord.zeros(1_000_000, header=header)
    points.X = np.arange(len(points)) % 100
    with laspy.open(tmp_path / "a.laz", "w", header=header) as writer:
        for _ in range(loader.MAX_CELL_POINTS // len(points) + 1):
            writer.write_points(points)
    assert "points into one cell" in refused_in_little_memory(tmp_path / "a.laz")


def test_tiles_that_crowd_a_cell_together_are_refused_until_one_is_removed(
    load, refused, stored, survey, tile, monkeypatch
):
    monkeypatch.setattr(intake, "MAX_CELL_POINTS", len(survey))
    assert "points into one cell" in refused(tile("a.laz"), tile("b.las"))
    load("--remove", "b.las")
    assert stored() == len(survey)


def test_text_with_as_many_columns_as_the_limit_is_loaded(load, city, tmp_path):
    names = ["X", "Y", "Z", *(f"band{i}" for i in range(497))]
    rows = np.arange(1500).reshape(3, 500) / 4
    np.savetxt(tmp_path / "a.csv", rows, "%.2f", ",", header=",".join(names), comments="")
    load(tmp_path / "a.csv", "--crs=local")
    assert city.value("SELECT max(PC_PatchMax(pa, 'band496')) FROM patches") == 374.75
