"""The value of --bbox."""

import math
import re
from collections.abc import Sequence

from etl.errors import UserError
from etl.operators.geometry.bounds import Bounds


def as_bounds(given: str | Sequence[float] | None) -> Bounds | None:
    if given is None:
        return None
    words = _words(given) if isinstance(given, str) else given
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


def _words(text: str) -> list[str]:
    """The four numbers as typed, or as copied from Python, PostGIS, ogrinfo, QGIS or PDAL."""
    text = text.replace("\N{MINUS SIGN}", "-").strip()
    if ranges := re.fullmatch(r"\(\s*\[([^\]]*),([^\]]*)\]\s*,\s*\[([^\]]*),([^\]]*)\]\s*\)", text):
        return list(ranges.group(1, 3, 2, 4))  # PDAL gives the range of X, and then that of Y
    plain = re.sub(r"(?i)^box|\)\s*-\s*\(|[\[\]()]", " ", text)
    if ";" in plain:  # where a comma is the decimal mark
        return plain.replace(",", ".").split(";")
    return re.sub("[,:]", " ", plain).split()


def spelt(box: Bounds) -> str:
    """A box in the form that --bbox takes."""
    return ",".join(f"{round(edge, 4):.15g}" for edge in box)
