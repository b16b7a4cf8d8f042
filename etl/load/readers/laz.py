"""Decompress LAZ with lazrs, which allocates what a file claims and panics at what it dislikes."""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import BinaryIO

import lazrs

from etl.load.readers.las_header import Header
from etl.load.readers.streams import DamagedError

Filler = Callable[[memoryview], None]  # fills a buffer with the next point records

MOST_CHUNKS = 10_000_000  # at the usual 50,000 points each, 500 billion points

_LASZIP_RECORD = ("laszip encoded", 22204)
_UNCHUNKED = b"\1\0"  # the compressor of LASzip 1, at the start of that record
_TABLE_POSITION = struct.Struct("<q")
_TABLE_START = struct.Struct("<4xI")


def check(file: BinaryIO, header: Header) -> None:
    """Refuse a file that is cut short, or claims too many points."""
    record = header.records.get(_LASZIP_RECORD)
    if record is None:
        raise DamagedError("it is compressed, and does not say how")
    if not record.startswith(_UNCHUNKED):
        _check_chunk_table(file, header, record)


def unsupported(file: BinaryIO, header: Header) -> str | None:
    """Why lazrs cannot read this kind of LAZ, if it cannot."""
    try:
        file.seek(header.points_start)
        decoder(file, header)
    except DamagedError as error:
        if "not supported" in str(error.__cause__):
            return str(error.__cause__)
        raise
    return None


def decoder(file: BinaryIO, header: Header) -> Filler:
    """Decode the points that start here, in one thread: a thread pool does not survive a fork."""
    record = header.records[_LASZIP_RECORD]
    if record.startswith(_UNCHUNKED):
        record = _as_one_chunk(record)
    with _as_damage():
        decompressor = lazrs.LasZipDecompressor(file, record)

    def fill(buffer: memoryview) -> None:
        with _as_damage():
            decompressor.decompress_many(buffer)

    return fill


def _as_one_chunk(record: bytes) -> bytes:
    """LASzip 1 leaves the chunk size at -1, which lazrs takes for chunks of varying size."""
    return record[:12] + struct.pack("<I", 2**32 - 2) + record[16:]


def _check_chunk_table(file: BinaryIO, header: Header, record: bytes) -> None:
    """The table follows the points, so a file that has it is whole."""
    size = file.seek(0, os.SEEK_END)
    position = _number_at(file, _TABLE_POSITION, header.points_start, size)
    if position == -1:  # written to a pipe, so the position comes last
        position = _number_at(file, _TABLE_POSITION, size - _TABLE_POSITION.size, size)
    if position <= header.points_start:
        raise EOFError
    chunks = _number_at(file, _TABLE_START, position, size)
    if chunks > min(MOST_CHUNKS, position - header.points_start):
        raise DamagedError(f"it claims {chunks:,} compressed chunks")
    file.seek(header.points_start)
    with _as_damage():
        description = lazrs.LazVlr(record)
        room = sum(points for points, _ in lazrs.read_chunk_table(file, description))
    if description.item_size() != header.point_size:
        raise DamagedError("it gives two different sizes for a point")
    if room < header.count:
        raise DamagedError(f"it claims {header.count:,} points, and holds at most {room:,}")


def _number_at(file: BinaryIO, layout: struct.Struct, at: int, size: int) -> int:
    if at + layout.size > size:
        raise EOFError
    file.seek(at)
    return int(layout.unpack(file.read(layout.size))[0])


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # A Rust panic is no Exception, and its class cannot be imported.
        if isinstance(error, lazrs.LazrsError) or type(error).__name__ == "PanicException":
            raise DamagedError(f"its points cannot be decompressed ({error})") from error
        raise
