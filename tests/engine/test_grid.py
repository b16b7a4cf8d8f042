import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from etl.db.coordinates import coordinates
from etl.db.layout import Dimension
from etl.grid import FARTHEST, Cell
from etl.load.cutting import PATCH_POINTS, cut

places = st.floats(-FARTHEST, FARTHEST, allow_subnormal=False)
sizes = st.integers(20, 2000)


@given(places, places, sizes)
def test_a_cell_comes_back_from_its_id(x, y, size):
    cell = Cell.at(x, y, size)
    assert Cell.from_id(cell.id, size) == cell


def test_four_cells_of_a_block_have_ids_in_a_row():
    ids = [Cell(column, row, 50).id for row in (-2, -1) for column in (6, 7)]
    assert ids == list(range(ids[0], ids[0] + 4))


@given(st.integers(0, 2**32), sizes, st.sampled_from([1, 3, 40_000]), st.sampled_from([1, 0.3048]))
def test_each_point_goes_to_one_patch_of_its_own_cell(seed, size, count, unit):
    whole_units = np.random.default_rng(seed).normal(0, size, (2, count)).astype(np.int32)
    stored, axis = whole_units * 100, Dimension("X", "int32", scale=0.01, offset=10_000)
    x, y = coordinates(stored, axis, unit)  # in metres, many lie on grid lines
    patches = list(cut(stored, [axis, axis], unit, size))
    assert sorted(np.concatenate([points for _, points in patches])) == list(range(count))
    for cell_id, points in patches:
        assert Cell.from_id(cell_id, size).bounds.holds(x[points], y[points]).all()
        assert len(points) <= 2 * PATCH_POINTS
