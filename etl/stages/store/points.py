"""Patches in, clouds out; and classes back into the patches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from etl.db import patch
from etl.db.coordinates import AXES, SURVEY_CLASS, coordinates
from etl.engine.grid import Cell
from etl.operators.bounds import Bounds
from etl.operators.cloud import Cloud, canonical
from etl.stages.store.shelf import Shelf

CLASS, FLAGS = "Classification", "ClassFlags"
WITHHELD = 4  # the flag of a point that the producer wants left out of any processing
BATCH = 200  # patches fetched at a time, where there may be any number

Columns = list[np.ndarray]  # the arguments of `canonical`


@dataclass(frozen=True)
class Window:
    """The points round a cell with the survey's classes, and where the cell's own came from."""

    cloud: Cloud
    patches: list[Any]  # the rows of the cell's own patches
    survey_classes: np.ndarray  # of their points, in order
    index: np.ndarray  # of each of those in the cloud; -1 where it is withheld


class Points(Shelf):
    def within(self, bounds: Bounds, only_near: Sequence[Bounds] | None = None) -> Cloud:
        """The points with our classes; `only_near` spares the patches that touch none of these."""
        rows = self._patches(only_near or [bounds])
        return _cloud([self._columns(row.wkb, CLASS, bounds)[0] for row in rows])[0]

    def at_most(self, most: int, bounds: Bounds) -> Cloud:
        """The same, halved by a hash of their places until they are few enough to hold."""
        parts: list[Columns] = []
        halvings = 0
        for rows in self.session.batches("patches_in", BATCH, areas=[self.rectangle(bounds)]):
            parts += [_thinned(self._columns(r.wkb, CLASS, bounds)[0], halvings) for r in rows]
            while sum(len(part[0]) for part in parts) > most:
                halvings += 1
                parts = [_thinned(part, halvings) for part in parts]
        return _cloud(parts)[0]

    def window(self, cell: Cell, reach: float) -> Window:
        bounds, cell_id = cell.bounds.grown(reach), cell.id
        rows = self._patches([bounds])
        own = [row for row in rows if row.cell_id == cell_id]
        if not own:
            return Window(_cloud([])[0], [], np.zeros(0, np.uint8), np.zeros(0, np.intp))
        parts, used = zip(*(self._columns(row.wkb, SURVEY_CLASS, None) for row in own), strict=True)
        others = (row for row in rows if row.cell_id != cell_id)
        cloud, places = _cloud(
            [*parts, *(self._columns(r.wkb, SURVEY_CLASS, bounds)[0] for r in others)]
        )
        is_used = np.concatenate(used)
        index = np.full(len(is_used), -1)
        index[is_used] = places[: np.count_nonzero(is_used)]
        survey = np.concatenate([self._dimension(row.wkb, SURVEY_CLASS) for row in own])
        return Window(cloud, own, survey, index)

    def save_classes(self, window: Window, classes: np.ndarray) -> None:
        """Publish the window's own patches with a class for each of their points."""
        ends = np.cumsum([row.point_count for row in window.patches])
        for row, values in zip(window.patches, np.split(classes, ends), strict=False):
            wkb = patch.replace(row.wkb, self.dataset.layout, {CLASS: values})
            if row.is_staged:
                self.session.run("publish_patch", id=row.id, wkb=wkb)
            elif wkb != row.wkb:
                self.session.run("rewrite_patch", id=row.id, wkb=wkb)

    def _patches(self, areas: Sequence[Bounds]) -> list[Any]:
        return self.session.rows("patches_in", areas=[self.rectangle(area) for area in areas])

    def _dimension(self, wkb: bytes, name: str) -> np.ndarray:
        return patch.decode(wkb, self.dataset.layout, [name])[name]

    def _columns(
        self, wkb: bytes, classes: str, bounds: Bounds | None
    ) -> tuple[Columns, np.ndarray]:
        """A patch's points that are in bounds and not withheld, and which those are."""
        layout = self.dataset.layout
        attributes = "ReturnNumber", "NumberOfReturns", classes
        stored = patch.decode(wkb, layout, (*AXES, *attributes, *([FLAGS] * (FLAGS in layout))))
        x, y, z = (
            coordinates(stored[axis], layout[axis], unit)
            for axis, unit in zip(AXES, self.dataset.units_m, strict=True)
        )
        used = bounds.holds(x, y) if bounds else np.ones(len(x), bool)
        if FLAGS in stored:
            used &= stored[FLAGS] & WITHHELD == 0
        columns = [x, y, z, *(stored[name] for name in attributes)]
        return columns if used.all() else _taken(columns, used), used


def _cloud(parts: Sequence[Columns]) -> tuple[Cloud, np.ndarray]:
    if not parts:
        return canonical(*np.zeros((3, 0)))
    return canonical(*map(np.concatenate, zip(*parts, strict=True)))


def _thinned(columns: Columns, halvings: int) -> Columns:
    x, y, z = (axis.view(np.uint64) for axis in columns[:3])
    mixed = x
    for more in (y, z, np.uint64(0)):
        mixed = (mixed ^ mixed >> 31) * np.uint64(0x9E3779B97F4A7C15) + more
    return _taken(columns, mixed <= np.uint64(2**64 - 1 >> halvings))


def _taken(columns: Columns, chosen: np.ndarray) -> Columns:
    indices = np.flatnonzero(chosen)
    return [column.take(indices) for column in columns]
