"""Terrain: a cell's TIN, from the ground rasters round it, its water and its bridges."""

import math

import numpy as np

from etl.db import ewkb
from etl.db.dataset import DECIMALS
from etl.grid import Cell
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.raster import Raster
from etl.operators.terrain import LAYERS, Beds, cell_tin, ground_height
from etl.stages import scene
from etl.store import Store

REACH = max(layer.reach for layer in LAYERS.values())


def run(cell: Cell, store: Store) -> None:
    dataset, near = store.dataset, cell.bounds.grown(scene.BED_REACH)
    bridges = store.scene.bridges_in(near)
    beds = Beds(store.scene.water_in(near), [(deck.outline, deck.beneath) for deck in bridges])
    ground = ground_around(cell.bounds, store)
    tin = cell_tin(ground, cell.bounds, store.settings.terrain_tolerance, beds)
    scene.mark_decks(cell, bridges, store)
    store.session.run("delete_terrain", cell=cell.id)
    if len(tin.triangles):
        corners = (tin.vertices / dataset.units_m).round(DECIMALS)[tin.triangles]
        wkb = ewkb.tin(corners, dataset.srid)
        store.session.run("insert_terrain", cell=cell.id, triangles=len(corners), tin=wkb)


def height_at(x: float, y: float, store: Store) -> float:
    """The filled ground at a place; NaN where there is none within reach."""
    square = Bounds(math.floor(x), math.floor(y), math.floor(x) + 1, math.floor(y) + 1)
    return float(ground_height(ground_around(square, store), np.array([x]), np.array([y]))[0])


def ground_around(bounds: Bounds, store: Store) -> dict[str, Raster]:
    return {
        name: store.rasters.mosaic(
            name,
            Raster.covering(bounds.grown(layer.reach), layer.pixel, 0, layer.dtype, layer.bands),
            np.add,
        )
        for name, layer in LAYERS.items()
    }
