"""The header of a LAS file and its variable-length records, trusting none of their counts.

laspy reads whatever a header claims, without bound, and fails on extra bytes whose names repeat.
"""

import math
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

from etl.load.las_dimensions import POINT_FORMATS, PointFormat
from etl.load.readers.source import Triple
from etl.load.readers.streams import DamagedError

SIGNATURE = b"LASF"
MAX_RECORDS = 100_000  # real files have up to some hundreds
LARGEST_RECORD = 1 << 20  # bytes, of a record that we read; waveforms and indexes are skipped

_HEADER = struct.Struct("<6xH16xBB68xHIIBHI20x12d")
_HEADER_1_4 = struct.Struct("<235xQIQ")
_RECORD = struct.Struct("<2x16sHH32x")
_EXTENDED_RECORD = struct.Struct("<2x16sHQ32x")
_USERS_WE_READ = ("LASF_Projection", "LASF_Spec", "liblas", "laszip encoded")
_STANDARD_GPS_TIME, _USES_WKT = 1, 16
_COMPRESSED = 0xC0
_FARTHEST = 1e15  # in any unit, for a scale or an offset
_LARGEST_FILE = 1 << 42  # bytes; file systems refuse to seek much further

Records = dict[tuple[str, int], bytes]  # by user and record id


@dataclass(frozen=True)
class LasHeader:
    version: tuple[int, int]
    point_format: PointFormat
    point_size: int
    count: int
    compressed: bool
    points_start: int
    points_end: int  # where the extended records start, or the file ends
    scales: Triple
    offsets: Triple
    mins: Triple
    maxs: Triple
    standard_gps_time: bool
    uses_wkt: bool
    records: Records
    records_cut_short: bool


def read_header(file: BinaryIO) -> LasHeader:
    """Read the header. EOFError if the file ends before its points; DamagedError if faulty."""
    file_size = file.seek(0, os.SEEK_END)
    fields = _unpack(file, _HEADER, at=0)
    encoding, major, minor, size, start, record_count, format_id, point_size, count = fields[:9]
    scales, offsets, bounds = fields[9:12], fields[12:15], fields[15:]
    if major != 1 or minor > 4:
        raise DamagedError(f"it claims to be LAS {major}.{minor}, and only 1.0 to 1.4 are known")
    if not _HEADER.size <= size <= start:
        raise DamagedError("its points start inside its header")
    if start > file_size:
        raise EOFError
    if not all(abs(value) < _FARTHEST for value in scales + offsets) or 0 in scales:
        raise DamagedError(f"its coordinates have the scales {scales} and offsets {offsets}")

    records = dict(_records(file, _RECORD, size, record_count, end=start))
    end, cut_short = file_size, False
    if minor == 4 and size >= _HEADER_1_4.size:
        extended_start, extended_count, long_count = _unpack(file, _HEADER_1_4, at=0)
        count = long_count or count
        if extended_count and extended_start >= start:
            end = min(extended_start, file_size)
            try:
                records |= _records(file, _EXTENDED_RECORD, extended_start, extended_count)
            except EOFError:
                cut_short = True
    return LasHeader(
        version=(major, minor),
        point_format=_point_format(format_id & ~_COMPRESSED, point_size),
        point_size=point_size,
        count=count,
        compressed=bool(format_id & _COMPRESSED),
        points_start=start,
        points_end=end,
        scales=scales,
        offsets=offsets,
        mins=bounds[1::2],
        maxs=bounds[0::2],
        standard_gps_time=bool(encoding & _STANDARD_GPS_TIME),
        uses_wkt=bool(encoding & _USES_WKT),
        records=records,
        records_cut_short=cut_short,
    )


def _point_format(format_id: int, point_size: int) -> PointFormat:
    if format_id >= len(POINT_FORMATS):
        raise DamagedError(f"its points are of the unknown format {format_id}")
    if point_size < POINT_FORMATS[format_id].size:
        raise DamagedError(f"{point_size} bytes are too few for a point of format {format_id}")
    return POINT_FORMATS[format_id]


def _records(
    file: BinaryIO, layout: struct.Struct, at: int, count: int, end: float = math.inf
) -> Iterator[tuple[tuple[str, int], bytes]]:
    if count > MAX_RECORDS:
        raise DamagedError(f"it claims {count:,} header records, and the limit is {MAX_RECORDS:,}")
    for _ in range(count):
        if at + layout.size > end:
            return  # Some writers count a record that they then leave out.
        raw_user, record_id, length = _unpack(file, layout, at)
        at += layout.size + length
        if at > end:
            raise DamagedError("a header record runs into its points")
        user = raw_user.partition(b"\0")[0].decode("latin-1")
        if user in _USERS_WE_READ and length <= LARGEST_RECORD:
            yield (user, record_id), _exactly(file, length)


def _unpack(file: BinaryIO, layout: struct.Struct, at: int) -> tuple:
    if at > _LARGEST_FILE:
        raise EOFError
    file.seek(at)
    return layout.unpack(_exactly(file, layout.size))


def _exactly(file: BinaryIO, size: int) -> bytes:
    if len(content := file.read(size)) < size:
        raise EOFError
    return content
