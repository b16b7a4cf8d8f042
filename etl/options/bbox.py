"""The value of --bbox."""

import math
from collections.abc import Sequence

from etl.errors import UserError
from etl.operators.geometry.bounds import Bounds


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


def spelt(box: Bounds) -> str:
    """A box in the form that --bbox takes."""
    return ",".join(f"{round(edge, 4):.15g}" for edge in box)
