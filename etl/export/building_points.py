"""A folder with a LAZ file for each building: its roof points, and those of its facades."""

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import numpy as np
import shapely

from etl.db.coordinates import AXES
from etl.export import wording
from etl.export.points import CLASS, is_sound, write_points
from etl.export.selection import Building, Points, Selection, taken
from etl.operators.bounds import Bounds
from etl.operators.cloud import Class
from etl.operators.solid import distances

EAVES = 1.0  # metres round a footprint in which building points belong to the nearest one
FACADE = 0.5  # metres from a solid in which other points are its own, whatever they were classed as
FOOT = 0.5  # metres above the floor, below which those are kerbs and grass
LONGEST_NAME = 120  # characters; file systems allow 143 or more
DEVICES = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)")  # names that Windows keeps


def write(selection: Selection, folder: Path) -> str:
    files = points = 0
    names = set[str]()
    for cell in selection.cells():  # so that the patches of neighbours are still in cache
        for building in selection.in_cell(cell).buildings(best=True):
            if building.footprint and (own := list(_points_of(building, selection))):
                name = _file_name(building.key, names)
                names.add(name.lower())
                points += write_points(selection, own, folder / name)
                files += 1
    return f"{wording.counted(points, 'point')} of {wording.counted(files, 'building')}"


def _points_of(building: Building, selection: Selection) -> Iterator[Points]:
    footprint, dataset = building.footprint, selection.dataset
    assert footprint is not None
    reach = EAVES / dataset.unit_m
    surroundings = selection.narrowed(bbox=Bounds(*footprint.bounds).grown(reach))
    others = surroundings.narrowed(bbox=Bounds(*footprint.bounds).grown(2 * reach))
    neighbours = [b.footprint for b in others.buildings(solids=False) if b.key != building.key]
    solids = [shell.solid(dataset) for shell in building.shells]
    shapely.prepare(footprint)
    for points in surroundings.points():
        points = taken(points, is_sound(points) & (points[CLASS] != Class.GROUND))
        is_own = points[CLASS] == Class.BUILDING
        for solid in solids:
            xyz = np.column_stack([points[axis] for axis in AXES]) * dataset.units_m
            doubtful = ~is_own & (xyz[:, 2] > solid.vertices[:, 2].min() + FOOT)
            is_own[doubtful] = distances(solid, xyz[doubtful]) <= FACADE
        x, y = points["X"][is_own], points["Y"][is_own]
        is_own[is_own] = _are_nearest(footprint, neighbours, reach, x, y)
        if is_own.any():
            yield taken(points, is_own)


def _are_nearest(
    footprint: shapely.Polygon,
    neighbours: list[shapely.Polygon],
    reach: float,
    x: np.ndarray,
    y: np.ndarray,
) -> np.ndarray:
    """Which places are in the footprint, or in reach of it and no nearer to a neighbour."""
    is_near = shapely.intersects_xy(footprint, x, y)
    outside = shapely.points(x[~is_near], y[~is_near])
    rival = shapely.distance(shapely.multipolygons(neighbours), outside) if neighbours else reach
    is_near[~is_near] = shapely.distance(footprint, outside) <= np.minimum(rival, reach)
    return is_near


def _file_name(key: str, taken_names: set[str]) -> str:
    """The key, percent-encoded, and with a hash where some file system could not tell it apart."""
    stem = re.sub(r"^[.-]", lambda first: f"%{ord(first[0]):02X}", quote(key, safe=""))
    is_awkward = not 0 < len(stem) <= LONGEST_NAME or DEVICES.match(stem)
    if is_awkward or f"{stem.lower()}.laz" in taken_names:
        digest = hashlib.sha256(key.encode()).hexdigest()[:12]
        stem = f"{stem[:LONGEST_NAME].replace('.', '_')}+{digest}"
    return f"{stem}.laz"
