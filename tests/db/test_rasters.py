import numpy as np
import pytest

from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.raster import Raster
from etl.store.rasters import _decoded, _encoded


@pytest.mark.parametrize("shape", [(0, 0), (7, 9), (7, 9, 3), (110, 120), (110, 120, 3)])
@pytest.mark.parametrize("dtype", [bool, np.int32, np.float32])
def test_a_stored_raster_returns_whole_or_in_part(shape, dtype):
    # Its byte planes are noise, nearly even, all ones and all zeros.
    values = np.random.default_rng(0).integers(0, 270, shape) + 0xFF0000 * (dtype is not bool)
    raster = Raster(values.astype(dtype), -5, 3, 0.5)
    for bounds in (None, Bounds(-1, 2, 30, 4), Bounds(-9, -9, 9, 0), Bounds(0, 90, 9, 99)):
        found, expected = _decoded(_encoded(raster), bounds), raster.within(bounds or raster.bounds)
        assert found.bounds == expected.bounds
        np.testing.assert_array_equal(found.values, expected.values, strict=True)
