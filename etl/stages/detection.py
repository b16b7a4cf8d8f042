"""The map stage, and reading back the rasters that a detector has left."""

from collections.abc import Mapping

from etl.grid import Cell
from etl.operators.detectors import MAP_REACH, Rasters, RasterSpec, load_detector
from etl.operators.geometry.bounds import Bounds
from etl.store import Store


def run_map(cell: Cell, store: Store) -> None:
    """Reduce a cell's points to rasters, so that the split stage can look far."""
    cloud = store.points.within(cell.bounds.grown(MAP_REACH))
    store.rasters.save(cell, load_detector(store.settings.detector).map(cloud, cell.bounds))


def read_layers(layers: Mapping[str, RasterSpec], bounds: Bounds, store: Store) -> Rasters:
    return {
        name: store.rasters.mosaic(name, layer.blank(bounds), layer.combine)
        for name, layer in layers.items()
    }
