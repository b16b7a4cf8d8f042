"""CityJSON 2.0: each building with a solid for each level of detail, and the scene round it."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson

from etl.db.dataset import DECIMALS
from etl.export import scenery, wording
from etl.export.meshes import welded
from etl.export.selection import ExportedBuilding, Selection, stretched_facts

SURFACES = {"floor": "GroundSurface", "wall": "WallSurface", "roof": "RoofSurface"}
SURFACE_NUMBERS = {kind: number for number, kind in enumerate(SURFACES)}
TERRAIN_PREFIX = "terrain-"
PREFIXES = TERRAIN_PREFIX, *(f"{layer.noun}-" for layer in scenery.LAYERS.values())
SCENERY_TYPES = {"water": "WaterBody", "bridges": "Bridge", "trees": "SolitaryVegetationObject"}


class Feature(NamedTuple):
    name: str
    city_object: dict[str, Any]
    vertices: np.ndarray  # whole steps from the origin


def write(selection: Selection, path: Path) -> str:
    """Write the file. The vertices come last in it, so they wait in a temporary one."""
    counts, head = Counter[str](), header(selection)
    with path.open("wb") as file, tempfile.TemporaryFile(dir=path.parent) as spool:
        file.write(dumps(head)[:-1] + b',"CityObjects":{')
        for name, city_object, vertices in features(selection, head, share_vertices=True):
            file.write(b"," * bool(counts) + dumps({name: city_object})[1:-1])
            if len(vertices):
                spool.write(b"," * (spool.tell() > 0) + dumps(vertices)[1:-1])
            counts[city_object["type"]] += 1
        file.write(b'},"vertices":[')
        spool.seek(0)
        shutil.copyfileobj(spool, file)
        file.write(b"]}\n")
    return summary(counts)


def summary(counts: Counter[str]) -> str:
    """In words, from the number of objects of each type."""
    others = {layer: counts[name] for layer, name in SCENERY_TYPES.items()}
    return wording.model(counts["Building"], counts["TINRelief"], others)


def header(selection: Selection) -> dict[str, Any]:
    metadata = {"title": selection.session.address.dataset}
    if code := selection.epsg:
        metadata["referenceSystem"] = f"https://www.opengis.net/def/crs/EPSG/0/{code}"
    west, south, *_ = selection.extent() or (0, 0)
    # CityJSON has one unit. Stretching Z by its scale leaves the stored integers as they are.
    scale = np.array([1, 1, selection.dataset.z_stretch]) / 10**DECIMALS
    transform = {"scale": scale, "translate": np.floor([west, south, 0.0])}
    return {"type": "CityJSON", "version": "2.0", "transform": transform, "metadata": metadata}


def features(selection: Selection, head: dict[str, Any], share_vertices: bool) -> Iterator[Feature]:
    """Yield the buildings, then the rest. With `share_vertices`, all index one list of vertices."""
    origin, first = head["transform"]["translate"], 0
    taken = set()  # users' ids that look like our own names
    for building in selection.buildings():
        facts = stretched_facts(building.facts, selection.dataset.z_stretch)
        yield (feature := _building(building._replace(facts=facts), origin, first))
        first += share_vertices * len(feature.vertices)
        if building.key.startswith(PREFIXES):
            taken.add(building.key)
    for name, city_object, shape, corners in _triangulated(selection):
        while name in taken:
            name += "_"
        vertices, index = _indexed(corners.reshape(-1, 3), origin)
        geometry = {"type": shape, "lod": "1", "boundaries": (index + first).reshape(-1, 1, 3)}
        yield Feature(name, city_object | {"geometry": [geometry]}, vertices)
        first += share_vertices * len(vertices)


def _triangulated(selection: Selection) -> Iterator[tuple[str, dict[str, Any], str, np.ndarray]]:
    """All but the buildings: a name, the object, the type of its geometry, and its triangles."""
    for cell_id, corners in selection.clipped_terrain():
        yield f"{TERRAIN_PREFIX}{cell_id}", {"type": "TINRelief"}, "CompositeSurface", corners
    for layer, name, facts, parts in scenery.features(selection):
        attributes = stretched_facts(facts, selection.dataset.z_stretch)
        city_object = {"type": SCENERY_TYPES[layer], "attributes": attributes}
        yield name, city_object, "MultiSurface", np.concatenate(list(parts.values()))


def _building(building: ExportedBuilding, origin: np.ndarray, first: int) -> Feature:
    corners = [np.zeros((0, 3)), *(shell.vertices for shell in building.shells)]
    vertices, index = _indexed(np.concatenate(corners), origin)
    geometry, numbers = [], (index + first).tolist()
    for shell in building.shells:
        own, numbers = numbers[: len(shell.vertices)], numbers[len(shell.vertices) :]
        faces = [[[own[corner] for corner in ring] for ring in face] for face in shell.faces]
        semantics = {
            "surfaces": [{"type": name} for name in SURFACES.values()],
            "values": [[SURFACE_NUMBERS[kind] for kind in shell.kinds]],
        }
        geometry.append(
            {"type": "Solid", "lod": shell.lod, "boundaries": [faces], "semantics": semantics}
        )
    city_object = {"type": "Building", "attributes": building.facts, "geometry": geometry}
    return Feature(building.key, city_object, vertices)


def _indexed(corners: np.ndarray, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return welded(np.rint((corners - origin) * 10**DECIMALS).astype(np.int64))


def dumps(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
