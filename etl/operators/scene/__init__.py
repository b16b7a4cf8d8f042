"""Water, bridges and trees, from a summary of each square metre's points. See docs/scene.md."""

from etl.operators.scene.bridges import Bridge, judge
from etl.operators.scene.layers import BANDS, BLOCK, DENSITY_REACH, Land, scene_rasters
from etl.operators.scene.pieces import PIECE_REACH, SAMPLE, Piece, find_pieces
from etl.operators.scene.trees import NO_TREES, TREE_REACH, Crowns, find_trees
from etl.operators.scene.water import Water
from etl.operators.scene.wet import WIDEST_VOID, outside_survey

__all__ = [
    "BANDS",
    "BLOCK",
    "DENSITY_REACH",
    "NO_TREES",
    "PIECE_REACH",
    "SAMPLE",
    "TREE_REACH",
    "WIDEST_VOID",
    "Bridge",
    "Crowns",
    "Land",
    "Piece",
    "Water",
    "find_pieces",
    "find_trees",
    "judge",
    "outside_survey",
    "scene_rasters",
]
