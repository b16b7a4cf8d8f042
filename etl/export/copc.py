"""COPC 1.0: a LAZ file whose chunks are the nodes of an octree, to be read by area and level.

The points are first written as plain LAS, which settles the header and the octree's cube.
"""

import logging
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import laspy
import lazrs
import numpy as np
from laspy.vlrs.vlrlist import VLRList

from etl.db.coordinates import AXES
from etl.db.layout import Dimension
from etl.export import wording
from etl.export.octree import GRID, ROOT, NodeKey, Octree
from etl.export.points import exported_dimensions, write_points
from etl.export.selection import Selection
from etl.load.las_dimensions import STANDARD

INFO_RECORD, HIERARCHY_RECORD = 1, 1000
INFO = struct.Struct("<5d2Q2d88x")  # centre, half side, spacing; the hierarchy's place; GPS times
ENTRY = struct.Struct("<4iQ2i")  # a node's key; its chunk's place, bytes and points
EVLR_HEADER_BYTES = 60

log = logging.getLogger(__name__)


def write(selection: Selection, path: Path) -> str:
    plain = path.with_suffix(".las")
    count = write_points(selection, selection.points(), plain, _dimensions(selection))
    try:
        with plain.open("rb") as source, path.open("wb+") as target:
            _convert(source, target, path.parent)
    except lazrs.LazrsError as error:  # how it reports a full disk
        raise OSError(str(error)) from error
    return f"{wording.counted(count, 'point')} as COPC"


def _dimensions(selection: Selection) -> list[Dimension]:
    """What is exported, such that it makes point format 6, 7 or 8. COPC allows no other."""
    stored = exported_dimensions(selection)
    kept = [d for d in stored if not (d.name in STANDARD and d.name.startswith("Wave"))]
    if kept != stored:
        log.warning("COPC has no waveform fields. Export to .las if you need them.")
    return list(dict.fromkeys([*kept, STANDARD["ScanChannel"]]))


def _convert(source: BinaryIO, target: BinaryIO, scratch: Path) -> None:
    header = laspy.LasHeader.read_from(source, read_evlrs=True)
    source.seek(header.offset_to_point_data)
    # A step of room on each side, so that rounding puts no point outside the cube.
    corner = header.mins - header.scales
    side = float((header.maxs + header.scales - corner).max())

    def places(records: np.ndarray) -> np.ndarray:
        steps = np.stack([records[axis] for axis in AXES])
        return (steps * header.scales[:, None] + (header.offsets - corner)[:, None]) / side

    point_format = header.point_format
    laz = lazrs.LazVlr.new_for_compression(point_format.id, point_format.num_extra_bytes, True)
    info = laspy.VLR("copc", INFO_RECORD, "COPC info", bytes(INFO.size))
    header.vlrs.insert(0, info)
    header.vlrs.append(laspy.vlrs.known.LasZipVlr(laz.record_data()))
    header.are_points_compressed = True
    header.write_to(target)

    nodes = Octree(point_format.dtype(), places, str(scratch)).nodes(source, header.point_count)
    hierarchy, times = _compress(nodes, laz, target)

    page = laspy.VLR("copc", HIERARCHY_RECORD, "EPT hierarchy", hierarchy)
    records = VLRList([page, *(header.evlrs or [])])
    header.start_of_first_evlr, header.number_of_evlrs = target.tell(), len(records)
    records.write_to(target, as_extended=True)
    cube = *(corner + side / 2), side / 2, side / GRID
    page_start = header.start_of_first_evlr + EVLR_HEADER_BYTES
    info.record_data = INFO.pack(*cube, page_start, len(hierarchy), *times)
    target.seek(0)
    header.write_to(target, ensure_same_size=True)


def _compress(
    nodes: Iterable[tuple[NodeKey, np.ndarray]], laz: lazrs.LazVlr, file: BinaryIO
) -> tuple[bytes, tuple[float, float]]:
    """Write a chunk for each node. Return the hierarchy, and the first and last GPS time."""
    start = file.tell()
    file.write(bytes(8))  # for the place of the chunk table
    entries, table, times = [], [], list[float]()
    for key, records in nodes:
        if len(records):
            records = records.take(np.argsort(records["gps_time"], kind="stable"))  # packs smaller
            chunk = _chunk(records, laz)
            entries.append(ENTRY.pack(*key, file.tell(), len(chunk), len(records)))
            table.append((len(records), file.write(chunk)))
            times += records["gps_time"][[0, -1]].tolist()
    table_start = file.tell()
    file.seek(start)
    file.write(struct.pack("<q", table_start))
    file.seek(table_start)
    lazrs.write_chunk_table(file, table, laz)
    hierarchy = b"".join(entries) or ENTRY.pack(*ROOT, 0, 0, 0)
    return hierarchy, (min(times, default=0), max(times, default=0))


def _chunk(records: np.ndarray, laz: lazrs.LazVlr) -> bytes:
    """One LAZ chunk: a stream of its own, less its table and the pointer to that."""
    stream = bytes(lazrs.compress_points(laz, records.view(np.uint8), False))
    return stream[8 : struct.unpack_from("<q", stream)[0]]
