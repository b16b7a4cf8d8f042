"""The user's footprints: checked, reprojected, repaired, and each given to a cell."""

from __future__ import annotations

import hashlib
import math
import os
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from psycopg.types.json import Jsonb

from etl.db.dataset import Dataset
from etl.db.session import Session
from etl.db.url import without_passwords
from etl.engine.changes import set_back
from etl.engine.report import Reporter
from etl.errors import UserError
from etl.grid import FARTHEST, Cell
from etl.load.delivery import storable
from etl.load.features import Features
from etl.load.footprint_fields import as_attributes
from etl.load.footprint_tables import URL_STARTS, read_remote_table, read_table
from etl.load.frames import Frame
from etl.load.readers.notation import Notation
from etl.operators.footprints.repair import TOUCHING, repair
from etl.states import State

ID_COLUMNS = ("id", "identificatie", "building_id", "gml_id", "osm_id", "cleabs", "objectid")
MAX_VERTICES = 100_000  # of one footprint; a cathedral has a few thousand
MAX_WIDTH = 5_000  # metres across a footprint; the largest buildings are under 2 km long
COLUMNS = {
    "key": "text",
    "source_id": "text",
    "cell_id": "int8",
    "height_m": "float8",
    "note": "text",
    "geom": "bytea",
    "attributes": "jsonb",
}


class FootprintRow(NamedTuple):
    """A row of the table `footprints`, in the order of COLUMNS."""

    key: str
    source_id: str
    cell_id: int
    height_m: float | None
    note: str | None
    geom: bytes | None  # EWKB; None where the footprint is beyond repair
    attributes: Jsonb | None


@dataclass(frozen=True)
class Footprints:
    name: str
    frame: Frame | None  # None where the file does not say
    ids: list[str]
    id_column: str
    heights: list[float | None]
    wkbs: list[bytes | None]
    attributes: list[dict[str, Any]]  # each one's other fields

    @property
    def digest(self) -> str:
        crs = self.frame and self.frame.name
        digest = hashlib.sha256(repr((crs, self.ids, self.heights)).encode())
        for wkb in self.wkbs:
            digest.update(wkb or b"")
        for fields in filter(None, self.attributes):
            digest.update(repr(fields).encode())
        return digest.hexdigest()


def read_footprints(
    session: Session, name: str, layer: str | None, id_column: str | None, height_column: str | None
) -> Footprints:
    """The footprints of a source that `read_features` reads."""
    ids = [id_column.lower()] if id_column else ID_COLUMNS
    return _checked(read_features(session, name, layer, "footprint", ids), id_column, height_column)


def read_features(
    session: Session, name: str, layer: str | None, noun: str, as_text: Collection[str] = ()
) -> Features:
    """Read a file, a table at a database's URL, or a table in the session's database."""
    if name.startswith(URL_STARTS):
        return read_remote_table(name, layer, as_text, noun)
    if os.path.exists(path := Path(name).expanduser()):  # noqa: PTH110, as a name may be too long
        from etl.load.footprint_files import read_file  # GDAL takes a second to import

        return read_file(path, layer, noun)
    if features := read_table(session, storable(name), as_text, noun):
        return features
    raise UserError(
        f"The {noun}s {without_passwords(name)} are neither a file nor a table with geometry."
        " Check the name."
    )


def _checked(features: Features, id_column: str | None, height_column: str | None) -> Footprints:
    """Pick the ids, heights and other fields from a layer's columns."""
    name, crs, wkbs, columns, row_numbers = features
    if not any(wkbs):
        raise UserError(f"There are no polygons in {name}. Name others, or leave --footprints out.")
    lowered = {column.lower(): column for column in columns}
    for wanted in (id_column, height_column):
        if wanted and wanted.lower() not in lowered:
            raise UserError(f"{name} has no column {wanted}. It has: {', '.join(columns)}.")
    chosen = id_column or next((column for column in ID_COLUMNS if column in lowered), None)
    values = columns[lowered[chosen.lower()]] if chosen else row_numbers
    ids = [_text(value) or f"row {n}" for value, n in zip(values, row_numbers, strict=True)]
    _check_unique(name, ids)
    heights: list[float | None] = [None] * len(ids)
    if height_column:
        pairs = zip(ids, columns[lowered[height_column.lower()]], strict=True)
        heights = [_height(name, key, value) for key, value in pairs]
    for key, wkb in zip(ids, wkbs, strict=True):
        if wkb and len(wkb) > 16 * MAX_VERTICES and vertex_count(wkb) > MAX_VERTICES:
            raise UserError(
                f"The footprint {key} in {name} has over {MAX_VERTICES:,} vertices. Simplify it."
            )
    others = {column: cells for column, cells in columns.items() if cells is not values}
    frame, attributes = Frame.of(crs) if crs else None, as_attributes(others, len(ids))
    return Footprints(name, frame, ids, chosen or "feature number", heights, wkbs, attributes)


def store_footprints(session: Session, dataset: Dataset, footprints: Footprints | None) -> None:
    """Put these in place of the dataset's footprints, and have the buildings modelled again."""
    rows = list(footprint_rows(footprints, dataset)) if footprints else []
    _check_unique(footprints.name if footprints else "", [row.key for row in rows])
    with session.transaction():
        session.run("note_footprints_changed")
        session.run("delete_footprints")
        session.copy("footprints", COLUMNS, rows)
        session.run("name_blocks_of_footprints", gap=TOUCHING / dataset.unit_m)
        session.run("note_footprints_changed")
        session.run("save_footprints_digest", digest=footprints and footprints.digest)
        set_back(session, State.SPLIT)


def check_overlap(session: Session, footprints: Footprints, reporter: Reporter) -> None:
    if not session.value("footprints_meet_points"):
        crs = f"is {footprints.frame.name}" if footprints.frame else "is not stated"
        reporter.warn(
            f"No footprint in {footprints.name} lies in the survey. Their CRS {crs}: check it"
            " against the points'."
        )


def footprint_rows(footprints: Footprints, dataset: Dataset) -> Iterator[FootprintRow]:
    """A row for each part of each footprint, reprojected and repaired."""
    shapes = in_metres(footprints.wkbs, footprints.frame, footprints.name, dataset)
    usable = abs(shapely.bounds(shapes)).max(axis=1) < FARTHEST
    if not usable.any():
        raise UserError(
            f"No footprint in {footprints.name} has a place in {dataset.crs_name}."
            " Check the CRS that the file names."
        )
    anywhere = shapely.bounds(shapes[usable.argmax()])[:2]
    for key, height, attributes, shape, ok in zip(
        footprints.ids, footprints.heights, footprints.attributes, shapes, usable, strict=True
    ):
        parts, note = repair(shape) if ok else ([], "it has no usable coordinates")
        if any(np.ptp(shapely.get_coordinates(part), axis=0).max() > MAX_WIDTH for part in parts):
            parts, note = [], f"it is over {MAX_WIDTH:,} m wide"
        for number, part in enumerate(parts or [None], start=1):
            place = shapely.centroid(part).coords[0] if part else anywhere
            stored = part and shapely.transform(part, lambda xy: xy / dataset.unit_m)
            yield FootprintRow(
                f"{key}-{number}" if len(parts) > 1 else key,
                key,
                Cell.at(place[0], place[1], dataset.cell_size_m).id,
                height,
                note,
                stored
                and shapely.to_wkb(shapely.set_srid(stored, dataset.srid), include_srid=True),
                Jsonb(attributes) if attributes else None,
            )


def in_metres(
    wkbs: list[bytes | None], frame: Frame | None, name: str, dataset: Dataset
) -> np.ndarray:
    """The shapes in the dataset's CRS, in metres. If either lacks a CRS, none is converted."""
    target = Frame.of_dataset(dataset)
    source = frame if frame and target.crs else target
    with np.errstate(invalid="ignore"):
        shapes = shapely.force_2d(shapely.from_wkb(wkbs, on_invalid="fix"))
        if source.crs and source.crs.is_geographic and not _has_degrees(shapes):
            source = target  # GeoJSON that names no CRS claims to be in degrees
        if mapping := source.mapping_to(target, name):
            shapes = shapely.transform(shapes, mapping, interleaved=False)
        return shapely.transform(shapes, lambda xy: xy * dataset.unit_m)


def _has_degrees(shapes: np.ndarray) -> bool:
    return bool((abs(shapely.bounds(shapes)) <= 360).all(axis=1).any())


def vertex_count(wkb: bytes) -> int:
    return int(shapely.get_num_coordinates(shapely.from_wkb(wkb, on_invalid="fix")))


def _check_unique(name: str, ids: list[str]) -> None:
    if repeated := [key for key, count in Counter(ids).items() if count > 1]:
        more = f" and {len(repeated) - 5:,} more" if len(repeated) > 5 else ""
        raise UserError(
            f"In {name}, these footprint ids repeat: {', '.join(repeated[:5])}{more}."
            " Make them unique, or name another column with --footprint-id."
        )


def _text(value: Any) -> str:
    """A value as text. GDAL gives an integer column that has gaps as floats, so 7.0 is "7"."""
    if isinstance(value, float | np.floating) and math.isfinite(value):
        return str(int(value) if value == int(value) else value)
    return "" if value is None or value != value else str(value).replace("\0", "")


def _height(name: str, key: str, value: Any) -> float | None:
    height = Notation().number(_text(value).strip().replace(",", "."))
    if height is None:
        raise UserError(
            f"The footprint {key} in {name} has the height {value!r}. Make it a number of metres."
        )
    return height if 0 < height < math.inf else None
