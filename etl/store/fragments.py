"""The union-find in rows: a cell writes its fragments, and SQL finds what they belong to."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np

from etl.db.session import Session
from etl.grid import Cell
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.components import Components, extents
from etl.states import State
from etl.store.part import StorePart

Kind = Literal["sheet", "building", "void"]
FOUND_IN = {"sheet": State.SCANNED, "building": State.SPLIT, "void": State.FURNISHED}
OUTGROWN = -1  # the root of every group that is too large for its extent to matter
PIXELS_PER_ROW = 2**28  # for numbering all pixels; the CRS origin lies in the middle
COLUMNS = {
    "kind": "text",
    "id": "int8",
    "cell_id": "int8",
    "root_id": "int8",
    "label": "int4",
    "links": "int8[]",
    "tallies": "int8[]",
    "geom": "bytea",
}


class Fragment(NamedTuple):
    """One cell's part of a building or a sheet."""

    cell_id: int
    label: int  # its value in that cell's raster of labels


class FragmentGroup(NamedTuple):
    """All the fragments that share a root: a building, over however many cells."""

    root_id: int
    bounds: Bounds
    fragments: list[Fragment]


class Closed(NamedTuple):
    """The groups that have just got their roots."""

    groups: list[Any]  # each with its `root_id`, and the `ids` and `cell_ids` of its fragments
    has_reopened: bool  # whether any group lost its root first, as it had grown after all

    @property
    def ids(self) -> list[int]:
        return [fragment for group in self.groups for fragment in group.ids]

    @property
    def cells(self) -> list[int]:
        return sorted({cell for group in self.groups for cell in group.cell_ids})


class Fragments(StorePart):
    def save(
        self, cell: Cell, kind: Kind, found: Components, labels: Iterable[int], tallies: np.ndarray
    ) -> list[int]:
        """Write rows for some of a cell's components, and return their ids.

        `tallies` has a row for each component.
        """
        links = defaultdict(list)
        for label, key in zip(found.link_labels.tolist(), found.link_keys.tolist(), strict=True):
            links[label].append(key)
        raster, cell_id = found.labels, cell.id
        corner = np.array([raster.column, raster.row])
        boxes = (
            extents(raster.values, found.count) + np.r_[corner, corner, raster.column]
        ).tolist()

        def row(label: int) -> tuple[Any, ...]:
            *edges, first = boxes[label - 1]
            south = edges[1]
            number = (south + PIXELS_PER_ROW // 2) * PIXELS_PER_ROW + first + PIXELS_PER_ROW // 2
            root = None if links[label] else number
            box = self.rectangle(Bounds(*(edge * raster.pixel for edge in edges)))
            return (
                kind,
                number,
                cell_id,
                root,
                label,
                links[label],
                tallies[label - 1].tolist(),
                box,
            )

        rows = list(map(row, labels))
        self.session.copy("fragments", COLUMNS, rows)
        return [values[1] for values in rows]

    def buildings_rooted_in(self, cell: Cell, pixel: float) -> list[FragmentGroup]:
        groups = []
        for row in self.session.rows("buildings_rooted_in", cell=cell.id):
            edges = (round(edge * self.dataset.unit_m / pixel) * pixel for edge in row.edges)
            fragments = list(map(Fragment, row.cell_ids, row.labels))
            groups.append(FragmentGroup(row.root_id, Bounds(*edges), fragments))
        return groups


def first_pixel(fragment_id: int) -> tuple[int, int]:
    """The column and row of a fragment's first pixel, which its id encodes."""
    row, column = divmod(fragment_id, PIXELS_PER_ROW)
    return column - PIXELS_PER_ROW // 2, row - PIXELS_PER_ROW // 2


def close_groups(session: Session, kind: Kind, most_pixels: float = math.inf) -> Closed:
    """Give their roots to the groups that can grow no more, and to any over `most_pixels`.

    Call it in a transaction that sees one snapshot.
    """
    of_kind = {"kind": kind, "found_in": FOUND_IN[kind]}
    linked = session.row("reopen_linked_groups", **of_kind)
    rows = session.rows("close_groups", **of_kind, most=most_pixels, outgrown=linked.outgrown)
    return Closed(rows, linked.has_reopened)
