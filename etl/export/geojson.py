"""GeoJSON (RFC 7946): each building's footprint, or with --lod its faces, and its facts."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import shapely
from pyproj import Transformer

from etl.db.dataset import DECIMALS
from etl.export import wording
from etl.export.selection import ExportedBuilding, Selection

DEGREE_DECIMALS = 9  # 0.1 mm, so that what is valid stays valid

log = logging.getLogger(__name__)


def write(selection: Selection, path: Path) -> str:
    globe, count = _Globe(selection), 0
    with path.open("wb") as file:
        file.write(b'{"type":"FeatureCollection","features":[')
        for building in selection.buildings(solids=bool(selection.options.lod)):
            feature = {
                "type": "Feature",
                "properties": {"key": building.key, **building.facts},
                "geometry": (_faces if selection.options.lod else _footprint)(building, globe),
            }
            file.write(b",\n" if count else b"\n")
            file.write(orjson.dumps(feature))
            count += 1
        file.write(b"\n]}\n")
    return wording.counted(count, "building")


class _Globe:
    """Turns places into longitude, latitude and metres of elevation, given a CRS."""

    def __init__(self, selection: Selection) -> None:
        self._z_unit = selection.dataset.z_unit_m
        crs = selection.crs
        self._transformer = crs and Transformer.from_crs(crs.to_2d(), "OGC:CRS84", always_xy=True)
        if crs is None:
            log.warning("The dataset has no CRS, so the file holds its metres, not degrees.")

    def __call__(self, places: np.ndarray) -> np.ndarray:
        x, y, *z = places.T
        if self._transformer:
            x, y = np.round(self._transformer.transform(x, y), DEGREE_DECIMALS)
        return np.column_stack([x, y, *(np.round(up * self._z_unit, DECIMALS) for up in z)])


def _footprint(building: ExportedBuilding, globe: _Globe) -> dict[str, Any] | None:
    if not building.footprint:
        return None
    outline = shapely.orient_polygons(shapely.transform(building.footprint, globe))
    return dict(outline.__geo_interface__)


def _faces(building: ExportedBuilding, globe: _Globe) -> dict[str, Any] | None:
    if not building.shells:
        return None
    (shell,) = building.shells
    places = globe(shell.vertices).tolist()
    faces = [[[places[i] for i in (*ring, ring[0])] for ring in face] for face in shell.faces]
    return {"type": "MultiPolygon", "coordinates": faces}
