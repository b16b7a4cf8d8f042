"""Where a cell's buildings stand: the user's footprints, or outlines of whole segments."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from etl.grid import Cell
from etl.operators.detectors import Found, Rasters, load_detector
from etl.operators.footprints.directions import DIRECTION_BINS, DIRECTION_PIXEL, NEIGHBOURHOOD
from etl.operators.footprints.mask import MASK_PIXEL
from etl.operators.footprints.outline import OUTLINE_REACH
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.raster import Raster
from etl.operators.solids.block import GROUND_REACH, roof_points
from etl.stages.detection import read_layers
from etl.store import Store
from etl.store.buildings import Building, Footprint
from etl.store.fragments import Whole, first_pixel

MARGIN = max(GROUND_REACH, OUTLINE_REACH)  # metres of points round a plot


class Site(NamedTuple):
    """A building with its footprint, ready to be modelled."""

    building: Building
    roof: Cloud  # its points inside the footprint
    ground: Cloud  # the ground points round it


@dataclass(frozen=True)
class Plot:
    """A place that may hold buildings."""

    building: Building  # all that is known before the points are read
    bounds: Bounds | None  # None where there is nothing to look at
    find: Callable[[Cloud], list[Site]]  # from the points round the bounds; none for a scrap
    reach: float = 0  # metres round the bounds that `find` reads rasters from
    given_height: float | None = None


def plots_of(cell: Cell, store: Store) -> list[Plot]:
    if store.dataset.footprints_digest:
        return [_given(footprint, store) for footprint in store.buildings.footprints_of(cell)]
    return _detected(store.fragments.buildings_rooted_in(cell, MASK_PIXEL), store)


def _given(footprint: Footprint, store: Store) -> Plot:
    polygon = footprint.polygon
    building = Building(
        footprint.key,
        "ok" if polygon else "invalid_footprint",
        [footprint.note] if footprint.note else [],
        polygon,
        facts={"source_id": footprint.source_id},
    )
    if not polygon:
        return Plot(building, None, lambda cloud: [])
    bounds = Bounds(*polygon.bounds)

    def find(cloud: Cloud) -> list[Site]:
        cloud, _ = _as_detected(cloud, bounds, store)
        return [Site(building, roof_points(polygon, cloud), cloud.of_class(Class.GROUND))]

    return Plot(building, bounds, find, given_height=footprint.height_m)


def _detected(wholes: list[Whole], store: Store) -> list[Plot]:
    if not wholes:
        return []
    is_surveyed = store.settings.classes != "predict" and store.dataset.has_survey_buildings
    detector = load_detector(store.settings.detector, trust_classes=is_surveyed)
    around = Bounds.union(whole.bounds for whole in wholes).grown(NEIGHBOURHOOD)
    blank = Raster.covering(around, DIRECTION_PIXEL, 0, np.int32, DIRECTION_BINS)
    directions = store.rasters.mosaic("directions", blank, np.add)
    segments = cache(partial(store.rasters.of_cell, name="segments"))

    def find(whole: Whole, cloud: Cloud) -> list[Site]:
        mask = Raster.covering(whole.bounds, MASK_PIXEL, False, bool)
        for cell_id, label in whole.pieces:
            labels = segments(cell_id)
            assert labels, "a cell saves its fragments and their raster together"
            labels = labels.within(whole.bounds)
            mask.paste(labels.like(labels.values == label), np.logical_or)
        cloud, kept = _as_detected(cloud, whole.bounds, store)
        found = detector.outlines(mask, cloud, {"directions": directions, **kept})
        return list(_sites(whole, found, cloud))

    return [
        Plot(
            _building(whole),
            whole.bounds,
            partial(find, whole),
            NEIGHBOURHOOD,
        )
        for whole in wholes
    ]


def _as_detected(cloud: Cloud, bounds: Bounds, store: Store) -> tuple[Cloud, Rasters]:
    """A plot's points with the classes that the detector gives them, and its kept layers."""
    detector = load_detector(store.settings.detector)
    kept = read_layers(detector.kept, bounds.grown(MARGIN), store)
    return detector.labelled(cloud, kept), kept


def _sites(whole: Whole, found: list[Found], cloud: Cloud) -> Iterator[Site]:
    for number, (polygon, members) in enumerate(found, 1):
        if len(roof := roof_points(polygon, cloud)):
            building = _building(whole)
            building.footprint, building.extracted = polygon, members.xyz if members else None
            if len(found) > 1:
                building.key += f"-{number}"
                del building.facts["party_wall_m2"]  # so that it is measured
            yield Site(building, roof, cloud.of_class(Class.GROUND))


def _building(whole: Whole) -> Building:
    key = "_".join(f"{index * MASK_PIXEL:.1f}" for index in first_pixel(whole.root_id))
    return Building(key, facts={"root_id": whole.root_id, "party_wall_m2": 0.0})
