"""Components found cell by cell and joined in SQL are those that SciPy finds in one piece."""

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
from etl.store.fragments import first_pixel, resolve

SIZE, PIXEL = 20, 2.0
CELLS = [Cell(column, row, SIZE) for column in range(-3, 3) for row in range(-3, 3)]


@pytest.fixture
def store(city, village_tiles):
    city.run(min(village_tiles.iterdir()), "--cell-size", SIZE, "--until", "load")
    with Session(city.address) as session:
        columns, rows = [cell.column for cell in CELLS], [cell.row for cell in CELLS]
        session.run("insert_cells", ids=[cell.id for cell in CELLS], columns=columns, rows=rows)
        yield Store(session, open_dataset(session))


def save(store, mask, cells):
    for cell in cells:
        found = find_components(mask, cell.bounds)
        pixels = np.bincount(found.labels.values.ravel())[1:, None]
        store.fragments.save(cell, "building", found, range(1, found.count + 1), pixels)
    with store.session.transaction():
        resolve(store.session, "building")


@pytest.mark.parametrize("share", [0.3, 0.6, 1.0])  # 0.6 is where long, winding shapes appear
def test_roots_are_the_first_pixels_of_the_whole_components(store, share):
    for seed in range(3):
        random = np.random.default_rng(seed)
        mask = Raster.covering(Bounds(-60, -60, 60, 60).grown(PIXEL), PIXEL, False, bool)
        mask.values[1:-1, 1:-1] = random.random((60, 60)) < share
        store.session.connection.execute("DELETE FROM fragments")
        # In two goes, as when tiles are added: wholes that had their root must be opened again.
        for batch in np.array_split(random.permutation(len(CELLS)), 2):
            save(store, mask, [CELLS[i] for i in batch])

        query = "SELECT root_id, sum(tallies[1]) FROM fragments GROUP BY root_id"
        found = {first_pixel(root): n for root, n in store.session.connection.execute(query)}
        _, firsts, counts = np.unique(ndimage.label(mask.values)[0], True, return_counts=True)
        rows, columns = np.divmod(firsts[1:], mask.values.shape[1])
        pixels = zip(columns + mask.column, rows + mask.row, strict=True)
        assert found == dict(zip(pixels, counts[1:].tolist(), strict=True))
