"""Split: find a cell's pieces of buildings, and keep what later stages need of its ground."""

import numpy as np

from etl.engine.grid import Cell
from etl.operators.components import find_components
from etl.operators.directions import DIRECTION_REACH, survey_cell
from etl.operators.raster import Raster
from etl.operators.terrain import ground_rasters
from etl.stages.store import Store
from etl.stages.store.fragments import resolve

REACH = DIRECTION_REACH


def run(cell: Cell, store: Store) -> None:
    cloud = store.points.within(cell.bounds.grown(REACH))
    mask, directions = survey_cell(cloud, cell.bounds)
    save_segments(cell, mask, store)
    store.rasters.save(cell, {"directions": directions, **ground_rasters(cloud, cell.bounds)})


def save_segments(cell: Cell, mask: Raster, store: Store) -> None:
    """The mask of building pixels reaches one pixel beyond the cell."""
    found = find_components(mask, cell.bounds)
    pixels = np.bincount(found.labels.values.ravel())[1:, None]
    store.fragments.save(cell, "building", found, range(1, found.count + 1), pixels)
    store.rasters.save(cell, {"segments": found.labels})


def gather(store: Store) -> None:
    """Join the pieces, and have each cell with a piece of a new whole modelled again."""
    with store.session.transaction():
        resolve(store.session, "building")
        store.session.run("set_back_regrouped")
