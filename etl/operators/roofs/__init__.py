"""Roof shapes: LoD1.3 and LoD2.2 solids, and the facts that follow. See docs/roofs.md."""

from etl.operators.roofs.facts import Facts, describe
from etl.operators.roofs.levels import DEFAULT_ROOFS, PLANES, ROOFS, Fitted, Roofs, reconstruct
from etl.operators.roofs.party_walls import party_wall_area

__all__ = [
    "DEFAULT_ROOFS",
    "PLANES",
    "ROOFS",
    "Facts",
    "Fitted",
    "Roofs",
    "describe",
    "party_wall_area",
    "reconstruct",
]
