"""Model: the solids and measures of each building that is rooted in a cell."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import psycopg
import shapely

from etl.engine.steps import require
from etl.grid import Cell
from etl.operators.footprints.confidence import NO_ODDS, confidence, evidence
from etl.operators.footprints.doubts import (
    VOID_SQUARE,
    Texture,
    is_cut_by_edge,
    lines_into_void,
    texture,
)
from etl.operators.footprints.drafts import is_too_low
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class, Cloud
from etl.operators.geometry.raster import Raster
from etl.operators.roofs import describe, reconstruct
from etl.operators.solids.block import Block, block, ground_level, prism
from etl.stages import terrain
from etl.stages.edits import edited_plots
from etl.stages.houses import as_houses
from etl.stages.outlines import MARGIN, BuildingPoints, Plot, plots_of
from etl.stages.scene import without_decks
from etl.store import Store
from etl.store.buildings import Building, Level

MAX_OVERHANG = 0.3  # cell widths; a building that juts out farther has its points read alone
MAX_BUILDING_POINTS = 1_500_000  # for a building that is read alone; more are thinned

log = logging.getLogger(__name__)


def run(cell: Cell, store: Store) -> None:
    plots = edited_plots(cell, [_in_houses(plot, store) for plot in plots_of(cell, store)], store)
    read = [plot.bounds.grown(max(plot.reach, MARGIN)) for plot in plots if plot.bounds]
    buildings = [plot.building for plot in plots if not plot.bounds]
    require(Bounds.union([cell.bounds, *read]), store)
    odds = _odds_round(plots, store)
    for plot, cloud in _with_points(cell, plots, store):
        with _recording_failure(plot.building, buildings):
            for found in plot.find(cloud):
                with _recording_failure(found.building, buildings):
                    if _model(found, odds, store, read):
                        buildings.append(found.building)
    require(Bounds.union([cell.bounds, *read]), store)  # a building may have looked farther
    buildings = without_decks(buildings, store)
    store.buildings.save_unlisted(cell, buildings)
    buildings = [building for building in buildings if _is_wanted(building, store)]
    store.buildings.save(cell, buildings, Bounds.union(read) if read else None)


def _in_houses(plot: Plot, store: Store) -> Plot:
    return replace(plot, find=lambda cloud: list(as_houses(plot.find(cloud), store)))


def _is_wanted(building: Building, store: Store) -> bool:
    """Whether a building is to be modelled in full. Unlisted ones are otherwise only counted."""
    return store.settings.unlisted or not building.is_unlisted


@contextmanager
def _recording_failure(building: Building, buildings: list[Building]) -> Iterator[None]:
    """One building never stops a city: it is listed as failed, with the reason."""
    try:
        yield
    except psycopg.Error:
        raise
    except Exception as error:
        log.debug("building %s failed", building.key, exc_info=True)
        building.status, building.levels = "failed", []
        building.notes.append(f"{type(error).__name__}: {error}")
        buildings.append(building)


def _with_points(cell: Cell, plots: list[Plot], store: Store) -> Iterator[tuple[Plot, Cloud]]:
    """Each plot with the points round it."""
    windows = [(plot, plot.bounds.grown(MARGIN)) for plot in plots if plot.bounds]
    shared = cell.bounds.grown(MAX_OVERHANG * cell.size)
    if near := [(plot, window) for plot, window in windows if shared.covers(window)]:
        areas = [window for _, window in near]
        cloud = store.points.within(Bounds.union(areas), only_near=areas)
        yield from ((plot, cloud.within(window)) for plot, window in near)
    for plot, window in windows:
        if not shared.covers(window):
            yield plot, store.points.at_most(MAX_BUILDING_POINTS, window)


def _model(found: BuildingPoints, odds: Raster, store: Store, read: list[Bounds]) -> bool:
    """Give a building its status, solids, facts and doubts, or say that it is none after all.

    Any further area read is added to `read`.
    """
    building, points, around, given_height = found
    footprint, grid = building.footprint, store.buildings.grid
    assert footprint is not None
    building.status = "ok" if len(points) else "no_points"
    building.facts.area_m2, building.facts.point_count = footprint.area, len(points)
    if not len(points) and not given_height:
        return True
    ground_z = ground_level(footprint, around.of_class(Class.GROUND))
    if ground_z is None:
        ground_z = _filled_ground(footprint, store, read)
    if math.isnan(ground_z):
        building.status = "failed"
        building.notes.append("there is no ground within reach to stand it on")
    elif building.origin == "detected" and is_too_low(points, ground_z):
        return False
    elif len(points):
        _add_solids(building, block(footprint, points, ground_z, grid), points, ground_z, store)
        grain = texture(footprint, points)
        building.facts.doubts += _doubts(footprint, found, grain, store, read)
        features = evidence(footprint, points, grain, around, ground_z, odds)
        building.facts.confidence = confidence(features, building.is_given or store.keeps_buildings)
    elif given_height:
        building.status = "extruded"
        extruded = prism(footprint, ground_z, ground_z + given_height, grid)
        _add_solids(building, extruded, points, ground_z, store)
    return True


def _doubts(
    footprint: shapely.Polygon,
    found: BuildingPoints,
    grain: Texture,
    store: Store,
    read: list[Bounds],
) -> Iterator[str]:
    """The doubts that the points raise. Those that follow from the facts are added in SQL."""
    if grain.is_like_vegetation(found.building.is_given):
        yield "maybe_vegetation"
    if len(lines := lines_into_void(footprint, found.around)):
        read.append(ahead := Bounds.around(lines.real, lines.imag).grown(VOID_SQUARE))
        if is_cut_by_edge(lines, store.points.at_most(MAX_BUILDING_POINTS, ahead)):
            yield "cut_by_edge"


def _odds_round(plots: list[Plot], store: Store) -> Raster:
    """The classifier's opinion of the points round some plots, if it is what found buildings."""
    settings = store.settings
    windows = [plot.bounds.grown(MARGIN) for plot in plots if plot.bounds]
    odds = Raster.covering(Bounds.union(windows or [Bounds(0, 0, 0, 0)]), 1, NO_ODDS, np.int8)
    is_asked = settings.detector == "classes" and settings.classes != "keep"
    if windows and is_asked and not store.keeps_buildings:
        store.rasters.mosaic("odds", odds)
    return odds


def _filled_ground(footprint: shapely.Polygon, store: Store, read: list[Bounds]) -> float:
    x, y = footprint.point_on_surface().coords[0]
    read.append(Bounds(x, y, x, y).grown(terrain.REACH + 1))
    return terrain.height_at(x, y, store)


def _add_solids(
    building: Building, made: Block, points: Cloud, ground_z: float, store: Store
) -> None:
    settings = store.settings
    building.footprint = made.footprint
    building.notes += filter(None, [made.note])
    building.levels = [Level("1.2", made.solid, made.volume, made.rmse)]
    if made.note:
        building.facts.doubts.append("simplified")
    if settings.lod == 2 and len(points) and _is_wanted(building, store):
        grid = store.buildings.grid
        roofs = reconstruct(made, points, ground_z, grid, settings.planes, settings.roofs)
        for lod, fitted in (("1.3", roofs.lod13), ("2.2", roofs.lod22)):
            building.levels.append(Level(lod, fitted.solid, fitted.volume, fitted.rmse))
        building.status = "fallback" if roofs.fallback else building.status
        building.notes += filter(None, [roofs.fallback, roofs.repair])
    elif settings.lod == 2:
        building.levels += [building.levels[0]._replace(lod=lod) for lod in ("1.3", "2.2")]
    best, floor_z = building.levels[-1], float(made.solid.vertices[:, 2].min())
    described = describe(made.footprint, best.solid, points, ground_z)
    is_block = best.lod == "1.2" or not len(points)  # which is flat, whatever the roof is
    rmse = {level.lod: level.rmse for level in building.levels}
    building.facts = replace(
        building.facts,
        density_per_m2=described.density_per_m2,
        gap_share=described.gap_share,
        roof_type=None if is_block else described.roof_type,
        storeys=described.storeys,
        ground_z=floor_z,
        roof_z=made.roof_z,
        eave_z=described.eave_z,
        ridge_z=described.ridge_z,
        p50_z=described.z_p50,
        p70_z=described.z_p70,
        p95_z=described.z_p95,
        height_m=made.roof_z - floor_z,
        area_m2=made.footprint.area,
        roof_area_m2=described.roof_area_m2,
        wall_area_m2=described.wall_area_m2,
        volume_m3=best.volume,
        rmse_m=best.rmse,
        rmse_lod12_m=rmse["1.2"],
        rmse_lod13_m=rmse.get("1.3"),
        rmse_lod22_m=rmse.get("2.2"),
    )
