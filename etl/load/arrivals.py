"""The tiles that a run waits for: where each may put points, and the order to load them in."""

import math
from typing import NamedTuple

import shapely

from etl.db import ewkb
from etl.db.dataset import Dataset
from etl.db.session import Session
from etl.engine.steps import HALO
from etl.grid import FARTHEST, Cell
from etl.load.area import rectangle
from etl.load.delivery import Tile
from etl.load.frames import Frame
from etl.operators.geometry.bounds import Bounds

SLACK = 1.0  # metres round a header's bounds, which are often rounded
PART_POINTS = 2_500_000  # a larger tile is shared among workers
MAX_PARTS = 256  # each checks the whole file's chunk table
ANYWHERE = Bounds(-1e12, -1e12, 1e12, 1e12)


class Awaited(NamedTuple):
    id: int
    path: str
    parts: int  # none, if its points are in and only lack their cells
    cells: float  # that its bounds cover; 0 where it has none


def await_tile(
    session: Session,
    dataset: Dataset,
    tile_id: int,
    tile: Tile,
    area: shapely.Geometry | None,
    loader: str,
) -> None:
    """Record where a pending tile says that its points are, and how many tasks are to load it."""
    claim, first_cell, parts, unit = ANYWHERE, 0, 1, dataset.unit_m
    if tile.source.is_divisible and tile.source.count and not area and loader != "pdal":
        parts = min(math.ceil(tile.source.count / PART_POINTS), MAX_PARTS)
    if tile.is_bounded:
        shape = rectangle(tile.extent, tile.frame, Frame.of_dataset(dataset), tile.path)
        bounds = Bounds(*(shape & area if area else shape).bounds).grown(SLACK / unit)
        if all(abs(edge) * unit < FARTHEST for edge in bounds):
            west, south, _, _ = bounds.grown(HALO / unit)
            claim, first_cell = bounds, Cell.at(west * unit, south * unit, dataset.cell_size_m).id
    area_wkb = ewkb.rectangle(*claim, dataset.srid)
    session.run("await_tile", tile=tile_id, first_cell=first_cell, area=area_wkb, parts=parts)


def awaited_tiles(session: Session, size: int, lead: float) -> list[Awaited]:
    """Along the curve, by the first cell that needs each: one up to `lead` metres from it.

    Tiles without bounds come first, since every cell waits for them.
    """
    rows = session.rows("awaited_tiles")
    claims = {row.id: Bounds(*row.edges) for row in rows if row.edges}
    city = Bounds.union(claims.values()) if claims else ANYWHERE

    def first_to_need(tile: Awaited) -> float:
        if tile.id not in claims:
            return -math.inf
        west, south, _, _ = claims[tile.id].grown(lead).clipped(city)
        return Cell.at(west, south, size).id

    def cells(claim: Bounds | None) -> float:
        return (claim.east - claim.west) * (claim.north - claim.south) / size**2 if claim else 0

    tiles = [Awaited(row.id, row.path, row.parts, cells(claims.get(row.id))) for row in rows]
    return sorted(tiles, key=first_to_need)
