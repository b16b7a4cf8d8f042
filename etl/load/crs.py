"""The coordinate reference system of a point file: from WKT, GeoKeys or a .prj beside it."""

import codecs
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from pyproj import CRS
from pyproj.crs import CompoundCRS
from pyproj.exceptions import CRSError

from etl.load.geokeys import GeoKeys

_PROJECTION = "LASF_Projection"
_WKT, _KEY_DIRECTORY, _KEY_DOUBLES = 2112, 34735, 34736
_LONGEST_PRJ = 1 << 16  # bytes; a WKT has a few thousand


class Georeference(NamedTuple):
    crs: CRS | None
    z_unit: float | None  # metres per unit of height, where the file says
    warnings: tuple[str, ...]


def georeference_of_las(
    path: Path, records: Mapping[tuple[str, int], bytes], uses_wkt: bool, easting: float
) -> Georeference:
    """The first usable statement of a LAS file's CRS, with the vertical part from any of them.

    `easting` is that of some point in the file; see `GeoKeys.horizontal`.
    """
    keys = GeoKeys.parse(
        records.get((_PROJECTION, _KEY_DIRECTORY), b""),
        records.get((_PROJECTION, _KEY_DOUBLES), b""),
    )

    def statements() -> Iterator[CRS | None]:
        # A code is exact. A projection spelt out in keys is often wrong, so any WKT goes first.
        if keys.has_code and not uses_wkt:
            yield keys.horizontal(easting)
        yield from_wkt(records.get((_PROJECTION, _WKT), b""))
        yield from_wkt(records.get(("liblas", _WKT), b""))
        yield keys.horizontal(easting)
        yield crs_beside(path)

    usable = (crs for crs in statements() if crs and (crs.is_projected or not keys.is_projected))
    crs = next(usable, None)
    is_mended = crs and keys.origin_is_metric(easting) and crs == keys.horizontal(easting)
    warning = "the false easting in its GeoKeys is taken for metres; if it is not, pass --crs"
    if crs is not None and height_unit(crs) is None:
        stated = from_wkt(records.get((_PROJECTION, _WKT), b""))
        if vertical := keys.vertical() or _vertical_part(stated):
            crs = _compound(crs, vertical)
    return Georeference(crs, height_unit(crs) or keys.z_unit, (warning,) if is_mended else ())


def crs_beside(path: Path) -> CRS | None:
    """The CRS in tile.prj or tile.laz.prj, for a file tile.laz or tile.laz.gz."""
    unpacked = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    for stem in (unpacked.stem, unpacked.name, path.name):
        for suffix in (".prj", ".PRJ", ".Prj"):
            if (beside := path.with_name(stem + suffix)).is_file():
                with beside.open("rb") as file:
                    return from_wkt(file.read(_LONGEST_PRJ))
    return None


def height_unit(crs: CRS | None) -> float | None:
    """Metres per unit of height, or None for a CRS without a vertical axis."""
    axes = crs.axis_info if crs else []
    return next((axis.unit_conversion_factor for axis in axes if axis.direction == "up"), None)


@lru_cache(maxsize=64)  # the tiles of a survey repeat one text, and identifying it is slow
def from_wkt(raw: bytes) -> CRS | None:
    """A projected or geographic CRS, in EPSG's own form where it has one; None for all else."""
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = raw.decode("utf-16" if wide else "utf-8-sig", "replace").partition("\0")[0].strip()
    crs = _parsed(text) or _parsed(_horizontal_text(text))
    if crs is None or not (crs.is_projected or crs.is_geographic):
        return None
    if crs.is_compound:
        return _compound(*(_canonical(part) for part in crs.sub_crs_list[:2]))
    return _canonical(crs)


def _parsed(text: str) -> CRS | None:
    try:
        return CRS.from_wkt(text)
    except CRSError:
        return None


def _horizontal_text(wkt: str) -> str:
    """The PROJCS[...] inside a compound WKT whose vertical part is malformed."""
    start, depth = wkt.find("PROJCS"), 0
    for end in range(start, len(wkt)) if start >= 0 else ():
        depth += (wkt[end] == "[") - (wkt[end] == "]")
        if wkt[end] == "]" and depth == 0:
            return wkt[start : end + 1]
    return ""


def _canonical(crs: CRS) -> CRS:
    """One form for the many spellings of a system, so that tiles can be compared."""
    plain = crs.source_crs if crs.is_bound and crs.source_crs else crs
    code = plain.to_epsg()
    return CRS.from_epsg(code) if code else crs


def _vertical_part(crs: CRS | None) -> CRS | None:
    return crs.sub_crs_list[1] if crs and crs.is_compound else None


def _compound(horizontal: CRS, vertical: CRS) -> CRS:
    name = f"{horizontal.name} + {vertical.name}"
    try:
        return CRS(CompoundCRS(name, [horizontal, vertical]).to_wkt())
    except CRSError:
        return horizontal
