import struct

import laspy
import pytest
from pyproj import CRS, Transformer

from etl.load.readers import open_source

US_FOOT = 1200 / 3937
UTM_17_SPELT_OUT = {
    1024: 1, 2048: 4326, 3072: 32767, 3075: 1, 3076: 9001,
    3080: -81.0, 3081: 0.0, 3082: 500_000.0, 3083: 0.0, 3092: 0.9996,
}  # fmt: skip


def geokeys(keys):
    """Integers go in the directory, and floats in the record of doubles."""
    entries, doubles = [1, 1, 0, len(keys)], []
    for key, value in keys.items():
        if isinstance(value, float):
            entries += [key, 34736, 1, len(doubles)]
            doubles.append(value)
        else:
            entries += [key, 0, 1, value]
    return [
        laspy.VLR("LASF_Projection", 34735, "", struct.pack(f"<{len(entries)}H", *entries)),
        laspy.VLR("LASF_Projection", 34736, "", struct.pack(f"<{len(doubles)}d", *doubles)),
    ]


def wkt(crs):
    return [laspy.VLR("LASF_Projection", 2112, "", CRS(crs).to_wkt("WKT1_GDAL").encode() + b"\0")]


@pytest.fixture
def opened(random_tile):
    return lambda records: open_source(random_tile(records=records))


def test_empty_keys_give_way_to_wkt(opened):
    assert opened(geokeys({}) + wkt(28992)).crs == CRS(28992)


def test_metres_across_and_feet_up(opened):
    source = opened(geokeys({1024: 1, 3072: 26917, 4096: 5703, 4099: 9003}))
    assert [part.to_epsg() for part in source.crs.sub_crs_list] == [26917, 6360]
    assert source.z_unit == pytest.approx(US_FOOT, rel=1e-12)


def test_height_unit_needs_no_vertical_system(opened):
    source = opened(geokeys({3072: 26917, 4099: 9002}))
    assert (source.crs, source.z_unit) == (CRS(26917), 0.3048)


def test_vertical_part_of_wkt_is_kept_beside_plain_keys(opened):
    assert opened(geokeys({3072: 28992}) + wkt(7415)).crs.to_epsg() == 7415


def test_user_defined_projection_is_built(opened):
    to_degrees = Transformer.from_crs(opened(geokeys(UTM_17_SPELT_OUT)).crs, 4326)
    assert to_degrees.transform(500_000, 0) == pytest.approx((0, -81))


def test_projection_may_be_given_by_its_code(opened):
    keys = {1024: 1, 2048: 4326, 3072: 32767, 3074: 16017, 3076: 9001}
    assert opened(geokeys(keys)).crs.to_epsg() == 32617


@pytest.mark.parametrize("change", [{3075: 27}, {3072: 1}, {3080: 0}, {2054: 9105}])
def test_projection_not_understood_is_not_replaced_by_its_base(opened, change):
    assert opened(geokeys(UTM_17_SPELT_OUT | change) + wkt(4326)).crs is None


def test_malformed_vertical_part_leaves_the_projection(opened):
    text = f'COMPD_CS["both",{CRS(2154).to_wkt("WKT1_GDAL")},VERT_CS["heights"]]'
    assert opened([laspy.VLR("LASF_Projection", 2112, "", text.encode())]).crs == CRS(2154)


@pytest.mark.parametrize(("name", "encoding"), [("tile.prj", "utf-8-sig"), ("tile.PRJ", "utf-16")])
def test_prj_serves_a_file_without_crs(opened, tmp_path, name, encoding):
    (tmp_path / name).write_text(CRS(2154).to_wkt("WKT1_ESRI"), encoding)
    assert opened([]).crs == CRS(2154)
    assert opened(wkt(28992)).crs == CRS(28992)


@pytest.mark.parametrize(
    ("name", "code", "z_unit"),
    [
        ("laspy/autzen_geo_proj.las", 2994, None),
        ("laspy/file_with_both_wkt_and_geotiff_vlrs.las", 6880, US_FOOT),
        ("laspy/simple1_3.las", None, 1),
        ("misc/small.laz", 7415, 1),
        ("pdal/epsg_4326.las", 4326, None),
        ("pdal/interesting.las", 2992, None),
        ("pdal/mvk-thin.las", 2255, US_FOOT),
        ("pdal/prec3.las", 2994, None),
        ("pdal/warsaw_small.las", None, None),
    ],
)
def test_sample_files(data, name, code, z_unit):
    source = open_source(data / "formats" / name)
    assert source.crs == (code and CRS(code))
    assert source.z_unit == pytest.approx(z_unit)


def test_metric_false_easting_in_a_system_of_feet_is_noticed(data):
    source = open_source(data / "formats/pdal/lots_of_vlr.las")
    in_florida_east = Transformer.from_crs(source.crs, 2236).transform(*source.mins[:2])
    assert in_florida_east == pytest.approx(source.mins[:2], abs=10)
    assert "--crs" in source.warnings[0]
