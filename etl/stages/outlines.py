"""Where a cell's buildings stand: the user's footprints, or the outlines of joined fragments."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely

from etl.grid import Cell
from etl.operators.detectors import Found, Rasters, load_detector
from etl.operators.footprints.directions import DIRECTION_BINS, DIRECTION_PIXEL, NEIGHBOURHOOD
from etl.operators.footprints.given import GIVEN_REACH, Claim, Findings, examine
from etl.operators.footprints.mask import MASK_PIXEL
from etl.operators.footprints.outline import OUTLINE_REACH
from etl.operators.footprints.strays import Roofed, own_roof, without_overhang
from etl.operators.footprints.territory import has_territory, within_territory
from etl.operators.footprints.unlisted import outside, uncovered
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud
from etl.operators.geometry.raster import Raster
from etl.operators.solids.block import GROUND_REACH
from etl.stages.detection import read_layers
from etl.store import Store
from etl.store.buildings import Building, BuildingFacts, Footprint
from etl.store.fragments import FragmentGroup, first_pixel

MARGIN = max(GROUND_REACH, OUTLINE_REACH)  # metres of points round a plot
OVERLAP = "2********"  # the DE-9IM pattern of two polygons that share some area
UNLISTED_PREFIX = "unlisted-"  # keeps a detected building's key apart from the user's ids


class BuildingPoints(NamedTuple):
    """A building with its footprint, ready to be modelled."""

    building: Building
    roof: Cloud  # its points inside the footprint
    around: Cloud  # all the points within MARGIN of it
    given_height: float | None = None  # metres to extrude it by, if it has no points


@dataclass(frozen=True)
class Plot:
    """A place that may hold buildings: a given footprint, or a group of fragments."""

    building: Building  # all that is known before the points are read
    bounds: Bounds | None  # None where there is nothing to look at
    find: Callable[[Cloud], list[BuildingPoints]]  # the buildings, given the points round it
    reach: float = 0  # metres round the bounds that `find` reads rasters from


def plots_of(cell: Cell, store: Store) -> list[Plot]:
    """The cell's given footprints, and what is detected in it outside all footprints."""
    groups = store.fragments.buildings_rooted_in(cell, MASK_PIXEL)
    if not store.dataset.footprints_digest:
        return _detected(groups, None, store)
    footprints = store.buildings.footprints_of(cell)
    areas = [Bounds(*each.polygon.bounds) for each in footprints if each.polygon]
    cadastre = _Cadastre([*areas, *(group.bounds for group in groups)], store)
    given = [_given(footprint, cadastre, store) for footprint in footprints]
    return given + _detected(groups, cadastre, store)


class _Cadastre:
    """The user's footprints round some areas, whichever cells they belong to."""

    def __init__(self, areas: Sequence[Bounds], store: Store) -> None:
        found = store.buildings.footprints_in([area.grown(GIVEN_REACH) for area in areas])
        self._claims = [Claim(footprint.key, footprint.polygon) for footprint in found]
        self._index = shapely.STRtree([claim.polygon for claim in self._claims])

    def near(self, bounds: Bounds) -> list[Claim]:
        found = self._index.query(shapely.box(*bounds.grown(MARGIN)), "intersects")
        return [self._claims[i] for i in sorted(found)]


def _given(footprint: Footprint, cadastre: _Cadastre, store: Store) -> Plot:
    polygon = footprint.polygon
    building = Building(
        footprint.key,
        "ok" if polygon else "invalid_footprint",
        [footprint.note] if footprint.note else [],
        polygon,
        facts=BuildingFacts(
            source_id=footprint.source_id,
            block_key=footprint.block_key,
            attributes=footprint.attributes,
        ),
    )
    if not polygon:
        return Plot(building, None, lambda cloud: [])
    bounds = Bounds(*polygon.bounds).grown(GIVEN_REACH - MARGIN)

    def find(cloud: Cloud) -> list[BuildingPoints]:
        cloud, _ = _as_detected(cloud, bounds, store)
        neighbours = [claim for claim in cadastre.near(bounds) if claim.key != footprint.key]
        findings = examine(Claim(footprint.key, polygon), neighbours, cloud)
        return list(_buildings_on(building, findings, footprint.height_m))

    return Plot(building, bounds, find)


def _buildings_on(
    given: Building, findings: Findings, height: float | None
) -> Iterator[BuildingPoints]:
    """A building for each part of a footprint that stands. The largest has the footprint's key."""
    given.notes += findings.notes
    given.facts.built_share, given.facts.offset_m = findings.built_share, findings.offset
    no_points = findings.cloud[:0]
    parts = findings.parts or [Roofed(polygon, no_points) for polygon in findings.own if height]
    if not parts:
        yield BuildingPoints(given, no_points, findings.cloud)
    for number, (polygon, roof) in enumerate(parts, 1):
        building = given.copy()
        building.footprint = polygon
        building.key += f" (part {number})" * (number > 1)
        yield BuildingPoints(building, roof, findings.cloud, height)


def _detected(groups: list[FragmentGroup], cadastre: _Cadastre | None, store: Store) -> list[Plot]:
    if not groups:
        return []
    detector = load_detector(store.settings.detector, trust_classes=store.keeps_buildings)
    extent = Bounds.union(group.bounds for group in groups)
    blank = Raster.covering(
        extent.grown(NEIGHBOURHOOD), DIRECTION_PIXEL, 0, np.int32, DIRECTION_BINS
    )
    directions = store.rasters.mosaic("directions", blank, np.add)
    built = Raster.covering(extent.grown(MARGIN), MASK_PIXEL, False, bool)
    labels_of = dict(store.rasters.around("segments", built.bounds))
    for labels in labels_of.values():
        built.paste(labels.like(labels.values != 0))

    def find(
        block: Building,
        own: Raster,
        masks: list[Raster],
        listed: list[shapely.Polygon],
        cloud: Cloud,
    ) -> list[BuildingPoints]:
        cloud, kept = _as_detected(cloud, masks[0].bounds, store)
        rasters = {"directions": directions, **kept}
        found = [each for mask in masks for each in detector.outlines(mask, cloud, rasters)]
        found = list(_kept_apart(found, own, built.within(own.bounds.grown(MARGIN)), listed))
        return list(_buildings_in(block, found, listed, cloud))

    plots = []
    for group in groups:
        listed = [claim.polygon for claim in cadastre.near(group.bounds)] if cadastre else []
        own = _mask_of(group, labels_of)
        if has_territory(own) and (masks := list(uncovered(own, listed))):
            block = _building(group, is_unlisted=cadastre is not None)
            finder = partial(find, block, own, masks, listed)
            plots.append(Plot(block, group.bounds, finder, NEIGHBOURHOOD))
    return plots


def _kept_apart(
    found: list[Found], own: Raster, built: Raster, listed: list[shapely.Polygon]
) -> Iterator[Found]:
    """A block's outlines, less what belongs to other blocks, given footprints or earlier ones."""
    taken = list(listed)
    for whole, members in found:
        outline = within_territory(whole, own, built)
        if outline and (
            others := [each for each in taken if outline.relate_pattern(each, OVERLAP)]
        ):
            outline = outside(outline, others)
        if outline:
            taken.append(outline)
            yield Found(outline, members)


def _mask_of(group: FragmentGroup, labels_of: dict[int, Raster]) -> Raster:
    mask = Raster.covering(group.bounds, MASK_PIXEL, False, bool)
    for cell_id, label in group.fragments:
        labels = labels_of[cell_id].within(group.bounds)
        mask.paste(labels.like(labels.values == label), np.logical_or)
    return mask


def _as_detected(cloud: Cloud, bounds: Bounds, store: Store) -> tuple[Cloud, Rasters]:
    """A plot's points with the detector's classes, and the rasters that the detector kept."""
    detector = load_detector(store.settings.detector)
    kept = read_layers(detector.kept, bounds.grown(MARGIN), store)
    return detector.labelled(cloud, kept), kept


def _buildings_in(
    block: Building, found: list[Found], listed: list[shapely.Polygon], cloud: Cloud
) -> Iterator[BuildingPoints]:
    for number, (outline, members) in enumerate(found, 1):
        polygon, roof = own_roof(outline, cloud)
        if len(roof := without_overhang(roof, listed)):
            building = block.copy()
            building.footprint, building.extracted = polygon, members.xyz if members else None
            if len(found) > 1:
                building.key += f"-{number}"
                building.facts.party_wall_m2 = None  # these may touch, so it has to be measured
            yield BuildingPoints(building, roof, cloud)


def _building(group: FragmentGroup, is_unlisted: bool) -> Building:
    key = "_".join(f"{index * MASK_PIXEL:.1f}" for index in first_pixel(group.root_id))
    key = UNLISTED_PREFIX * is_unlisted + key
    facts = BuildingFacts(root_id=group.root_id, block_key=key)
    if is_unlisted:
        return Building(key, facts=facts, is_unlisted=True)
    facts.party_wall_m2 = 0.0  # pixels that touch are one group, so it shares no wall with another
    return Building(key, facts=facts)
