"""The header of a LAS file and its variable-length records, trusting none of their counts.

laspy reads whatever a header claims, without bound, and fails on extra bytes whose names repeat.
"""

import math
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple
from uuid import UUID

from etl.load import extra_bytes
from etl.load.las_dimensions import POINT_FORMATS, PointFormat
from etl.load.readers.source import Triple
from etl.load.readers.streams import DamagedError, ReadError

SIGNATURE = b"LASF"
NEWEST_VERSION = (1, 5)
MAX_RECORDS = 100_000  # real files have up to some hundreds
LARGEST_RECORD = 1 << 20  # bytes, of a record that we read; waveforms and indexes are skipped

_HEADER = struct.Struct("<6xH16xBB68xHIIBHI20x12d")
_HEADER_1_4 = struct.Struct("<235xQIQ")
_HEADER_1_5 = struct.Struct("<391xH")
_IDENTITY = struct.Struct("<4xHH16s2x32s")
_RECORD = struct.Struct("<2x16sHH32s")
_EXTENDED_RECORD = struct.Struct("<2x16sHQ32s")
_USERS_WE_READ = ("LASF_Projection", "LASF_Spec", "liblas", "laszip encoded")
# Bits of the global encoding
_STANDARD_GPS_TIME, _EXTERNAL_WAVEFORMS, _SYNTHETIC_RETURNS = 1, 4, 8
_USES_WKT, _HAS_TIME_OFFSET = 16, 64
_USUAL_TIME_OFFSET = 1000  # millions of seconds that adjusted standard GPS time leaves out
_COMPRESSED = 0xC0
_FARTHEST = 1e15  # in any unit, for a scale or an offset
_LARGEST_FILE = 1 << 42  # bytes; file systems refuse to seek much further

Records = dict[tuple[str, int], bytes]  # by user and record id


class RecordHeader(NamedTuple):
    """A variable-length record without its content."""

    user_id: str
    record_id: int
    description: str
    start: int
    length: int

    def read(self, file: BinaryIO) -> bytes:
        file.seek(self.start)
        return _exactly(file, self.length)


class Identity(NamedTuple):
    """What a header says of where the points come from."""

    file_source_id: int
    project_id: str
    system_identifier: str
    has_synthetic_returns: bool
    has_external_waveforms: bool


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
    time_shift: float  # seconds from the file's GPS times to adjusted standard ones
    uses_wkt: bool
    identity: Identity
    record_headers: tuple[RecordHeader, ...]
    records: Records  # those that we interpret; of several with one id, the last
    extra_bytes_records: tuple[bytes, ...]
    records_cut_short: bool


def read_header(file: BinaryIO) -> LasHeader:
    """Read the header. EOFError if the file ends before its points; DamagedError if faulty."""
    file_size = file.seek(0, os.SEEK_END)
    fields = _unpack(file, _HEADER, at=0)
    encoding, major, minor, size, start, record_count, format_id, point_size, count = fields[:9]
    scales, offsets, bounds = fields[9:12], fields[12:15], fields[15:]
    _check_version(major, minor)
    if not _HEADER.size <= size <= start:
        raise DamagedError("its points start inside its header")
    if start > file_size:
        raise EOFError
    if not all(abs(value) < _FARTHEST for value in scales + offsets) or 0 in scales:
        raise DamagedError(f"its coordinates have the scales {scales} and offsets {offsets}")

    listed = list(_record_headers(file, _RECORD, size, record_count, end=start))
    end, cut_short = file_size, False
    if minor >= 4 and size >= _HEADER_1_4.size:
        extended_start, extended_count, long_count = _unpack(file, _HEADER_1_4, at=0)
        count = long_count or count
        if extended_count and extended_start >= start:
            end = min(extended_start, file_size)
            try:
                listed += _record_headers(file, _EXTENDED_RECORD, extended_start, extended_count)
            except EOFError:
                cut_short = True
    wanted = [r for r in listed if r.user_id in _USERS_WE_READ and r.length <= LARGEST_RECORD]
    whole = [record for record in wanted if record.start + record.length <= file_size]
    contents = [((record.user_id, record.record_id), record.read(file)) for record in whole]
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
        time_shift=_time_shift(file) if minor >= 5 and encoding & _HAS_TIME_OFFSET else 0.0,
        uses_wkt=bool(encoding & _USES_WKT),
        identity=_identity(file),
        record_headers=tuple(r for r in listed if r.start + r.length <= file_size),
        records=dict(contents),
        extra_bytes_records=tuple(data for key, data in contents if key == extra_bytes.RECORD_KEY),
        records_cut_short=cut_short or whole != wanted,
    )


def _check_version(major: int, minor: int) -> None:
    if (major, minor) > NEWEST_VERSION:
        raise ReadError(
            f"is LAS {major}.{minor}, a newer version than pgcity reads. Save it as LAS 1.4."
        )
    if major != 1:
        raise DamagedError(f"it claims to be LAS {major}.{minor}, which does not exist")


def _time_shift(file: BinaryIO) -> float:
    [offset] = _unpack(file, _HEADER_1_5, at=0)
    return float(offset - _USUAL_TIME_OFFSET) * 1e6


def _identity(file: BinaryIO) -> Identity:
    source_id, encoding, project, system = _unpack(file, _IDENTITY, at=0)
    return Identity(
        file_source_id=source_id,
        project_id=str(UUID(bytes_le=project)),
        system_identifier=_text(system),
        has_synthetic_returns=bool(encoding & _SYNTHETIC_RETURNS),
        has_external_waveforms=bool(encoding & _EXTERNAL_WAVEFORMS),
    )


def _point_format(format_id: int, point_size: int) -> PointFormat:
    if format_id >= len(POINT_FORMATS):
        raise DamagedError(f"its points are of the unknown format {format_id}")
    if point_size < POINT_FORMATS[format_id].size:
        raise DamagedError(f"{point_size} bytes are too few for a point of format {format_id}")
    return POINT_FORMATS[format_id]


def _record_headers(
    file: BinaryIO, layout: struct.Struct, at: int, count: int, end: float = math.inf
) -> Iterator[RecordHeader]:
    if count > MAX_RECORDS:
        raise DamagedError(f"it claims {count:,} header records, and the limit is {MAX_RECORDS:,}")
    for _ in range(count):
        if at + layout.size > end:
            return  # Some writers count a record that they then leave out.
        user, record_id, length, description = _unpack(file, layout, at)
        start, at = at + layout.size, at + layout.size + length
        if at > end:
            raise DamagedError("a header record runs into its points")
        yield RecordHeader(_text(user), record_id, _text(description), start, length)


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1")


def _unpack(file: BinaryIO, layout: struct.Struct, at: int) -> tuple:
    if at > _LARGEST_FILE:
        raise EOFError
    file.seek(at)
    return layout.unpack(_exactly(file, layout.size))


def _exactly(file: BinaryIO, size: int) -> bytes:
    if len(content := file.read(size)) < size:
        raise EOFError
    return content
