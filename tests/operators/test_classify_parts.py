import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from etl.operators.classify.shapes import describe
from etl.operators.classify.trees import encoded
from etl.operators.classify.voxels import Voxels
from etl.operators.classify.zhou_neumann import _features
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import canonical
from etl.operators.geometry.morphology import dilated, eroded, summed


@given(st.integers(1, 30), st.integers(1, 30), st.integers(0, 16))
def test_windows_agree_with_scipy(rows, columns, radius):
    values = np.random.default_rng(rows).integers(0, 99, (rows, columns))
    side = 2 * radius + 1
    sums = ndimage.uniform_filter(values.astype(float), side, mode="constant") * side**2
    np.testing.assert_array_equal(summed(values, radius), sums.round())
    np.testing.assert_array_equal(eroded(values, radius), ndimage.minimum_filter(values, side))
    np.testing.assert_array_equal(dilated(values, radius), ndimage.maximum_filter(values, side))


@given(st.lists(st.floats(allow_nan=False, width=32), min_size=1))
def test_bytes_keep_the_order_of_numbers_with_nan_first(numbers):
    codes = encoded([("a", np.array([np.nan, *sorted(numbers)]))])["a"].astype(int)
    assert codes[0] < codes[1]
    assert (np.diff(codes) >= 0).all()


def small_balls(xyz):
    cloud, _ = canonical(*xyz)
    voxels = Voxels.of(cloud, np.arange(len(cloud)), Bounds(0, 0, 12, 12))
    unused, every = np.zeros(len(voxels), np.float32), np.arange(len(voxels))
    return voxels, describe(voxels, every, unused, unused).small


def test_a_slanted_plane_has_its_normal_and_no_spread():
    x, y = np.random.default_rng(0).uniform(0, 12, (2, 3000))
    voxels, ball = small_balls([x, y, 100 + 0.75 * x])
    _, horizontality, *spreads = _features(voxels, ball, np.arange(len(voxels))).values()
    assert ball["nx"] == pytest.approx(-0.6, abs=0.01)
    assert horizontality == pytest.approx(0.2, abs=0.01)
    assert np.max(spreads) < 0.001


def test_scattered_leaves_are_thick_and_their_normals_point_anywhere():
    voxels, ball = small_balls(np.random.default_rng(0).uniform(0, 12, (3, 8000)))
    *_, flatness, middle, least = map(
        np.median, _features(voxels, ball, np.arange(len(voxels))).values()
    )
    assert flatness > 0.12
    assert 0.2 < least < middle < 0.36
