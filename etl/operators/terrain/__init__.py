"""Terrain: ground points to small rasters, and those to a TIN that meets its neighbours'."""

from etl.operators.terrain.beds import Beds
from etl.operators.terrain.layers import LAYERS, TerrainLayer, ground_rasters
from etl.operators.terrain.surface import ground_height
from etl.operators.terrain.tin import DEFAULT_TOLERANCE, LARGEST_CELL, Tin, cell_tin

__all__ = [
    "DEFAULT_TOLERANCE",
    "LARGEST_CELL",
    "LAYERS",
    "Beds",
    "TerrainLayer",
    "Tin",
    "cell_tin",
    "ground_height",
    "ground_rasters",
]
