"""The rasters, as rasterio reads them."""

import numpy as np
import pytest
import rasterio

from etl.export import geotiff
from tests.export.sites import FEET_ORIGIN, FOOT, FORMULA, SLOPE, box_in_feet, write_hamlet


def bands_at(path, x, y):
    """By name, at a place in the hamlet's own metres; None where there is no value."""
    with rasterio.open(path) as file:
        [values] = file.sample([np.add((x, y), FEET_ORIGIN) / FOOT], masked=True)
        return dict(zip(file.descriptions, values.tolist(), strict=True))


def pixels(path):
    with rasterio.open(path) as file:
        return file.read(masked=True)


def test_the_bands_show_ground_roof_and_tree(hamlet, exported):
    path = exported(hamlet, "a.tif")
    lawn, roof, tree = (bands_at(path, *at) for at in [(55.5, 40.5), (15.5, 15.5), (30.5, 38.5)])
    assert lawn["terrain_z"] * FOOT == pytest.approx(SLOPE.height(55.5, 40.5), abs=0.06)
    assert roof["surface_z"] * FOOT == pytest.approx(SLOPE.height(15, 15) + 7, abs=0.1)
    assert [lawn["height_m"], roof["height_m"]] == pytest.approx([0, 7], abs=0.15)
    assert tree["height_m"] == pytest.approx(12, abs=1.5)
    assert roof["error_m"] < 0.05
    assert lawn["error_m"] is tree["error_m"] is None
    with rasterio.open(path) as file:
        assert file.crs.to_epsg() == 3089
        assert file.res == pytest.approx((1 / FOOT, 1 / FOOT))


def test_strays_make_no_spike_and_nothing_is_invented_outside(hamlet, exported):
    height = pixels(exported(hamlet, "a.tif", "--layer", "height"))
    assert height.max() < 13
    assert 64 * 48 <= height.count() <= 66 * 50


def test_the_error_map_shows_what_a_block_misses_of_a_gable(hamlet, exported):
    errors = [
        pixels(exported(hamlet, "a.tif", "--layer", "error", "--lod", lod)).max() for lod in (1, 2)
    ]
    assert errors[0] > 0.7 > 0.15 > errors[1]


def test_the_error_map_shows_a_missed_building(city, exported, tmp_path):
    city.run(*write_hamlet(tmp_path), "--lod", 1)
    city.sql("DELETE FROM buildings WHERE key = %s", [FORMULA])
    assert bands_at(exported(city, "a.tif"), 15.5, 15.5)["error_m"] == 3


def test_neither_windows_nor_a_box_change_a_pixel(hamlet, exported, monkeypatch):
    path = exported(hamlet, "a.tif", "--pixel", 0.25)
    monkeypatch.setattr(geotiff, "WINDOW", 64)
    part = exported(hamlet, "b.tif", "--pixel", 0.25, "--bbox", box_in_feet(12, 12, 50, 40))
    with rasterio.open(path) as whole, rasterio.open(part) as file:
        assert file.shape == (28 * 4, 38 * 4)
        window = whole.window(*file.bounds).round()
        assert file.read() == pytest.approx(whole.read(window=window), abs=1e-4)


def test_a_local_raster_spans_the_origin(field, exported):
    path = exported(field, "a.tiff", "--bbox", -10, -8, 6, 4, "--layer", "terrain")
    with rasterio.open(path) as file:
        assert (file.crs, tuple(file.bounds)) == (None, (-10, -8, 6, 4))
        assert file.read() == pytest.approx(-3, abs=0.1)


def test_a_raster_of_absurd_size_is_refused(built, tmp_path, monkeypatch):
    monkeypatch.setattr(geotiff, "MAX_BLOCKS", 10)
    result = built.etl("export", tmp_path / "a.tif", "--pixel", 0.05)
    assert result.status == 2
    assert "larger --pixel" in result.err
