"""Split: find a cell's fragments of buildings, and keep what later stages need of its ground."""

from collections.abc import Sequence

import numpy as np

from etl.grid import Cell
from etl.operators.detectors import Detector, load_detector
from etl.operators.footprints.directions import (
    DIRECTION_MARGIN,
    DIRECTION_REACH,
    tangent_histograms,
)
from etl.operators.geometry.components import find_components
from etl.operators.geometry.raster import Raster
from etl.operators.scene import scene_rasters
from etl.operators.terrain import ground_rasters
from etl.stages.detection import read_layers
from etl.store import Store
from etl.store.fragments import close_groups


def reach(detector: Detector) -> float:
    """Metres round a cell within which this stage reads points and rasters."""
    return max([DIRECTION_REACH, *(DIRECTION_MARGIN + of.reach for of in detector.mapped.values())])


def run(cell: Cell, store: Store) -> None:
    detector, own = load_detector(store.settings.detector), cell.bounds
    cloud, bounds = store.points.within(own.grown(DIRECTION_REACH)), own.grown(DIRECTION_MARGIN)
    found = detector.reduce(cloud, read_layers(detector.mapped, bounds, store), bounds)
    save_fragments(cell, found["mask"], store)
    kept = {name: found[name].within(own) for name in detector.kept}
    directions = tangent_histograms(found["mask"], own)
    if store.settings.scene:
        kept |= scene_rasters(cloud, own)
    store.rasters.save(cell, {"directions": directions, **kept, **ground_rasters(cloud, own)})


def save_fragments(cell: Cell, mask: Raster, store: Store) -> None:
    """Store the connected parts of a building mask, which reaches a pixel beyond the cell."""
    found = find_components(mask, cell.bounds)
    pixels = np.bincount(found.labels.values.ravel())[1:, None]
    store.fragments.save(cell, "building", found, range(1, found.count + 1), pixels)
    store.rasters.save(cell, {"segments": found.labels})


def gather(store: Store, split: Sequence[int]) -> list[int]:
    """Give each whole building its root. A cell that modelled a part of one must do so again."""
    if cells := close_groups(store.session, "building").cells:
        store.session.run("note_regrouped", cells=cells)
    return cells
