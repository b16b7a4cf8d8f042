"""What the user pointed at: files, folders and patterns, and what each file's header says."""

from __future__ import annotations

import glob
import hashlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from etl.errors import UserError
from etl.load.frames import Frame, frame_of
from etl.load.readers import SUFFIXES, Source, open_source


@dataclass(frozen=True)
class Tile:
    """A file whose header has passed every check."""

    source: Source
    given_crs: str | None
    frame: Frame
    extent: np.ndarray  # (2, 3): least and greatest X, Y and Z; a guide only, as headers can lie
    density: float  # points per square unit of the file; a guide too
    stamp: str
    digest: str

    @property
    def path(self) -> Path:
        return self.source.path


def find_files(inputs: Iterable[str | Path]) -> list[Path]:
    """The files that some names, folders and patterns stand for, each once, in one order."""
    return sorted({path.resolve() for item in inputs for path in _expand(Path(item).expanduser())})


def inspect(path: Path, given_crs: str | None, fallback_crs: str | None) -> Tile:
    """Check a file without loading it. `fallback_crs` serves where nothing else names one."""
    source = open_source(path)
    if given_crs is None and source.crs is None:
        given_crs = fallback_crs
    frame = frame_of(source, given_crs)
    extent, count = _extent(source)
    flat = frame.horizontal
    if flat and not frame.keeps_distances and np.isinf(frame.degrees(*extent[0, :2])).any():
        raise UserError(
            f"{path} is said to be in {frame.name}, but its coordinates are not. Pass the right"
            " --crs."
        )
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    density = count / max(np.ptp(extent[:, :2], axis=0).prod(), 1e-18)
    return Tile(source, given_crs, frame, extent, density, stamp_of(path) or "", digest)


def stamp_of(path: Path) -> str | None:
    try:
        facts = path.stat()
    except OSError:
        return None
    return f"{facts.st_size} bytes at {facts.st_mtime_ns}/{facts.st_ctime_ns}"


def storable(path: Path | str) -> str:
    """A path as text that PostgreSQL takes, even if its bytes are in a legacy code page."""
    return os.fsencode(path).decode(errors="backslashreplace")


def _expand(item: Path) -> list[Path]:
    is_pattern = not item.exists() and any(mark in str(item) for mark in "*?[")
    matches = map(Path, glob.glob(str(item), recursive=True)) if is_pattern else [item]  # noqa: PTH207
    found = [path for match in matches for path in (_walk(match) if match.is_dir() else [match])]
    if not found:
        cause = "matches no file" if is_pattern else "holds no point cloud files"
        raise UserError(f"{item} {cause}. Name your LAS or LAZ tiles, or their folder.")
    return found


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise UserError(f"{error.filename} cannot be listed: {error.strerror}. Check its rights.")

    for parent, folders, names in os.walk(folder, onerror=refuse):
        is_workspace = "postgres" in folders and (Path(parent) / "postgres" / "data").exists()
        folders[:] = [] if is_workspace else [name for name in folders if not name.startswith(".")]
        for name in names:
            if name.lower().endswith(SUFFIXES) and not name.startswith("."):
                yield Path(parent, name)


def _extent(source: Source) -> tuple[np.ndarray, int]:
    """An extent and the points in it: the header's where that is sound, else the first chunk's."""
    if source.mins and source.maxs and source.scales and source.offsets and source.count:
        extent = np.array([source.mins, source.maxs])
        steps = (extent - source.offsets) / source.scales
        if (abs(steps) < 2**31).all() and (extent[0, :2] < extent[1, :2]).all():
            return extent, source.count
    for chunk in source.chunks():
        xyz = np.column_stack([chunk[axis] for axis in "XYZ"])
        if len(xyz := xyz[np.isfinite(xyz).all(axis=1)]):
            return np.percentile(xyz, [1, 99], axis=0), len(xyz)
    raise UserError(f"{source.path} holds no points. Copy it again, or leave it out.")
