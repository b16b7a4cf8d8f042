"""The page's buildings: what is said of each, and its triangles at every level of detail."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from etl.db.dataset import Dataset
from etl.export.page.packing import FINE_STEPS_PER_METRE, in_steps, stacked, starts
from etl.export.selection import Selection, Shell
from etl.operators.solids.triangulation import triangulate


class PackedSolid(NamedTuple):
    corners: np.ndarray  # in fine steps from the page's origin
    triangles: np.ndarray  # three corners, and the number of the face
    edges: np.ndarray  # two corners


NO_MODEL = PackedSolid(*(np.zeros((0, columns), np.int32) for columns in (3, 4, 2)))


class PackedBuilding(NamedTuple):
    entry: dict[str, Any]  # its key, facts and standing, as the page's scripts read them
    footprint: shapely.Polygon | None
    outline: np.ndarray  # the two ends of each side of the footprint, in fine steps
    models: dict[str, PackedSolid]  # by level, the simplest first

    def model(self, lod: str) -> PackedSolid:
        """At a level, or at the nearest below it that the building has."""
        return next((m for level, m in reversed(self.models.items()) if level <= lod), NO_MODEL)


def read(selection: Selection, origin: np.ndarray) -> Iterator[PackedBuilding]:
    dataset = selection.dataset
    standings = {
        row.key: row for row in selection.session.rows("page_standings", **selection.filters)
    }
    for key, facts, shells, footprint in selection.buildings():
        entry = {"facts": facts, **standings[key]._asdict()}
        floor = entry.pop("floor_z") or 0
        sides = _sides(footprint, floor) * dataset.units_m - origin
        models = {shell.lod: _model(shell, dataset, origin) for shell in shells}
        yield PackedBuilding(entry, footprint, in_steps(sides, FINE_STEPS_PER_METRE), models)


def tables(buildings: list[PackedBuilding], levels: list[str]) -> dict[str, np.ndarray]:
    outlines = [building.outline for building in buildings]
    found = {"outlines": stacked(outlines, 3), "outline-starts": starts(outlines)}
    for lod in levels:
        models = [building.model(lod) for building in buildings]
        parts = {name: [getattr(model, name) for model in models] for name in PackedSolid._fields}
        for name, empty in NO_MODEL._asdict().items():
            found[f"{name}-{lod}"] = stacked(parts[name], empty.shape[1])
        found[f"starts-{lod}"] = np.column_stack([starts(part) for part in parts.values()])
    return found


def _model(shell: Shell, dataset: Dataset, origin: np.ndarray) -> PackedSolid:
    solid = shell.solid(dataset)
    edges = np.column_stack([solid.packed.tail, solid.packed.head])
    return PackedSolid(
        in_steps(solid.vertices - origin, FINE_STEPS_PER_METRE),
        np.column_stack(triangulate(solid)).astype(np.int32),
        edges[edges[:, 0] < edges[:, 1]].astype(np.int32),
    )


def _sides(footprint: shapely.Polygon | None, floor: float) -> np.ndarray:
    rings = (shapely.get_coordinates(ring) for ring in shapely.get_rings(footprint))
    ends = stacked([np.repeat(ring, 2, axis=0)[1:-1] for ring in rings], 2)
    return np.column_stack([ends, np.full(len(ends), floor)])
