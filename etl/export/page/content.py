"""As much of the city as a browser draws smoothly, in the tables that it draws from.

The city is stored in squares of whole cells. The browser leaves out the squares that are not in
view, and draws the far ones with less detail.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely

from etl.export import scenery
from etl.export.page import buildings, ground
from etl.export.page.nearby import MARGIN, nearby_points
from etl.export.page.packing import FINE_STEPS_PER_METRE, STEPS_PER_METRE, in_steps, stacked
from etl.export.selection import Selection
from etl.operators.geometry.bounds import Bounds

MAX_TRIANGLES = 3_000_000  # stored, at all levels together; about 20 MB of page
TREE_TRIANGLES = 8  # as a tree is drawn from afar
MAX_DISTANCE = 5000.0  # metres from the middle; with more in view, all would be specks
SMALLEST_SQUARE, MOST_SQUARES = 256, 16  # metres; along the city, as each costs draw calls
OUTLIER_PERCENT = 0.2  # of the vertices on each side, which the first view may leave out


class CellContent(NamedTuple):
    bounds: Bounds
    buildings: list[buildings.PackedBuilding]
    ground: list[ground.PackedGround]  # one or none
    trees: np.ndarray  # X, Y and Z of the foot, the height and the crown's radius, in steps

    @property
    def triangles(self) -> int:
        models = (model for building in self.buildings for model in building.models.values())
        solid = sum(len(model.triangles) for model in models)
        return solid + sum(len(tin.fine) for tin in self.ground) + TREE_TRIANGLES * len(self.trees)


@dataclass(frozen=True)
class Content:
    tables: dict[str, np.ndarray]  # as the scripts read them
    facts: dict[str, Any]
    drawn_buildings: int
    terrain_cells: int
    is_cut_short: bool


def gather(selection: Selection) -> Content:
    cells, middle = _from_the_middle(selection)
    origin = np.array([*middle, 0.0])
    found, is_cut_short = _read_cells(selection, cells, origin)
    squares = _in_squares(found, selection.dataset.unit_m)
    found = [cell for square in squares for cell in square]
    houses = [building for cell in found for building in cell.buildings]
    tins = [tin for cell in found for tin in cell.ground]
    levels = sorted({lod for building in houses for lod in building.models})
    tables = buildings.tables(houses, levels) | ground.tables(tins)
    tables["trees"] = stacked([cell.trees for cell in found], 5)
    held = selection.narrowed(bbox=_held(found, selection)) if is_cut_short else selection
    tables |= {layer: _corners(held, layer, origin) for layer in ("water", "bridges")}
    tables["squares"] = np.cumsum([[0] * 4, *map(_counts, squares)], axis=0)
    footprints = [building.footprint for building in houses if building.footprint]
    points = nearby_points(selection, footprints, [cell.bounds for cell in found], origin)
    clouds = [table for table in points.tables if len(table)]
    tables |= {f"points-{number}": table for number, table in enumerate(clouds)}
    facts = {
        "origin": origin.tolist(),
        "home": _home(tables, levels),
        "levels": levels,
        "buildings": [building.entry for building in houses],
        "losses": _losses(selection, origin),
        "sky": selection.session.value("page_sky"),
        "points": {"boxes": list(map(_box, clouds)), "share": points.share, "margin": MARGIN},
    }
    drawn = sum(bool(building.models) for building in houses)
    return Content(tables, facts, drawn, len(tins), is_cut_short)


def _from_the_middle(selection: Selection) -> tuple[list[tuple[int, Bounds, float]], np.ndarray]:
    """Cells in growing squares with their metres from the middle, and the middle in metres.

    The middle is a real cell, also where the survey is a ring or lies in two places.
    """
    cells = selection.cells()
    if not cells:
        return [], np.zeros(2)
    corners = np.array(list(cells.values()))[:, :2] * selection.dataset.unit_m
    middle = corners[np.abs(corners - np.median(corners, axis=0)).sum(axis=1).argmin()]
    distances = np.abs(corners - middle).max(axis=1).tolist()
    placed = zip(cells, cells.values(), distances, strict=True)
    return sorted(placed, key=lambda cell: cell[2]), middle.round()


def _read_cells(
    selection: Selection, cells: list[tuple[int, Bounds, float]], origin: np.ndarray
) -> tuple[list[CellContent], bool]:
    """Whole cells until there are enough triangles, and whether any were left out."""
    found, triangles = list[CellContent](), 0
    for cell_id, bounds, distance in cells:
        cell = _read_cell(selection.in_cell(cell_id), bounds, origin)
        if cell.triangles and triangles and (triangles >= MAX_TRIANGLES or distance > MAX_DISTANCE):
            return found, True
        found.append(cell)
        triangles += cell.triangles
    return found, False


def _read_cell(selection: Selection, bounds: Bounds, origin: np.ndarray) -> CellContent:
    units = selection.dataset.units_m
    tins = [tin.triangles * units - origin for tin in selection.clipped_terrain()]
    trees = np.array(selection.session.rows("page_trees", **selection.filters)).reshape(-1, 5)
    return CellContent(
        bounds,
        list(buildings.read(selection, origin)),
        list(map(ground.ground_of, tins)),
        in_steps(trees * (*units, 1, 1) - (*origin, 0, 0)),
    )


def _in_squares(cells: list[CellContent], unit_m: float) -> list[list[CellContent]]:
    if not cells:
        return []
    middles = np.array([cell.bounds for cell in cells]).reshape(-1, 2, 2).mean(axis=1) * unit_m
    side = max(SMALLEST_SQUARE, np.ptp(middles, axis=0).max() / MOST_SQUARES)
    squares = defaultdict(list)
    for cell, place in zip(cells, (middles // side).tolist(), strict=True):
        squares[tuple(place)].append(cell)
    return list(squares.values())


def _counts(square: list[CellContent]) -> list[int]:
    """Of its buildings, its fine and its coarse triangles of terrain, and its trees."""
    tins = [tin for cell in square for tin in cell.ground]
    return [
        sum(len(cell.buildings) for cell in square),
        sum(len(tin.fine) for tin in tins),
        sum(len(tin.coarse) for tin in tins),
        sum(len(cell.trees) for cell in square),
    ]


def _held(cells: list[CellContent], selection: Selection) -> Bounds:
    whole = Bounds.union(cell.bounds for cell in cells)
    return whole.clipped(selection.options.bbox or whole)


def _corners(selection: Selection, layer: str, origin: np.ndarray) -> np.ndarray:
    """Of the triangles of the water or of the bridges, three by three, in steps."""
    features = scenery.features(selection.narrowed(layer=layer))
    parts = [corners.reshape(-1, 3) for feature in features for corners in feature.parts.values()]
    return in_steps(stacked(parts, 3) * selection.dataset.units_m - origin)


def _home(tables: dict[str, np.ndarray], levels: list[str]) -> list[float]:
    """Two corners of the box that the first view frames."""
    solids = (tables[f"corners-{lod}"] / FINE_STEPS_PER_METRE for lod in levels[-1:])
    places = np.concatenate([tables["ground"] / STEPS_PER_METRE, *solids])
    if not len(places):
        return [0.0] * 6
    return np.percentile(places, [OUTLIER_PERCENT, 100 - OUTLIER_PERCENT], axis=0).ravel().tolist()


def _box(table: np.ndarray) -> list[float]:
    """Two corners, in metres."""
    return (
        np.append(table[:, :3].min(axis=0), table[:, :3].max(axis=0)) / STEPS_PER_METRE
    ).tolist()


def _losses(selection: Selection, origin: np.ndarray) -> list[dict[str, Any]]:
    """What `etl diff` found gone, as prisms: no building of this dataset can show that."""
    dataset = selection.dataset
    return [
        {
            "kind": row.kind,
            "floor": (row.floor_z or 0) * dataset.z_unit_m,
            "height": row.height_m,
            "rings": [
                (shapely.get_coordinates(ring) * dataset.unit_m - origin[:2]).round(2).tolist()
                for ring in shapely.get_rings(shapely.from_wkb(row.wkb))
            ],
        }
        for row in selection.session.rows("page_losses", **selection.filters)
    ]
