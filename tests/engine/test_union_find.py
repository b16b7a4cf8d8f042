"""Components found cell by cell and joined in SQL are those that SciPy finds in one piece."""

import math

import numpy as np
import pytest
from scipy import ndimage

from etl.db.dataset import open_dataset
from etl.db.session import Session
from etl.grid import Cell
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.components import find_components
from etl.operators.geometry.raster import Raster
from etl.store import Store
from etl.store.fragments import OUTGROWN, close_groups, first_pixel

SIZE, PIXEL = 20, 2.0
CELLS = [Cell(column, row, SIZE) for column in range(-3, 3) for row in range(-3, 3)]


@pytest.fixture
def store(city, village_tiles):
    city.run(min(village_tiles.iterdir()), "--cell-size", SIZE, "--until", "load")
    with Session(city.address) as session:
        columns, rows = [cell.column for cell in CELLS], [cell.row for cell in CELLS]
        session.run("insert_cells", ids=[cell.id for cell in CELLS], columns=columns, rows=rows)
        yield Store(session, open_dataset(session))


def save(store, mask, cells, most=math.inf):
    """Split some cells, and return the pixels of each group that has its root, by root."""
    execute = store.session.connection.execute
    for cell in cells:
        found = find_components(mask, cell.bounds)
        pixels = np.bincount(found.labels.values.ravel())[1:, None]
        store.fragments.save(cell, "building", found, range(1, found.count + 1), pixels)
        execute("UPDATE cells SET state = 'split' WHERE id = %s", [cell.id])
    with store.session.transaction():
        close_groups(store.session, "building", most)
    rooted = "SELECT root_id, sum(tallies[1]) FROM fragments WHERE root_id IS NOT NULL GROUP BY 1"
    return dict(execute(rooted).fetchall())


def start(store, seed, share, state="loaded"):
    """A random mask, the pixels of each of its components by first pixel, and batches of cells."""
    store.session.connection.execute("DELETE FROM fragments")
    store.session.connection.execute("UPDATE cells SET state = %s", [state])
    random = np.random.default_rng(seed)
    mask = Raster.covering(Bounds(-60, -60, 60, 60).grown(PIXEL), PIXEL, False, bool)
    mask.values[1:-1, 1:-1] = random.random((60, 60)) < share
    _, firsts, counts = np.unique(ndimage.label(mask.values)[0], True, return_counts=True)
    rows, columns = np.divmod(firsts[1:], mask.values.shape[1])
    pixels = zip(columns + mask.column, rows + mask.row, strict=True)
    batches = [[CELLS[i] for i in part] for part in np.array_split(random.permutation(36), 4)]
    return mask, dict(zip(pixels, counts[1:].tolist(), strict=True)), batches


def by_first_pixel(groups):
    return {first_pixel(root): pixels for root, pixels in groups.items()}


@pytest.mark.parametrize("share", [0.3, 0.6, 1.0])  # 0.6 is where long, winding shapes appear
def test_a_group_gets_its_root_once_it_is_whole_and_no_sooner(store, share):
    for seed in range(3):
        mask, wholes, batches = start(store, seed, share)
        for batch in batches:
            found = by_first_pixel(save(store, mask, batch))
            assert found.items() <= wholes.items()
        assert found == wholes


def test_a_group_that_grows_after_all_is_opened_again(store):
    mask, wholes, batches = start(store, 0, 0.6, state="split")  # so that none seems open
    found = [by_first_pixel(save(store, mask, batch)) for batch in batches]
    assert found[0] != wholes == found[-1]
    assert store.session.value("has_changes")


def test_an_outgrown_group_waits_for_no_end(store):
    mask, wholes, batches = start(store, 0, 0.7)
    found = [save(store, mask, batch, most=150) for batch in batches]
    assert 150 < found[1][OUTGROWN] < found[-1].pop(OUTGROWN) == max(wholes.values())
    assert by_first_pixel(found[-1]) == {at: n for at, n in wholes.items() if n <= 150}


def test_resolve_roots_waits_for_nothing(store):
    mask, _, [batch, *_] = start(store, 0, 1.0)
    assert save(store, mask, batch[:1]) == {}
    store.session.connection.execute("SELECT resolve_roots('building')")
    assert list(save(store, mask, []).values()) == [(SIZE / PIXEL) ** 2]
