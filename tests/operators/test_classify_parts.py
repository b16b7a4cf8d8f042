import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from etl.operators.classify.echoes import _find_layers, _medians
from etl.operators.classify.lowest import LowestSurface, highest_surface, lowest_surface, pixels_of
from etl.operators.classify.planes import PlaneFitter
from etl.operators.classify.segments import SPAN, _segment_sums
from etl.operators.classify.shapes import describe
from etl.operators.classify.surroundings import descents
from etl.operators.classify.trees import as_bytes, encoded
from etl.operators.classify.votes import poll
from etl.operators.classify.voxels import Voxels
from etl.operators.classify.zhou_neumann import _features
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import canonical
from etl.operators.geometry.morphology import AXES, both_ways, dilated, eroded, summed
from etl.operators.geometry.raster import Raster


@given(st.integers(1, 30), st.integers(1, 30), st.integers(0, 16))
def test_windows_agree_with_scipy(rows, columns, radius):
    values = np.random.default_rng(rows).integers(0, 99, (rows, columns))
    side = 2 * radius + 1
    sums = ndimage.uniform_filter(values.astype(float), side, mode="constant") * side**2
    np.testing.assert_array_equal(summed(values, radius), sums.round())
    np.testing.assert_array_equal(eroded(values, radius), ndimage.minimum_filter(values, side))
    np.testing.assert_array_equal(dilated(values, radius), ndimage.maximum_filter(values, side))


def holed(shape, share=0.2):
    """Whole numbers as floats, of which a share is NaN."""
    random = np.random.default_rng(0)
    return np.where(random.random(shape) < share, np.nan, random.integers(0, 9, shape)).astype("f4")


def filtered(values, function, footprint):
    """A function of the numbers in each window; NaN where it has none."""

    def of_known(window):
        return function(window[window == window]) if (window == window).any() else np.nan

    return ndimage.generic_filter(values, of_known, None, footprint, mode="constant", cval=np.nan)


def test_a_diagonal_window_passes_over_holes_and_stops_at_the_edge():
    values = holed((9, 12), 0.6)
    for axis, line in (((1, 1), np.eye(7)), ((1, -1), np.eye(7)[::-1])):
        np.testing.assert_array_equal(eroded(values, 3, (axis,)), filtered(values, np.min, line))


def test_a_mask_is_counted_beyond_what_a_byte_holds():
    assert summed(np.ones((17, 17), bool), 8)[8, 8] == 289


@pytest.mark.parametrize("steps", [8, 12])
def test_descents_are_those_of_walks_pixel_by_pixel(steps):
    z = holed((2 * steps + 3, 2 * steps + 4))
    rays = np.array(descents(z, 2.5, steps))
    for row, column in np.ndindex(3, 4):
        here, walk = (steps + row, steps + column), np.arange(steps + 1)
        rises = np.diff([z[here[0] + r * walk, here[1] + c * walk] for r, c in both_ways(AXES)])
        depths = -np.where(np.abs(rises) > 2.5, rises, 0).cumsum(axis=1).min(axis=1, initial=0)
        np.testing.assert_array_equal(rays[:, *here], as_bytes(np.sort(depths)))


def test_a_segment_sum_stops_at_a_break_and_at_its_span():
    random = np.random.default_rng(0)
    expected = values = random.integers(0, 99, (25, 30))
    east, north = random.random((2, 25, 30)) < 0.93
    east[:, -1] = north[-1] = False
    for joins in (east, north.T):
        run, place = np.cumsum(~np.roll(joins, 1, axis=1), axis=1), np.arange(joins.shape[1])
        reached = (run[:, :, None] == run[:, None]) & (np.abs(place[:, None] - place) <= SPAN)
        expected = (reached * expected[:, None]).sum(axis=2).T
    np.testing.assert_array_equal(_segment_sums([values], [east, north])[0], expected)


def test_a_plane_is_fitted_in_the_first_square_with_enough_points():
    rows, columns = np.mgrid[:20, :20].astype(np.float32)
    places = np.where((np.abs(rows - 10) < 3) & (np.abs(columns - 10) < 3), np.nan, rows * 0)
    surface = LowestSurface(50 + rows / 2 - columns / 4 + places, *[places] * 5)
    planes = PlaneFitter(surface).around(np.array([0, 65, 210]), 1, 2, 3, 4, enough=6)
    assert planes.support.tolist() == [9, 9, 24]
    assert planes.z == pytest.approx([50, 50.25, 52.5], abs=0.03)
    assert planes.rise_east == pytest.approx(-0.25, abs=0.02)
    assert planes.rise_north == pytest.approx(0.5, abs=0.02)


def test_a_pixels_lowest_and_highest_points_are_found():
    cloud, _ = canonical(*np.random.default_rng(0).uniform(0, (6, 5, 1), (600, 3)).T)
    pixel = pixels_of(cloud, Raster.covering(Bounds(0, 0, 6, 5), 1, 0, bool))
    left_out = np.flatnonzero(cloud.z < 0.2)
    lowest = lowest_surface(cloud, pixel, (5, 6), left_out)
    highest = highest_surface(cloud, pixel, (5, 6))
    for row, column in np.ndindex(5, 6):
        own = cloud[(cloud.x // 1 == column) & (cloud.y // 1 == row) & (cloud.z >= 0.2)]
        for surface, i in ((lowest, own.z.argmin()), (highest, own.z.argmax())):
            found = [band[row, column] for band in surface[:3]]
            assert found == [
                np.float32(own.z[i]),
                own.x[i] % 1 * 64 // 1 / 64,
                own.y[i] % 1 * 64 // 1 / 64,
            ]


def test_a_layer_is_the_lowest_of_the_most_crowded():
    pixels = [5.1, 5.0], [9.1, 2.0, 7.2, 9.0, 7.0], [1.0, 2.0, 3.0, 4.0], []
    z, layers = np.concatenate(pixels), np.full(4, np.nan, np.float32)
    _find_layers(z, z > 0, np.cumsum([0, *map(len, pixels)]), np.empty(48), layers)
    np.testing.assert_array_equal(layers, [5, 7, np.nan, np.nan])


def test_the_median_of_few_layers_is_taken_over_a_wider_square():
    def median(known):
        return np.sort(known)[len(known) // 2] if len(known) >= 5 else np.nan

    layers = holed((12, 14), 0.5)
    near, far = (filtered(layers, median, np.ones((side, side))) for side in (3, 5))
    np.testing.assert_array_equal(_medians(layers), np.where(np.isnan(near), far, near))


def test_a_vote_counts_every_voxel_in_its_ball():
    random = np.random.default_rng(0)
    voxels, _ = small_balls(random.uniform(0, (12, 12, 2), (600, 3)).T)
    belief, planes = random.random(len(voxels), "f4"), np.zeros((7, len(voxels)), np.float32)
    planes[0] = radius = random.choice([0.8, 1.1, 1.5], len(voxels))
    row, column = np.divmod(voxels.tile, voxels.columns)
    xyz = (voxels.place + 2 * np.array([column, row, 0 * row])).T
    inside = np.linalg.norm(xyz[:, None] - xyz, axis=2) < 2 * radius[:, None]
    mean = inside @ belief / inside.sum(axis=1)
    votes = dict(poll(voxels, np.arange(len(voxels)), belief, planes))
    assert votes["vote_large"] == pytest.approx((mean + 0.01) / (1.01 - mean), rel=1e-4)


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
