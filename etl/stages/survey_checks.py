"""What classifying finds out about the survey itself: wrong labels, and flights that disagree."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from etl.engine.report import Reporter
from etl.grid import Cell
from etl.operators.classify.flights import flight_offset
from etl.operators.geometry.cloud import Class
from etl.store import Store
from etl.store.points import PointWindow

# Of a file's class 2, so much must seem to be roofs or trees for its labels to be set aside.
# The classifier's own errors on the ground come to a few percent at worst.
WRONG_SHARE, FEWEST_WRONG = 0.1, 100


def note_ground_labels(
    cell: Cell, window: PointWindow, predicted: np.ndarray, store: Store
) -> None:
    """Count, tile by tile, the cell's ground labels that are predicted to be roofs or trees."""
    labelled = np.flatnonzero(window.survey_classes == Class.GROUND)
    tiles, index, counts = np.unique(
        window.tiles[labelled], return_inverse=True, return_counts=True
    )
    is_standing = predicted[labelled] == Class.HIGH_VEGETATION
    # A survey that tells roofs from ground knows a quay or a terrace better than the classifier.
    if not store.dataset.has_survey_buildings:
        is_standing |= predicted[labelled] == Class.BUILDING
    standing = np.bincount(index[is_standing], minlength=len(tiles))
    columns = {"tiles": tiles.tolist(), "labelled": counts.tolist(), "standing": standing.tolist()}
    store.session.run("save_ground_checks", cell=cell.id, **columns)


def note_flights(cell: Cell, window: PointWindow, classes: np.ndarray, store: Store) -> None:
    is_ground = np.zeros(len(window.cloud), bool)
    is_ground[window.index[(classes == Class.GROUND) & (window.index >= 0)]] = True
    store.session.run("delete_flight_offset", cell=cell.id)
    if found := flight_offset(window.cloud, is_ground):
        unit = store.dataset.unit_m
        found = found._replace(x=found.x / unit, y=found.y / unit)
        store.session.run("insert_flight_offset", cell=cell.id, **found._asdict())


def gather(store: Store, classified: Sequence[int]) -> list[int]:
    """Have a file classified again without its labels, once all of it shows that they are wrong."""
    _set_aside([tile for tile in suspects(store, classified) if tile.is_complete], store)
    return []


def close(store: Store, reporter: Reporter) -> bool:
    """The same for any file, even one with a cell that has failed."""
    return _set_aside(suspects(store, None), store)


def suspects(store: Store, cells: Sequence[int] | None) -> list[Any]:
    """Of the files with labels in some cells, or in any, those whose labels seem wrong so far."""
    limits = {"share": WRONG_SHARE, "fewest": FEWEST_WRONG}
    return store.session.rows("suspect_tiles", cells=cells, **limits)


def _set_aside(tiles: Sequence[Any], store: Store) -> bool:
    if tiles:
        store.session.run("set_labels_aside", tiles=[tile.tile_id for tile in tiles])
    return bool(tiles)


def report(store: Store, reporter: Reporter) -> None:
    if tiles := store.session.rows("mislabelled_tiles"):
        more = f" and {len(tiles) - 1:,} more" * (len(tiles) > 1)
        reporter.warn(
            f"Class 2 is not the ground in {Path(tiles[0].path).name}{more}: it holds roofs or"
            " trees. All classes are predicted there. To trust the labels, pass --classes keep"
            " --from classify."
        )
    if found := store.session.row("widest_flight_offset"):
        more = f", and in {found.cells - 1:,} more of the cells" * (found.cells > 1)
        reporter.warn(
            f"Overlapping flights disagree in height by {found.offset_m:.2f} m near"
            f" {found.x:.0f}, {found.y:.0f}{more}. Heights there lie between the two. Ask the"
            " supplier for a strip adjustment; the table flight_offsets lists the places."
        )
