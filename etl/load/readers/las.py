"""LAS 1.0 to 1.4, LAZ and COPC."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from etl.db.layout import Dimension
from etl.errors import UserError
from etl.load import extra_bytes
from etl.load.crs import georeference_of_las
from etl.load.readers import laz
from etl.load.readers.las_header import DamagedError, Header, read_header
from etl.load.readers.source import CHUNK_POINTS, MOST_DIMENSIONS, Chunk, Source

_CHUNK_BYTES = 32 << 20  # so that very wide points come in shorter chunks
_WAY_OUT = "Copy it again, or leave it out."


@dataclass(frozen=True)
class LasSource(Source):
    header: Header
    extras: tuple[Dimension, ...]  # those of `dimensions` that are extra bytes

    def chunks(self) -> Iterator[Chunk]:
        header = self.header
        record = np.dtype(header.point_format.fields + _extra_fields(self.extras))
        step = min(CHUNK_POINTS, _CHUNK_BYTES // header.point_size)
        with _plain_errors(self.path), self.path.open("rb") as file:
            file.seek(header.points_start)
            fill = laz.decoder(file, header) if header.compressed else _copier(file)
            for done in range(0, header.count, step):
                raw = np.empty(min(step, header.count - done) * header.point_size, np.uint8)
                fill(raw.data)
                yield self._columns(raw.view(record))

    def coordinate(self, axis: int, steps: np.ndarray) -> np.ndarray:
        """X, Y or Z in the file's units, from its stored integers."""
        values = steps * self.header.scales[axis]
        values += self.header.offsets[axis]
        return values

    def _columns(self, records: np.ndarray) -> Chunk:
        columns = {name: self.coordinate(axis, records[name]) for axis, name in enumerate("XYZ")}
        columns |= self.header.point_format.unpack(records)
        for extra, (field, _) in zip(self.extras, _extra_fields(self.extras), strict=True):
            columns[extra.name] = records[field].copy()
        return columns


def open_las(path: Path) -> LasSource:
    with _plain_errors(path), path.open("rb") as file:
        header = read_header(file)
        _check_length(path, file, header)
        extras = _extras(header)
    if len(extras) > MOST_DIMENSIONS:
        raise UserError(
            f"{path} has {len(extras):,} extra attributes, and the limit is {MOST_DIMENSIONS}. "
            "Save it with fewer."
        )
    crs, z_unit = georeference_of_las(path, header.records, header.uses_wkt, header.mins[0])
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
        header=header,
        extras=extras,
    )


def _check_length(path: Path, file: BinaryIO, header: Header) -> None:
    if header.count == 0:
        raise UserError(f"{path} holds no points, by its header. Leave it out.")
    present = (header.points_end - header.points_start) // header.point_size
    if header.compressed:
        laz.check(path, file, header)
    elif present < header.count:
        raise UserError(f"{path} ends after {present:,} of its {header.count:,} points. {_WAY_OUT}")
    if header.records_cut_short:
        raise EOFError


def _extras(header: Header) -> tuple[Dimension, ...]:
    record = header.records.get((extra_bytes.USER_ID, extra_bytes.RECORD_ID), b"")
    try:
        return extra_bytes.read_descriptors(record, header.point_size - header.point_format.size)
    except ValueError as error:
        raise DamagedError(error) from error


def _extra_fields(extras: tuple[Dimension, ...]) -> list[tuple[str, str]]:
    return [(f"extra {i}", extra.dtype) for i, extra in enumerate(extras)]


def _copier(file: BinaryIO) -> laz.Filler:
    def fill(buffer: memoryview) -> None:
        if file.readinto(buffer) < len(buffer):  # type: ignore[attr-defined]
            raise EOFError

    return fill


@contextmanager
def _plain_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise UserError(f"{path} is cut short. {_WAY_OUT}") from None
    except DamagedError as error:
        raise UserError(f"{path} is damaged: {error}. {_WAY_OUT}") from error
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}. {_WAY_OUT}") from error
