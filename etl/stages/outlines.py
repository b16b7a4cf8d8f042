"""Where a cell's buildings stand: the user's footprints, or outlines of whole segments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import shapely

from etl.engine.grid import Cell
from etl.operators.bounds import Bounds
from etl.operators.building import roof_points
from etl.operators.cloud import Cloud
from etl.operators.directions import DIRECTION_BINS, DIRECTION_PIXEL, NEIGHBOURHOOD
from etl.operators.mask import MASK_PIXEL
from etl.operators.outline import outline
from etl.operators.raster import Raster
from etl.stages.store import Store
from etl.stages.store.buildings import Building, Footprint
from etl.stages.store.fragments import Whole, first_pixel

Found = tuple[shapely.Polygon, Cloud]  # a footprint, and the building's own points


@dataclass(frozen=True)
class Plot:
    """A place that may hold a building."""

    building: Building  # all that is known before the points are read
    bounds: Bounds | None  # None where there is nothing to look at
    find: Callable[[Cloud], Found | None]  # from the points round the bounds; None for a scrap
    reach: float = 0  # metres round the bounds that `find` reads rasters from
    given_height: float | None = None


def plots_of(cell: Cell, store: Store) -> list[Plot]:
    if store.dataset.footprints_digest:
        return [_given(footprint) for footprint in store.buildings.footprints_of(cell)]
    return _detected(store.fragments.buildings_rooted_in(cell, MASK_PIXEL), store)


def _given(footprint: Footprint) -> Plot:
    polygon = footprint.polygon
    building = Building(
        footprint.key,
        "ok" if polygon else "invalid_footprint",
        [footprint.note] if footprint.note else [],
        polygon,
        facts={"source_id": footprint.source_id},
    )
    return Plot(
        building,
        polygon and Bounds(*polygon.bounds),
        lambda cloud: (polygon, roof_points(polygon, cloud)),
        given_height=footprint.height_m,
    )


def _detected(wholes: list[Whole], store: Store) -> list[Plot]:
    if not wholes:
        return []
    around = Bounds.union(whole.bounds for whole in wholes).grown(NEIGHBOURHOOD)
    blank = Raster.covering(around, DIRECTION_PIXEL, 0, np.int32, DIRECTION_BINS)
    directions = store.rasters.mosaic("directions", blank, np.add)
    segments = cache(partial(store.rasters.of_cell, name="segments"))

    def find(whole: Whole, cloud: Cloud) -> Found | None:
        mask = Raster.covering(whole.bounds, MASK_PIXEL, False, bool)
        for cell_id, label in whole.pieces:
            labels = segments(cell_id)
            assert labels, "a cell saves its fragments and their raster together"
            labels = labels.within(whole.bounds)
            mask.paste(labels.like(labels.values == label), np.logical_or)
        polygon = outline(mask, cloud, directions)
        return polygon and (polygon, roof_points(polygon, cloud))

    return [
        Plot(
            Building(_key(whole), facts={"root_id": whole.root_id, "party_wall_m2": 0.0}),
            whole.bounds,
            partial(find, whole),
            NEIGHBOURHOOD,
        )
        for whole in wholes
    ]


def _key(whole: Whole) -> str:
    return "_".join(f"{index * MASK_PIXEL:.1f}" for index in first_pixel(whole.root_id))
