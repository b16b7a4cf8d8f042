"""Patches in, clouds out; and classes back into the patches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from etl.db import patch
from etl.db.coordinates import AXES, CLASS, FLAGS, SURVEY_CLASS, WITHHELD, scaling
from etl.grid import Cell
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import GROUNDS, Class, Cloud
from etl.operators.geometry.ordering import Axis, ordered
from etl.store.part import StorePart

BATCH = 100  # patches fetched at a time, where there may be any number
RETURNS = "ReturnNumber", "NumberOfReturns"
HASH = "hash"  # of a point's place, beside its dimensions

Stored = dict[str, np.ndarray]  # the stored numbers of some dimensions


@dataclass(frozen=True)
class PointWindow:
    """The points round a cell with the survey's classes, and where the cell's own came from."""

    cloud: Cloud
    patches: list[Any]  # the rows of the cell's own patches
    survey_classes: np.ndarray  # of the points of those patches, in order
    index: np.ndarray  # where each point of those patches is in the cloud; -1 if withheld

    @property
    def tiles(self) -> np.ndarray:
        """The tile that each of the cell's own points came from."""
        return _per_point(self.patches, [row.tile_id for row in self.patches])

    def own(self, classes: np.ndarray, withheld: np.ndarray | int) -> np.ndarray:
        """From a class for each point of the cloud, one for each of the cell's own points."""
        found = np.append(classes, np.uint8(0)).take(self.index).astype(np.uint8, copy=False)
        np.copyto(found, withheld, "unsafe", where=self.index < 0)
        return found


class Points(StorePart):
    def within(self, bounds: Bounds, only_near: Sequence[Bounds] | None = None) -> Cloud:
        """The points with our classes, in which every kind of ground is 2.

        `only_near` spares the patches that touch none of these areas.
        """
        stored = self._as_read(self._patches(only_near or [bounds]))
        return self._cloud(stored, CLASS, bounds)[0]

    def at_most(self, most: int, bounds: Bounds) -> Cloud:
        """The points in the bounds, halved by a hash of their places until `most` or fewer."""
        parts, halvings = [self._hashed([], bounds)], 0
        for rows in self.session.batches("patches_in", BATCH, areas=[self.rectangle(bounds)]):
            parts.append(_thinned(self._hashed(rows, bounds), halvings))
            while sum(len(part[HASH]) for part in parts) > most:
                halvings += 1
                parts = [_thinned(part, halvings) for part in parts]
        stored = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return self._cloud(stored, CLASS, bounds)[0]

    def window(
        self, cell: Cell, reach: float, only_near: Sequence[Bounds] | None = None
    ) -> PointWindow:
        bounds, cell_id = cell.bounds.grown(reach), cell.id
        rows = self._patches(only_near or [bounds])
        own = [row for row in rows if row.cell_id == cell_id]
        others = [row for row in rows if row.cell_id != cell_id and own]
        stored = self._decoded(own + others, SURVEY_CLASS)
        if wrong := {row.id for row in self.session.rows("mislabelled_tiles")}:
            is_wrong = _per_point(own + others, [row.tile_id in wrong for row in own + others])
            stored[SURVEY_CLASS] = np.where(is_wrong, np.uint8(Class.OTHER), stored[SURVEY_CLASS])
        cloud, index = self._cloud(stored, SURVEY_CLASS, bounds)
        count = sum(row.point_count for row in own)
        return PointWindow(cloud, own, stored[SURVEY_CLASS][:count], index[:count])

    def save_classes(self, window: PointWindow, classes: np.ndarray) -> None:
        """Publish the window's own patches with a class for each of their points."""
        if marked := [row.id for row in window.patches if row.classes_before_decks]:
            self.session.run("forget_deck_patches", patches=marked)
        staged, changed = [], []
        for row, values in _per_patch(window.patches, classes):
            wkb = patch.replace(row.wkb, self.dataset.layout, {CLASS: values})
            if row.is_staged:
                staged.append({"id": row.id, "wkb": wkb})
            elif wkb != row.wkb:
                changed.append({"id": row.id, "wkb": wkb})
        self.session.run_many("publish_patch", staged)
        self.session.run_many("rewrite_patch", changed)

    def own_classes(self, window: PointWindow) -> np.ndarray:
        """The classes that the classify stage gave to the window's own points."""
        return self._decoded(window.patches, CLASS, only_classes=True)[CLASS]

    def mark_decks(self, window: PointWindow, on_deck: np.ndarray) -> None:
        """Give class 17 to some of the window's own points, and take it from any others.

        The stages go on reading the classes as they were, so no result depends on an earlier run.
        """
        before = self.own_classes(window)
        self.save_classes(window, np.where(on_deck, np.uint8(Class.BRIDGE), before))
        patches = _per_patch(window.patches, np.column_stack([before, on_deck]))
        rows = [
            {
                "patch": row.id,
                "tile": row.tile_id,
                "cell": row.cell_id,
                "classes": values[:, 0].tobytes(),
            }
            for row, values in patches
            if values[:, 1].any()
        ]
        self.session.run_many("insert_deck_patch", rows)

    def _patches(self, areas: Sequence[Bounds]) -> list[Any]:
        return self.session.rows("patches_in", areas=[self.rectangle(area) for area in areas])

    def _decoded(self, rows: Sequence[Any], classes: str, only_classes: bool = False) -> Stored:
        layout = self.dataset.layout
        others = () if only_classes else (*AXES, *RETURNS, *[FLAGS] * (FLAGS in layout))
        stored = patch.decode_all([row.wkb for row in rows], layout, (classes, *others))
        for row, values in _per_patch(rows, stored[CLASS]) if classes == CLASS else []:
            if row.classes_before_decks:
                values[:] = np.frombuffer(row.classes_before_decks, np.uint8)
        return stored

    def _as_read(self, rows: Sequence[Any]) -> Stored:
        stored = self._decoded(rows, CLASS)
        for code in set(GROUNDS) - {Class.GROUND}:
            stored[CLASS][stored[CLASS] == np.uint8(code)] = Class.GROUND
        return stored

    def _axes(self, stored: Stored) -> list[Axis]:
        units = zip(AXES, self.dataset.units_m, strict=True)
        return [Axis(stored[a], *scaling(self.dataset.layout[a]), float(unit)) for a, unit in units]

    def _cloud(self, stored: Stored, classes: str, bounds: Bounds) -> tuple[Cloud, np.ndarray]:
        """The points in the bounds that are not withheld, and each stored point's index or -1."""
        attributes = [stored[name] for name in (*RETURNS, classes)]
        found = ordered(self._axes(stored), attributes, bounds, _withheld(stored))
        return Cloud(*found.places, *found.attributes), found.columns

    def _hashed(self, rows: Sequence[Any], bounds: Bounds) -> Stored:
        """The points in the bounds that are not withheld, each with a hash of its place."""
        stored = self._as_read(rows)
        x, y, z = (axis.metres(np.s_[:]) for axis in self._axes(stored))
        mixed = x.view(np.uint64)
        for more in (y.view(np.uint64), z.view(np.uint64), np.uint64(0)):
            mixed = (mixed ^ mixed >> 31) * np.uint64(0x9E3779B97F4A7C15) + more
        return _chosen(stored | {HASH: mixed}, bounds.holds(x, y) & ~_withheld(stored))


def _per_point(patches: Sequence[Any], values: Sequence[int]) -> np.ndarray:
    return np.repeat(np.array(values, np.int32), [row.point_count for row in patches])


def _per_patch(patches: Sequence[Any], values: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
    """Each patch, with a view of its points' values."""
    ends = np.cumsum([row.point_count for row in patches], dtype=int)
    return zip(patches, np.split(values, ends), strict=False)


def _withheld(stored: Stored) -> np.ndarray:
    return stored[FLAGS] & WITHHELD != 0 if FLAGS in stored else np.zeros(len(stored["X"]), bool)


def _thinned(stored: Stored, halvings: int) -> Stored:
    return _chosen(stored, stored[HASH] <= np.uint64(2**64 - 1 >> halvings)) if halvings else stored


def _chosen(stored: Stored, is_kept: np.ndarray) -> Stored:
    kept = np.flatnonzero(is_kept)
    return {name: values.take(kept) for name, values in stored.items()}
