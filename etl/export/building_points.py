"""A folder with a LAZ file for each building: its roof points, and those of its facades."""

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import numpy as np
import shapely

from etl.db.coordinates import AXES
from etl.db.dataset import Dataset
from etl.export import wording
from etl.export.points import CLASS, is_sound, write_points
from etl.export.selection import ExportedBuilding, Points, Selection, taken
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.cloud import Class
from etl.operators.solids.solid import distances

EAVE_REACH = 1.0  # metres round a footprint in which building points go to the nearest one
FACADE_DISTANCE = 0.5  # metres from a solid within which any point is its own
MIN_FACADE_HEIGHT = 0.5  # metres above the floor; lower points by a wall are kerbs and grass
LONGEST_NAME = 120  # characters; file systems allow 143 or more
WINDOWS_DEVICES = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)")  # reserved names


def write(selection: Selection, folder: Path) -> str:
    files = points = 0
    names = set[str]()
    for cell in selection.cells():  # so that the patches of neighbours are still in cache
        for building in selection.in_cell(cell).buildings(best=True):
            if building.footprint and (own := list(_points_of(building, selection))):
                name = file_name(building.key, names)
                names.add(name.lower())
                box = Bounds(*shapely.bounds(building.footprint))
                around = selection.narrowed(bbox=box.grown(EAVE_REACH / selection.dataset.unit_m))
                points += write_points(around, own, folder / name)
                files += 1
    return f"{wording.counted(points, 'point')} of {wording.counted(files, 'building')}"


def _points_of(building: ExportedBuilding, selection: Selection) -> Iterator[Points]:
    dataset = selection.dataset
    box, reach = Bounds(*shapely.bounds(building.footprint)), EAVE_REACH / dataset.unit_m
    around = selection.narrowed(bbox=box.grown(2 * reach)).buildings(best=True)
    rivals = [other for other in around if other.key != building.key]
    for points in selection.narrowed(bbox=box.grown(reach)).points():
        points = taken(points, is_sound(points) & (points[CLASS] != Class.GROUND))
        claim = _remoteness(building, points, dataset)
        points, claim = taken(points, claim < np.inf), claim[claim < np.inf]
        is_own = np.ones(len(claim), bool)
        for rival in rivals:
            other = _remoteness(rival, points, dataset)
            is_own &= claim <= other if building.key < rival.key else claim < other
        if is_own.any():
            yield taken(points, is_own)


def _remoteness(building: ExportedBuilding, points: Points, dataset: Dataset) -> np.ndarray:
    """A point goes to the building for which this is least, and to none where it is infinite.

    Solids come before footprints, as a wall that rises over a lower house is in both footprints.
    """
    footprint, x, y = building.footprint, points["X"], points["Y"]
    in_box = Bounds(*shapely.bounds(footprint)).grown(EAVE_REACH / dataset.unit_m).holds(x, y)
    outside = np.flatnonzero(in_box & ~shapely.intersects_xy(footprint, x, y))
    gap = np.where(in_box, 0.0, np.inf)  # metres from the footprint
    gap[outside] = shapely.distance(footprint, shapely.points(x[outside], y[outside]))
    gap *= dataset.unit_m
    is_building = points[CLASS] == Class.BUILDING
    remoteness = np.where(is_building & (gap <= EAVE_REACH), FACADE_DISTANCE + gap, np.inf)
    for shell in building.shells:
        solid = shell.solid(dataset)
        is_high = points["Z"] * dataset.z_unit_m > solid.vertices[:, 2].min() + MIN_FACADE_HEIGHT
        near = np.flatnonzero((gap <= FACADE_DISTANCE) & (is_building | is_high))
        away = distances(solid, np.column_stack([points[a][near] for a in AXES]) * dataset.units_m)
        remoteness[near[away <= FACADE_DISTANCE]] = away[away <= FACADE_DISTANCE]
    return remoteness


def file_name(key: str, taken_names: set[str]) -> str:
    """The key, percent-encoded, and with a hash where some file system could not tell it apart."""
    stem = re.sub(r"^[.-]", lambda first: f"%{ord(first[0]):02X}", quote(key, safe=""))
    is_awkward = not 0 < len(stem) <= LONGEST_NAME or WINDOWS_DEVICES.match(stem)
    if is_awkward or f"{stem.lower()}.laz" in taken_names:
        digest = hashlib.sha256(key.encode()).hexdigest()[:12]
        stem = f"{stem[:LONGEST_NAME].replace('.', '_')}+{digest}"
    return f"{stem}.laz"
