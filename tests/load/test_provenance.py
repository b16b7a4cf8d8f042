"""What a LAS export keeps of its tiles beside their points."""

from uuid import UUID

import laspy
import numpy as np
import pytest
from laspy.vlrs.vlrlist import VLRList

PROJECT = UUID("12345678-1234-5678-1234-567812345678")
FLIGHT = laspy.VLR("Aerial Ltd", 7, "Flight plan", b"north to south")
LONG = laspy.VLR("Aerial Ltd", 8, "Calibration", bytes(range(256)) * 300)
INDEX = laspy.VLR("LAStools", 30, "Spatial index", b"of the old order")


@pytest.fixture
def write(tmp_path):
    def tile(name, west=0, scale=0.01, offset=0.0, source_id=41, records=()):
        header = laspy.LasHeader(point_format=4, version="1.4")
        header.scales, header.offsets = [scale] * 3, [offset] * 3
        header.file_source_id, header.uuid, header.system_identifier = source_id, PROJECT, "ALS80"
        header.vlrs.extend(records)
        data = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(500, header=header))
        data.x, data.y, data.z = np.random.default_rng(west).uniform(0, 30, (3, 500))
        data.X += round(west / scale)
        data.evlrs = VLRList([LONG, INDEX])
        data.write(tmp_path / name)
        return tmp_path / name

    return tile


@pytest.fixture
def export(city, tmp_path):
    def read_back(*words):
        city.ok("export", tmp_path / "out.laz", *words)
        return laspy.read(tmp_path / "out.laz")

    return read_back


def descriptor(index, samples):
    return laspy.VLR("LASF_Spec", 99 + index, "", bytes([8, 0, samples]).ljust(26, b"\0"))


def records(data):
    return {(r.user_id, r.record_id): r.record_data_bytes() for r in [*data.vlrs, *data.evlrs]}


def test_what_the_tiles_agree_on_returns(load, write, export):
    own = laspy.VLR("Aerial Ltd", 9, "", b"only here")
    first = write("a.las", records=[FLIGHT, own, descriptor(1, 50), descriptor(2, 60)])
    second = write("b.laz", 100, source_id=42, records=[FLIGHT, descriptor(2, 61)])
    load(first, second, "--crs=local")
    both, expected = export(), (FLIGHT, LONG, descriptor(1, 50))
    assert records(both) == {(r.user_id, r.record_id): r.record_data for r in expected}
    assert both.vlrs[0].description == "Flight plan"
    header = both.header
    assert (header.file_source_id, header.uuid, header.system_identifier) == (0, PROJECT, "ALS80")

    west = export("--bbox", "-1,-1,50,50")
    assert west.header.file_source_id == 41
    assert records(west).keys() == records(laspy.read(first)).keys() - {("LAStools", 30)}


@pytest.mark.parametrize(
    ("scale", "offsets"),
    [(0.00025, (34.81025, 34.81025)), (0.01, (0.9200134277,) * 2), (1 / 300, (7.0, 12.0))],
)
def test_odd_grid_returns_exactly(load, write, export, scale, offsets):
    paths = [write(f"{i}.las", 100 * i, scale, offset) for i, offset in enumerate(offsets)]
    load(*paths, "--crs=local")
    exported, given = export(), np.vstack([laspy.read(path).xyz for path in paths])
    assert list(exported.header.scales) == [scale] * 3
    np.testing.assert_allclose(np.sort(exported.xyz, 0), np.sort(given, 0), rtol=0, atol=1e-8)


def test_tiles_on_two_grids_are_exported_on_the_datasets(load, write, export):
    load(write("a.las", scale=0.01), write("b.las", 100, scale=0.025), "--crs=local")
    assert list(export().header.scales) == [0.001] * 3


def test_grid_that_is_too_fine_to_keep_gets_a_warning(load, write, export):
    assert "rounded to 0.0001" in load(write("a.las", scale=1e-6), "--crs=local")
    assert list(export().header.scales) == [0.0001] * 3
