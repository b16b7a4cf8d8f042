"""Metres across and feet up: a flat roof 7 m over ground at 100 m."""

import json
import re

import numpy as np
import pytest
import rasterio

from etl.demo import US_FOOT, write_tile
from etl.simulate import Ground, Town, houses, scan


@pytest.fixture(scope="module")
def mixed(built, tmp_path_factory):
    survey = scan(Town([houses.flat(12, 10, height=7).at(15, 15)], Ground.flat(100)), 5)
    survey.z[:] /= US_FOOT
    path = tmp_path_factory.mktemp("mixed") / "a.laz"
    write_tile(survey, path, "EPSG:26916+6360", labelled=True, origin=(500_000, 4_300_000))
    city = built.another()
    city.run(path, "--classes", "keep", "--lod", 1)
    return city


def test_cityjson_has_true_proportions(mixed, exported):
    model = json.loads(exported(mixed, "a.city.json").read_text())
    heights = np.array(model["vertices"])[:, 2] * model["transform"]["scale"][2]
    [facts] = [o["attributes"] for o in model["CityObjects"].values() if o["type"] == "Building"]
    assert model["metadata"]["referenceSystem"].endswith("/26916")
    assert (heights.min(), heights.max()) == pytest.approx((100, 107), abs=0.3)
    assert (facts["ground_z"], facts["ridge_z"]) == pytest.approx((100, 107), abs=0.3)


@pytest.mark.parametrize(
    ("name", "height"),
    [("a.gml", r"(?:posList[^>]*|Corner)>[\d.]+ [\d.]+ ([\d.]+)"), ("a.dxf", r"\n3[01]\n(\d\d+)")],
)
def test_citygml_and_dxf_have_true_proportions(mixed, exported, name, height):
    heights = np.array(re.findall(height, exported(mixed, name).read_text()), float)
    assert (heights.min(), heights.max()) == pytest.approx((100, 107), abs=1.1)


def test_each_band_is_labelled_with_its_own_unit(mixed, exported):
    with rasterio.open(exported(mixed, "a.tif")) as file:
        assert file.units == ("US survey foot", "US survey foot", "metre", "metre")
        assert file.read(3, masked=True).max() == pytest.approx(7, abs=0.3)
    with rasterio.open(exported(mixed, "b.tif", "--layer", "height")) as file:
        assert (file.units, file.crs.to_epsg()) == (("metre",), 26916)


def test_missing_geoid_is_named(mixed, tmp_path):
    pytest.importorskip("py3dtiles")
    said = mixed.ok("export", tmp_path / "tiles/tileset.json").err
    assert re.search(r"pyproj sync --file us_noaa_g\w+\.tif", said)
