"""The quick quantiles, against NumPy's."""

import numpy as np
import pytest

from etl.operators.quantiles import median, percentiles, weighted_quantile


@pytest.mark.parametrize("count", [1, 2, 3, 10, 11, 101, 1000])
def test_quantiles_have_the_bits_of_numpys(count):
    values, weights = np.random.default_rng(count).random((2, count))
    percents = 0, 10, 50, 90, 95, 100
    assert percentiles(values, percents) == np.percentile(values, percents).tolist()
    assert median(values) == np.median(values)
    for share in (0.25, 0.5, 1):
        wanted = np.quantile(values, share, weights=weights, method="inverted_cdf")
        assert weighted_quantile(values, weights, share) == wanted
