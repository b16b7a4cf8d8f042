"""Comparing two surveys of one place: what was built, demolished, raised and lowered."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely

from etl.db.dataset import lock_dataset, open_dataset
from etl.db.session import Address, Session
from etl.engine.report import Reporter
from etl.errors import UserError
from etl.grid import Cell
from etl.load.frames import Frame, Mapping2D
from etl.operators import change
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Cloud, canonical
from etl.states import State
from etl.store import Store

KINDS = ("new", "demolished", "raised", "lowered", "extended", "reduced")
MIN_AREA = 9.0  # m2 of a change
MIN_WIDTH = 1.6  # metres
DATUM_CELLS = 16  # whose ground is compared, to find the shift between the surveys' heights
FOOTPRINT_COLUMNS = {"is_new": "bool", "key": "text", "height_m": "float8", "geom": "bytea"}
BATCH = 5_000  # footprints fetched at a time


class Total(NamedTuple):
    changes: int
    area_m2: float
    volume_change_m3: float


@dataclass(frozen=True)
class Comparison:
    """A summary of the table `differences`."""

    totals: dict[str, Total]  # for every kind
    shift_m: float  # by which the new survey's ground lies higher; it is not counted as change


def compare(old: Address, new: Address, reporter: Reporter) -> Comparison:
    """Fill the new dataset's `differences` anew, in one transaction."""
    if old.dataset == new.dataset:
        raise UserError(f"Both datasets are {old.dataset}. Name the older one, then the newer.")
    with Session(old) as earlier, Session(new) as session:
        after = _Survey(_finished(session))
        before = _Survey.seen_from(after.store, _finished(earlier))
        unit = after.store.dataset.unit_m
        with earlier.transaction(), session.transaction():
            session.run("create_compared_footprints")
            session.run("create_changed_pieces")
            before.copy_footprints(after.store, is_new=False)
            after.copy_footprints(after.store, is_new=True)
            session.run("index_compared_footprints")
            session.run("analyze_compared_footprints")
            size = after.store.dataset.cell_size_m
            cells = [Cell.from_id(row.id, size) for row in session.rows("cells_to_compare")]
            shared = [cell for cell in cells if before.meets(cell.bounds)]
            if cells and not shared:
                raise UserError(
                    f"No building of {new.dataset} lies where {old.dataset} has points. Check"
                    " their CRSs with `etl status`."
                )
            shift = _datum_shift(before, after, shared)
            reporter.begin("compare", len(shared), "cells")
            for cell in shared:
                reporter.advance(1, _compare_cell(cell, before, after, shift))
            reporter.end()
            session.run("forget_differences")
            session.run("find_differences", area=MIN_AREA, radius=MIN_WIDTH / 2 / unit)
            found = {row.kind: Total(*row[1:]) for row in session.rows("difference_totals")}
    return Comparison({kind: found.get(kind, Total(0, 0, 0)) for kind in KINDS}, shift)


def _finished(session: Session) -> Store:
    """The dataset, locked. Half a city would give only half of the changes."""
    dataset = open_dataset(session)
    lock_dataset(session)
    if State(session.value("least_state") or State.LOADED).rank < State.MODELLED.rank:
        raise UserError(
            f"The dataset {session.address.dataset} is not all modelled yet. Finish it with"
            " `etl run`."
        )
    return Store(session, dataset)


@dataclass(frozen=True)
class _Survey:
    """A dataset, in the metres of the new dataset's CRS."""

    store: Store
    to_new: Mapping2D | None = None
    from_new: Mapping2D | None = None

    @classmethod
    def seen_from(cls, new: Store, store: Store) -> _Survey:
        own, other = Frame.of_dataset(store.dataset), Frame.of_dataset(new.dataset)
        try:
            return cls(store, _in_metres(own, other), _in_metres(other, own))
        except UserError:
            raise UserError(
                f"The dataset {store.session.address.dataset} is in {own.name}, which cannot be"
                f" converted to {other.name}. Load it again with the right --crs."
            ) from None

    def meets(self, bounds: Bounds) -> bool:
        area = self.store.points.rectangle(self._own(bounds))
        return self.store.session.row("cells_in", area=area) is not None

    def points(self, bounds: Bounds) -> Cloud:
        cloud = self.store.points.within(self._own(bounds))
        if not self.to_new:
            return cloud
        x, y = self.to_new(cloud.x, cloud.y)
        return canonical(x, y, cloud.z, cloud.return_number, cloud.return_count, cloud.classes)[0]

    def copy_footprints(self, new: Store, is_new: bool) -> None:
        def moved(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            x, y = x * self.store.dataset.unit_m, y * self.store.dataset.unit_m
            x, y = self.to_new(x, y) if self.to_new else (x, y)
            return x / new.dataset.unit_m, y / new.dataset.unit_m

        for rows in self.store.session.batches("standing_footprints", BATCH):
            shapes = shapely.from_wkb([row.wkb for row in rows])
            shapes = shapely.transform(shapes, moved, interleaved=False)
            wkbs = shapely.to_wkb(shapely.set_srid(shapes, new.dataset.srid), include_srid=True)
            copied = ((is_new, *row[:2], wkb) for row, wkb in zip(rows, wkbs, strict=True))
            new.session.copy("compared_footprints", FOOTPRINT_COLUMNS, copied)

    def _own(self, bounds: Bounds) -> Bounds:
        if not self.from_new:
            return bounds
        corners = shapely.get_coordinates(shapely.box(*bounds))
        return Bounds.around(*self.from_new(*corners.T)).grown(1)


def _in_metres(source: Frame, target: Frame) -> Mapping2D | None:
    if not (mapping := source.mapping_to(target, source.name)):
        return None

    def moved(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = mapping(x / source.unit, y / source.unit)
        return x * target.unit, y * target.unit

    return moved


def _datum_shift(old: _Survey, new: _Survey, cells: Sequence[Cell]) -> float:
    """The median step from the old ground to the new, in some cells spread over the city."""
    sample = [cell.bounds for cell in cells[:: -(-len(cells) // DATUM_CELLS) or 1]]
    steps = [change.ground_steps(old.points(box), new.points(box), box) for box in sample]
    return float(np.median(np.concatenate(steps))) if any(map(len, steps)) else 0.0


def _compare_cell(cell: Cell, old: _Survey, new: _Survey, shift: float) -> int:
    """Store the cell's changed pieces of buildings, and return how many points were read."""
    window = cell.bounds.grown(change.REACH)
    before, after = old.points(window), new.points(window)
    pixels = change.changed_pixels(replace(before, z=before.z + shift), after, cell.bounds)
    if len(pixels.heights):
        lists = {name: values.tolist() for name, values in pixels._asdict().items()}
        side = change.PIXEL / new.store.dataset.unit_m
        new.store.session.run("add_changed_pieces", side=side, **lists)
    return len(before) + len(after)
