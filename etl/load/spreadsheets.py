"""Polygons from a table of text: as WKT, or as PostGIS prints them in EWKT or hexadecimal."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from etl.errors import UserError
from etl.load.crs import crs_beside
from etl.load.features import Features

_EWKT = re.compile(r"\s*(?:SRID=(\d{1,9})\s*;)?(.*)", re.IGNORECASE | re.DOTALL)
_POLYGON = re.compile(r"\s*((MULTI|CURVE)?POLYGON|MULTISURFACE)[ ZM]*\(.*\)\s*", re.I | re.DOTALL)
_HEXADECIMAL_POLYGON = re.compile(r"\s*010[36]0000[0-9A-F]{42,}\s*", re.IGNORECASE)


def read_spreadsheet(path: Path, text: str, noun: str) -> Features:
    csv.field_size_limit(max(len(text), csv.field_size_limit()))
    lines = [(number, [line]) for number, line in enumerate(text.splitlines(), 1) if line.strip()]
    if lines and all(_is_polygon(line) and '"' not in line for _, [line] in lines):
        return _features(path, [""], lines, 0)  # nothing but polygons, as a GIS copies them
    for delimiter in ";\t|,":
        reader = csv.reader(io.StringIO(text, None), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, row) for row in reader if "".join(row).strip()]
        if found := _find_polygons([row for _, row in rows]):
            start, position = found
            return _features(path, rows[start - 1][1], rows[start:], position)
    raise UserError(
        f"{path} has no column of polygons under a header. Write them as WKT, in quotes, or"
        f" save the {noun}s as a GeoPackage."
    )


def _features(
    path: Path, header: list[str], body: list[tuple[int, list[str]]], position: int
) -> Features:
    """`body` has each row with the number of its line. `position` is the polygons' column."""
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
    shapes = [_shape(row[position], path, line) for line, row in body]
    crs = _stated_crs(shapes, path) or crs_beside(path)
    numbers = list(range(1, len(body) + 1))
    return Features(str(path), crs, list(shapely.to_wkb(shapes)), columns, numbers)


def _find_polygons(rows: list[list[str]]) -> tuple[int, int] | None:
    """The row below the header, and the column that has polygons, if the delimiter is right."""
    for number, row in enumerate(rows):
        for position, value in enumerate(row):
            if _is_polygon(value):
                # Above it may be titles, which are less full, and rows whose polygon is broken.
                filled = [sum(map(bool, above)) for above in rows[:number]]
                has_header = filled and position < max(map(len, rows[:number]))
                return (filled.index(max(filled)) + 1, position) if has_header else None
    return None


def _is_polygon(value: str) -> bool:
    return bool(_POLYGON.fullmatch(_parted(value)[1]) or _HEXADECIMAL_POLYGON.fullmatch(value))


def _parted(ewkt: str) -> tuple[int, str]:
    """The SRID, or 0, and the WKT."""
    match = _EWKT.fullmatch(ewkt)
    assert match, "it matches any text"
    return int(match[1] or 0), match[2]


def _shape(value: str, path: Path, line: int) -> shapely.Geometry | None:
    try:
        with np.errstate(invalid="ignore"):
            if _HEXADECIMAL_POLYGON.fullmatch(value):
                return shapely.from_wkb(value.strip(), on_invalid="fix")
            srid, wkt = _parted(value)
            return shapely.set_srid(shapely.from_wkt(wkt, on_invalid="fix"), srid)
    except NotImplementedError:
        raise UserError(
            f"{path} has a curve in line {line:,}. Save it as a GeoPackage, whose curves are read."
        ) from None


def _stated_crs(shapes: list[shapely.Geometry | None], path: Path) -> CRS | None:
    srids = sorted({srid for srid in shapely.get_srid(shapes).tolist() if srid > 0})
    if len(srids) > 1:
        raise UserError(f"{path} has the SRIDs {srids[0]} and {srids[1]}. Transform all to one.")
    try:
        return CRS.from_epsg(srids[0]) if srids else None
    except CRSError:
        raise UserError(
            f"{path} has the SRID {srids[0]}, which is no EPSG code. Save it as a GeoPackage."
        ) from None
