"""GeoTIFF keys, in which LAS before 1.4 states its CRS (OGC 19-008r4)."""

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, lru_cache
from typing import Any, Self

import numpy as np
from pyproj import CRS
from pyproj.crs import CoordinateOperation, Datum, Ellipsoid, GeographicCRS, ProjectedCRS
from pyproj.crs.datum import CustomDatum, CustomEllipsoid
from pyproj.database import get_units_map, query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import CRSError


class Key(IntEnum):
    MODEL = 1024
    GEOGRAPHIC_CRS = 2048
    DATUM = 2050
    PRIME_MERIDIAN = 2051
    ANGULAR_UNIT = 2054
    ELLIPSOID = 2056
    SEMI_MAJOR_AXIS = 2057
    SEMI_MINOR_AXIS = 2058
    INVERSE_FLATTENING = 2059
    PRIME_MERIDIAN_LONGITUDE = 2061
    PROJECTED_CRS = 3072
    PROJECTION = 3074
    METHOD = 3075
    LINEAR_UNIT = 3076
    LINEAR_UNIT_SIZE = 3077
    VERTICAL_CRS = 4096
    VERTICAL_UNIT = 4099


_IN_DIRECTORY, _IN_DOUBLES = 0, 34736
_USER_DEFINED = 32767
_PROJECTED_MODEL = 1
_DEGREES = (9102, 9122)
_GREENWICH = 8901

# PROJ's parameters, each with the keys that writers use for it.
_PARAMETER_KEYS = {
    "lat_0": (3081, 3085, 3089),
    "lon_0": (3080, 3084, 3088),
    "lat_1": (3078,),
    "lat_2": (3079,),
    "k_0": (3092, 3093),
    "x_0": (3082, 3086, 3090),
    "y_0": (3083, 3087, 3091),
}
# GeoTIFF's methods as PROJ's, with the parameters that have no default. Others need --crs.
_METHODS = {
    1: ("tmerc", "lon_0", "k_0"),
    8: ("lcc", "lat_0", "lon_0", "lat_1", "lat_2"),
    9: ("lcc", "lat_0", "lon_0", "k_0"),
    10: ("laea", "lat_0", "lon_0"),
    11: ("aea", "lat_0", "lon_0", "lat_1", "lat_2"),
    16: ("sterea", "lat_0", "lon_0", "k_0"),
    18: ("cass", "lat_0", "lon_0"),
    22: ("poly", "lat_0", "lon_0"),
}
# GeoTIFF 1.0 listed these vertical datums as systems, and writers still follow it.
_VERTICAL_CRS_OF_DATUM = {5101: 5701, 5102: 7968, 5103: 5703, 5104: 5736, 5105: 5705}
_ROUND_FALSE_EASTING = 50_000  # the metric state plane zones have multiples of this


@dataclass(frozen=True)
class _Unit:
    name: str
    metres: float


@dataclass(frozen=True)
class GeoKeys:
    """The numeric keys of a file. The text ones are only citations."""

    values: dict[int, float]

    @classmethod
    def parse(cls, directory: bytes, doubles: bytes) -> Self:
        entries = np.frombuffer(directory, "<u2", len(directory) // 8 * 4).reshape(-1, 4)
        numbers = np.frombuffer(doubles, "<f8", len(doubles) // 8).tolist()
        values = {}
        for key, place, _, value in entries[1:].tolist():
            if place == _IN_DIRECTORY and value:
                values[key] = value
            elif place == _IN_DOUBLES and value < len(numbers) and math.isfinite(numbers[value]):
                values[key] = numbers[value]
        return cls(values)

    @property
    def is_projected(self) -> bool:
        """Whether the coordinates are projected, even if the keys fail to say how."""
        if Key.MODEL in self.values and not self._code(Key.PROJECTED_CRS):
            return self.values[Key.MODEL] == _PROJECTED_MODEL
        return any(key in self.values for key in (Key.PROJECTED_CRS, Key.PROJECTION, Key.METHOD))

    @property
    def has_code(self) -> bool:
        return bool(self._code(Key.PROJECTED_CRS))

    @property
    def z_unit(self) -> float | None:
        unit = _linear_units().get(self._code(Key.VERTICAL_UNIT))
        return unit.metres if unit else None

    def horizontal(self, easting: float) -> CRS | None:
        """The projected or geographic CRS; never the base of a projection that is not understood.

        The `easting` of a point shows up a false origin given in metres for a system in feet.
        """
        try:
            if not self.is_projected:
                return self._geographic()
            if not self.has_code:
                return self._user_defined(easting)
            crs = CRS.from_epsg(self._code(Key.PROJECTED_CRS))
            return _in_unit(crs, self._linear_unit()) if crs.is_projected else None
        except CRSError:
            return None

    def origin_is_metric(self, easting: float) -> bool:
        """Whether the false easting must be metres: a zone ends at twice that value."""
        origin = next((self.values[key] for key in _PARAMETER_KEYS["x_0"] if key in self.values), 0)
        unit = self._linear_unit()
        if unit is None or self.has_code or self._code(Key.PROJECTION):
            return False
        is_round = math.isclose(math.remainder(origin, _ROUND_FALSE_EASTING), 0, abs_tol=1e-3)
        return is_round and easting * unit.metres < 2 * origin < easting

    def vertical(self) -> CRS | None:
        code = self._code(Key.VERTICAL_CRS)
        try:
            crs = CRS.from_epsg(_VERTICAL_CRS_OF_DATUM.get(code, code)) if code else None
        except CRSError:
            return None
        if crs is None or not crs.is_vertical or crs.is_compound:
            return None
        crs = _in_unit(crs, _linear_units().get(self._code(Key.VERTICAL_UNIT)))
        return _registered_vertical(crs.to_wkt())

    def _code(self, key: Key) -> int:
        """The EPSG code in a key, or 0."""
        value = int(self.values.get(key, 0))
        return value if 0 < value < _USER_DEFINED else 0

    def _linear_unit(self) -> _Unit | None:
        size = self.values.get(Key.LINEAR_UNIT_SIZE, 0)
        custom = _Unit("unknown", size) if size > 0 else None
        return _linear_units().get(self._code(Key.LINEAR_UNIT), custom)

    def _geographic(self) -> CRS | None:
        if code := self._code(Key.GEOGRAPHIC_CRS):
            crs = CRS.from_epsg(code)
            return crs if crs.is_geographic else None
        if code := self._code(Key.DATUM):
            return GeographicCRS(datum=Datum.from_epsg(code))
        ellipsoid = self._ellipsoid()
        if ellipsoid is None or not self._counts_from_greenwich():
            return None
        return GeographicCRS(datum=CustomDatum(ellipsoid=ellipsoid))

    def _counts_from_greenwich(self) -> bool:
        longitude = self.values.get(Key.PRIME_MERIDIAN_LONGITUDE, 0)
        return self._code(Key.PRIME_MERIDIAN) in (0, _GREENWICH) and longitude == 0

    def _ellipsoid(self) -> Ellipsoid | None:
        if code := self._code(Key.ELLIPSOID):
            return Ellipsoid.from_epsg(code)
        major, minor = self.values.get(Key.SEMI_MAJOR_AXIS), self.values.get(Key.SEMI_MINOR_AXIS)
        if major and (flattening := self.values.get(Key.INVERSE_FLATTENING)):
            return CustomEllipsoid(semi_major_axis=major, inverse_flattening=flattening)
        return (
            CustomEllipsoid(semi_major_axis=major, semi_minor_axis=minor)
            if major and minor
            else None
        )

    def _user_defined(self, easting: float) -> CRS | None:
        base, unit = self._geographic(), self._linear_unit()
        if base is None or unit is None:
            return None
        conversion: CoordinateOperation | None
        if code := self._code(Key.PROJECTION):
            conversion = CoordinateOperation.from_epsg(code)
        else:
            conversion = self._conversion(unit, easting)
        if conversion is None:
            return None
        crs = ProjectedCRS(conversion, name="User-defined projection", geodetic_crs=base)
        return _identified(_in_unit(CRS(crs.to_wkt()), unit).to_wkt())

    def _conversion(self, unit: _Unit, easting: float) -> CoordinateOperation | None:
        method, *required = _METHODS.get(self._code(Key.METHOD), ("",))
        given = {
            name: self.values[key]
            for name, keys in _PARAMETER_KEYS.items()
            for key in reversed(keys)
            if key in self.values
        }
        in_degrees = self.values.get(Key.ANGULAR_UNIT, _DEGREES[0]) in _DEGREES
        if not (method and in_degrees and given.keys() >= set(required)):
            return None
        parameters = {"lat_0": given.get("lat_0", 0)} | {name: given[name] for name in required}
        if method == "lcc":
            parameters.setdefault("lat_1", given["lat_0"])
        metres = 1 if self.origin_is_metric(easting) else unit.metres
        parameters |= {name: given.get(name, 0) * metres for name in ("x_0", "y_0")}
        return CRS.from_dict({"proj": method, **parameters}).coordinate_operation


def _in_unit(crs: CRS, unit: _Unit | None) -> CRS:
    """The CRS in another unit. Writers pair a code in metres with a unit key that says feet."""
    if unit is None or math.isclose(crs.axis_info[0].unit_conversion_factor, unit.metres):
        return crs
    definition: dict[str, Any] = crs.to_json_dict()
    if "coordinate_system" not in definition:
        return crs
    definition.pop("id", None)
    definition["name"] += f" ({unit.name})"
    for axis in definition["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": unit.name, "conversion_factor": unit.metres}
    return _identified(CRS.from_json_dict(definition).to_wkt())


@lru_cache(maxsize=64)
def _identified(wkt: str) -> CRS:
    crs = CRS.from_wkt(wkt)
    code = crs.to_epsg()
    return CRS.from_epsg(code) if code else crs


@lru_cache(maxsize=64)
def _registered_vertical(wkt: str) -> CRS:
    """The EPSG form of a vertical CRS, which PROJ misses once its unit has changed."""
    crs = CRS.from_wkt(wkt)
    if crs.to_epsg():
        return crs
    family = crs.name.partition(" (")[0]
    entries = query_crs_info("EPSG", PJType.VERTICAL_CRS)
    relatives = (CRS.from_epsg(entry.code) for entry in entries if entry.name.startswith(family))
    return next((relative for relative in relatives if relative.equals(crs)), crs)


@cache
def _linear_units() -> dict[int, _Unit]:
    units = get_units_map(auth_name="EPSG", category="linear").values()
    return {int(unit.code): _Unit(unit.name, unit.conv_factor) for unit in units}
