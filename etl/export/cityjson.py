"""CityJSON 2.0: each building with a solid for each level of detail, and the terrain."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from pyproj import CRS

from etl.db.dataset import DECIMALS
from etl.export.selection import Building, Selection

SURFACES = {"floor": "GroundSurface", "wall": "WallSurface", "roof": "RoofSurface"}

Feature = tuple[str, dict[str, Any], np.ndarray]  # an id, a city object and its vertices


def write(selection: Selection, path: Path) -> str:
    """The vertices come last in the file, so they wait in a temporary one."""
    origin = np.array([*selection.session.row("export_origin"), 0.0])
    counts = {"Building": 0, "TINRelief": 0}
    with path.open("wb") as file, tempfile.TemporaryFile(dir=path.parent) as spool:
        file.write(_json(_header(selection, origin))[:-1] + b',"CityObjects":{')
        for number, (name, city_object, vertices) in enumerate(_features(selection, origin)):
            file.write(b"," * (number > 0) + _json({name: city_object})[1:-1])
            if len(vertices):
                spool.write(b"," * (spool.tell() > 0) + _json(vertices)[1:-1])
            counts[city_object["type"]] += 1
        file.write(b'},"vertices":[')
        spool.seek(0)
        shutil.copyfileobj(spool, file)
        file.write(b"]}\n")
    return f"{counts['Building']:,} buildings and {counts['TINRelief']:,} cells of terrain"


def _header(selection: Selection, origin: np.ndarray) -> dict[str, Any]:
    metadata = {"title": selection.session.address.dataset}
    if (wkt := selection.dataset.crs) and (code := CRS.from_wkt(wkt).to_epsg()):
        metadata["referenceSystem"] = f"https://www.opengis.net/def/crs/EPSG/0/{code}"
    transform = {"scale": [1 / 10**DECIMALS] * 3, "translate": origin}
    return {"type": "CityJSON", "version": "2.0", "transform": transform, "metadata": metadata}


def _features(selection: Selection, origin: np.ndarray) -> Iterator[Feature]:
    first = 0
    for building in selection.buildings():
        city_object, vertices = _building(building, origin, first)
        yield building.key, city_object, vertices
        first += len(vertices)
    for cell_id, corners in selection.terrain():
        vertices, index = _indexed(corners.reshape(-1, 3), origin)
        boundaries = (index + first).reshape(-1, 1, 3)
        geometry = {"type": "CompositeSurface", "lod": "1", "boundaries": boundaries}
        yield f"terrain-{cell_id}", {"type": "TINRelief", "geometry": [geometry]}, vertices
        first += len(vertices)


def _building(
    building: Building, origin: np.ndarray, first: int
) -> tuple[dict[str, Any], np.ndarray]:
    corners = [np.zeros((0, 3)), *(shell.vertices for shell in building.shells)]
    vertices, index = _indexed(np.concatenate(corners), origin)
    geometry, numbers = [], (index + first).tolist()
    for shell in building.shells:
        own, numbers = numbers[: len(shell.vertices)], numbers[len(shell.vertices) :]
        faces = [[[own[corner] for corner in ring] for ring in face] for face in shell.faces]
        semantics = {
            "surfaces": [{"type": name} for name in SURFACES.values()],
            "values": [[[*SURFACES].index(kind) for kind in shell.kinds]],
        }
        geometry.append(
            {"type": "Solid", "lod": shell.lod, "boundaries": [faces], "semantics": semantics}
        )
    return {"type": "Building", "attributes": building.facts, "geometry": geometry}, vertices


def _indexed(corners: np.ndarray, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct corners as integers, and each corner's place among them."""
    steps = np.rint((corners - origin) * 10**DECIMALS).astype(np.int64)
    rows = np.ascontiguousarray(steps).view("V24").ravel()
    _, firsts, index = np.unique(rows, return_index=True, return_inverse=True)
    return steps[firsts], index


def _json(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
