"""From a block's footprint to the footprints of its houses."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from etl.operators.houses.coverage import cores_of, share_out
from etl.operators.houses.relief import RoofRasters
from etl.operators.houses.rows import MIN_ROW_AREA, split_rows


def part_block(
    block: shapely.Polygon, roof: np.ndarray, parcels: Sequence[shapely.Polygon] = ()
) -> list[shapely.Polygon]:
    """The houses of a block, from west to east. They cover it, and share their walls exactly.

    Parcels decide where there are any, and elsewhere the roof points (n, 3) do. A block that shows
    no party wall is returned as it is.
    """
    origin = np.floor(block.bounds[:2])
    local, *land = shapely.transform([block, *parcels], lambda xy: xy - origin)
    cores, rest = [], local
    for parcel in land:
        cores += cores_of(rest & parcel)
        rest -= parcel
    for piece in cores_of(rest) if land else [local]:
        cores += _by_roof(piece, roof - (*origin, 0))
    if len(cores) < 2 or len(houses := share_out(local, cores)) < 2:
        return [block]
    houses.sort(key=lambda house: house.centroid.coords[0])
    return list(shapely.transform(houses, lambda xy: xy + origin))


def _by_roof(piece: shapely.Polygon, roof: np.ndarray) -> list[shapely.Polygon]:
    if piece.area < MIN_ROW_AREA or not (relief := RoofRasters.of(piece, roof)):
        return [piece]
    return [core for house in split_rows(piece, relief) for core in cores_of(house)]
