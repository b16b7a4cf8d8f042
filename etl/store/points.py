"""Patches in, clouds out; and classes back into the patches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from etl.db import patch
from etl.db.coordinates import AXES, CLASS, FLAGS, SURVEY_CLASS, WITHHELD, coordinates
from etl.grid import Cell
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import GROUNDS, Class, Cloud, canonical
from etl.store.part import StorePart

BATCH = 100  # patches fetched at a time, where there may be any number
_AS_READ = np.where(np.isin(np.arange(256), GROUNDS), Class.GROUND, np.arange(256)).astype(np.uint8)

Columns = list[np.ndarray]  # the arguments of `canonical`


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
        return np.where(self.index >= 0, np.append(classes, 0)[self.index], withheld).astype(
            np.uint8
        )


class Points(StorePart):
    def within(self, bounds: Bounds, only_near: Sequence[Bounds] | None = None) -> Cloud:
        """The points with our classes, in which every kind of ground is 2.

        `only_near` spares the patches that touch none of these areas.
        """
        stored = self._decoded(self._patches(only_near or [bounds]), CLASS)
        return canonical(*self._columns(stored, CLASS, self._used(stored, bounds)))[0]

    def at_most(self, most: int, bounds: Bounds) -> Cloud:
        """The points in the bounds, halved by a hash of their places until `most` or fewer."""
        parts, halvings = [self._columns(self._decoded([], CLASS), CLASS, np.arange(0))], 0
        for rows in self.session.batches("patches_in", BATCH, areas=[self.rectangle(bounds)]):
            stored = self._decoded(rows, CLASS)
            columns = self._columns(stored, CLASS, self._used(stored, bounds))
            parts.append(_thinned(columns, halvings))
            while sum(len(part[0]) for part in parts) > most:
                halvings += 1
                parts = [_thinned(part, halvings) for part in parts]
        return canonical(*map(np.concatenate, zip(*parts, strict=True)))[0]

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
        used = self._used(stored, bounds)
        cloud, places = canonical(*self._columns(stored, SURVEY_CLASS, used))
        index = np.full(len(stored["X"]), -1)
        index[used] = places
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
        return self._decoded(window.patches, CLASS)[CLASS]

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

    def _decoded(self, rows: Sequence[Any], classes: str) -> dict[str, np.ndarray]:
        layout = self.dataset.layout
        names = *AXES, "ReturnNumber", "NumberOfReturns", classes, *[FLAGS] * (FLAGS in layout)
        stored = patch.decode_all([row.wkb for row in rows], layout, names)
        for row, values in _per_patch(rows, stored[CLASS]) if classes == CLASS else []:
            if row.classes_before_decks:
                values[:] = np.frombuffer(row.classes_before_decks, np.uint8)
        return stored

    def _used(self, stored: dict[str, np.ndarray], bounds: Bounds) -> np.ndarray:
        """The indices of the points that lie in the bounds, and are not withheld."""
        used = stored[FLAGS] & WITHHELD == 0 if FLAGS in stored else np.ones(len(stored["X"]), bool)
        for name, edges in (("X", bounds[0::2]), ("Y", bounds[1::2])):
            low, high = map(int, self._first_steps(np.array(edges), name))
            used &= (stored[name] >= low) & (stored[name] < high)
        return np.flatnonzero(used)

    def _first_steps(self, metres: np.ndarray, name: str) -> np.ndarray:
        """The least stored integers that come out at or beyond some places."""
        axis, unit = self.dataset.layout[name], self.dataset.unit_m
        nearest = np.rint((metres / unit - axis.offset) / axis.scale)
        return nearest + (coordinates(nearest, axis, unit) < metres)

    def _columns(self, stored: dict[str, np.ndarray], classes: str, used: np.ndarray) -> Columns:
        axes = zip(AXES, self.dataset.units_m, strict=True)
        return [
            *(coordinates(stored[a].take(used), self.dataset.layout[a], unit) for a, unit in axes),
            *(stored[name].take(used) for name in ("ReturnNumber", "NumberOfReturns")),
            _AS_READ[stored[classes].take(used)]
            if classes == CLASS
            else stored[classes].take(used),
        ]


def _per_point(patches: Sequence[Any], values: Sequence[int]) -> np.ndarray:
    return np.repeat(np.array(values, np.int32), [row.point_count for row in patches])


def _per_patch(patches: Sequence[Any], values: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
    """Each patch, with a view of its points' values."""
    ends = np.cumsum([row.point_count for row in patches], dtype=int)
    return zip(patches, np.split(values, ends), strict=False)


def _thinned(columns: Columns, halvings: int) -> Columns:
    x, y, z = (axis.view(np.uint64) for axis in columns[:3])
    mixed = x
    for more in (y, z, np.uint64(0)):
        mixed = (mixed ^ mixed >> 31) * np.uint64(0x9E3779B97F4A7C15) + more
    kept = np.flatnonzero(mixed <= np.uint64(2**64 - 1 >> halvings))
    return [column.take(kept) for column in columns]
