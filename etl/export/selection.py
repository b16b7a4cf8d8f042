"""The part of a dataset that an export reads, a few rows at a time, in the CRS's units."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely
from pyproj import CRS

from etl.db import ewkb, patch
from etl.db.coordinates import AXES, coordinates
from etl.db.dataset import DECIMALS, Dataset
from etl.db.session import Session
from etl.export.clipping import clip_triangles
from etl.export.options import LEVELS, Options
from etl.operators.geometry.bounds import Bounds
from etl.operators.solids.solid import Kind, Solid

BUILDINGS_AT_ONCE, TINS_AT_ONCE, PATCHES_AT_ONCE = 200, 4, 32
FACT_TYPES = {
    **dict.fromkeys(("smallint", "integer", "bigint"), int),
    **dict.fromkeys(("real", "double precision", "numeric"), float),
    "boolean": bool,
}
NESTED_FACTS = {"doubts": list, "attributes": dict}  # a user's own arrays and JSON go out as text

Points = dict[str, np.ndarray]  # by dimension


class Shell(NamedTuple):
    lod: str
    vertices: np.ndarray
    faces: list[list[list[int]]]  # rings of vertex indices
    kinds: list[str]  # of each face: roof, wall or floor

    def solid(self, dataset: Dataset) -> Solid:
        """The shell as a solid in metres."""
        return Solid(self.vertices * dataset.units_m, self.faces, list(map(Kind, self.kinds)))


class ExportedBuilding(NamedTuple):
    key: str
    facts: dict[str, Any]  # its columns that have a value
    shells: list[Shell]  # the simplest first
    footprint: shapely.Polygon | None


class CellTerrain(NamedTuple):
    cell_id: int
    triangles: np.ndarray  # (n, 3, 3): the coordinates of each triangle's corners


@dataclass(frozen=True)
class Selection:
    session: Session
    dataset: Dataset
    options: Options = field(default_factory=Options)
    cell: int | None = None  # if given, only this cell's buildings and terrain are read
    z_factor: float = 1.0  # by which the elevations of buildings and terrain are multiplied

    def narrowed(self, **options: Any) -> Selection:
        return replace(self, options=replace(self.options, **options))

    def in_cell(self, cell: int) -> Selection:
        return replace(self, cell=cell)

    def in_one_unit(self) -> Selection:
        """With elevations in the unit of X and Y, for a format that has one unit for all three."""
        dataset = self.dataset
        one_unit = replace(dataset, z_unit_m=dataset.unit_m)
        return replace(self, dataset=one_unit, z_factor=self.z_factor * dataset.z_stretch)

    def wants(self, layer: str) -> bool:
        return self.options.layer in (None, layer)

    @cached_property
    def crs(self) -> CRS | None:
        return CRS.from_wkt(self.dataset.crs) if self.dataset.crs else None

    @cached_property
    def epsg(self) -> int | None:
        """The code for a format with one unit: the CRS's, or else its horizontal part's."""
        parts = [self.crs, *self.crs.sub_crs_list[:1]] if self.crs else []
        if self.z_factor * self.dataset.z_stretch != 1:
            parts = [part.to_2d() for part in parts[-1:]]
        return next(filter(None, (part.to_epsg() for part in parts)), None)

    @cached_property
    def columns(self) -> dict[str, type]:
        """The facts that a building may have, in the table's order."""
        rows = self.session.rows("export_columns")
        return {row.name: FACT_TYPES.get(row.type, str) for row in rows} | NESTED_FACTS

    @property
    def filters(self) -> dict[str, Any]:
        """The parameters that the queries of export.sql share."""
        bbox = self.options.bbox
        area = bbox and ewkb.rectangle(*bbox, self.dataset.srid)
        return {"area": area, "cell": self.cell, "lod": self.options.lod}

    def cells(self) -> dict[int, Bounds]:
        """The bounds of the selected cells by id, in Z-order."""
        rows = self.session.rows("export_cells", **self.filters)
        return {row.id: Bounds._make(row[1:]) for row in rows}

    def extent(self) -> Bounds | None:
        """The rectangle round the points, as far as it lies in the box; None without points."""
        surveyed, bbox = self.session.row("export_surveyed"), self.options.bbox
        if surveyed is None:
            return None
        whole = Bounds._make(surveyed)
        if bbox is None or not whole.meets(bbox):
            return bbox or whole
        return Bounds(*map(max, whole[:2], bbox[:2]), *map(min, whole[2:], bbox[2:]))

    def levels(self) -> list[str]:
        return [row.lod for row in self.session.rows("export_levels", **self.filters)]

    def buildings(self, best: bool = False, solids: bool = True) -> Iterator[ExportedBuilding]:
        """Whole buildings that meet the box; with `best`, each with one shell at most."""
        if not self.wants("buildings"):
            return
        most = 0 if not solids else 1 if best else len(LEVELS)
        parameters = self.filters | {"most_shells": most}
        for rows in self.session.batches("export_buildings", BUILDINGS_AT_ONCE, **parameters):
            for row in rows:
                levels = zip(row.lods or [], row.wkbs or [], row.kinds or [], strict=True)
                shells = [
                    Shell(lod, *ewkb.read_shell(wkb), kinds.split()) for lod, wkb, kinds in levels
                ]
                facts = {
                    name: _fact(row.facts[name], kind)
                    for name, kind in self.columns.items()
                    if row.facts[name] is not None
                }
                shells = [s._replace(vertices=self._stretched(s.vertices)) for s in shells]
                facts = stretched_facts(facts, self.z_factor)
                yield ExportedBuilding(row.key, facts, shells, shapely.from_wkb(row.footprint))

    def terrain(self) -> Iterator[CellTerrain]:
        """The id and triangles (n, 3, 3) of each cell that meets the box."""
        if self.wants("terrain"):
            for rows in self.session.batches("export_terrain", TINS_AT_ONCE, **self.filters):
                for row in rows:
                    yield CellTerrain(row.id, self._stretched(ewkb.read_tin(row.wkb)))

    def clipped_terrain(self) -> Iterator[CellTerrain]:
        """The id and triangles of each cell, cut off at the box."""
        for cell_id, whole in self.terrain():
            bbox = self.options.bbox
            if len(corners := clip_triangles(whole, bbox, DECIMALS) if bbox else whole):
                yield CellTerrain(cell_id, corners)

    def points(self, names: Sequence[str] | None = None) -> Iterator[Points]:
        """X, Y, Z and the named dimensions, or all, of the points in the box."""
        layout, bbox = self.dataset.layout, self.options.bbox
        wanted = None if names is None else [*AXES, *(name for name in names if name in layout)]
        for rows in self.session.batches("export_patches", PATCHES_AT_ONCE, **self.filters):
            points = patch.decode_all([row.wkb for row in rows], layout, wanted)
            points |= {axis: coordinates(points[axis], layout[axis]) for axis in AXES}
            if bbox:
                points = taken(points, bbox.holds(points["X"], points["Y"]))
            if len(points["X"]):
                yield points

    def _stretched(self, places: np.ndarray) -> np.ndarray:
        return places if self.z_factor == 1 else places * (1, 1, self.z_factor)


def stretched_facts(facts: dict[str, Any], factor: float) -> dict[str, Any]:
    """The facts, with the elevations among them multiplied."""
    elevations = (name for name in facts if name.endswith("_z") and type(facts[name]) is float)
    return facts | {name: round(facts[name] * factor, DECIMALS) for name in elevations}


def taken(points: Points, chosen: np.ndarray) -> Points:
    """The points that a mask chooses."""
    indices = np.flatnonzero(chosen)
    return {name: values.take(indices) for name, values in points.items()}


def _fact(value: Any, kind: type) -> Any:
    if kind is float:
        return round(float(value), DECIMALS)
    is_text = kind is str and isinstance(value, list | dict)
    return json.dumps(value) if is_text else kind(value)
