"""Footprints from a file: any that GDAL reads, or a spreadsheet with a column of WKT."""

import warnings
import zipfile
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS

from etl.errors import UserError
from etl.load.crs import crs_beside
from etl.load.features import Features, check_count
from etl.load.geojson import with_typed_features
from etl.load.readers.lines import decoded, narrowed
from etl.load.readers.streams import open_bytes, plain_errors, suffix_of
from etl.load.spreadsheets import read_spreadsheet

MAX_TEXT_BYTES = 1 << 30  # of a CSV or GeoJSON file, unpacked; it is held in memory
_PACKED_SUFFIXES = (".shp", ".gpkg", ".gml", ".geojson", ".fgb", ".gdb")


def read_file(path: Path, layer: str | None, noun: str) -> Features:
    """`noun` is what messages and flags call a polygon: footprint or parcel."""
    suffix = suffix_of(path)
    with plain_errors(path):
        if suffix in (".csv", ".tsv", ".txt", ".wkt"):
            features = read_spreadsheet(path, _text(path), noun)
            check_count(features.name, len(features.wkbs))
            return features
        if suffix in (".geojson", ".json"):
            with TemporaryDirectory(prefix="pgcity-") as folder:  # GDAL knows only UTF-8
                copy = Path(folder, "footprints.geojson")
                copy.write_text(with_typed_features(_text(path)), encoding="utf-8")
                return _read_with_gdal(str(copy), path, None, noun)
        features = _read_with_gdal(
            _inside(path) if suffix == ".zip" else str(path), path, layer, noun
        )
        return _with_rings_filled(features) if suffix == ".dxf" else features


def _read_with_gdal(source: str, shown: Path, layer: str | None, noun: str) -> Features:
    try:
        with warnings.catch_warnings(action="ignore"):
            layer = layer or _only_layer(source, shown, noun)
            check_count(str(shown), pyogrio.read_info(source, layer=layer)["features"])
            meta, fids, wkbs, values = pyogrio.raw.read(
                source, layer=layer, return_fids=True, datetime_as_string=True
            )
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        if "SHAPE_RESTORE_SHX" in str(error):
            raise UserError(
                f"{shown} lacks its .shx file. Copy all the files of a Shapefile together."
            ) from None
        cause = str(error).partition(";")[0].rstrip(".").replace(source, shown.name)
        raise UserError(
            f"GDAL cannot read the {noun}s {shown}: {cause}. Save them as a GeoPackage."
        ) from None
    check_count(str(shown), len(fids))  # not every format knows it beforehand
    return Features(
        str(shown),
        CRS(meta["crs"]) if meta["crs"] else crs_beside(shown),
        [] if wkbs is None else list(wkbs),
        dict(zip(meta["fields"], values, strict=True)),
        list(fids),
    )


def _inside(archive: Path) -> str:
    """GDAL's name for the one vector file in a zip file. By itself, it looks only at the top."""
    if not zipfile.is_zipfile(archive):
        return str(archive)
    with zipfile.ZipFile(archive) as opened:
        members = [PurePosixPath(name) for name in opened.namelist() if "__MACOSX" not in name]
    found = {p for m in members for p in (m, m.parent) if p.suffix.lower() in _PACKED_SUFFIXES}
    if found and len(folders := {path.parent for path in found}) == 1:
        inner = found.pop() if len(found) == 1 else folders.pop()  # several Shapefiles are layers
        return f"/vsizip/{{{archive.absolute()}}}/{inner}".removesuffix("/.")
    return str(archive)


def _with_rings_filled(features: Features) -> Features:
    """CAD has no polygons: an outline there is a closed line."""
    shapes = shapely.from_wkb(features.wkbs, on_invalid="fix")
    is_line = shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING
    rings = np.flatnonzero(
        is_line & shapely.is_closed(shapes) & (shapely.get_num_points(shapes) > 3)
    )
    shapes[rings] = [shapely.Polygon(line.coords) for line in shapes[rings]]
    return features._replace(wkbs=list(shapely.to_wkb(shapes)))


def _only_layer(source: str, shown: Path, noun: str) -> str:
    layers = [(name, kind) for name, kind in pyogrio.list_layers(source) if kind]
    names = [name for name, kind in layers if "Point" not in kind and "Line" not in kind]
    if len(names) > 1:
        raise UserError(
            f"{shown} has several layers: {', '.join(names)}. Choose one with --{noun}-layer."
        )
    if not names:
        raise UserError(f"{shown} holds no polygons. Name another file, or leave --{noun}s out.")
    return str(names[0])


def _text(path: Path) -> str:
    with open_bytes(path) as file:
        file.seek(MAX_TEXT_BYTES)
        if file.read(1):
            raise UserError(
                f"{path} holds over {MAX_TEXT_BYTES >> 20:,} MB of text. Clip it to the survey, or"
                " save it as a GeoPackage."
            )
        file.seek(0)
        raw = b"".join(narrowed(file))
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return decoded(raw)
