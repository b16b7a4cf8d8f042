"""pgpointcloud's binary patch format, so that points travel without the server unpacking them.

A patch is a header and then, for each dimension, a block: a codec byte, a length and the payload.
The server stores what it is sent and trusts those lengths, so `decode` trusts nothing.
"""

import struct
from collections.abc import Iterable, Mapping
from enum import IntEnum

import numba
import numpy as np
from isal import isal_zlib as zlib

from etl.db.layout import Layout

HEADER = struct.Struct("<BIII")  # byte order, pcid, compression, point count
BLOCK_HEADER = struct.Struct("<BI")  # codec, payload length
LITTLE_ENDIAN = 1
UNCOMPRESSED, DIMENSIONAL = 0, 1
LONGEST_RUN = 255
MOST_POINTS = 50_000_000  # in a patch that we read; it bounds what a damaged header can allocate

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
        _encode_block(_column(columns.get(dimension.name), dimension.dtype, count))
        for dimension in layout.dimensions
    ]
    return b"".join([HEADER.pack(LITTLE_ENDIAN, pcid, DIMENSIONAL, count), *blocks])


def decode(wkb: bytes, layout: Layout, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
    """The stored (unscaled) numbers of the named dimensions, or of all. They may be read-only."""
    names = layout.positions if names is None else names
    _, compression, count = _header(wkb)
    if compression == UNCOMPRESSED:
        record = np.dtype([(dimension.name, dimension.dtype) for dimension in layout.dimensions])
        points = _exactly(memoryview(wkb)[HEADER.size :], record, count)
        return {name: np.ascontiguousarray(points[name]) for name in names}
    blocks = _blocks(wkb, layout)
    return {
        name: _decode_block(blocks[layout.positions[name]], np.dtype(layout[name].dtype), count)
        for name in names
    }


def replace(wkb: bytes, layout: Layout, columns: Columns) -> bytes:
    """The patch with new values in some dimensions; the others are not even decoded."""
    pcid, compression, count = _header(wkb)
    if compression == UNCOMPRESSED:
        return encode({**decode(wkb, layout), **columns}, layout, pcid)
    blocks: list[bytes | memoryview] = [*_blocks(wkb, layout)]
    for name, values in columns.items():
        blocks[layout.positions[name]] = _encode_block(_column(values, layout[name].dtype, count))
    return b"".join([wkb[: HEADER.size], *blocks])


def _column(values: np.ndarray | None, dtype: str, count: int) -> np.ndarray:
    if values is None:
        return np.zeros(count, dtype)
    if values.shape != (count,):
        raise PatchError(f"a column of shape {values.shape} in a patch of {count} points")
    return np.ascontiguousarray(values, dtype)


def _header(wkb: bytes) -> tuple[int, int, int]:
    if len(wkb) < HEADER.size:
        raise PatchError("the patch ends inside its header")
    order, pcid, compression, count = HEADER.unpack_from(wkb)
    if order != LITTLE_ENDIAN or compression > DIMENSIONAL or count > MOST_POINTS:
        raise PatchError(f"byte order {order}, compression {compression} and {count} points")
    return pcid, compression, count


def _blocks(wkb: bytes, layout: Layout) -> list[memoryview]:
    view, start, blocks = memoryview(wkb), HEADER.size, []
    for dimension in layout.dimensions:
        if start + BLOCK_HEADER.size > len(wkb):
            raise PatchError(f"the patch ends before its dimension {dimension.name}")
        end = start + BLOCK_HEADER.size + BLOCK_HEADER.unpack_from(wkb, start)[1]
        blocks.append(view[start:end])
        start = end
    if start != len(wkb):
        raise PatchError(f"a patch of {len(wkb)} bytes, whose dimensions claim {start}")
    return blocks


def _encode_block(values: np.ndarray) -> bytes:
    codec, payload = _compress(values)
    if len(payload) >= values.nbytes:
        codec, payload = Codec.RAW, values.tobytes()
    return BLOCK_HEADER.pack(codec, len(payload)) + payload


def _compress(values: np.ndarray) -> tuple[Codec, bytes]:
    raw = values.tobytes()
    first = raw[: values.itemsize]
    if raw == first * len(values):
        whole, rest = divmod(len(values), LONGEST_RUN)
        runs = (bytes([LONGEST_RUN]) + first) * whole
        return Codec.RUN_LENGTH, runs + (bytes([rest]) + first if rest else b"")
    if values.dtype == np.int32:
        words = _pack_bits(values.view(np.uint32))
        if words[0] <= 24:  # beyond that, as for heights on both sides of zero, zlib is smaller
            return Codec.SIGNIFICANT_BITS, words.tobytes()
    return Codec.ZLIB, zlib.compress(raw, 1)


def _decode_block(block: memoryview, dtype: np.dtype, count: int) -> np.ndarray:
    codec, payload = block[0], block[BLOCK_HEADER.size :]
    unsigned = np.dtype(f"u{dtype.itemsize}")
    if codec == Codec.RAW:
        return _exactly(payload, dtype, count)
    if codec == Codec.ZLIB:
        try:
            # The server cuts the checksum off some short streams, which `decompress` would refuse.
            raw = zlib.decompressobj().decompress(payload, count * dtype.itemsize + 1)
        except zlib.error as error:  # type: ignore[misc]
            raise PatchError(f"a damaged zlib block: {error}") from error
        return _exactly(raw, dtype, count)
    if codec == Codec.RUN_LENGTH:
        run = np.dtype([("length", "u1"), ("value", dtype)])
        runs = _exactly(payload, run, len(payload) // run.itemsize)
        if runs["length"].sum() != count:
            raise PatchError(f"runs that do not add up to {count} points")
        return np.repeat(runs["value"], runs["length"])
    if codec == Codec.SIGNIFICANT_BITS:
        words = np.frombuffer(payload, unsigned, len(payload) // dtype.itemsize).astype(np.uint64)
        width = 8 * dtype.itemsize
        if len(words) < 2 or words[0] > width or int(words[0]) * count > (len(words) - 2) * width:
            raise PatchError(f"too few significant bits for {count} points")
        return _unpack_bits(words, width, count).astype(unsigned).view(dtype)
    raise PatchError(f"unknown codec {codec}")


def _exactly(payload: bytes | memoryview, dtype: np.dtype, count: int) -> np.ndarray:
    if len(payload) != count * dtype.itemsize:
        raise PatchError(f"{len(payload)} bytes for {count} values of {dtype.itemsize} bytes")
    return np.frombuffer(payload, dtype)


@numba.njit(cache=True)
def _pack_bits(values: np.ndarray) -> np.ndarray:
    """The count of bits that vary, the bits that do not, and then each value's, highest first."""
    varying = 0
    for value in values:
        varying |= value ^ values[0]
    bits = 0
    while varying >> bits:
        bits += 1
    mask = (1 << bits) - 1
    words = np.zeros(2 + bits * len(values) // 32 + 2, np.uint32)  # the server reads a word ahead
    words[0], words[1] = bits, values[0] & ~mask
    at, pending, pending_bits = 2, 0, 0
    for value in values:
        pending = pending << bits | value & mask
        pending_bits += bits
        if pending_bits >= 32:
            pending_bits -= 32
            words[at] = pending >> pending_bits & 0xFFFFFFFF
            at += 1
    words[at] = pending << 32 - pending_bits & 0xFFFFFFFF
    return words


@numba.njit(cache=True)
def _unpack_bits(words: np.ndarray, width: int, count: int) -> np.ndarray:
    bits = int(np.int64(words[0]))
    values = np.full(count, words[1])
    if bits == 0:
        return values
    mask = ~np.uint64(0) >> np.uint64(64 - bits)
    at, unread = 2, width
    for i in range(count):
        if bits <= unread:
            unread -= bits
            value = words[at] >> np.uint64(unread)
        else:
            spill = bits - unread
            high = words[at] << np.uint64(spill) if unread else np.uint64(0)
            at, unread = at + 1, width - spill
            value = high | words[at] >> np.uint64(unread)
        values[i] |= value & mask
    return values
