"""What a user may ask of an export, beyond the file's name."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from etl.errors import UserError
from etl.operators.geometry.bounds import Bounds

LEVELS = {"1": "1.2", "1.2": "1.2", "1.3": "1.3", "2": "2.2", "2.2": "2.2"}
FINEST_PIXEL, COARSEST_PIXEL = 0.05, 1000.0  # metres


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is the flag of that name."""

    bbox: Bounds | None = None  # in the CRS's units
    lod: str | None = None  # "1.2", "1.3" or "2.2"
    layer: str | None = None
    pixel: float | None = None  # metres
    per_building: bool = False
    joined: bool = False
    closed: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "bbox", as_bounds(self.bbox))
        object.__setattr__(self, "lod", as_level(self.lod))
        if self.pixel is not None and not FINEST_PIXEL <= self.pixel <= COARSEST_PIXEL:
            raise UserError(f"--pixel takes metres, from {FINEST_PIXEL} to {COARSEST_PIXEL:g}.")


def as_bounds(given: str | Sequence[float] | None) -> Bounds | None:
    if given is None:
        return None
    words = given.replace(",", " ").split() if isinstance(given, str) else given
    try:
        box = Bounds._make(map(float, words))
    except (TypeError, ValueError):
        box = None
    if box is None or not all(map(math.isfinite, box)):
        raise UserError(f"--bbox takes four numbers, WEST,SOUTH,EAST,NORTH, and not {given!r}.")
    if box.west >= box.east or box.south >= box.north:
        raise UserError(
            f"--bbox {spelt(box)} holds nothing. Give WEST,SOUTH,EAST,NORTH: the least X and Y,"
            " and then the greatest."
        )
    return box


def as_level(given: str | float | None) -> str | None:
    if given is not None and str(given) not in LEVELS:
        raise UserError(f"--lod {given} is no level of detail. Choose 1.2, 1.3 or 2.2.")
    return LEVELS.get(str(given))


def spelt(box: Bounds) -> str:
    """A box in the form that --bbox takes."""
    return ",".join(f"{round(edge, 4):.15g}" for edge in box)
