"""Where a cell's buildings stand: the user's footprints, or the outlines of joined fragments."""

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
from etl.store.buildings import Building, BuildingFacts, Footprint
from etl.store.fragments import FragmentGroup, first_pixel

MARGIN = max(GROUND_REACH, OUTLINE_REACH)  # metres of points round a plot


class BuildingPoints(NamedTuple):
    """A building with its footprint, ready to be modelled."""

    building: Building
    roof: Cloud  # its points inside the footprint
    ground: Cloud  # the ground points round it


@dataclass(frozen=True)
class Plot:
    """A place that may hold buildings: a given footprint, or a group of fragments."""

    building: Building  # all that is known before the points are read
    bounds: Bounds | None  # None where there is nothing to look at
    find: Callable[[Cloud], list[BuildingPoints]]  # the buildings, given the points round it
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
        facts=BuildingFacts(source_id=footprint.source_id),
    )
    if not polygon:
        return Plot(building, None, lambda cloud: [])
    bounds = Bounds(*polygon.bounds)

    def find(cloud: Cloud) -> list[BuildingPoints]:
        cloud, _ = _as_detected(cloud, bounds, store)
        return [BuildingPoints(building, roof_points(polygon, cloud), cloud.of_class(Class.GROUND))]

    return Plot(building, bounds, find, given_height=footprint.height_m)


def _detected(groups: list[FragmentGroup], store: Store) -> list[Plot]:
    if not groups:
        return []
    is_surveyed = store.settings.classes != "predict" and store.dataset.has_survey_buildings
    detector = load_detector(store.settings.detector, trust_classes=is_surveyed)
    around = Bounds.union(group.bounds for group in groups).grown(NEIGHBOURHOOD)
    blank = Raster.covering(around, DIRECTION_PIXEL, 0, np.int32, DIRECTION_BINS)
    directions = store.rasters.mosaic("directions", blank, np.add)
    labels_of = cache(partial(store.rasters.of_cell, name="segments"))

    def find(group: FragmentGroup, cloud: Cloud) -> list[BuildingPoints]:
        mask = Raster.covering(group.bounds, MASK_PIXEL, False, bool)
        for cell_id, label in group.fragments:
            labels = labels_of(cell_id)
            assert labels, "a cell saves its fragments and their raster together"
            labels = labels.within(group.bounds)
            mask.paste(labels.like(labels.values == label), np.logical_or)
        cloud, kept = _as_detected(cloud, group.bounds, store)
        found = detector.outlines(mask, cloud, {"directions": directions, **kept})
        return list(_buildings_in(group, found, cloud))

    return [
        Plot(
            _building(group),
            group.bounds,
            partial(find, group),
            NEIGHBOURHOOD,
        )
        for group in groups
    ]


def _as_detected(cloud: Cloud, bounds: Bounds, store: Store) -> tuple[Cloud, Rasters]:
    """A plot's points with the detector's classes, and the rasters that the detector kept."""
    detector = load_detector(store.settings.detector)
    kept = read_layers(detector.kept, bounds.grown(MARGIN), store)
    return detector.labelled(cloud, kept), kept


def _buildings_in(
    group: FragmentGroup, found: list[Found], cloud: Cloud
) -> Iterator[BuildingPoints]:
    for number, (polygon, members) in enumerate(found, 1):
        if len(roof := roof_points(polygon, cloud)):
            building = _building(group)
            building.footprint, building.extracted = polygon, members.xyz if members else None
            if len(found) > 1:
                building.key += f"-{number}"
                building.facts.party_wall_m2 = None  # these may touch, so it has to be measured
            yield BuildingPoints(building, roof, cloud.of_class(Class.GROUND))


def _building(group: FragmentGroup) -> Building:
    key = "_".join(f"{index * MASK_PIXEL:.1f}" for index in first_pixel(group.root_id))
    # Pixels that touch are one group, so a group shares no wall with another.
    return Building(key, facts=BuildingFacts(root_id=group.root_id, party_wall_m2=0.0))
