"""LAS point records as named columns, and back.

A standard attribute has PDAL's name, and one type whatever the point format, so that tiles of
different formats mix in one dataset.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from etl.db.layout import Dimension

STANDARD = {
    dimension.name: dimension
    for dimension in (
        Dimension("Intensity", "uint16", "Strength of the return"),
        Dimension("ReturnNumber", "uint8", "Which return of its pulse this is, from 1"),
        Dimension("NumberOfReturns", "uint8", "How many returns the pulse had"),
        Dimension("ScanDirectionFlag", "uint8", "1 while the mirror moved from left to right"),
        Dimension("EdgeOfFlightLine", "uint8", "1 at the end of a scan line"),
        Dimension("Classification", "uint8", "ASPRS class"),
        Dimension("ClassFlags", "uint8", "1 synthetic, 2 key point, 4 withheld, 8 overlap"),
        Dimension("ScanChannel", "uint8", "Scanner head"),
        Dimension("ScanAngleRank", "float32", "Degrees from nadir"),
        Dimension("UserData", "uint8", "Free for the producer's use"),
        Dimension("PointSourceId", "uint16", "Flight line"),
        Dimension("GpsTime", "float64", "GPS time of the pulse, in seconds"),
        Dimension("Red", "uint16", "Red channel"),
        Dimension("Green", "uint16", "Green channel"),
        Dimension("Blue", "uint16", "Blue channel"),
        Dimension("Infrared", "uint16", "Near-infrared channel"),
        Dimension("WavePacketIndex", "uint8", "Which descriptor the waveform has"),
        Dimension("WavePacketOffset", "uint64", "Where the waveform starts, in bytes"),
        Dimension("WavePacketSize", "uint32", "Length of the waveform, in bytes"),
        Dimension("WaveformLocation", "float32", "Picoseconds from first sample to return"),
        Dimension("WaveformXt", "float32", "Change of X per picosecond along the pulse"),
        Dimension("WaveformYt", "float32", "Change of Y per picosecond along the pulse"),
        Dimension("WaveformZt", "float32", "Change of Z per picosecond along the pulse"),
    )
}

FIRST_EXTENDED_FORMAT = 6
SCAN_ANGLE_STEP = 0.006  # degrees, in the extended formats; the others hold whole degrees


class Bits(NamedTuple):
    """Where in a point record an attribute smaller than a byte lies."""

    byte: str
    shift: int
    width: int


_LEGACY_BITS = {
    "ReturnNumber": Bits("returns", 0, 3),
    "NumberOfReturns": Bits("returns", 3, 3),
    "ScanDirectionFlag": Bits("returns", 6, 1),
    "EdgeOfFlightLine": Bits("returns", 7, 1),
    "Classification": Bits("flags", 0, 5),
    "ClassFlags": Bits("flags", 5, 3),
}
_EXTENDED_BITS = {
    "ReturnNumber": Bits("returns", 0, 4),
    "NumberOfReturns": Bits("returns", 4, 4),
    "ClassFlags": Bits("flags", 0, 4),
    "ScanChannel": Bits("flags", 4, 2),
    "ScanDirectionFlag": Bits("flags", 6, 1),
    "EdgeOfFlightLine": Bits("flags", 7, 1),
}


def _fields(*names: str) -> list[tuple[str, str]]:
    return [(name, STANDARD[name].dtype) for name in names]


_START = [("X", "i4"), ("Y", "i4"), ("Z", "i4"), *_fields("Intensity")]
_START += [("returns", "u1"), ("flags", "u1")]
_LEGACY = [*_START, ("angle", "i1"), *_fields("UserData", "PointSourceId")]
_EXTENDED = [*_START, *_fields("Classification", "UserData"), ("angle", "i2")]
_EXTENDED += _fields("PointSourceId", "GpsTime")
_TIME = _fields("GpsTime")
_COLOUR = _fields("Red", "Green", "Blue")
_INFRARED = _fields("Infrared")
_WAVEFORM = _fields(*(name for name in STANDARD if name.startswith("Wave")))


class PointFormat(NamedTuple):
    """One of the eleven point record formats of LAS, without extra bytes."""

    id: int
    fields: list[tuple[str, str]]

    @property
    def extended(self) -> bool:
        return self.id >= FIRST_EXTENDED_FORMAT

    @property
    def has_waveform(self) -> bool:
        return _WAVEFORM[0] in self.fields

    @property
    def size(self) -> int:
        return np.dtype(self.fields).itemsize

    @property
    def dimensions(self) -> tuple[Dimension, ...]:
        names = {*dict(self.fields), *self._bits, "ScanAngleRank"}
        return tuple(dimension for name, dimension in STANDARD.items() if name in names)

    def unpack(self, records: np.ndarray) -> dict[str, np.ndarray]:
        """A contiguous column for each of `dimensions`."""
        columns = {name: records[name].copy() for name, _ in self.fields if name in STANDARD}
        packed = {byte: records[byte].copy() for byte in ("returns", "flags")}
        for name, bits in self._bits.items():
            columns[name] = packed[bits.byte] >> bits.shift & (1 << bits.width) - 1
        columns["ScanAngleRank"] = self.degrees(records["angle"])
        return columns

    def pack(self, columns: Mapping[str, np.ndarray], records: np.ndarray) -> None:
        """Fill zeroed records from the columns there are. ValueError if a value does not fit."""
        for name, _ in self.fields:
            if name in STANDARD and name in columns:
                records[name] = columns[name]
        for name, bits in self._bits.items():
            if name in columns:
                if (highest := int(columns[name].max(initial=0))) >> bits.width:
                    raise ValueError(f"point format {self.id} cannot hold {name} {highest}")
                records[bits.byte] |= columns[name].astype(np.uint8) << bits.shift
        if "ScanAngleRank" in columns:
            records["angle"] = self.angle_steps(columns["ScanAngleRank"])

    def degrees(self, steps: np.ndarray) -> np.ndarray:
        return (steps * SCAN_ANGLE_STEP if self.extended else steps).astype(np.float32)

    def angle_steps(self, degrees: np.ndarray) -> np.ndarray:
        return np.rint(degrees / SCAN_ANGLE_STEP if self.extended else degrees).astype(np.int16)

    @property
    def _bits(self) -> dict[str, Bits]:
        return _EXTENDED_BITS if self.extended else _LEGACY_BITS


POINT_FORMATS = (
    PointFormat(0, _LEGACY),
    PointFormat(1, _LEGACY + _TIME),
    PointFormat(2, _LEGACY + _COLOUR),
    PointFormat(3, _LEGACY + _TIME + _COLOUR),
    PointFormat(4, _LEGACY + _TIME + _WAVEFORM),
    PointFormat(5, _LEGACY + _TIME + _COLOUR + _WAVEFORM),
    PointFormat(6, _EXTENDED),
    PointFormat(7, _EXTENDED + _COLOUR),
    PointFormat(8, _EXTENDED + _COLOUR + _INFRARED),
    PointFormat(9, _EXTENDED + _WAVEFORM),
    PointFormat(10, _EXTENDED + _COLOUR + _INFRARED + _WAVEFORM),
)


def largest(name: str) -> int:
    """The largest value that LAS can hold in a standard attribute of whole numbers."""
    bits = _EXTENDED_BITS[name].width if name in _EXTENDED_BITS else 8 * STANDARD[name].size
    return (1 << bits) - 1


def format_holding(names: Collection[str]) -> PointFormat:
    """The smallest point format with all the standard dimensions among `names`.

    Points that came from the legacy formats return to one, because a scan angle of whole degrees
    is not a whole number of the extended formats' steps.
    """
    wanted = {STANDARD[name] for name in names if name in STANDARD}
    first = 0 if wanted >= set(POINT_FORMATS[0].dimensions) else FIRST_EXTENDED_FORMAT
    return next(found for found in POINT_FORMATS[first:] if wanted <= set(found.dimensions))
