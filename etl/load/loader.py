"""The task that loads one tile: its chunks become staged patches, all in one transaction."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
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
        known = times[np.isfinite(times) & (times != 0)]
        self.first_time = float(known.astype(float).min(initial=self.first_time))
        self.last_time = float(known.astype(float).max(initial=self.last_time))


def load_tile(session: Session, dataset: Dataset, tile_id: int, pdal: Pdal | None) -> Loaded:
    """Load a pending tile in place of any earlier one at its path. If it fails, that one stays."""
    tile = session.row("pending_tile", tile=tile_id)
    if tile is None:
        return Loaded(0, False)
    source = open_tile(session, Path(tile.raw_path.decode(errors="surrogateescape")))
    if source.stamp() != tile.stamp:
        raise UserError(f"{source.path} changed after it was checked. Run again with it.")
    frame = frame_of(source, tile.given_crs)
    if pdal and pdal.can_load(source):
        side = dataset.cell_size_m / frame.unit
        chunks = pdal.chunks(source, session.address.url, session.address.dataset, side)
        try:
            return Loaded(_store(session, dataset, tile_id, source, frame, chunks), True)
        except PdalError as error:
            # The built-in reader either copes, or says better what is wrong with the file.
            log.debug("%s", error)
    return Loaded(_store(session, dataset, tile_id, source, frame, None), False)


def _store(
    session: Session,
    dataset: Dataset,
    tile_id: int,
    source: Source,
    frame: Frame,
    chunks: Iterator[Chunk] | None,
) -> int:
    tally = _Tally()
    with session.transaction():
        if not (claimed := session.row("claim_tile", tile=tile_id)):
            return 0
        area = shapely.from_wkb(claimed.area)
        for read in chunks or _chunks(source, frame, dataset, area):
            chunk = _reprojected(read, source, frame, dataset)
            if area and not (inside := holds(area, chunk["X"], chunk["Y"])).all():
                chunk = {name: values[inside] for name, values in chunk.items()}
                tally.is_whole = False
            if len(chunk["X"]):
                tally.add_times(chunk.get("GpsTime", np.zeros(0)))
                columns = _stored_columns(chunk, source, dataset)
                rows = _patch_rows(columns, dataset, tile_id, tally)
                session.copy("staged_patches", STAGED_COLUMNS, rows)
                _check_crowding(source, tally)
        points = tally.cells.total()
        has_times = tally.first_time < tally.last_time
        session.run(
            "finish_tile",
            tile=tile_id,
            points=points,
            classes=sorted(tally.classes),
            is_whole=tally.is_whole and (area is None or source.count in (None, points)),
            first_time=tally.first_time if has_times else None,
            last_time=tally.last_time if has_times else None,
        )
        if isinstance(source, LasSource):
            save_provenance(session, tile_id, source, _is_moved(source, frame, dataset))
        for earlier in session.rows("earlier_tiles", tile=tile_id):
            remove_tile(session, earlier.id)
        session.run("note_tile_changed", tile=tile_id)
    return points


def remove_tile(session: Session, tile_id: int) -> None:
    with session.transaction():
        session.run("note_tile_changed", tile=tile_id)
        session.run("delete_tile", tile=tile_id)


def _is_moved(source: Source, frame: Frame, dataset: Dataset) -> bool:
    target = Frame.of_dataset(dataset)
    return frame.z_unit != target.z_unit or frame.mapping_to(target, source.path) is not None


def _chunks(
    source: Source, frame: Frame, dataset: Dataset, area: shapely.Geometry | None
) -> Iterator[Chunk]:
    if area is None:
        return source.chunks()
    target = Frame.of_dataset(dataset)
    return source.chunks_in(lambda box: area.intersects(rectangle(box, frame, target, source.path)))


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
