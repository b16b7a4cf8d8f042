"""The part of a delivery that --bbox or --area asks for."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from etl.errors import UserError
from etl.load.frames import Frame, frame_of
from etl.load.readers import open_source
from etl.operators.geometry.bounds import Bounds
from etl.options.bbox import as_bounds
from etl.options.request import Request

SIDE_STEPS = 32  # pieces that a long side is cut into, since it bends in another CRS
MAX_VERTICES = 1_000_000  # a town's border has some thousands
DECIMALS = 6  # that points are rounded to, so that both loaders agree on those on an edge


@dataclass(frozen=True)
class Area:
    name: str  # as the user wrote it
    shape: shapely.Geometry
    frame: Frame | None = None  # None for the dataset's

    def in_frame(self, target: Frame) -> shapely.Geometry:
        """The shape in a dataset's CRS. If either lacks a CRS, it is not converted."""
        source = self.frame
        if not (source and source.crs and target.crs):
            return self.shape
        if source.crs.is_geographic and max(map(abs, self.shape.bounds)) > 360:
            return self.shape  # GeoJSON that names no CRS claims to be in degrees
        shape = _reprojected(self.shape, source, target, self.name)
        if not np.isfinite(shapely.get_coordinates(shape)).all():
            raise UserError(f"{self.name} has no place in {target.name}. Check the file's CRS.")
        return _polygonal([shape])


def area_of(request: Request) -> Area | None:
    if box := as_bounds(request.bbox):
        return Area(f"--bbox {request.bbox}", shapely.box(*box))
    return _read(Path(request.area).expanduser()) if request.area else None


def holds(area: shapely.Geometry, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which places lie in an area or on its edge."""
    inside = Bounds(*area.bounds).grown(1).holds(x, y)
    shapely.prepare(area)
    inside[inside] = shapely.intersects_xy(
        area, x[inside].round(DECIMALS), y[inside].round(DECIMALS)
    )
    return inside


def rectangle(extent: np.ndarray, source: Frame, target: Frame, path: Path) -> shapely.Geometry:
    """A tile's extent (2, 3) as a polygon in another frame."""
    return _reprojected(shapely.box(*extent[:, :2].ravel()), source, target, path)


def header_lies_outside(path: Path, crs: str | None, area: shapely.Geometry, frame: Frame) -> bool:
    """Whether a file whose points cannot be read at least has a header that puts it elsewhere."""
    try:
        source = open_source(path)
        if not (source.mins and source.maxs):
            return False
        extent = np.array([source.mins, source.maxs])
        claimed = rectangle(extent, frame_of(source, crs), frame, path)
    except UserError:
        return False
    return bool(claimed.area > 0 and claimed.disjoint(area))


def _read(path: Path) -> Area:
    from etl.load.footprint_files import read_file  # GDAL takes a second to import

    name, way_out = f"--area {path}", "Name a vector file with one layer of polygons."
    if not path.exists():
        raise UserError(f"{name} does not exist. {way_out}")
    try:
        features = read_file(path, None, "polygon")
    except UserError as error:
        cause = str(error).rpartition(". ")[0]  # without the way out, which is for footprints
        raise UserError(f"--area cannot be used: {cause}. {way_out}") from None
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkb(features.wkbs, on_invalid="fix")
    if shapely.get_num_coordinates(shapes).sum() > MAX_VERTICES:
        raise UserError(f"{name} has over {MAX_VERTICES:,} vertices. Dissolve or simplify it.")
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise UserError(f"{name} has coordinates that are not numbers. Correct them.")
    if len(others := np.flatnonzero(shapely.get_dimensions(shapes) != 2)):
        number = features.numbers[others[0]]
        raise UserError(f"In {name}, feature {number} is no polygon. Correct or remove it.")
    shape = _polygonal(shapely.force_2d(shapes))
    if shape.is_empty:
        raise UserError(f"{name} holds no polygon. {way_out}")
    return Area(name, shape, Frame.of(features.crs) if features.crs else None)


def _polygonal(shapes: np.ndarray | list[shapely.Geometry]) -> shapely.Geometry:
    """The union of all that has an area."""
    valid = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    parts = shapely.get_parts(valid)
    return shapely.union_all(parts[shapely.area(parts) > 0])


def _reprojected(
    shape: shapely.Geometry, source: Frame, target: Frame, what: object
) -> shapely.Geometry:
    if not (mapping := source.mapping_to(target, what)):
        return shape
    longest = shape.envelope.length / 4 / SIDE_STEPS
    return shapely.transform(shape.segmentize(longest), mapping, interleaved=False)
