"""Which CRS and units a tile is in, which the dataset takes, and the way from one to the other."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.crs import CompoundCRS
from pyproj.exceptions import CRSError, ProjError

from etl.db.dataset import Dataset
from etl.errors import UserError
from etl.load.crs import from_wkt, height_unit
from etl.load.readers import Source

LOCAL = "local"
# These keep no distances: at 52° north, a Mercator metre is 62 cm.
STRETCHING_METHODS = ("Popular Visualisation", "Mercator", "Equidistant Cylindrical")
AREA_OF_USE_MARGIN = 2.0  # degrees; surveys do stray over the edge of their zone
# PROJ shifts no datum on the way to this, and so needs no grid that it may fail to download.
ANY_DATUM = "+proj=longlat +ellps=WGS84"

Mapping2D = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Frame:
    """A CRS, with the unit of its heights."""

    crs: CRS | None  # None for plain local metres
    z_unit: float  # metres

    @classmethod
    def of(cls, crs: CRS | None) -> Frame:
        """The frame of a CRS. Heights are in the horizontal unit, unless the CRS says otherwise."""
        return cls(crs, height_unit(crs) or cls(crs, 1.0).unit)

    @classmethod
    def of_dataset(cls, dataset: Dataset) -> Frame:
        return cls(CRS.from_wkt(dataset.crs) if dataset.crs else None, dataset.z_unit_m)

    @property
    def horizontal(self) -> CRS | None:
        return self.crs and _horizontal(self.crs)

    @property
    def vertical(self) -> CRS | None:
        return self.crs.sub_crs_list[1] if self.crs and self.crs.is_compound else None

    @property
    def unit(self) -> float:
        """Metres in a unit of X and Y; 1 for angles."""
        flat = self.horizontal
        return flat.axis_info[0].unit_conversion_factor if flat and flat.is_projected else 1.0

    @property
    def name(self) -> str:
        if self.crs is None:
            return "local metres"
        code = self.crs.to_json_dict().get("id")
        return f"{self.crs.name} ({code['authority']}:{code['code']})" if code else self.crs.name

    @property
    def keeps_distances(self) -> bool:
        flat = self.horizontal
        if flat is None or not flat.is_projected:
            return flat is None
        projection = (flat.source_crs if flat.is_bound else flat).coordinate_operation  # type: ignore[union-attr]
        return not (projection and projection.method_name.startswith(STRETCHING_METHODS))

    def mapping_to(self, target: Frame, what: object) -> Mapping2D | None:
        """What takes X and Y into another frame; None where they are there already."""
        mine, theirs = self.horizontal, target.horizontal
        if mine is theirs or (mine and theirs and mine.equals(theirs, ignore_axis_order=True)):
            return None
        try:
            return _transformer(mine, theirs).transform
        except (CRSError, ProjError):
            raise UserError(
                f"{what} is in {self.name}, which cannot be converted to {target.name}."
                " Pass the right --crs, or load it into another --dataset."
            ) from None

    def degrees(self, x: float, y: float) -> tuple[float, float]:
        """Longitude and latitude, roughly; infinite where the place is not on the earth."""
        try:
            longitude, latitude = _transformer(self.horizontal, CRS(ANY_DATUM)).transform(x, y)
        except ProjError:
            return math.inf, math.inf
        is_on_earth = abs(latitude) <= 90 and math.isfinite(longitude)
        return (longitude, latitude) if is_on_earth else (math.inf, math.inf)


@cache
def parse_crs(text: str) -> Frame:
    """The value of --crs: a code, WKT, a PROJ string, a .prj file, or `local`."""
    text = text.strip()
    if text.lower() == LOCAL:
        return Frame.of(None)
    try:
        crs = from_wkt(Path(text).read_bytes()) if text.lower().endswith(".prj") else CRS(text)
    except (CRSError, OSError):
        crs = None
    if crs is None or not (crs.is_projected or crs.is_geographic):
        raise UserError(
            f"--crs {text[:60]} is no map CRS that PROJ knows. Give a code such as EPSG:28992,"
            " a .prj file, or `local` for plain metres."
        )
    return Frame.of(crs)


def frame_of(source: Source, given: str | None) -> Frame:
    """A file's frame. --crs overrules the file, but keeps an agreeing file's unit of height."""
    if given is None and source.crs is None:
        raise UserError(
            f"{source.path} does not say what CRS it is in, nor does a .prj beside it. Pass --crs"
            " with its code, such as --crs EPSG:28992, or --crs local for plain metres."
        )
    frame = Frame.of(source.crs) if given is None else parse_crs(given)
    if source.xy_unit and not _is_same_unit(source.xy_unit, frame.unit):
        raise UserError(
            f"{source.path} has X and Y in units of {source.xy_unit:g} m, by its header, and"
            f" {frame.name} does not. Pass the right --crs, or correct the header."
        )
    if given is not None:
        if height_unit(frame.crs) or overrules(frame, source):
            return frame
        frame = Frame.of(source.crs) if source.crs else frame
    is_other = source.z_unit and not _is_same_unit(source.z_unit, frame.z_unit)
    return Frame(frame.crs, source.z_unit) if source.z_unit and is_other else frame


def overrules(frame: Frame, source: Source) -> bool:
    """Whether a frame puts a file's points elsewhere than the file does."""
    return source.crs is not None and Frame.of(source.crs).horizontal != frame.horizontal


class TileFrame(NamedTuple):
    frame: Frame
    point_count: int
    centre: np.ndarray  # X, Y and Z in that frame


def choose_frame(tiles: Sequence[TileFrame]) -> Frame:
    """A new dataset's frame, from each tile's frame, point count and centre.

    It is the one that most points are in. Failing any that keeps distances, it is the UTM zone
    of the middle tile.
    """
    usable = [tile for tile in tiles if tile.frame.keeps_distances]
    votes = Counter[Frame]()
    for frame, count, _ in usable or tiles:
        votes[frame] += count
    winner = max(votes, key=lambda frame: (votes[frame], frame.vertical is not None, frame.name))
    if usable:
        return Frame.of(winner.crs)
    longitude, latitude = np.median([frame.degrees(*at[:2]) for frame, _, at in tiles], axis=0)
    utm = CRS((32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6))
    if vertical := winner.vertical:
        utm = CRS(CompoundCRS(f"{utm.name} + {vertical.name}", [utm, vertical]).to_wkt())
    return Frame.of(utm)


def doubt(frame: Frame, extent: np.ndarray, count: int) -> str | None:
    """Why an extent (2, 3) looks wrong for a frame, if it does."""
    flat = frame.horizontal
    if flat is None or flat.is_projected:
        in_degree_range = (abs(extent[:, :2]) <= (180, 90)).all()
        if in_degree_range and count >= 100 and np.ptp(extent[:, :2], axis=0).max() < 0.5:
            return f"its coordinates look like degrees, not like {frame.name}"
    if flat is None or (area := flat.area_of_use) is None:
        return None
    longitude, latitude = frame.degrees(*extent.mean(axis=0)[:2])
    width = (area.east - area.west) % 360 or 360
    if (
        area.south - AREA_OF_USE_MARGIN <= latitude <= area.north + AREA_OF_USE_MARGIN
        and (longitude - area.west + AREA_OF_USE_MARGIN) % 360 <= width + 2 * AREA_OF_USE_MARGIN
    ):
        return None
    return f"its coordinates lie outside the area where {frame.name} is used"


def _is_same_unit(a: float, b: float) -> bool:
    """Whether two units agree, taking the US survey foot and the international one as equal."""
    return math.isclose(a, b, rel_tol=1e-5)


@cache
def _horizontal(crs: CRS) -> CRS:
    return crs.sub_crs_list[0] if crs.is_compound else crs.to_2d()


@cache
def _transformer(source: CRS, target: CRS) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)
