import gzip
import pickle
import struct

import laspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS

from etl.errors import UserError
from etl.export.las import write_las
from etl.load import extra_bytes
from etl.load.las_dimensions import STANDARD
from etl.load.readers import las, open_source


def export(path, *sources, crs=None):
    dimensions = list(dict.fromkeys(d for source in sources for d in source.dimensions))
    chunks = (chunk for source in sources for chunk in source.chunks())
    write_las(path, dimensions, sources[0].scales, sources[0].offsets, crs, True, chunks)
    return laspy.read(path, laz_backend=laspy.LazBackend.Lazrs)


def overwrite(path, at, layout, value):
    content = bytearray(path.read_bytes())
    struct.pack_into(layout, content, at, value)
    path.write_bytes(content)


@pytest.mark.parametrize("point_format", [1, 8])
def test_columns_mean_what_laspy_reads(random_tile, point_format, read):
    path = random_tile(point_format)
    ours, theirs = read(path), laspy.read(path)
    flags = np.array(theirs.synthetic) + 2 * np.array(theirs.key_point)
    flags += 4 * np.array(theirs.withheld)
    expected = {
        "X": theirs.x,
        "Z": theirs.z,
        "Intensity": theirs.intensity,
        "ReturnNumber": theirs.return_number,
        "NumberOfReturns": theirs.number_of_returns,
        "ScanDirectionFlag": theirs.scan_direction_flag,
        "EdgeOfFlightLine": theirs.edge_of_flight_line,
        "Classification": theirs.classification,
        "UserData": theirs.user_data,
        "PointSourceId": theirs.point_source_id,
        "GpsTime": theirs.gps_time,
    }
    if point_format == 1:
        expected |= {"ClassFlags": flags, "ScanAngleRank": theirs.scan_angle_rank}
    else:
        expected |= {
            "ClassFlags": flags + 8 * np.array(theirs.overlap),
            "ScanAngleRank": np.float32(theirs.scan_angle * 0.006),
            "ScanChannel": theirs.scanner_channel,
            "Green": theirs.green,
            "Infrared": theirs.nir,
        }
    for name, values in expected.items():
        np.testing.assert_array_equal(ours[name], np.array(values), err_msg=name)


@pytest.mark.parametrize("point_format", range(11))
def test_every_bit_survives_to_the_export(random_tile, tmp_path, point_format, read):
    path = random_tile(point_format, "TILE.LAZ")
    source = open_source(path)
    exported = export(tmp_path / ("out.las" if point_format >= 9 else "out.laz"), source)
    assert exported.points.array.tobytes() == laspy.read(path).points.array.tobytes()
    assert (str(exported.header.version), exported.point_format.id) == ("1.4", point_format)
    columns = read(path)
    assert {d.name: d.dtype for d in source.dimensions} | dict.fromkeys("XYZ", "float64") == {
        name: values.dtype.name for name, values in columns.items()
    }


def test_export_warns_where_laz_cannot_keep_the_waveform_fields(random_tile, tmp_path, caplog):
    export(tmp_path / "one scanner.laz", open_source(random_tile(4)))
    assert not caplog.text
    export(tmp_path / "four scanners.laz", open_source(random_tile(9)))
    assert "Export to .las" in caplog.text


@pytest.mark.parametrize("name", ["tile.las", "tile.laz"])
def test_gzipped_tile_is_read(random_tile, read, name):
    path = random_tile(6, name)
    packed = path.with_name(name + ".GZ")
    packed.write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_equal(read(packed), read(path))


def test_formats_mix_in_one_export(random_tile, tmp_path):
    old, new = random_tile(2, "old.las"), random_tile(6, "new.las")
    exported = export(tmp_path / "out.las", open_source(old), open_source(new))
    assert exported.point_format.id == 7
    assert list(exported.red) == [*laspy.read(old).red, *[0] * 200]
    assert list(np.rint(exported.scan_angle[:200] * 0.006)) == list(laspy.read(old).scan_angle_rank)


def test_export_states_crs_and_time_standard(random_tile, tmp_path):
    header = export(tmp_path / "out.las", open_source(random_tile()), crs=CRS(7415)).header
    assert header.parse_crs().to_epsg() == 7415
    assert open_source(tmp_path / "out.las").standard_gps_time


@pytest.mark.parametrize(("column", "value"), [("X", 1e9), ("Z", np.nan), ("ReturnNumber", 16)])
def test_value_that_does_not_fit_is_not_wrapped(tmp_path, column, value):
    chunk = dict.fromkeys("XYZ", np.zeros(1)) | {column: np.array([value])}
    with pytest.raises(UserError, match=column):
        write_las(
            tmp_path / "a.las",
            [STANDARD["ReturnNumber"]],
            [0.01] * 3,
            [0] * 3,
            None,
            False,
            [chunk],
        )


def test_extra_bytes_get_names_that_clash_with_nothing(random_tile, awkward_extras):
    extras = open_source(random_tile(6, extras=awkward_extras)).extras
    assert [extra.name for extra in extras] == [
        "Amplitude",
        *(f"Normal[{i}]" for i in range(3)),
        *(f"Opaque[{i}]" for i in range(5)),
        "Extra_height",
        "Extra_INTENSITY",
        "amplitude#2",
        "Extra_Extra_a%5B0%5D",
    ]
    assert (extras[0].dtype, extras[0].scale, extras[0].offset) == ("int16", 0.01, 5)


def test_extra_bytes_return_with_their_names_and_shapes(random_tile, awkward_extras, tmp_path):
    path = random_tile(6, extras=awkward_extras)
    exported, original = export(tmp_path / "out.laz", open_source(path)), laspy.read(path)
    assert exported.points.array.dtype == original.points.array.dtype
    assert exported.points.array.tobytes() == original.points.array.tobytes()
    amplitude = exported.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs[0]
    assert (amplitude.scale, amplitude.offset, amplitude.description) == ([0.01], [5], b"dB")
    assert list(amplitude.no_data) == [-1]


@given(st.text() | st.sampled_from(["", "Z", "gpstime", "Extra_Z", "a#2", "a[1]", "%41"]))
def test_any_name_can_be_restored(name):
    stored = extra_bytes.stored_name(name)
    assert extra_bytes.original_name(stored) == name
    assert stored.lower() not in ("", "z", "gpstime")


def test_points_come_in_bounded_chunks(random_tile, monkeypatch, read):
    path = random_tile(name="tile.laz")
    monkeypatch.setattr(las, "CHUNK_POINTS", 80)
    source = pickle.loads(pickle.dumps(open_source(path)))
    assert [len(chunk["X"]) for chunk in source.chunks()] == [80, 80, 40]
    np.testing.assert_array_equal(read(path)["Y"], laspy.read(path).y)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "does not exist"),
        (b"", "is empty"),
        (b"\x89PNG\0", "not a"),
        (b"LASF\0", "cut short"),
    ],
)
def test_file_that_is_no_tile_is_refused(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "north.laz").write_bytes(content)
    with pytest.raises(UserError, match=f"north.laz.*{cause}"):
        open_source(tmp_path / "north.laz")


@pytest.mark.parametrize(("name", "cause"), [("a.las", "199 of its 200"), ("a.laz", "cut short")])
def test_cut_file_is_refused_before_any_point_is_read(random_tile, name, cause):
    path = random_tile(name=name)
    path.write_bytes(path.read_bytes()[:-25])
    with pytest.raises(UserError, match=cause):
        open_source(path)


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_file_cut_after_it_was_opened_is_refused(random_tile, name):
    source = open_source(random_tile(name=name))
    source.path.write_bytes(source.path.read_bytes()[:-1000])
    with pytest.raises(UserError, match=name):
        list(source.chunks())


@pytest.mark.parametrize(
    ("at", "layout", "value", "cause"),
    [
        (25, "B", 6, "LAS 1.6, a newer version"),
        (24, "B", 0, "damaged.*LAS 0.2"),
        (100, "<I", 2**32 - 1, "header records"),
        (104, "B", 0x80 + 11, "unknown format"),
        (105, "<H", 3, "too few"),
        (107, "<I", 2**32 - 1, "holds at most"),
        (131, "<d", 0.0, "scales"),
    ],
)
def test_impossible_header_is_refused(random_tile, at, layout, value, cause):
    path = random_tile(name="a.laz")
    overwrite(path, at, layout, value)
    with pytest.raises(UserError, match=cause):
        open_source(path)


def test_every_sample_file_is_read_whole_or_refused(data, read):
    refused = set()
    for path in data.glob("formats/*/*.la[sz]"):
        try:
            count = len(read(path)["X"])
        except UserError:
            refused.add(path.name)
        else:
            with laspy.open(path) as theirs:
                assert count == theirs.header.point_count
    cut_or_empty = {"1.2-no-points.las", "1.2-with-color-clipped.las", "no-points.las"}
    assert refused == cut_or_empty


def test_first_version_of_laz_is_read(data, read):
    old = read(data / "formats/pdal/simple-laszip-compressor-version-1.2r0.laz")
    np.testing.assert_equal(old, read(data / "formats/pdal/simple.laz"))


def test_fourth_version_of_laz_is_read_and_kept_from_pdal(data, pdal, read, tmp_path):
    path = data / "formats/loaders.gl/pdrf7-v4-1.4.laz"
    (packed := tmp_path / "a.laz.gz").write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_equal([read(path), read(packed)], [read(path.with_suffix(".las"))] * 2)
    assert not pdal.can_load(open_source(path))


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_las_1_5_is_read_with_its_times_as_adjusted_standard_ones(tmp_path, read, name):
    header = laspy.LasHeader(version="1.5", point_format=6)
    header.global_encoding.gps_time_offset, header.gps_time_offset = True, 1400
    tile = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(2, header=header))
    tile.x, tile.gps_time = [1.5, 2.5], [0.25, 7]
    tile.write(tmp_path / name, laz_backend=laspy.LazBackend.Lazrs)
    points = read(tmp_path / name)
    assert list(points["X"]) == [1.5, 2.5]
    assert list(points["GpsTime"]) == [400_000_000.25, 400_000_007]


FIELDS = {"Deviation": "u2", "confidence": "u1", "dtm": "f4", "dsm": "f4", "origin": "i4"}


def with_records(path, *spans):
    """A copy of a tile, with an Extra Bytes record for each span of its fields."""
    raw, header = path.read_bytes(), laspy.read(path).header
    descriptors = header.vlrs.get("ExtraBytesVlr")[0].record_data_bytes()
    parts = [descriptors[192 * start : 192 * stop] for start, stop in spans]
    records = b"".join(struct.pack("<2x16sHH32x", b"LASF_Spec", 4, len(p)) + p for p in parts)
    copy = path.with_name("several.las")
    copy.write_bytes(raw[:375] + records + raw[header.offset_to_point_data :])
    overwrite(copy, 96, "<I", 375 + len(records))
    overwrite(copy, 100, "<I", len(parts))
    return copy


@pytest.mark.parametrize(
    "spans",
    [[(0, 1), (1, 2), (2, 5)], [(0, 5), (0, 5)], [(0, 5), (0, 2)], [(0, 2), (0, 5)]],
    ids=["in turn", "repeated", "outdated last", "outdated first"],
)
def test_several_extra_bytes_records_give_every_field(random_tile, read, spans):
    path = random_tile(6, extras=[laspy.ExtraBytesParams(*field) for field in FIELDS.items()])
    ours, theirs = read(with_records(path, *spans)), laspy.read(path)
    np.testing.assert_equal([ours[name] for name in FIELDS], [theirs[name] for name in FIELDS])


def test_extra_bytes_records_that_do_not_add_up_name_no_field(random_tile):
    path = random_tile(6, extras=[laspy.ExtraBytesParams(*field) for field in FIELDS.items()])
    source = open_source(with_records(path, (0, 1), (2, 5)))
    assert [extra.name for extra in source.extras] == [f"ExtraBytes[{i}]" for i in range(15)]
    assert "do not add up to its 15 bytes" in source.warnings[0]
