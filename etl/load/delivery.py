"""What the user pointed at: files, folders and patterns, and what each file's header says."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from etl.errors import UserError
from etl.load.frames import Frame, frame_of
from etl.load.readers import Source
from etl.load.readers.pipelines import is_pipeline
from etl.load.readers.scan import holds_points, is_sidecar, might_hold_points
from etl.load.readers.source import CHUNK_POINTS, Chunk
from etl.load.readers.vpc import is_vpc, listed_tiles

SAMPLE_POINTS = 5_000  # read from each tile, to see whether its header's bounds are true
MAX_BOUNDS_RATIO = 20  # of a header's area to what the sample's density calls for


class Delivery(NamedTuple):
    paths: list[Path]  # each once, in one order
    passed_over: list[Path]  # found beside them, and perhaps meant to be loaded


@dataclass(frozen=True)
class Tile:
    """A file whose header has passed every check."""

    source: Source
    given_crs: str | None
    frame: Frame
    extent: np.ndarray  # (2, 3): least and greatest X, Y and Z; a guide only, see `_extent`
    count: int  # of the points in that extent
    is_bounded: bool  # whether the extent is the header's, and so is that of all its points
    classes: tuple[int, ...]  # the codes among its first points
    stamp: str  # the file's size and times, which tell cheaply whether it has changed

    @property
    def path(self) -> Path:
        return self.source.path

    @cached_property
    def digest(self) -> str:
        return self.source.digest()


def find_files(inputs: Sequence[str | Path]) -> Delivery:
    """The files that some names, folders and patterns stand for. A named file is always taken."""
    items = [Path(item).expanduser() for item in inputs]
    # A shell turns tiles/* into the tiles and all that lies beside them.
    parts = [_expand(item) for item in [i for i in items if not is_sidecar(i)] or items]
    paths = {tile.resolve() for part in parts for path in part.paths for tile in _tiles_of(path)}
    for path in sorted(filter(is_pipeline, paths)):
        _check_named(path, items)
    others = {path.resolve() for part in parts for path in part.passed_over}
    return Delivery(sorted(paths), sorted(others - paths))


def inspect(source: Source, given_crs: str | None, fallback_crs: str | None) -> Tile:
    """Check a file without loading it. `fallback_crs` serves where nothing else names one."""
    if given_crs is None and source.crs is None:
        given_crs = fallback_crs
    frame = frame_of(source, given_crs)
    sample = source.first_points(SAMPLE_POINTS if _claimed(source) is not None else CHUNK_POINTS)
    extent, count, is_bounded = _extent(source, sample)
    classes = tuple(
        np.intersect1d(sample.get("Classification", ()), range(256)).astype(int).tolist()
    )
    flat = frame.horizontal
    if flat and not frame.keeps_distances and np.isinf(frame.degrees(*extent[0, :2])).any():
        raise UserError(
            f"{source.path} is said to be in {frame.name}, but its coordinates are not. Pass the"
            " right --crs."
        )
    return Tile(source, given_crs, frame, extent, count, is_bounded, classes, source.stamp())


def storable(path: Path | str) -> str:
    """A path as text that PostgreSQL takes, even if its bytes are in a legacy code page."""
    return os.fsencode(path).decode(errors="backslashreplace")


def _tiles_of(path: Path) -> list[Path]:
    return listed_tiles(path) if is_vpc(path) else [path]


def _check_named(pipeline: Path, items: Sequence[Path]) -> None:
    """A pipeline can run any code, so it must not slip in through a pattern, a link or a list."""
    named = {item.resolve() for item in items if is_pipeline(item)}
    given, beside = {item.resolve() for item in items}, pipeline.parent.glob("[!.]*")
    is_swept_up = given != named and given >= {path.resolve() for path in beside}  # by a shell's *
    if pipeline not in named or is_swept_up:
        raise UserError(
            f"{pipeline} holds no points itself. If it is a PDAL pipeline that you trust, name it"
            " alone; if not, leave it out."
        )


def _expand(item: Path) -> Delivery:
    is_pattern = not item.exists() and any(mark in str(item) for mark in "*?[")
    if not (is_pattern or item.is_dir()):
        return Delivery([item], [])
    names = glob.glob(str(item), recursive=True) if is_pattern else [str(item)]  # noqa: PTH207
    files = {f for match in map(Path, names) for f in (_walk(match) if match.is_dir() else [match])}
    tiles = set(filter(holds_points, files))
    others = sorted(filter(might_hold_points, files - tiles))
    if tiles:
        return Delivery(list(tiles), others)
    if is_pattern and files:
        return Delivery(list(files), [])  # Opening them tells what they are, or what is wrong.
    if is_pattern:
        raise UserError(f"{item} matches no file. Name your tiles, or their folder.")
    way_out = f"If {others[0].name} is one, name it itself" if others else "Name your tiles' folder"
    raise UserError(f"{item} holds no point cloud files. {way_out}.")


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise UserError(f"{error.filename} cannot be listed: {error.strerror}. Check its rights.")

    visited = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        place = Path(parent).resolve()
        is_workspace = "postgres" in folders and (place / "postgres" / "data").exists()
        if is_workspace or place in visited:
            folders.clear()
        if place not in visited:
            folders[:] = [name for name in folders if not name.startswith(".")]
            yield from (Path(parent, name) for name in names if not name.startswith("."))
        visited.add(place)


def _extent(source: Source, sample: Chunk) -> tuple[np.ndarray, int, bool]:
    """An extent, the points in it, and whether it is the header's or only the first chunk's."""
    places, claimed = _places(source, sample), _claimed(source)
    if claimed is not None and source.count:
        if _bears_out(claimed, source.count, places):
            return claimed, source.count, True
        places = _places(source, source.first_points(CHUNK_POINTS))
    return _extent_without_outliers(places), len(places), False


def _claimed(source: Source) -> np.ndarray | None:
    has_bounds = source.mins and source.maxs and source.count
    return np.array([source.mins, source.maxs]) if has_bounds else None


def _bears_out(extent: np.ndarray, count: int, sample: np.ndarray) -> bool:
    """Whether bounds hold a file's first points, and are not far too wide for all of them."""
    inner = _extent_without_outliers(sample)
    if not ((extent[0] <= inner[0]) & (inner[1] <= extent[1]) & (abs(extent) < 1e9)).all():
        return False
    claimed, seen = (np.ptp(box[:, :2], axis=0).prod() for box in (extent, inner))
    return bool(0 < claimed / count <= MAX_BOUNDS_RATIO * seen / len(sample))


def _places(source: Source, points: Chunk) -> np.ndarray:
    if not len(points["X"]):
        raise UserError(f"{source.path} holds no points. Copy it again, or leave it out.")
    return np.column_stack([points[axis] for axis in "XYZ"])


def _extent_without_outliers(places: np.ndarray) -> np.ndarray:
    return np.percentile(places, [1, 99], axis=0, method="nearest")
