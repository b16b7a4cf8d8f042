"""pgpointcloud's binary patch format, so that points travel without the server unpacking them.

A patch is a header and then, for each dimension, a block: a codec byte, a length and the payload.
The server stores what it is sent and trusts those lengths, so `decode` trusts nothing.
"""

import struct
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from itertools import pairwise

import numpy as np
from isal import isal_zlib as zlib

from etl.db.bits import pack_bits, unpack_bits
from etl.db.layout import Layout

HEADER = struct.Struct("<BIII")  # byte order, pcid, compression, point count
BLOCK_HEADER = struct.Struct("<BI")  # codec, payload length
LITTLE_ENDIAN = 1
UNCOMPRESSED, DIMENSIONAL = 0, 1
LONGEST_RUN = 255
MAX_POINTS = 50_000_000  # in a patch that we read; it bounds what a damaged header can allocate

Columns = Mapping[str, np.ndarray]


class Codec(IntEnum):
    RAW = 0
    RUN_LENGTH = 1
    SIGNIFICANT_BITS = 2
    ZLIB = 3


class PatchError(ValueError):
    """The bytes are not a patch of this layout."""


def encode(columns: Columns, layout: Layout, pcid: int) -> bytes:
    """A patch of at least one point, from stored (unscaled) numbers. Missing columns are zero."""
    count = len(columns["X"])
    if count == 0:
        raise PatchError("a patch needs at least one point")
    blocks = [
        _encode_block(_column(columns[dimension.name], dimension.dtype, count))
        if dimension.name in columns
        else _block(Codec.RUN_LENGTH, _runs(bytes(dimension.size), count))
        for dimension in layout.dimensions
    ]
    return b"".join([HEADER.pack(LITTLE_ENDIAN, pcid, DIMENSIONAL, count), *blocks])


def decode(wkb: bytes, layout: Layout, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
    """The stored (unscaled) numbers of the named dimensions, or of all."""
    return decode_all([wkb], layout, names)


def decode_all(
    wkbs: Sequence[bytes], layout: Layout, names: Iterable[str] | None = None
) -> dict[str, np.ndarray]:
    """Decode any number of patches, one after another, into one array for each dimension."""
    headers = [_header(wkb) for wkb in wkbs]
    total, start = sum(count for _, _, count in headers), 0
    names = layout.positions if names is None else names
    columns = {name: np.empty(total, layout[name].dtype) for name in names}
    for wkb, (_, compression, count) in zip(wkbs, headers, strict=True):
        if compression == UNCOMPRESSED:
            record = np.dtype([(d.name, d.dtype) for d in layout.dimensions])
            points = _exactly(memoryview(wkb)[HEADER.size :], record, count)
            for name, column in columns.items():
                column[start : start + count] = points[name]
        else:
            starts = _block_starts(wkb, layout)
            for name, column in columns.items():
                at = layout.positions[name]
                payload = wkb[starts[at] + BLOCK_HEADER.size : starts[at + 1]]
                _decode_block(wkb[starts[at]], payload, column[start : start + count])
        start += count
    return columns


def replace(wkb: bytes, layout: Layout, columns: Columns) -> bytes:
    """The patch with new values in some dimensions; the others are not even decoded."""
    pcid, compression, count = _header(wkb)
    if compression == UNCOMPRESSED:
        return encode({**decode(wkb, layout), **columns}, layout, pcid)
    blocks = [wkb[start:end] for start, end in pairwise(_block_starts(wkb, layout))]
    for name, values in columns.items():
        blocks[layout.positions[name]] = _encode_block(_column(values, layout[name].dtype, count))
    return b"".join([wkb[: HEADER.size], *blocks])


def _column(values: np.ndarray, dtype: str, count: int) -> np.ndarray:
    if values.shape != (count,):
        raise PatchError(f"a column of shape {values.shape} in a patch of {count} points")
    return np.ascontiguousarray(values, dtype)


def _header(wkb: bytes) -> tuple[int, int, int]:
    if len(wkb) < HEADER.size:
        raise PatchError("the patch ends inside its header")
    order, pcid, compression, count = HEADER.unpack_from(wkb)
    if order != LITTLE_ENDIAN or compression > DIMENSIONAL or count > MAX_POINTS:
        raise PatchError(f"byte order {order}, compression {compression} and {count} points")
    return pcid, compression, count


def _block_starts(wkb: bytes, layout: Layout) -> list[int]:
    """Where each dimension's block begins, and the last one ends."""
    start, read, size = HEADER.size, BLOCK_HEADER.unpack_from, BLOCK_HEADER.size
    starts = [start]
    try:
        starts += [start := start + size + read(wkb, start)[1] for _ in layout.dimensions]
    except struct.error:
        raise PatchError("the patch ends before its last dimension") from None
    if start != len(wkb):
        raise PatchError(f"a patch of {len(wkb)} bytes, whose dimensions claim {start}")
    return starts


def _encode_block(values: np.ndarray) -> bytes:
    codec, payload = _compress(values)
    if len(payload) >= values.nbytes:
        return _block(Codec.RAW, values.tobytes())
    return _block(codec, payload)


def _block(codec: Codec, payload: bytes) -> bytes:
    return BLOCK_HEADER.pack(codec, len(payload)) + payload


def _compress(values: np.ndarray) -> tuple[Codec, bytes]:
    raw = values.tobytes()
    first = raw[: values.itemsize]
    if raw == first * len(values):
        return Codec.RUN_LENGTH, _runs(first, len(values))
    if values.dtype == np.int32:
        words = pack_bits(values.view(np.uint32))
        if words[0] <= 24:  # beyond that, as for heights on both sides of zero, zlib is smaller
            return Codec.SIGNIFICANT_BITS, words.tobytes()
    return Codec.ZLIB, zlib.compress(raw, 1)


def _runs(value: bytes, count: int) -> bytes:
    """The run-length code of one value repeated, as most dimensions of most patches are."""
    whole, rest = divmod(count, LONGEST_RUN)
    return (bytes([LONGEST_RUN]) + value) * whole + (bytes([rest]) + value if rest else b"")


def _decode_block(codec: int, payload: bytes, out: np.ndarray) -> None:
    dtype, size, count = out.dtype, out.itemsize, len(out)
    if codec == Codec.SIGNIFICANT_BITS:
        words = np.frombuffer(payload, f"u{size}", len(payload) // size)
        bits = int(words[0]) if len(words) >= 2 else 8 * size + 1
        if bits > 8 * size or bits * count > (len(words) - 2) * 8 * size:
            raise PatchError(f"too few significant bits for {count} points")
        unpack_bits(words, out.view(words.dtype))
    elif codec == Codec.ZLIB:
        try:
            # The server cuts the checksum off some short streams, which `decompress` would refuse.
            raw = zlib.decompressobj().decompress(payload, count * size + 1)
        except zlib.error as error:  # type: ignore[misc]
            raise PatchError(f"a damaged zlib block: {error}") from error
        out[:] = _exactly(raw, dtype, count)
    elif codec == Codec.RAW:
        out[:] = _exactly(payload, dtype, count)
    elif codec != Codec.RUN_LENGTH:
        raise PatchError(f"unknown codec {codec}")
    elif count and payload == _runs(first := payload[1 : 1 + size], count):
        out[:] = _exactly(first, dtype, 1)
    else:
        run = np.dtype([("length", "u1"), ("value", dtype)])
        runs = _exactly(payload, run, len(payload) // run.itemsize)
        if runs["length"].sum() != count:
            raise PatchError(f"runs that do not add up to {count} points")
        out[:] = np.repeat(runs["value"], runs["length"])


def _exactly(payload: bytes | memoryview, dtype: np.dtype, count: int) -> np.ndarray:
    if len(payload) != count * dtype.itemsize:
        raise PatchError(f"{len(payload)} bytes for {count} values of {dtype.itemsize} bytes")
    return np.frombuffer(payload, dtype)
