"""Read LAS and LAZ through PDAL, as the chunks that the built-in reader gives.

Both loaders thus share all that follows, and make the same dataset. Where the Python package `pdal`
imports, its arrays are streamed. Otherwise the program unpacks the tile into a temporary file.
"""

import json
import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType

import numpy as np

from etl.errors import EtlError
from etl.load.las_dimensions import PointFormat
from etl.load.pdal_program import PdalStage, installed_programs, las_reader, run_pipeline
from etl.load.readers.las import LasSource
from etl.load.readers.las_header import read_header
from etl.load.readers.laz import needs_laszip
from etl.load.readers.source import CHUNK_BYTES, CHUNK_POINTS, Chunk, Source
from etl.load.readers.streams import is_gzipped

MAX_UNPACKED = 1 << 30  # bytes of a temporary file, which may lie in memory
_NEWEST_VERSION = (1, 4)  # of LAS
_OVERLAP = 12  # the legacy class that new versions of PDAL turn into a flag
_WILDCARDS = "*?[]{}"  # PDAL expands these in a file name

log = logging.getLogger(__name__)


class PdalError(EtlError):
    """PDAL failed on a file, which another reader may yet load."""


@dataclass(frozen=True)
class Pdal:
    program: Path

    def can_load(self, source: Source) -> bool:
        """Whether PDAL gives all that the built-in reader does, in modest space."""
        if not isinstance(source, LasSource):
            return False
        header, name = source.header, str(source.path.absolute())
        return (
            (header.count * header.point_size <= MAX_UNPACKED or bool(package()))
            and header.version <= _NEWEST_VERSION
            and not header.point_format.has_waveform
            and not needs_laszip(header)
            and not is_gzipped(source.path)
            and name.isprintable()
            and not any(wildcard in name for wildcard in _WILDCARDS)
        )

    def chunks(self, source: Source) -> Iterator[Chunk]:
        """The points of `source.chunks()`. It may fail after some of them."""
        assert isinstance(source, LasSource), "ask can_load first"
        reader = las_reader(source.path, [extra.dtype for extra in source.extras])
        count, pdal = 0, package()
        for chunk in _streamed(pdal, reader, source) if pdal else self._unpacked(reader, source):
            count += len(chunk["X"])
            yield chunk
        if count != source.count:
            raise _failure(source.path, f"it read {count:,} of {source.count:,} points")

    def _unpacked(self, reader: PdalStage, source: LasSource) -> Iterator[Chunk]:
        """By way of plain LAS with the tile's own point format and grid, which PDAL streams."""
        header = source.header
        with TemporaryDirectory(prefix="pgcity-") as folder:
            path = Path(folder, "points.las")
            writer: PdalStage = {
                "type": "writers.las",
                "filename": str(path),
                "minor_version": 4,
                "dataformat_id": header.point_format.id,
                "extra_dims": reader.get("extra_dims", []),
            }
            for axis, scale, offset in zip("xyz", header.scales, header.offsets, strict=True):
                writer |= {f"scale_{axis}": repr(scale), f"offset_{axis}": repr(offset)}
            if said := run_pipeline(self.program, [reader, writer]):
                raise _failure(source.path, said)
            with path.open("rb") as file:
                written = read_header(file)
            if (written.point_size, written.scales) != (header.point_size, header.scales):
                raise _failure(source.path, "it changed the form of the points")
            yield from replace(source, path=path, header=written).chunks()


def find_pdal() -> Pdal | None:
    """The first that starts of $ETL_PDAL, `pdal` on PATH and the one in .tools/."""
    return next((Pdal(program) for program in installed_programs() if _starts(program)), None)


@cache
def package() -> ModuleType | None:
    """The Python package `pdal`, if it imports."""
    sys.stderr.flush()
    stderr = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)  # it complains of each plugin that it cannot load
            pdal = import_module("pdal")
    except Exception as error:  # such as a library that is missing, or of another version
        log.debug("the package pdal does not import: %s", error)
        return None
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)
    return pdal if hasattr(getattr(pdal, "Pipeline", None), "iterator") else None


def _starts(program: Path) -> bool:
    try:
        return b"pdal " in subprocess.run([program, "--version"], capture_output=True).stdout
    except OSError:
        return False


def _streamed(pdal: ModuleType, reader: PdalStage, source: LasSource) -> Iterator[Chunk]:
    size = min(CHUNK_POINTS, CHUNK_BYTES // source.header.point_size)
    try:
        for points in pdal.Pipeline(json.dumps([reader])).iterator(chunk_size=size):
            yield _as_built_in({name: points[name] for name in points.dtype.names}, source)
    except RuntimeError as error:
        raise _failure(source.path, str(error).rstrip(".")) from None


def _as_built_in(columns: Chunk, source: LasSource) -> Chunk:
    """Return to the file's integers, which undoes PDAL's own rounding."""
    header, chunk = source.header, {}
    for axis, name in enumerate("XYZ"):
        steps = np.rint((columns[name] - header.offsets[axis]) / header.scales[axis])
        chunk[name] = source.coordinate(axis, steps)
    point_format = header.point_format
    columns |= _class_and_flags(columns, point_format)
    angles = point_format.angle_steps(columns["ScanAngleRank"])
    columns["ScanAngleRank"] = point_format.degrees(angles)
    columns |= {extra.name: columns[f"Extra{i}"] for i, extra in enumerate(source.extras)}
    return chunk | {d.name: columns[d.name].astype(d.dtype) for d in source.dimensions}


def _class_and_flags(columns: Chunk, point_format: PointFormat) -> Chunk:
    """Classes and flags as our reader gives them, from either old or new PDAL's form."""
    classes = columns["Classification"]
    if "Withheld" not in columns:
        if point_format.extended:
            return {}
        return {"Classification": classes & 0b11111, "ClassFlags": classes >> 5}
    flags = columns["Synthetic"] | columns["KeyPoint"] << 1 | columns["Withheld"] << 2
    if point_format.extended:
        return {"ClassFlags": flags | columns["Overlap"] << 3}
    return {"Classification": np.where(columns["Overlap"], _OVERLAP, classes), "ClassFlags": flags}


def _failure(path: Path | str, cause: str) -> PdalError:
    return PdalError(f"PDAL could not load {path}: {cause}. Try --loader builtin.")
