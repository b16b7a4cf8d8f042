"""Scan: find the sheets of the lowest surface, and tell those that are roofs from the land.

This is the part of classifying that no window is wide enough for.
"""

import numpy as np

from etl.grid import Cell
from etl.operators.classify import NO_LOWEST, PIXEL, SCAN_REACH, Scan, is_raised, scan
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.raster import Raster
from etl.states import State
from etl.store import Store
from etl.store.fragments import resolve

# In the raster `sheets`, a sheet that goes on in another cell has its label, and the others these.
LEVEL, RAISED = 0, -1


def run(cell: Cell, store: Store) -> None:
    found = _scanned(cell.bounds, store)
    labels, crossing = found.sheets.labels, np.unique(found.sheets.link_labels)
    codes = np.where(np.append(False, is_raised(found.tallies)), RAISED, LEVEL).astype(np.int32)
    codes[crossing] = crossing
    store.rasters.save(cell, {"sheets": labels.like(codes[labels.values])})
    store.rasters.stage(cell, "lowest", found.lowest)
    store.fragments.save(cell, "sheet", found.sheets, crossing.tolist(), found.tallies)


def gather(store: Store) -> None:
    """Judge each whole sheet, and note where that differs from what cells were classified with."""
    session = store.session
    is_addition = State(session.value("furthest_state") or State.LOADED).rank > State.SCANNED.rank
    with session.transaction():
        resolve(session, "sheet")
        for rows in session.batches("sheets_to_judge", 20_000):
            verdicts = is_raised(np.array([row.tallies for row in rows])).tolist()
            session.run("judge_sheets", roots=[row.root_id for row in rows], verdicts=verdicts)
        for row in session.rows("cells_in_state", state=State.SCANNED) if is_addition else []:
            _note_new_verdicts(Cell.from_id(row.id, store.dataset.cell_size_m), store)


def raised_sheets(bounds: Bounds, store: Store) -> Raster:
    mask = Raster.covering(bounds, PIXEL, False, bool)
    sheets = dict(store.rasters.around("sheets", bounds))
    raised = dict(store.session.rows("raised_sheets", cells=list(sheets)))
    for cell_id, codes in sheets.items():
        mask.paste(codes.like(np.isin(codes.values, [RAISED, *raised.get(cell_id, [])])))
    return mask


def lowest_surface(bounds: Bounds, store: Store) -> Raster:
    """What an earlier run scanned is no longer stored, so that part is scanned again."""
    pieces = dict(store.rasters.around("lowest", bounds))
    for row in store.session.rows("cells_in", area=store.rasters.rectangle(bounds)):
        own = Cell.from_id(row.id, store.dataset.cell_size_m).bounds
        if row.id not in pieces and own.meets(bounds):
            pieces[row.id] = _scanned(own.clipped(bounds), store).lowest
    sample = next(iter(pieces.values())).values
    lowest = Raster.covering(bounds, PIXEL, NO_LOWEST, sample.dtype, *sample.shape[2:])
    for piece in pieces.values():
        lowest.paste(piece)
    return lowest


def _scanned(own: Bounds, store: Store) -> Scan:
    return scan(store.points.within(own.grown(SCAN_REACH)), own)


def _note_new_verdicts(cell: Cell, store: Store) -> None:
    """A new point at one end of a sheet can turn its other end into a roof."""
    if before := store.rasters.of_cell(cell.id, "raised"):
        rows, columns = np.nonzero(before.values != raised_sheets(cell.bounds, store).values)
        if len(rows):
            area = Bounds.around((before.column + columns) * PIXEL, (before.row + rows) * PIXEL)
            area_wkb = store.rasters.rectangle(area.grown(PIXEL))
            store.session.run("note_change", cell=cell.id, state=State.SCANNED, area=area_wkb)
