"""Comparing a delivery with what a dataset holds. Every header is checked before anything loads."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from os import fsencode
from pathlib import Path
from typing import Any

import shapely

from etl.db.dataset import Dataset
from etl.db.session import Session
from etl.engine.report import Reporter
from etl.errors import UserError
from etl.load.area import Area, area_of, header_lies_outside, rectangle
from etl.load.arrivals import await_tile
from etl.load.delivery import Tile, inspect, storable
from etl.load.frames import Frame, doubt, overrules, parse_crs
from etl.load.grids import missing_grid
from etl.load.layouts import SCALES, extent_in
from etl.load.loader import MAX_CELL_POINTS, remove_tile
from etl.load.point_tables import open_tile, table_named
from etl.load.readers.streams import stamp_of
from etl.load.readers.text import TextSource
from etl.load.schema import frame_for
from etl.operators.geometry.bounds import Bounds
from etl.options.bbox import spelt
from etl.options.request import Request

MAX_NAMED = 5  # files listed in one warning


@dataclass
class Intake:
    frame: Frame | None = None  # the dataset's, or the one that it is to have
    new: list[Tile] = field(default_factory=list)  # to load
    copies: list[Tile] = field(default_factory=list)  # whose bytes are loaded, or about to be
    bad: dict[Path, str] = field(default_factory=dict)  # with the reason
    outside: list[Path] = field(default_factory=list)  # of the area that was asked for
    areas: dict[Path, shapely.Geometry] = field(default_factory=dict)  # of new tiles, unless whole


def examine(
    session: Session, dataset: Dataset | None, paths: Sequence[Path], request: Request
) -> Intake:
    """Sort files into new ones, copies, bad ones and those outside the area. It changes nothing."""
    crs, area = request.crs, area_of(request)
    if crs is not None:
        parse_crs(crs)  # A fault in the option is no fault of the files, and must not skip them.
    loaded = {row.path: row for row in session.rows("loaded_tiles")} if dataset else {}
    fallback = next((row.given_crs for row in loaded.values() if row.given_crs), None)
    intake, tiles = Intake(Frame.of_dataset(dataset) if dataset else None), []
    for named in paths:
        path = (not stamp_of(named) and table_named(session, storable(named.name))) or named
        known = loaded.get(storable(path))
        is_whole = known and known.area is None and known.stamp == stamp_of(path)
        if known and is_whole and crs in (None, known.given_crs):
            continue
        try:
            tile = inspect(open_tile(session, path), crs, fallback)
            if intake.frame:
                extent_in(intake.frame, tile)
            tiles.append(tile)
        except UserError as error:
            intake.bad[path] = str(error)
    if tiles and not intake.frame:
        intake.frame = frame_for(tiles)
    wanted = None
    if area and intake.frame:
        wanted = area.in_frame(intake.frame)
        intake.outside = _outside(wanted, intake.frame, tiles, intake.bad, crs or fallback)
        if len(intake.outside) == len(paths):
            raise _nothing_in(area, intake.frame, tiles)
        outside = set(intake.outside)
        tiles = [tile for tile in tiles if tile.path not in outside]
        intake.bad = {path: why for path, why in intake.bad.items() if path not in outside}
    if intake.bad and not request.skip_bad_files:
        raise UserError(f"{next(iter(intake.bad.values()))}{_or_skip(paths)}")
    digests = {storable(tile.path): tile.digest for tile in tiles}
    staying = {
        row.digest: row for row in loaded.values() if digests.get(row.path) in (None, row.digest)
    }
    taken = set[str]()
    for tile in tiles:
        same = staying.get(tile.digest)
        if crs and same:
            _check_same_crs(tile, same, session.address.dataset)
        if tile.digest in taken or (same and not _adds_to(same, tile, wanted, intake.frame)):
            intake.copies.append(tile)
            continue
        intake.new.append(tile)
        taken.add(tile.digest)
        before = same or loaded.get(storable(tile.path))
        if wanted and not before:
            intake.areas[tile.path] = wanted
        elif wanted and before and before.area:
            intake.areas[tile.path] = wanted | shapely.from_wkb(before.area)
    return intake


def admit(
    session: Session, dataset: Dataset, intake: Intake, loader: str, reporter: Reporter
) -> None:
    """Record the new tiles as pending, so that any later run can finish loading them."""
    frame = Frame.of_dataset(dataset)
    alike: dict[str, tuple[str, list[Path]]] = {}  # warnings that differ only in their numbers
    with session.transaction():
        for path, reason in intake.bad.items():
            session.run("forget_unloaded_tile", path=storable(path))
            _insert(session, path, "skipped", reason)
        for tile in intake.new:
            warnings = list(_warnings(tile, frame, dataset))
            for warning in warnings:
                alike.setdefault(re.sub(r"\d+", "", warning), (warning, []))[1].append(tile.path)
            session.run("forget_unloaded_tile", path=storable(tile.path))
            remarks = "; ".join(warnings) or None
            area = intake.areas.get(tile.path)
            tile_id = _insert(session, tile.path, "pending", remarks, tile, area)
            await_tile(session, dataset, tile_id, tile, area, loader)
        copies = [tile.path for tile in intake.copies if not _follow(session, tile)]
    if intake.outside:
        reporter.note(f"{_some(intake.outside)}: outside the area, so not loaded.")
    if copies:
        reporter.note(f"{_some(copies)}: the same bytes as another tile, so counted once.")
    for name in sorted({t.frame.name for t in intake.new if t.frame.mapping_to(frame, t.path)}):
        reporter.note(f"Reprojecting from {name} to {frame.name}.")
    for warning, paths in alike.values():
        reporter.warn(f"{_some(paths)}: {warning}.")


def mention(passed_over: Sequence[Path], reporter: Reporter) -> None:
    """Warn of the files that were found beside the tiles, and not loaded."""
    if passed_over:
        names = ", ".join(path.name for path in passed_over[:MAX_NAMED])
        more = len(passed_over) - MAX_NAMED
        reporter.warn(
            f"Not taken for points: {names}{f' and {more:,} more' * (more > 0)}. To load such a"
            " file, name it itself."
        )


def check_loaded(session: Session, request: Request) -> None:
    """Refuse an area without points, which only all tiles together show."""
    if (request.bbox or request.area) and not session.value("has_points"):
        option = f"--bbox {request.bbox}" if request.bbox else f"--area {request.area}"
        raise UserError(f"No point lies in {option}. Check it against the tiles' coordinates.")


def check_crowding(session: Session) -> None:
    """Refuse the new points while they overfill a cell."""
    if cell := session.row("crowded_cell", most=MAX_CELL_POINTS):
        raise UserError(
            f"{cell.path} and other tiles put {cell.points:,} points into one cell, and the limit"
            f" is {MAX_CELL_POINTS:,}. Check that --crs is right, take tiles out with --remove,"
            " or start again with a smaller --cell-size."
        )


def remove(session: Session, names: Iterable[Path]) -> None:
    """Take tiles out of the dataset, by the path or the bare name that they were loaded under."""
    tiles, doomed = session.rows("all_tiles"), set[int]()
    for name in names:
        found = [tile for tile in tiles if tile.path == storable(name.resolve())] or [
            tile for tile in tiles if Path(tile.path).name == storable(name)
        ]
        if len({tile.path for tile in found}) != 1:
            cause = "is the name of several tiles" if found else "is no tile of this dataset"
            raise UserError(f"{name} {cause}. Give its path as the table `tiles` has it.")
        doomed.update(tile.id for tile in found)
    for tile_id in doomed:
        remove_tile(session, tile_id)


def _outside(
    area: shapely.Geometry,
    frame: Frame,
    tiles: Sequence[Tile],
    unreadable: Iterable[Path],
    crs: str | None,
) -> list[Path]:
    shapely.prepare(area)
    found = [tile.path for tile in tiles if not _may_meet(tile, area, frame)]
    return found + [path for path in unreadable if header_lies_outside(path, crs, area, frame)]


def _may_meet(tile: Tile, area: shapely.Geometry, frame: Frame) -> bool:
    if not tile.is_bounded:
        return not area.is_empty
    return bool(area.intersects(rectangle(tile.extent, tile.frame, frame, tile.path)))


def _adds_to(loaded: Any, tile: Tile, wanted: shapely.Geometry | None, frame: Frame | None) -> bool:
    """Whether more is wanted of a tile than has been loaded of it."""
    if loaded.area is None:
        return False
    if wanted is None or frame is None:
        return True
    return _may_meet(tile, wanted - shapely.from_wkb(loaded.area), frame)


def _nothing_in(area: Area, frame: Frame, tiles: Sequence[Tile]) -> UserError:
    corners = [extent_in(frame, tile)[:, :2].ravel().tolist() for tile in tiles]
    span = f", where they span {spelt(Bounds.union(map(Bounds._make, corners)))}" if tiles else ""
    return UserError(f"No tile lies in {area.name}. Check it against {frame.name}{span}.")


def _follow(session: Session, copy: Tile) -> bool:
    """Whether a copy is the loaded tile itself, touched or moved. If so, its row follows it."""
    path = storable(copy.path)
    session.run("forget_unloaded_tile", path=path)
    for overwritten in session.rows("overwritten_tiles", path=path, digest=copy.digest):
        remove_tile(session, overwritten.id)
    original = session.row("tile_with_digest", digest=copy.digest)
    if original.path != path and Path(original.path).exists():
        return False
    place = {"path": path, "raw_path": fsencode(copy.path), "stamp": copy.stamp}
    session.run("move_tile", tile=original.id, **place)
    return True


def _insert(
    session: Session,
    path: Path,
    status: str,
    reason: str | None,
    tile: Tile | None = None,
    area: shapely.Geometry | None = None,
) -> int:
    tile_id: int = session.value(
        "insert_tile",
        path=storable(path),
        raw_path=fsencode(path),
        status=status,
        reason=reason and storable(reason),
        given_crs=tile and tile.given_crs and _portable(tile.given_crs),
        stamp=tile and tile.stamp,
        digest=tile and tile.digest,
        point_count=tile and tile.source.count,
        area=area and area.wkb,
        classes=list(tile.classes) if tile and not area else None,
    )
    return tile_id


def _portable(crs: str) -> str:
    """A --crs value that needs no .prj file, which may be gone when a worker wants it."""
    parsed = parse_crs(crs).crs
    return parsed.to_wkt() if parsed and crs.lower().endswith(".prj") else crs


def _warnings(tile: Tile, frame: Frame, dataset: Dataset) -> Iterator[str]:
    source = tile.source
    yield from source.warnings
    if overrules(tile.frame, source):
        yield f"--crs overrules its own CRS, {Frame.of(source.crs).name}"
    is_unnamed = isinstance(source, TextSource) and not source.table.header
    if is_unnamed and tile.frame.crs and tile.frame.crs.is_geographic:
        yield "its first column is taken as longitude; if it is latitude, add a header that says so"
    if why := doubt(tile.frame, tile.extent, tile.count):
        yield f"{why}; check --crs"
    mine, theirs = tile.frame.vertical, frame.vertical
    if mine and theirs and mine.datum != theirs.datum:
        yield f"its heights are in {mine.name}, and are not shifted to {theirs.name}"
    if frame.crs == tile.frame.crs and source.scales and min(source.scales) < SCALES[-1]:
        yield f"its coordinates are rounded to {SCALES[-1]}, the finest step that is stored"
    if grid := _missing_grid(tile, frame):
        yield f"reprojecting it may be metres off. {grid}, and load it into a new dataset"
    has_time = any(dimension.name == "GpsTime" for dimension in source.dimensions)
    if has_time and source.standard_gps_time != dataset.standard_gps_time:
        yield "its GPS times count from another start than the dataset's, and are kept as they are"


def _missing_grid(tile: Tile, frame: Frame) -> str | None:
    source, target = tile.frame.horizontal, frame.horizontal
    if not (source and target and tile.frame.mapping_to(frame, tile.path)):
        return None
    place = tile.frame.degrees(*tile.extent.mean(axis=0)[:2])
    return missing_grid(source, target, *(round(angle, 1) for angle in place))


def _check_same_crs(tile: Tile, loaded: Any, dataset: str) -> None:
    before = inspect(tile.source, loaded.given_crs, None).frame
    if (before.horizontal, before.z_unit) != (tile.frame.horizontal, tile.frame.z_unit):
        raise UserError(
            f"{tile.path} was loaded as {before.name}, which --crs contradicts. Leave --crs out,"
            f" or rebuild: `etl drop --dataset {shlex.quote(dataset)}`, then run again."
        )


def _or_skip(paths: Sequence[Path]) -> str:
    return " To go on without it, pass --skip-bad-files." if len(paths) > 1 else ""


def _some(paths: Sequence[Path]) -> str:
    return paths[0].name + (f" and {len(paths) - 1:,} more" if len(paths) > 1 else "")
