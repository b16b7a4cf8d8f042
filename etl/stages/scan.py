"""Scan: find the sheets of the lowest surface, and tell those that are roofs from the land.

This is the part of classifying that no window is wide enough for.
"""

from collections.abc import Sequence

import numpy as np

from etl.grid import Cell
from etl.operators.classify import (
    NO_LOWEST,
    PIXEL,
    RASTER_REACH,
    SCAN_REACH,
    Model,
    Scan,
    judge_sheets,
    load_model,
    scan,
)
from etl.operators.classify.lowest import LowestSurface
from etl.operators.classify.model import FORMAT_1_MODEL, TREES
from etl.operators.classify.sheets import TALLIES
from etl.operators.classify.verdicts import DECK, LARGEST_ROOF, SURE_LAND, SURE_ROOF
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.raster import Raster
from etl.states import State
from etl.store import Store
from etl.store.fragments import OUTGROWN, close_groups

# In the raster `sheets`, a sheet that goes on in another cell has its label. Any other has its
# verdict less SETTLED. Format 1 wrote -1 for a raised sheet, and 0 for the rest.
SETTLED = 10
LOWEST = "lowest_surface"  # format 1 staged a raster `lowest`, with fewer bands


def run(cell: Cell, store: Store) -> None:
    found = _scanned(cell.bounds, store)
    labels, crossing = found.sheets.labels, np.unique(found.sheets.link_labels)
    codes = np.insert(_judged(found.tallies, store).astype(np.int32) - SETTLED, 0, 0)
    codes[crossing] = crossing
    store.rasters.save(cell, {"sheets": labels.like(codes[labels.values])})
    store.rasters.stage(cell, LOWEST, found.lowest)
    store.fragments.save(cell, "sheet", found.sheets, crossing.tolist(), found.tallies)


def gather(store: Store, scanned: Sequence[int]) -> list[int]:
    """Judge each sheet that is whole, and note where that differs from what cells have read.

    One that has outgrown any roof is land, however it goes on.
    """
    session = store.session
    closed = close_groups(session, "sheet", LARGEST_ROOF / PIXEL**2)
    if not closed.groups:
        return []
    roots = [group.root_id for group in closed.groups if group.root_id != OUTGROWN]
    verdicts = {OUTGROWN: SURE_LAND}
    for rows in session.batches("sheet_tallies", 20_000, roots=roots):
        missing = [0] * len(TALLIES)  # format 1 stored fewer
        tallies = np.array([(row.tallies + missing)[: len(TALLIES)] for row in rows])
        verdicts |= zip(
            [row.root_id for row in rows], _judged(tallies, store).tolist(), strict=True
        )
    of_fragments = [verdicts[group.root_id] for group in closed.groups for _ in group.ids]
    session.run("judge_sheets", ids=closed.ids, verdicts=of_fragments)
    session.run(
        "note_sheets_read_before", ids=closed.ids, reach=RASTER_REACH / store.dataset.unit_m
    )
    for row in session.rows("rescanned_cells", cells=closed.cells):
        _note_new_verdicts(Cell.from_id(row.id, store.dataset.cell_size_m), store)
    return closed.cells


def model_of(store: Store) -> Model:
    """A dataset keeps the default classifier that it was first classified with."""
    name = store.settings.classifier
    is_kept = name == TREES.name and store.dataset.classifier_format == 1
    return load_model(str(FORMAT_1_MODEL) if is_kept else name)


def sheet_verdicts(bounds: Bounds, store: Store) -> Raster:
    """The verdict on the sheet that each pixel belongs to; 0 where there is none."""
    verdicts = Raster.covering(bounds, PIXEL, 0, np.int8)
    sheets = dict(store.rasters.around("sheets", bounds))
    crossing = {
        row.cell_id: row for row in store.session.rows("sheet_verdicts", cells=list(sheets))
    }
    for cell_id, codes in sheets.items():
        row = crossing.get(cell_id)
        # The table is indexed by code, so the negative codes lie at its end.
        table = np.zeros(max(row.labels if row else [0]) + 2 * SETTLED, np.int8)
        settled = np.arange(-DECK, DECK + 1)
        table[settled - SETTLED], table[-1] = settled, SURE_ROOF
        if row:
            table[row.labels] = row.verdicts
        verdicts.paste(codes.like(table[codes.values]))
    return verdicts


def lowest_surface(bounds: Bounds, store: Store) -> Raster:
    """What an earlier run scanned is no longer stored, so that part is scanned again."""
    parts = dict(store.rasters.around(LOWEST, bounds))
    for row in store.session.rows("cells_in", area=store.rasters.rectangle(bounds)):
        own = Cell.from_id(row.id, store.dataset.cell_size_m).bounds
        if row.id not in parts and own.meets(bounds):
            parts[row.id] = _scanned(own.clipped(bounds), store).lowest
    lowest = Raster.covering(bounds, PIXEL, NO_LOWEST, np.float32, len(LowestSurface._fields))
    for part in parts.values():
        lowest.paste(part)
    return lowest


def _scanned(own: Bounds, store: Store) -> Scan:
    model, cloud = model_of(store), store.points.within(own.grown(SCAN_REACH))
    return model.answer(scan(cloud, own, model.method.learns_scan))


def _judged(tallies: np.ndarray, store: Store) -> np.ndarray:
    model = model_of(store)
    return model.answer(judge_sheets(tallies, model.method.learns_scan))


def _note_new_verdicts(cell: Cell, store: Store) -> None:
    """A new point at one end of a sheet can turn its other end into a roof."""
    if before := store.rasters.of_cell(cell.id, "raised"):
        now = sheet_verdicts(cell.bounds, store).values
        is_mask = before.values.dtype == bool  # as format 1 stored it
        rows, columns = np.nonzero(before.values != (now > 0 if is_mask else now))
        if len(rows):
            area = Bounds.around((before.column + columns) * PIXEL, (before.row + rows) * PIXEL)
            area_wkb = store.rasters.rectangle(area.grown(PIXEL))
            store.session.run("note_change", cell=cell.id, state=State.SCANNED, area=area_wkb)
