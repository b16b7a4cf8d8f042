"""LAS 1.0 to 1.5, LAZ and COPC."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from etl.db.layout import Dimension
from etl.load import extra_bytes
from etl.load.crs import georeference_of_las
from etl.load.readers import copc, laz
from etl.load.readers.las_header import LasHeader, read_header
from etl.load.readers.source import (
    CHUNK_BYTES,
    CHUNK_POINTS,
    MAX_DIMENSIONS,
    Chunk,
    Place,
    Source,
    gathered,
)
from etl.load.readers.streams import (
    COPY_AGAIN,
    DamagedError,
    ReadError,
    is_gzipped,
    open_bytes,
    plain_errors,
)


@dataclass(frozen=True, kw_only=True)
class LasSource(Source):
    header: LasHeader
    extras: tuple[Dimension, ...]  # those of `dimensions` that are extra bytes

    def chunks(self) -> Iterator[Chunk]:
        return self._chunks(CHUNK_POINTS)

    def first_points(self, count: int) -> Chunk:
        return next(self._chunks(count))

    def chunks_in(self, meets: Place) -> Iterator[Chunk]:
        header = self.header
        with plain_errors(self.path), open_bytes(self.path) as file:
            can_seek = header.compressed and not laz.needs_laszip(header)
            index = copc.read_index(file, header.count) if can_seek else None
            if index is None:
                yield from self.chunks()
            else:
                wanted = (entry for entry in index[1] if meets(entry.node.extent(index[0])))
                yield from gathered(c for entry in wanted for c in self._node(file, entry))

    @property
    def is_divisible(self) -> bool:
        return not is_gzipped(self.path) and (
            not self.header.compressed or laz.is_chunked(self.header)
        )

    def part(self, number: int, parts: int) -> Iterator[Chunk]:
        header = self.header
        with plain_errors(self.path), open_bytes(self.path) as file:
            if header.compressed:
                entries = laz.entries(file, header)
                start, stop = (len(entries) * edge // parts for edge in (number, number + 1))
                yield from gathered(
                    c for entry in entries[start:stop] for c in self._node(file, entry)
                )
            else:
                start, stop = (header.count * edge // parts for edge in (number, number + 1))
                file.seek(header.points_start + start * header.point_size)
                yield from self._decoded(_copier(file), stop - start, CHUNK_POINTS)

    def _node(self, file: BinaryIO, entry: copc.Entry | laz.Entry) -> Iterator[Chunk]:
        file.seek(entry.offset)
        chunk = file.read(min(entry.size, self.header.points_end))  # a damaged table may claim more
        fill = laz.chunk_decoder(chunk, entry.points, self.header)
        return self._decoded(fill, entry.points, CHUNK_POINTS)

    def _chunks(self, most: int) -> Iterator[Chunk]:
        with plain_errors(self.path), self._filler() as fill:
            yield from self._decoded(fill, self.header.count, most)

    def _decoded(self, fill: laz.Filler, count: int, most: int) -> Iterator[Chunk]:
        header = self.header
        record = np.dtype(header.point_format.fields + _extra_fields(self.extras))
        step = min(most, CHUNK_BYTES // header.point_size)
        for done in range(0, count, step):
            raw = np.empty(min(step, count - done) * header.point_size, np.uint8)
            fill(raw.data)
            yield self._columns(raw.view(record))

    def coordinate(self, axis: int, steps: np.ndarray) -> np.ndarray:
        """X, Y or Z in the file's units, from its stored integers."""
        values = steps * self.header.scales[axis]
        values += self.header.offsets[axis]
        return values

    @contextmanager
    def _filler(self) -> Iterator[laz.Filler]:
        with open_bytes(self.path) as file:
            file.seek(self.header.points_start)
            yield laz.decoder(file, self.header) if self.header.compressed else _copier(file)

    def _columns(self, records: np.ndarray) -> Chunk:
        columns = {name: self.coordinate(axis, records[name]) for axis, name in enumerate("XYZ")}
        columns |= self.header.point_format.unpack(records)
        if self.header.time_shift and "GpsTime" in columns:
            columns["GpsTime"] += self.header.time_shift
        for extra, (field, _) in zip(self.extras, _extra_fields(self.extras), strict=True):
            columns[extra.name] = records[field].copy()
        return columns


def open_las(path: Path) -> LasSource:
    with open_bytes(path) as file:
        header = read_header(file)
        _check_length(file, header)
    extras, doubts = _extras(header)
    if len(extras) > MAX_DIMENSIONS:
        raise ReadError(
            f"has {len(extras):,} extra attributes, and the limit is {MAX_DIMENSIONS}."
            " Save it with fewer."
        )
    crs, z_unit, warnings = georeference_of_las(
        path, header.records, header.uses_wkt, header.mins[0]
    )
    return LasSource(
        path=path,
        count=header.count,
        crs=crs,
        z_unit=z_unit,
        scales=header.scales,
        offsets=header.offsets,
        mins=header.mins,
        maxs=header.maxs,
        dimensions=header.point_format.dimensions + extras,
        standard_gps_time=header.standard_gps_time,
        warnings=warnings + doubts,
        header=header,
        extras=extras,
    )


def _check_length(file: BinaryIO, header: LasHeader) -> None:
    if header.count == 0:
        raise ReadError("holds no points, by its header. Leave it out.")
    present = (header.points_end - header.points_start) // header.point_size
    if header.compressed:
        laz.check(file, header)
    elif present < header.count:
        raise ReadError(f"ends after {present:,} of its {header.count:,} points. {COPY_AGAIN}")
    if header.records_cut_short:
        raise EOFError


def _extras(header: LasHeader) -> tuple[tuple[Dimension, ...], tuple[str, ...]]:
    """The dimensions of the extra bytes, and any warning about them."""
    size = header.point_size - header.point_format.size
    record = extra_bytes.describing_record(header.extra_bytes_records, size)
    doubt = f"its Extra Bytes records do not add up to its {size} bytes, which are kept unnamed"
    try:
        return extra_bytes.read_descriptors(record or b"", size), (doubt,) * (record is None)
    except ValueError as error:
        raise DamagedError(error) from error


def _extra_fields(extras: tuple[Dimension, ...]) -> list[tuple[str, str]]:
    return [(f"extra {i}", extra.dtype) for i, extra in enumerate(extras)]


def _copier(file: BinaryIO) -> laz.Filler:
    def fill(buffer: memoryview) -> None:
        if file.readinto(buffer) < len(buffer):  # type: ignore[attr-defined]
            raise EOFError

    return fill
