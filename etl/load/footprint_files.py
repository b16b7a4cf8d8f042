"""Footprints from a file: any that GDAL reads, or a spreadsheet with a column of WKT."""

import csv
import io
import re
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS

from etl.errors import UserError
from etl.load.crs import crs_beside
from etl.load.features import Features
from etl.load.geojson import with_typed_features
from etl.load.readers.lines import decoded, narrowed
from etl.load.readers.streams import open_bytes, plain_errors, suffix_of

_POLYGON = re.compile(r"\s*(MULTI)?POLYGON[ ZM]*\(", re.IGNORECASE)


def read_file(path: Path, layer: str | None, noun: str) -> Features:
    """`noun` is what messages and flags call a polygon: footprint or parcel."""
    with plain_errors(path):
        if suffix_of(path) in (".csv", ".tsv", ".txt"):
            return _read_spreadsheet(path, noun)
        if suffix_of(path) not in (".geojson", ".json"):
            return _read_with_gdal(path, path, layer, noun)
        with TemporaryDirectory(prefix="pgcity-") as folder:  # GDAL knows only UTF-8
            copy = Path(folder, "footprints.geojson")
            copy.write_text(with_typed_features(_text(path)), encoding="utf-8")
            return _read_with_gdal(copy, path, None, noun)


def _read_with_gdal(path: Path, shown: Path, layer: str | None, noun: str) -> Features:
    try:
        with warnings.catch_warnings(action="ignore"):
            layer = layer or _only_layer(path, shown, noun)
            meta, fids, wkbs, values = pyogrio.raw.read(
                path, layer=layer, return_fids=True, datetime_as_string=True
            )
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        cause = str(error).partition(";")[0].rstrip(".").replace(str(path), shown.name)
        raise UserError(
            f"GDAL cannot read the {noun}s {shown}: {cause}. Save them as a GeoPackage."
        ) from None
    return Features(
        str(shown),
        CRS(meta["crs"]) if meta["crs"] else crs_beside(shown),
        [] if wkbs is None else list(wkbs),
        dict(zip(meta["fields"], values, strict=True)),
        list(fids),
    )


def _only_layer(path: Path, shown: Path, noun: str) -> str:
    layers = [(name, kind) for name, kind in pyogrio.list_layers(path) if kind]
    names = [name for name, kind in layers if "Point" not in kind and "Line" not in kind]
    if len(names) > 1:
        raise UserError(
            f"{shown} has several layers: {', '.join(names)}. Choose one with --{noun}-layer."
        )
    if not names:
        raise UserError(f"{shown} holds no polygons. Name another file, or leave --{noun}s out.")
    return str(names[0])


def _read_spreadsheet(path: Path, noun: str) -> Features:
    text = _text(path)
    csv.field_size_limit(max(len(text), csv.field_size_limit()))
    for delimiter in ";\t|,":
        reader = csv.reader(io.StringIO(text, None), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, row) for row in reader if "".join(row).strip()]
        if found := _find_polygons([row for _, row in rows]):
            break
    else:
        raise UserError(
            f"{path} has no column of polygons under a header. Write them as WKT, in quotes, or"
            f" save the {noun}s as a GeoPackage."
        )
    start, position = found
    header, body = rows[start - 1][1], rows[start:]
    for line, row in body:
        if len(row) <= position or "".join(row[len(header) :]).strip():
            raise UserError(
                f"{path} does not have the {len(header)} values of its header in line {line:,}."
                " Correct or remove that line."
            )
    columns = {
        name.strip(): [row[i].strip() if i < len(row) else "" for _, row in body]
        for i, name in enumerate(header)
        if i != position
    }
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkt([row[position] for _, row in body], on_invalid="fix")
    numbers = list(range(1, len(body) + 1))
    return Features(str(path), crs_beside(path), list(shapely.to_wkb(shapes)), columns, numbers)


def _find_polygons(rows: list[list[str]]) -> tuple[int, int] | None:
    """The row below the header, and the column that has polygons, if the delimiter is right."""
    for number, row in enumerate(rows):
        for position, value in enumerate(row):
            if _POLYGON.match(value) and value.rstrip().endswith(")"):
                # Above it may be titles, which are less full, and rows whose polygon is broken.
                filled = [sum(map(bool, above)) for above in rows[:number]]
                return (filled.index(max(filled)) + 1, position) if filled else None
    return None


def _text(path: Path) -> str:
    with open_bytes(path) as file:
        raw = b"".join(narrowed(file))
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return decoded(raw)
