"""The user's corrections: noticing that they changed, and applying them within the stages."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np
import shapely

from etl.db.session import Session
from etl.engine.report import Reporter
from etl.engine.steps import Stage
from etl.grid import Cell
from etl.load.footprints import MAX_WIDTH
from etl.operators.corrections import REACH, drawn_roof, reclassified
from etl.operators.footprints.drafts import is_scrap
from etl.operators.footprints.repair import repair
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud
from etl.stages.outlines import BuildingPoints, Plot
from etl.states import State
from etl.store import Store
from etl.store.buildings import Building
from etl.store.points import PointWindow

MIN_REMAINDER_WIDTH = 1.5  # metres; a narrower strip beside an outline is only the eaves
BEFORE_ALL = -(2**63)  # as an edit's id: every edit comes after what was detected or given
MAX_NAMED = 10  # edits listed in one warning


def take_in(session: Session, stages: Sequence[Stage], reporter: Reporter) -> None:
    """Fix the edits that this run applies, and set back the cells under those that changed."""
    classify = next(stage for stage in stages if stage.gives is State.CLASSIFIED)
    with session.transaction():
        session.run("create_changed_edits")
        session.run("forget_changed_edits")
        count = session.value("apply_changed_edits")
        session.run("set_back_edited_buildings")
        session.run("set_back_edited_classes", state=classify.needs)
    if count:
        reporter.note(f"Edits added, changed or deleted since the last run: {count:,}.")


def finish(session: Session, reporter: Reporter) -> None:
    """Once the buildings are stored: accept those that edits name, and report idle edits."""
    session.run("accept_buildings")
    idle = session.rows("idle_edits")
    for is_outside, fault in (
        (True, "outside the survey. Check the CRS of the coordinates"),
        (False, "no solid, as it is too small, too large, or has no points above the ground"),
    ):
        if ids := [row.id for row in idle if row.is_outside == is_outside]:
            more = f" and {len(ids) - MAX_NAMED:,} more" * (len(ids) > MAX_NAMED)
            named = ", ".join(map(str, ids[:MAX_NAMED]))
            reporter.warn(
                f"Edit {named}{more}: {fault}. Correct it in the table edits, or delete it."
            )


def edits_reach(cell: Cell, store: Store) -> float:
    """Metres round a cell within which `edited_classes` needs points."""
    return (
        REACH
        if store.session.row("class_edits_in", area=store.points.rectangle(cell.bounds))
        else 0
    )


def edited_classes(
    cell: Cell, window: PointWindow, classes: np.ndarray, store: Store
) -> np.ndarray:
    """The classes of a window's own points, after the edits."""
    for edit in store.session.rows("class_edits_in", area=store.points.rectangle(cell.bounds)):
        area = _in_metres(edit.wkb, store)
        classes = reclassified(window.cloud, window.index, classes, area, edit.code)
    return classes


def is_class_edited(cell: Cell, points: Cloud, store: Store) -> np.ndarray:
    """Which of a cell's points lie in an edit of classes."""
    edited = np.zeros(len(points), bool)
    for edit in store.session.rows("class_edits_in", area=store.points.rectangle(cell.bounds)):
        edited |= shapely.intersects_xy(_in_metres(edit.wkb, store), points.x, points.y)
    return edited


def edited_plots(cell: Cell, plots: list[Plot], store: Store) -> list[Plot]:
    """A cell's plots as the edits leave them, and a plot for each outline that is drawn in it."""
    if areas := [plot.bounds for plot in plots if plot.bounds]:
        everything = store.buildings.rectangle(Bounds.union(areas))
        if store.session.value("has_building_edits_in", area=everything):
            plots = [_edited(plot, BEFORE_ALL, store) for plot in plots]
    widest = MAX_WIDTH / store.dataset.unit_m
    for edit in store.session.rows("outlines_of_cell", cell=cell.id, widest=widest):
        for outline in repair(_in_metres(edit.wkb, store)).polygons[:1]:
            building = Building(f"edit-{edit.id}", footprint=outline, is_drawn=True)
            building.facts.block_key = building.key
            plot = Plot(building, Bounds(*outline.bounds), partial(_drawn, building))
            plots = [*plots, _edited(plot, edit.id, store)]
    return plots


def _drawn(building: Building, cloud: Cloud) -> list[BuildingPoints]:
    return [BuildingPoints(building, drawn_roof(building.footprint, cloud), cloud)]


def _edited(plot: Plot, after: int, store: Store) -> Plot:
    def find(cloud: Cloud) -> list[BuildingPoints]:
        return [part for found in plot.find(cloud) for part in _what_is_left(found, after, store)]

    return replace(plot, find=find)


def _what_is_left(found: BuildingPoints, after: int, store: Store) -> Iterator[BuildingPoints]:
    unit = store.dataset.unit_m
    footprint = shapely.transform(found.building.footprint, lambda xy: xy / unit).wkb
    radius = MIN_REMAINDER_WIDTH / 2 / unit
    rows = store.session.rows(
        "footprint_after_edits", footprint=footprint, after=after, radius=radius
    )
    found.building.facts.party_wall_m2 = None  # an outline may stand against it
    if rows and not rows[0].is_cut:
        yield found
        return
    parts = [part for row in rows for part in repair(_in_metres(row.wkb, store)).polygons]
    for number, part in enumerate((part for part in parts if not is_scrap(part)), 1):
        building, roof = deepcopy(found.building), found.roof
        building.footprint = part
        building.key += f" (rest {number})" * (number > 1)
        building.notes.append("cut by an edit")
        if (points := building.extracted) is not None:
            points = points[shapely.contains_xy(part, points[:, :2])]
            building.extracted = points if len(points) else None
        yield found._replace(
            building=building, roof=roof[shapely.contains_xy(part, roof.x, roof.y)]
        )


def _in_metres(wkb: bytes, store: Store) -> shapely.Polygon:
    return shapely.transform(shapely.from_wkb(wkb), lambda xy: xy * store.dataset.unit_m)
