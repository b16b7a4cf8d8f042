import numpy as np
import pytest

from etl.db.coordinates import coordinates, scaling
from etl.db.layout import Dimension
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.ordering import Axis, ordered

FOOT = 0.3048
DIMENSION = Dimension("X", "int32", scale=0.1, offset=-3)


@pytest.mark.parametrize(
    ("spread", "count"),
    [(0, 0), (9, 900), (90, 3000), (2, 9000), (10**6, 50)],
    ids=["none", "twins", "even", "crowded", "far apart"],
)
def test_points_come_in_order_and_each_place_once(spread, count):
    random = np.random.default_rng(0)
    stored = random.integers(-spread, spread + 1, (3, count), np.int32)
    number, returns, classes = attributes = random.integers(0, 3, (3, count), np.uint8)
    withheld, bounds = random.random(count) < 0.1, Bounds(-3.2, -2e4, 2e4, 1.5)
    axes = [Axis(values, *scaling(DIMENSION), FOOT) for values in stored]

    found = ordered(axes, attributes, bounds, withheld)

    x, y, z = coordinates(stored, DIMENSION, FOOT)
    returns = np.where(number, np.maximum(returns, number), 1)
    used = bounds.holds(x, y) & ~withheld
    rows = np.column_stack([y // 1, x // 1, y, x, z, classes, returns, np.maximum(number, 1)])
    last = {tuple(row[:5]): row for row in sorted(rows[used].tolist())}
    expected = np.reshape(list(last.values()), (-1, 8)).T
    np.testing.assert_array_equal(found.places, expected[[3, 2, 4]])
    np.testing.assert_array_equal(found.attributes, expected[[7, 6, 5]])
    np.testing.assert_array_equal(found.columns >= 0, used)
    np.testing.assert_array_equal(found.places[:, found.columns[used]], [x[used], y[used], z[used]])
