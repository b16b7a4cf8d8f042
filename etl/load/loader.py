"""The task that loads a tile, or a part of a large one: its chunks become staged patches.

Each part is one transaction. The last to end marks the tile as loaded, and only then do its points
count.
"""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psycopg
import shapely

from etl.db import ewkb, patch
from etl.db.coordinates import AXES, SURVEY_CLASS, coordinates
from etl.db.dataset import Dataset
from etl.db.layout import Dimension
from etl.db.session import Session
from etl.errors import UserError
from etl.grid import FARTHEST
from etl.load.area import holds, rectangle
from etl.load.cutting import cut
from etl.load.frames import Frame, frame_of
from etl.load.layouts import converted
from etl.load.pdal import Pdal, PdalError
from etl.load.point_tables import open_tile
from etl.load.provenance import save_provenance
from etl.load.readers import Chunk, Source
from etl.load.readers.las import LasSource

MAX_CELL_POINTS = 20_000_000  # from one tile; the default cell sizes hold about 300,000
STAGED_COLUMNS = {
    "cell_id": "int8",
    "tile_id": "int4",
    "point_count": "int4",
    "geom": "bytea",
    "wkb": "bytea",
}

log = logging.getLogger(__name__)


class Part(NamedTuple):
    tile_id: int
    number: int  # from 0


class Loaded(NamedTuple):
    points: int
    by_pdal: bool


@dataclass
class _Tally:
    cells: Counter[int] = field(default_factory=Counter)
    classes: set[int] = field(default_factory=set)
    first_time: float = math.inf
    last_time: float = -math.inf
    is_whole: bool = True  # no point lay outside the area

    def add_times(self, times: np.ndarray) -> None:
        is_known = np.isfinite(times) & (times != 0)
        known = (times if is_known.all() else times[is_known]).astype(float, copy=False)
        self.first_time = float(known.min(initial=self.first_time))
        self.last_time = float(known.max(initial=self.last_time))


def load_part(session: Session, dataset: Dataset, part: Part, pdal: Pdal | None) -> Loaded:
    """Load a pending tile in place of any earlier one at its path. If it fails, that one stays."""
    tile = session.row("pending_tile", tile=part.tile_id, part=part.number)
    if tile is None:
        return Loaded(0, False)
    source = open_tile(session, Path(tile.raw_path.decode(errors="surrogateescape")))
    if source.stamp() != tile.stamp:
        raise UserError(f"{source.path} changed after it was checked. Run again with it.")
    frame, area = frame_of(source, tile.given_crs), shapely.from_wkb(tile.area)
    load = _Load(session, dataset, part, tile.parts, source, frame, area)
    if pdal and tile.parts == 1 and pdal.can_load(source):
        try:
            return Loaded(load.store(pdal.chunks(source)), True)
        except PdalError as error:
            # The built-in reader either copes, or says better what is wrong with the file.
            log.debug("%s", error)
    return Loaded(load.store(load.chunks()), False)


@dataclass(frozen=True)
class _Load:
    session: Session
    dataset: Dataset
    part: Part
    parts: int  # of its tile
    source: Source
    frame: Frame
    area: shapely.Geometry | None  # outside which its points are left out

    def chunks(self) -> Iterator[Chunk]:
        source, area, target = self.source, self.area, Frame.of_dataset(self.dataset)
        if self.parts > 1:
            return source.part(self.part.number, self.parts)
        if area is None:
            return source.chunks()
        return source.chunks_in(
            lambda box: area.intersects(rectangle(box, self.frame, target, source.path))
        )

    def store(self, chunks: Iterable[Chunk]) -> int:
        """Returns how many points were kept."""
        tally = _Tally()
        with self.session.transaction():
            for chunk in chunks:
                self._stage(_reprojected(chunk, self.source, self.frame, self.dataset), tally)
            if not self._finish_part(tally):
                raise psycopg.Rollback
            self._finish_tile()
        return tally.cells.total()

    def _stage(self, chunk: Chunk, tally: _Tally) -> None:
        if self.area and not (inside := holds(self.area, chunk["X"], chunk["Y"])).all():
            chunk = {name: values[inside] for name, values in chunk.items()}
            tally.is_whole = False
        if len(chunk["X"]):
            tally.add_times(chunk.get("GpsTime", np.zeros(0)))
            columns = _stored_columns(chunk, self.source, self.dataset)
            rows = _patch_rows(columns, self.dataset, self.part.tile_id, tally)
            self.session.copy("staged_patches", STAGED_COLUMNS, rows)
            _check_crowding(self.source, tally)

    def _finish_part(self, tally: _Tally) -> bool:
        """Says whether the part is still wanted: another may have failed, or this one run twice."""
        (tile_id, number), points = self.part, tally.cells.total()
        is_all_read = self.area is None or self.source.count in (None, points)  # unlike by an index
        found = {
            "points": points,
            "classes": sorted(tally.classes),
            "is_whole": tally.is_whole and is_all_read,
            "first_time": tally.first_time,
            "last_time": tally.last_time,
        }
        is_pending = self.session.row("lock_pending_tile", tile=tile_id)
        return bool(
            is_pending and self.session.row("finish_part", tile=tile_id, part=number, **found)
        )

    def _finish_tile(self) -> None:
        session, source, tile_id = self.session, self.source, self.part.tile_id
        if not session.row("finish_tile", tile=tile_id, parts=self.parts):
            return
        if isinstance(source, LasSource):
            save_provenance(session, tile_id, source, _is_moved(source, self.frame, self.dataset))
        for earlier in session.rows("earlier_tiles", tile=tile_id):
            remove_tile(session, earlier.id)
        session.run("note_tile_changed", tile=tile_id)


def skip_tile(session: Session, tile_id: int, reason: str) -> None:
    with session.transaction():
        session.run("skip_tile", tile=tile_id, reason=reason)
        session.run("discard_parts", tile=tile_id)


def remove_tile(session: Session, tile_id: int) -> None:
    with session.transaction():
        session.run("note_tile_changed", tile=tile_id)
        session.run("delete_tile", tile=tile_id)


def _is_moved(source: Source, frame: Frame, dataset: Dataset) -> bool:
    target = Frame.of_dataset(dataset)
    return frame.z_unit != target.z_unit or frame.mapping_to(target, source.path) is not None


def _reprojected(chunk: Chunk, source: Source, frame: Frame, dataset: Dataset) -> Chunk:
    target = Frame.of_dataset(dataset)
    x, y, z = (chunk[axis] for axis in AXES)
    if not all(np.isfinite(axis).all() for axis in (x, y, z)):
        raise UserError(
            f"{source.path} has a point whose coordinates are not numbers. Remove it, or export"
            " the file again."
        )
    if mapping := frame.mapping_to(target, source.path):
        x, y = mapping(x, y)
    if frame.z_unit != target.z_unit:
        z = z * (frame.z_unit / target.z_unit)
    return chunk | {"X": x, "Y": y, "Z": z}


def _stored_columns(chunk: Chunk, source: Source, dataset: Dataset) -> Chunk:
    layout = dataset.layout
    x, y, z = (chunk[axis] for axis in AXES)
    try:
        if (farthest := max(abs(x).max(), abs(y).max())) * dataset.unit_m > FARTHEST:
            raise OverflowError(f"{farthest:.12g} from the origin")
        columns = {
            name: converted(values, Dimension(name, "float64"), layout[name])
            for name, values in zip(AXES, (x, y, z), strict=True)
        }
    except OverflowError as error:
        raise UserError(
            f"{source.path} has a point at {error}, too far from the rest to be stored with them."
            " Check its CRS, remove the point, or load the file into another --dataset."
        ) from None
    known = {dimension.name.lower(): dimension for dimension in layout.dimensions}
    for dimension in source.dimensions:
        stored = known[dimension.name.lower()]
        columns[stored.name] = converted(chunk[dimension.name], dimension, stored)
    columns[SURVEY_CLASS] = columns.setdefault("Classification", np.zeros(len(x), np.uint8))
    return columns


def _patch_rows(
    columns: Chunk, dataset: Dataset, tile_id: int, tally: _Tally
) -> Iterator[tuple[int, int, int, bytes, bytes]]:
    tally.classes.update(np.flatnonzero(np.bincount(columns[SURVEY_CLASS])).tolist())
    stored, axes = [columns["X"], columns["Y"]], [dataset.layout["X"], dataset.layout["Y"]]
    varying = {name: values for name, values in columns.items() if _has_bits(values)}
    columns = {name: columns[name] for name in AXES} | varying  # the others are encoded as zero
    for cell_id, points in cut(stored, axes, dataset.unit_m, dataset.cell_size_m):
        chosen = {name: values.take(points) for name, values in columns.items()}
        tally.cells[cell_id] += len(points)
        wkb = patch.encode(chosen, dataset.layout, dataset.pcid)
        yield cell_id, tile_id, len(points), _envelope(chosen, dataset), wkb


def _has_bits(values: np.ndarray) -> bool:
    return bool(values.view(f"u{values.itemsize}").any())


def _envelope(columns: Chunk, dataset: Dataset) -> bytes:
    """A patch's rectangle, half a step wider than its points so that it always has an area."""
    (west, east), (south, north) = (
        coordinates(
            np.array([columns[axis].min() - 0.5, columns[axis].max() + 0.5]), dataset.layout[axis]
        )
        for axis in "XY"
    )
    return ewkb.rectangle(west, south, east, north, dataset.srid)


def _check_crowding(source: Source, tally: _Tally) -> None:
    if max(tally.cells.values()) > MAX_CELL_POINTS:
        raise UserError(
            f"{source.path} puts over {MAX_CELL_POINTS:,} points into one cell. Check that --crs"
            " is right, thin the file, or start again with a smaller --cell-size."
        )
