"""With `--buildings houses`, the model stage parts each detected block into its houses."""

import logging
from collections.abc import Iterator

import shapely

from etl.operators.footprints.strays import without_overhang
from etl.operators.geometry.bounds import Bounds
from etl.operators.solids.block import roof_points
from etl.stages.outlines import MARGIN, BuildingPoints
from etl.store import Store

log = logging.getLogger(__name__)


def as_houses(found: list[BuildingPoints], store: Store) -> Iterator[BuildingPoints]:
    """The buildings, each in as many houses as the settings ask for and its points show."""
    for block in found:
        is_parted = store.settings.buildings == "houses" and not block.building.is_given
        if is_parted and len(footprints := _footprints(block, store)) > 1:
            yield from _houses(block, footprints)
        else:
            yield block


def _footprints(block: BuildingPoints, store: Store) -> list[shapely.Polygon]:
    from etl.operators.houses import part_block  # it is slow to load, and most runs need none

    outline = block.building.footprint
    assert outline is not None
    parcels = store.parcels.within(Bounds(*outline.bounds).grown(MARGIN))
    try:
        return part_block(outline, block.roof.xyz, parcels)
    except Exception as error:  # a whole block is better than none
        log.debug("block %s was not parted", block.building.key, exc_info=True)
        block.building.notes.append(f"not parted into houses: {type(error).__name__}: {error}")
        return [outline]


def _houses(block: BuildingPoints, footprints: list[shapely.Polygon]) -> Iterator[BuildingPoints]:
    index, members = shapely.STRtree(footprints), block.building.extracted
    for number, footprint in enumerate(footprints):
        house = block.building.copy()
        house.key, house.footprint = f"{house.key}-{number + 1}", footprint
        house.facts.party_wall_m2 = None  # it is measured once the neighbours have their solids
        if members is not None:
            house.extracted = members[shapely.intersects_xy(footprint, members[:, :2])]
        neighbours = [footprints[i] for i in index.query(footprint, "touches")]
        roof = without_overhang(roof_points(footprint, block.roof), neighbours)
        around = block.around.within(Bounds(*footprint.bounds).grown(MARGIN))
        yield BuildingPoints(house, roof, around)
