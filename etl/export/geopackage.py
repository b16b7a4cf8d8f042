"""GeoPackage: footprints, the solids of each level, their faces, the terrain and the scene.

Solids and TINs go out as MultiPolygonZ, which every GIS can draw, identify and select.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from etl.export import scenery, wording
from etl.export.contours import contours
from etl.export.selection import TINS_AT_ONCE, Selection
from etl.export.tables import batches, schema_of
from etl.operators.solids.triangulation import face_polygons

LOCAL_METRES = 'LOCAL_CS["Local metres",UNIT["metre",1],AXIS["X",EAST],AXIS["Y",NORTH]]'
VERSION = "1.3"  # GDAL before 3.7 warns of anything newer
FACES_AT_ONCE = 5000
SURFACE_COLUMNS = {
    **dict.fromkeys(("key", "lod", "kind"), str),
    **dict.fromkeys(("area_m2", "slope_deg", "azimuth_deg", "sunshine_share"), float),
}
DIFFERENCE_COLUMNS = {
    **dict.fromkeys(("kind", "old_key", "new_key"), str),
    **dict.fromkeys(("area_m2", "height_change_m", "volume_change_m3"), float),
}
CONTOUR_COLUMNS = {"level_z": float, "elevation_m": float, "is_index": bool}
TERRAIN_COLUMNS = {"cell_id": int, "triangle_count": int}

Row = Mapping[str, Any]


def write(selection: Selection, path: Path) -> str:
    package = _Package(path, selection.dataset.crs or LOCAL_METRES)
    buildings = terrain = 0
    if selection.wants("buildings"):
        facts = {"key": str, **selection.columns}
        buildings = package.add("buildings", "Polygon", facts, _footprints(selection))
        for lod in selection.levels():
            solids = _solids(selection.narrowed(lod=lod))
            package.add(f"buildings_lod{lod.replace('.', '')}", "MultiPolygon Z", facts, solids)
        faces = _rows("export_surfaces", selection)
        package.add("surfaces", "Polygon Z", SURFACE_COLUMNS, faces, FACES_AT_ONCE)
        if selection.session.value("has_differences"):
            changes = _rows("export_differences", selection)
            package.add("differences", "MultiPolygon", DIFFERENCE_COLUMNS, changes)
    if selection.wants("terrain"):
        tins = _terrain(selection)
        terrain = package.add("terrain", "MultiPolygon Z", TERRAIN_COLUMNS, tins, TINS_AT_ONCE)
    if selection.options.layer == "contours":
        return _add_contours(package, selection)
    said = wording.model(buildings, terrain, _add_scenery(package, selection))
    return (
        f"{said}, with {_add_contours(package, selection)}," if selection.options.interval else said
    )


def _add_scenery(package: _Package, selection: Selection) -> dict[str, int]:
    """Write a layer for each part of the scene that has rows, or that was asked for."""

    def add(title: str, name: str, shape: str, geometry: str = "geom") -> int:
        columns = {"id": int, **dict.fromkeys(scenery.LAYERS[name].columns, float)}
        rows = (
            {column: getattr(row, column) for column in columns} | {"geom": getattr(row, geometry)}
            for row in scenery.rows(selection, name)
        )
        return package.add(title, shape, columns, rows)

    asked, totals = selection.options.layer, selection.session.row("scene_totals")._asdict()
    names = [asked] if asked else [name for name, count in totals.items() if count]
    layers = scenery.LAYERS
    counts = {name: add(name, name, layers[name].shape) for name in names if name in layers}
    if "trees" in counts:
        add("crowns", "trees", "Polygon", "crown")
    return counts


class _Package:
    def __init__(self, path: Path, crs: str) -> None:
        self._path, self._crs = path, crs

    def add(
        self,
        layer: str,
        shape: str,
        columns: Mapping[str, type],
        rows: Iterable[Row],
        at_once: int = 200,
    ) -> int:
        """Write a layer from rows whose `geom` is WKB, and count them."""
        schema, count = schema_of({**columns, "geom": bytes}), 0
        stopped_by: BaseException | None = None

        def stream() -> Iterator[pa.RecordBatch]:
            # GDAL pulls these, and would turn even Ctrl-C into an error of its own.
            nonlocal count, stopped_by
            try:
                for batch in batches(rows, schema, at_once):
                    count += len(batch)
                    yield batch
            except (Exception, KeyboardInterrupt) as error:
                stopped_by = error

        try:
            pyogrio.write_arrow(
                pa.RecordBatchReader.from_batches(schema, stream()),
                str(self._path),
                layer=layer,
                driver="GPKG",
                geometry_name="geom",
                geometry_type=shape,
                crs=self._crs,
                dataset_options={"VERSION": VERSION},
            )
        except (DataSourceError, DataLayerError) as error:
            raise OSError(str(error)) from error
        if stopped_by:
            raise stopped_by
        self._check_complete(layer, count)
        return count

    def _check_complete(self, layer: str, count: int) -> None:
        """Read a layer back. GDAL commits on closing, where a full disk raises nothing."""
        question = f"""
            SELECT count(*), count(geom) = (SELECT count(*) FROM rtree_{layer}_geom)
                AND 2 = (SELECT count(*) FROM sqlite_master WHERE name IN (
                    'rtree_{layer}_geom_delete', 'trigger_delete_feature_count_{layer}'
                ))
            FROM {layer}"""
        with suppress(sqlite3.Error), closing(sqlite3.connect(self._path)) as database:
            if database.execute(question).fetchone() == (count, True):
                return
        raise OSError(f"its layer {layer} does not read back, so the disk may be full")


def _add_contours(package: _Package, selection: Selection) -> str:
    rows = (
        {**contour._asdict(), "geom": shapely.to_wkb(contour.line, flavor="iso")}
        for contour in contours(selection)
    )
    return wording.counted(
        package.add("contours", "LineString Z", CONTOUR_COLUMNS, rows), "contour"
    )


def _footprints(selection: Selection) -> Iterator[Row]:
    for building in selection.buildings(solids=False):
        yield {"key": building.key, **building.facts, "geom": shapely.to_wkb(building.footprint)}


def _solids(selection: Selection) -> Iterator[Row]:
    for building in selection.buildings():
        for shell in building.shells:
            corners = [corner for face in shell.faces for ring in face for corner in ring]
            faces = face_polygons(shell.faces, shell.vertices[corners])
            yield {"key": building.key, **building.facts, "geom": _multipolygon(faces)}


def _rows(query: str, selection: Selection) -> Iterator[Row]:
    for rows in selection.session.batches(query, FACES_AT_ONCE, **selection.filters):
        yield from (row._asdict() for row in rows)


def _terrain(selection: Selection) -> Iterator[Row]:
    for cell_id, corners in selection.clipped_terrain():
        wkb = _multipolygon(shapely.polygons(corners))
        yield {"cell_id": cell_id, "triangle_count": len(corners), "geom": wkb}


def _multipolygon(polygons: Any) -> bytes:
    return bytes(shapely.to_wkb(shapely.multipolygons(polygons), flavor="iso"))
