"""3D Tiles, through py3dtiles: a tile for each cell, in which each building is a feature."""

import logging
import math
from collections import defaultdict
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer

from etl.errors import UserError
from etl.export import TILESET, wording
from etl.export.meshes import COLOURS, Mesh, meshes, nothing_to_draw, unit_normals, y_up
from etl.export.selection import Selection
from etl.load.grids import missing_grid

try:
    import pygltflib
    from py3dtiles.tileset import BoundingVolumeBox, Tile, TileSet
    from py3dtiles.tileset.content import B3dm, GltfAttribute, GltfMesh, GltfPrimitive
    from py3dtiles.tileset.content.b3dm_feature_table import B3dmFeatureTable
    from py3dtiles.tileset.content.batch_table import BatchTable
except ImportError as error:
    raise UserError(
        f"3D Tiles need the package {error.name}. Install it with: pip install 'pgcity[tiles]'"
    ) from None

# Metres of error, per metre of a tile's side, that showing nothing of it counts as. At Cesium's
# defaults, cells of 128 m then appear from some 4 km away.
ERROR_PER_SIDE = 0.25
LONGITUDE_LATITUDE_HEIGHT, EARTH_CENTRED = "EPSG:4979", "EPSG:4978"

log = logging.getLogger(__name__)


def write(selection: Selection, folder: Path) -> str:
    frame, leaves, buildings = _Frame(selection), {}, 0
    for cell in selection.cells():
        if found := list(meshes(selection.in_cell(cell))):
            leaves[cell] = _write_tile(found, frame, folder / f"{cell}.b3dm")
            buildings += sum("terrain" not in mesh.parts for mesh in found)
    if not leaves:
        raise nothing_to_draw()
    root = _quadtree(leaves, selection.dataset.cell_size_m)
    root.transform = frame.to_earth
    tileset = TileSet(geometric_error=4 * root.geometric_error)
    tileset.root_tile, tileset.asset.extras = root, {"generator": "pgcity"}
    tileset.write_as_json(folder / TILESET)
    return f"{wording.counted(buildings, 'building')} in {wording.counted(len(leaves), 'tile')}"


class _Frame:
    """Metres east, north and up from the middle of the selection, on a round Earth."""

    def __init__(self, selection: Selection) -> None:
        west, south, east, north = selection.extent() or (0, 0, 0, 0)
        self._unit = selection.dataset.unit_m
        self._middle = np.array([[west + east, south + north, 0]]) * self._unit / 2
        self._has_crs, self.to_earth = selection.crs is not None, np.identity(4)
        if not self._has_crs:
            log.warning("The dataset has no CRS, so the tiles have no place on the globe.")
            return
        self._to_degrees = Transformer.from_crs(
            selection.crs, LONGITUDE_LATITUDE_HEIGHT, always_xy=True
        )
        self._to_centred = Transformer.from_crs(
            LONGITUDE_LATITUDE_HEIGHT, EARTH_CENTRED, always_xy=True
        )
        (longitude,), (latitude,), (geoid,) = self._geographic(self._middle)
        if not math.isfinite(longitude + latitude):
            raise UserError(
                f"The dataset lies outside the area of its CRS, {selection.dataset.crs_name}."
                " Run it again with the right --crs."
            )
        if geoid == 0:
            grid = missing_grid(selection.crs, CRS(LONGITUDE_LATITUDE_HEIGHT), longitude, latitude)
            log.warning(
                "The tiles may lie some tens of metres above or below a globe's own terrain. %s.",
                grid or "PROJ knows no geoid for the CRS, which may name no height system",
            )
        turn, tilt = math.radians(longitude), math.radians(latitude)
        eastward = -math.sin(turn), math.cos(turn), 0
        upward = math.cos(turn) * math.cos(tilt), math.sin(turn) * math.cos(tilt), math.sin(tilt)
        place = self._to_centred.transform(longitude, latitude, geoid)
        self.to_earth[:3] = np.column_stack([eastward, np.cross(upward, eastward), upward, place])

    def local(self, vertices: np.ndarray) -> np.ndarray:
        if not self._has_crs:
            return vertices - self._middle
        centred = np.column_stack(self._to_centred.transform(*self._geographic(vertices)))
        return (centred - self.to_earth[:3, 3]) @ self.to_earth[:3, :3]

    def _geographic(self, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Longitude, latitude and height. PROJ only places height 0: it may not know Z's unit."""
        x, y, z = vertices.T
        longitude, latitude, geoid = self._to_degrees.transform(
            x / self._unit, y / self._unit, np.zeros(len(z))
        )
        return longitude, latitude, geoid + z


def _write_tile(found: list[Mesh], frame: _Frame, path: Path) -> Tile:
    corners, owners = defaultdict(list), defaultdict(list)
    for number, mesh in enumerate(found):
        vertices = frame.local(mesh.vertices)
        for colour, triangles in mesh.parts.items():
            corners[colour].append(vertices[triangles])
            owners[colour].append(np.full(triangles.size, number, np.float32))
    painted = [
        _painted(colour, np.concatenate(corners[colour]), np.concatenate(owners[colour]))
        for colour in corners
    ]
    features, facts = B3dmFeatureTable(), BatchTable()
    features.set_batch_length(len(found))
    facts.add_property_as_json("key", [mesh.name for mesh in found])
    for name in dict.fromkeys(name for mesh in found for name in mesh.facts):
        facts.add_property_as_json(name, [mesh.facts.get(name) for mesh in found])
    B3dm.from_meshes(painted, facts, features).save_as(path)
    places = np.concatenate([part for parts in corners.values() for part in parts]).reshape(-1, 3)
    ends = np.floor(places.min(axis=0)) - 1, np.ceil(places.max(axis=0)) + 1
    box = BoundingVolumeBox.from_mins_maxs(np.concatenate(ends))
    return Tile(geometric_error=0, bounding_volume=box, content_uri=path.name)


def _painted(colour: str, corners: np.ndarray, owners: np.ndarray) -> GltfMesh:
    """A mesh of one colour. Triangles share no corners, as Cesium needs normals to shade."""
    paint = pygltflib.PbrMetallicRoughness(baseColorFactor=[*COLOURS[colour], 1], metallicFactor=0)
    # The library's own batch ids are unsigned integers, which glTF forbids in an attribute.
    batch_ids = GltfAttribute("_BATCHID", pygltflib.SCALAR, pygltflib.FLOAT, owners)
    return GltfMesh(
        y_up(corners.reshape(-1, 3)),
        name=colour,
        normals=y_up(unit_normals(corners).repeat(3, axis=0)),
        primitives=[GltfPrimitive(material=pygltflib.Material(pbrMetallicRoughness=paint))],
        additional_attributes=[batch_ids],
    )


def _quadtree(tiles: dict[int, Tile], side: float) -> Tile:
    """The root of a tree over the tiles. In Z-order, siblings differ in the last two bits."""
    while len(tiles) > 4:
        families, side = defaultdict(list), 2 * side
        for number, tile in tiles.items():
            families[number >> 2].append(tile)
        tiles = {number: _parent(children, side) for number, children in families.items()}
    return _parent(list(tiles.values()), 2 * side)


def _parent(children: list[Tile], side: float) -> Tile:
    parent = Tile(geometric_error=ERROR_PER_SIDE * side)
    for child in children:
        parent.add_child(child)
    return parent
