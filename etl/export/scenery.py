"""Water, bridges and trees as triangles, in the CRS's units."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from etl.db.dataset import DECIMALS, Dataset
from etl.export.selection import Selection
from etl.operators.scene.bridges import NODE_SPACING, deck_height

ROWS_AT_ONCE = 500
DECK_THICKNESS = 0.4  # metres; the survey sees only the top
# The rings of a crown, from the top down: each as a share of its outline and of the tree's height.
CROWN_RINGS = np.array([(0.6, 0.9), (1.0, 0.65), (0.7, 0.38)])
CROWN_BOTTOM, TRUNK_WIDTH = 0.3, 0.02  # shares of the tree's height

Parts = dict[str, np.ndarray]  # the corners (n, 3, 3) of triangles, by their colour


class Layer(NamedTuple):
    noun: str
    shape: str  # of its `geom`, as GDAL names it
    columns: tuple[str, ...]
    triangles: Callable[[Any, Dataset], Parts]


class SceneObject(NamedTuple):
    layer: str
    name: str
    facts: dict[str, float]
    parts: Parts


def rows(selection: Selection, layer: str) -> Iterator[Any]:
    """The selected rows of a layer. Water is cut off at the box, as the terrain is."""
    if selection.wants(layer):
        for batch in selection.session.batches(
            f"export_{layer}", ROWS_AT_ONCE, **selection.filters
        ):
            yield from batch


def features(selection: Selection) -> Iterator[SceneObject]:
    for name, layer in LAYERS.items():
        for row in rows(selection, name):
            facts = {column: getattr(row, column) for column in layer.columns}
            parts = layer.triangles(row, selection.dataset)
            yield SceneObject(name, f"{layer.noun}-{row.id}", facts, parts)


def _water(row: Any, _: Dataset) -> Parts:
    plan = _triangulated(shapely.from_wkb(row.geom))
    return {"water": np.insert(plan, 2, row.level_z, axis=2)}


def _bridge(row: Any, dataset: Dataset) -> Parts:
    """A closed slab under the deck."""
    outline = shapely.segmentize(shapely.from_wkb(row.geom), NODE_SPACING / dataset.unit_m)
    outline = shapely.orient_polygons(outline)
    deck = np.array(row.deck or [[*outline.exterior.coords[0], row.deck_z]])
    down = np.array([0, 0, -DECK_THICKNESS / dataset.z_unit_m])

    def lifted(plan: np.ndarray) -> np.ndarray:
        z = deck_height(deck, plan.reshape(-1, 2)).round(DECIMALS)
        return np.concatenate([plan, z.reshape(*plan.shape[:-1], 1)], axis=-1)

    top = lifted(_triangulated(outline))
    rims = (lifted(np.array(ring.coords)[:-1]) for ring in shapely.get_rings(outline))
    sides = [_band(rim, rim + down) for rim in rims]
    return {"bridge": np.concatenate([top, top[:, ::-1] + down, *sides])}


def _tree(row: Any, dataset: Dataset) -> Parts:
    """A closed crown with the tree's outline and height, on a trunk."""
    top = shapely.get_coordinates(shapely.from_wkb(row.geom), include_z=True)[0]
    outline = shapely.get_coordinates(shapely.from_wkb(row.crown))[:-1]
    middle, height = outline.mean(axis=0), top[2] - row.ground_z

    def ring(plan: np.ndarray, share: float) -> np.ndarray:
        return np.insert(plan, 2, row.ground_z + share * height, axis=1)

    rings = [ring(middle + size * (outline - middle), share) for size, share in CROWN_RINGS]
    rings = [np.tile(top, (len(outline), 1)), *rings, ring(0 * outline + middle, CROWN_BOTTOM)]
    bands = list(map(_band, rings, rings[1:]))
    crown = [bands[0][: len(outline)], *bands[1:-1], bands[-1][len(outline) :]]
    stem = middle + TRUNK_WIDTH * row.height_m / dataset.unit_m * np.array(
        [(1, 0), (0, 1), (-1, 0), (0, -1)]
    )
    head, foot = ring(stem, CROWN_RINGS[-1, 1]), ring(stem, 0)
    lids = head[[(0, 1, 2), (0, 2, 3)], :], foot[[(0, 2, 1), (0, 3, 2)], :]
    return {"crown": np.concatenate(crown), "trunk": np.concatenate([_band(head, foot), *lids])}


def _band(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """The triangles between two anticlockwise rings: those on the lower's edges come first."""
    upper_next, lower_next = np.roll(upper, -1, axis=0), np.roll(lower, -1, axis=0)
    halves = (upper, lower, lower_next), (upper, lower_next, upper_next)
    return np.concatenate([np.stack(corners, axis=1) for corners in halves])


def _triangulated(area: shapely.Geometry) -> np.ndarray:
    """The corners (n, 3, 2) of anticlockwise triangles that fill an area."""
    triangles = shapely.orient_polygons(shapely.constrained_delaunay_triangles(area))
    return shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]


LAYERS = {
    "water": Layer("water", "MultiPolygon", ("level_z", "area_m2"), _water),
    "bridges": Layer("bridge", "Polygon", ("deck_z", "area_m2"), _bridge),
    "trees": Layer("tree", "Point Z", ("ground_z", "height_m", "crown_area_m2"), _tree),
}
