"""Buildings, their solids and their faces, as rows in the CRS's units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import orjson
import shapely

from etl.db import ewkb
from etl.db.dataset import DECIMALS
from etl.grid import Cell
from etl.operators.geometry.bounds import Bounds
from etl.operators.solids.solid import Kind, Solid, face_measures
from etl.operators.solids.validity import Grid
from etl.store.part import StorePart

STAGED_COLUMNS = {
    "cell_id": "int8",
    "key": "text",
    "origin": "text",
    "footprint": "bytea",
    "facts": "text",
    "extracted": "bytea",
}
SOLID_COLUMNS = {
    "staged_id": "int8",
    "lod": "numeric",
    "volume_m3": "float8",
    "rmse_m": "float8",
    "wkb": "bytea",
    "kinds": "text[]",
    "areas_m2": "float8[]",
    "slopes_deg": "float8[]",
    "azimuths_deg": "float8[]",
}


class Level(NamedTuple):
    """A building at one level of detail."""

    lod: str
    solid: Solid
    volume: float
    rmse: float  # NaN without points


@dataclass(slots=True)
class BuildingFacts:
    """The columns of `buildings` that describe one. The table's comments define each.

    None is NULL. Elevations, named *_z, are in metres here, and in the CRS's unit once stored.
    """

    source_id: str | None = None
    root_id: int | None = None
    block_key: str | None = None
    point_count: int = 0
    density_per_m2: float | None = None
    gap_share: float | None = None
    roof_type: str | None = None
    storeys: int | None = None
    ground_z: float | None = None
    roof_z: float | None = None
    eave_z: float | None = None
    ridge_z: float | None = None
    p50_z: float | None = None
    p70_z: float | None = None
    p95_z: float | None = None
    height_m: float | None = None
    area_m2: float | None = None
    roof_area_m2: float | None = None
    wall_area_m2: float | None = None
    party_wall_m2: float | None = None
    volume_m3: float | None = None
    rmse_m: float | None = None
    rmse_lod12_m: float | None = None
    rmse_lod13_m: float | None = None
    rmse_lod22_m: float | None = None
    confidence: float | None = None
    doubts: list[str] = field(default_factory=list)  # `describe_buildings` adds to these
    built_share: float | None = None
    offset_m: float | None = None
    attributes: dict[str, Any] | None = None


@dataclass
class Building:
    key: str
    status: str = "ok"
    notes: list[str] = field(default_factory=list)
    footprint: shapely.Polygon | None = None
    levels: list[Level] = field(default_factory=list)  # the simplest first
    facts: BuildingFacts = field(default_factory=BuildingFacts)
    extracted: np.ndarray | None = None  # (n, 3); its own points, from a detector that gives them
    is_unlisted: bool = False  # whether footprints are given, and none covers it
    is_drawn: bool = False  # whether its footprint is an edit

    def copy(self) -> Building:
        """A twin whose notes and facts can be changed by themselves."""
        facts = replace(self.facts, doubts=self.facts.doubts.copy())
        return replace(self, notes=self.notes.copy(), levels=self.levels.copy(), facts=facts)

    @property
    def is_given(self) -> bool:
        return self.facts.source_id is not None

    @property
    def origin(self) -> str:
        """Where its footprint comes from."""
        return "given" if self.is_given else "drawn" if self.is_drawn else "detected"


class Footprint(NamedTuple):
    """A footprint that the user gave, in metres."""

    key: str
    block_key: str
    source_id: str
    height_m: float | None
    note: str | None
    attributes: dict[str, Any] | None
    polygon: shapely.Polygon | None


class Buildings(StorePart):
    @property
    def grid(self) -> Grid:
        return Grid(self.dataset.unit_m / 10**DECIMALS, self.dataset.z_unit_m / 10**DECIMALS)

    def footprints_of(self, cell: Cell) -> list[Footprint]:
        return self._footprints(self.session.rows("footprints_of_cell", cell=cell.id))

    def footprints_in(self, areas: Sequence[Bounds]) -> list[Footprint]:
        """The footprints that may reach into any of some areas, by key."""
        rectangles = [self.rectangle(area) for area in areas]
        return self._footprints(self.session.rows("footprints_in", areas=rectangles))

    def _footprints(self, rows: Sequence[Any]) -> list[Footprint]:
        polygons = shapely.from_wkb([row.wkb for row in rows])
        polygons = shapely.transform(polygons, lambda xy: xy * self.dataset.unit_m)
        return [Footprint._make((*row[:-1], p)) for row, p in zip(rows, polygons, strict=True)]

    def save(self, cell: Cell, buildings: Sequence[Building], read: Bounds | None) -> None:
        """Stage the cell's buildings. `read` bounds all the data that they were made from."""
        session = self.session
        session.run("save_model_extent", cell=cell.id, extent=read and self.rectangle(read))
        session.run("delete_staged_buildings", cell=cell.id)
        if not buildings:
            return
        session.copy("staged_buildings", STAGED_COLUMNS, (self._staged(cell, b) for b in buildings))
        ids = dict(session.rows("staged_ids", cell=cell.id))
        solids = (self._solid(ids[each.key], level) for each in buildings for level in each.levels)
        session.copy("staged_solids", SOLID_COLUMNS, solids)

    def save_unlisted(self, cell: Cell, buildings: Sequence[Building]) -> None:
        """Replace the cell's list of those that no footprint covers, from all its buildings."""
        rows = [self._row(each) for each in buildings if each.is_unlisted and each.levels]
        self.session.run("replace_unlisted", cell=cell.id, rows=_as_json(rows))

    def _staged(self, cell: Cell, building: Building) -> tuple[Any, ...]:
        row, points = self._row(building), building.extracted
        return (
            cell.id,
            building.key,
            building.origin,
            bytes.fromhex(row.pop("footprint", "")) or None,
            _as_json(row),
            None if points is None else ewkb.multipoint(self._stored(points), self.dataset.srid),
        )

    def _solid(self, staged_id: int, level: Level) -> tuple[Any, ...]:
        solid = level.solid
        areas, slopes, azimuths = (np.asarray(values).tolist() for values in face_measures(solid))
        return (
            staged_id,
            Decimal(level.lod),
            level.volume,
            _known(level.rmse),
            ewkb.shell(self._stored(solid.vertices), solid.faces, self.dataset.srid),
            list(map(str, solid.kinds)),
            areas,
            slopes,
            list(map(_known, azimuths)),
        )

    def _stored(self, places: np.ndarray) -> np.ndarray:
        return (places / self.dataset.units_m).round(DECIMALS)

    def best_solids(self, building_ids: Sequence[int]) -> dict[int, Solid]:
        """The most detailed solid of each building that has one."""
        solids = {}
        for row in self.session.rows("best_solids", buildings=list(building_ids)):
            vertices, faces = ewkb.read_shell(row.wkb)
            kinds = list(map(Kind, row.kinds))
            solids[row.building_id] = Solid(vertices * self.dataset.units_m, [*faces], kinds)
        return solids

    def _row(self, building: Building) -> dict[str, Any]:
        """A building's row for JSON, in which NaN becomes null."""
        facts = {
            name: round(value / self.dataset.z_unit_m, DECIMALS) if name.endswith("_z") else value
            for name in BuildingFacts.__slots__
            if (value := getattr(building.facts, name)) is not None
        }
        row = {"key": building.key, "status": building.status, **facts}
        row["note"] = "; ".join(building.notes) or None
        if building.footprint:
            unit = self.dataset.unit_m
            stored = shapely.transform(building.footprint, lambda xy: (xy / unit).round(DECIMALS))
            stored = shapely.set_srid(stored, self.dataset.srid)
            row["footprint"] = shapely.to_wkb(stored, hex=True, include_srid=True)
        return row


def _as_json(value: object) -> str:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value
