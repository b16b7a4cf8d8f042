"""Decompress LAZ with lazrs, which allocates what a file claims and panics at what it dislikes.

Version 4 of the compression goes to LASzip itself: lazrs does not know it, and PDAL takes it for
version 3, which garbles colours and extra bytes.
"""

import io
import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import BinaryIO, NamedTuple

import laszip
import lazrs

from etl.load.readers.las_header import LasHeader
from etl.load.readers.streams import DamagedError

Filler = Callable[[memoryview], None]  # fills a buffer with the next point records

MAX_CHUNKS = 1_000_000  # at the usual 50,000 points each, 50 billion points

_LASZIP_RECORD = ("laszip encoded", 22204)
_UNCHUNKED = b"\1\0"  # the compressor of LASzip 1, at the start of that record
_LAYERED = b"\3\0"  # the compressor for the point formats from 6 on
_ITEMS_START, _ITEM = 34, struct.Struct("<HHH")  # kind, width and version of each part of a point
_NEWEST_FOR_LAZRS = 3  # version of an item
_WIDTHS = {6: 20, 7: 8, 8: 6, 9: 29, 10: 30, 11: 6, 12: 8, 13: 29}  # by kind, where it is fixed
_LAYERS = {10: 9, 11: 1, 12: 2, 13: 1}  # by kind; extra bytes have one each
_DECODING_ERRORS = (lazrs.LazrsError, laszip.LaszipError)
_TABLE_POSITION = struct.Struct("<q")
_TABLE_START = struct.Struct("<4xI")


class Entry(NamedTuple):
    """A compressed chunk, which can be decoded without those before it."""

    offset: int
    size: int  # bytes
    points: int


def check(file: BinaryIO, header: LasHeader) -> None:
    """Refuse a file that is cut short, or claims too many points."""
    record = header.records.get(_LASZIP_RECORD)
    if record is None:
        raise DamagedError("it is compressed, and does not say how")
    items = _items(record)
    if sum(width for _, width, _ in items) != header.point_size or any(
        _WIDTHS.get(kind, width) != width for kind, width, _ in items
    ):
        raise DamagedError("it gives two different sizes for a point")
    if not record.startswith(_UNCHUNKED):
        _check_chunk_table(file, header, record)


def needs_laszip(header: LasHeader) -> bool:
    """Whether a file's compression is one that only LASzip decodes rightly."""
    items = _items(header.records.get(_LASZIP_RECORD, b"")) if header.compressed else []
    return any(version > _NEWEST_FOR_LAZRS for _, _, version in items)


def is_chunked(header: LasHeader) -> bool:
    """Whether `chunk_decoder` can read a file's chunks."""
    return not (header.records[_LASZIP_RECORD].startswith(_UNCHUNKED) or needs_laszip(header))


def entries(file: BinaryIO, header: LasHeader) -> list[Entry]:
    """The chunks that hold the points of a file that has passed `check`."""
    found, offset, left = [], header.points_start + _TABLE_POSITION.size, header.count
    for points, size in _chunk_table(file, header):
        if min(points, left) > 0:  # where all have one size, the last claims it too
            found.append(Entry(offset, size, min(points, left)))
        offset, left = offset + size, left - points
    return found


def decoder(file: BinaryIO, header: LasHeader) -> Filler:
    """Decode the points that start here, in one thread: a thread pool does not survive a fork."""
    record = header.records[_LASZIP_RECORD]
    if record.startswith(_UNCHUNKED):
        record = _as_one_chunk(record)
    with _as_damage():
        if needs_laszip(header):
            file.seek(0)
            decompress = laszip.LasUnZipper(file).decompress_into
        else:
            decompress = lazrs.LasZipDecompressor(file, record).decompress_many

    def fill(buffer: memoryview) -> None:
        with _as_damage():
            decompress(buffer)

    return fill


def chunk_decoder(chunk: bytes, points: int, header: LasHeader) -> Filler:
    """Decode one compressed chunk, by giving it the chunk table of a file of its own."""
    file = io.BytesIO()
    file.write(_TABLE_POSITION.pack(_TABLE_POSITION.size + len(chunk)) + chunk)
    with _as_damage():
        description = lazrs.LazVlr(header.records[_LASZIP_RECORD])
        lazrs.write_chunk_table(file, [(points, len(chunk))], description)
    file.seek(0)
    return decoder(file, header)


def _items(record: bytes) -> list[tuple[int, int, int]]:
    count = int.from_bytes(record[_ITEMS_START - 2 : _ITEMS_START], "little")
    listed = record[_ITEMS_START:][: count * _ITEM.size]
    return list(_ITEM.iter_unpack(listed)) if len(listed) == count * _ITEM.size else []


def _as_one_chunk(record: bytes) -> bytes:
    """The record with one huge chunk. LASzip 1 leaves the size at -1, which misleads lazrs."""
    return record[:12] + struct.pack("<I", 2**32 - 2) + record[16:]


def _check_chunk_table(file: BinaryIO, header: LasHeader, record: bytes) -> None:
    """Check the chunk table. It follows the points, so a file that has it is complete."""
    size = file.seek(0, os.SEEK_END)
    [position] = _numbers_at(file, _TABLE_POSITION, header.points_start, size)
    if position == -1:  # written to a pipe, so the position comes last
        [position] = _numbers_at(file, _TABLE_POSITION, size - _TABLE_POSITION.size, size)
    if position <= header.points_start:
        raise EOFError
    [chunks] = _numbers_at(file, _TABLE_START, position, size)
    if chunks > min(MAX_CHUNKS, position - header.points_start):
        raise DamagedError(f"it claims {chunks:,} compressed chunks")
    found = entries(file, header)
    if (room := sum(entry.points for entry in found)) < header.count:
        raise DamagedError(f"it claims {header.count:,} points, and holds at most {room:,}")
    if record.startswith(_LAYERED):
        _check_layers(file, header, record, found, size)


def _chunk_table(file: BinaryIO, header: LasHeader) -> list[tuple[int, int]]:
    file.seek(header.points_start)
    with _as_damage():
        return list(lazrs.read_chunk_table(file, lazrs.LazVlr(header.records[_LASZIP_RECORD])))


def _check_layers(
    file: BinaryIO, header: LasHeader, record: bytes, chunks: list[Entry], size: int
) -> None:
    """Check the lengths of each chunk's layers, which lazrs would allocate unchecked."""
    layers = sum(_LAYERS.get(kind, width) for kind, width, _ in _items(record))
    lengths = struct.Struct(f"<{layers}I")
    for entry in chunks:
        claimed = sum(_numbers_at(file, lengths, entry.offset + header.point_size + 4, size))
        if header.point_size + 4 + lengths.size + claimed != entry.size or entry.size > size:
            raise DamagedError("a compressed chunk gives two different lengths for itself")


def _numbers_at(file: BinaryIO, layout: struct.Struct, at: int, size: int) -> tuple[int, ...]:
    if at + layout.size > size:
        raise EOFError
    file.seek(at)
    return layout.unpack(file.read(layout.size))


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # A Rust panic is no Exception, and its class cannot be imported.
        if isinstance(error, _DECODING_ERRORS) or type(error).__name__ == "PanicException":
            raise DamagedError(f"its points cannot be decompressed ({error})") from error
        raise
