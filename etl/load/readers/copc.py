"""The index of a COPC file: which of its compressed chunks holds which node of the octree."""

import os
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from etl.load.readers.octree import Node

_INFO = struct.Struct("<377x16sH34x4d8xQQ")  # always the first record after the header
_ENTRY = struct.Struct("<4iQii")
LARGEST_INDEX = 64 << 20  # bytes, for two million nodes


class Entry(NamedTuple):
    offset: int  # of its chunk in the file
    size: int
    points: int
    node: Node


def read_index(file: BinaryIO, count: int) -> tuple[np.ndarray, list[Entry]] | None:
    """The root's corners, and the nodes with points. None unless there is an index that adds up."""
    try:
        file.seek(0)
        user, record, *centre, half, offset, size = _INFO.unpack(file.read(_INFO.size))
        if (user.rstrip(b"\0"), record) != (b"copc", 1):
            return None
        entries = sorted(_entries(file, offset, size))
    except (struct.error, ValueError, OverflowError, OSError):
        return None
    cube, end = np.add(centre, [[-half], [half]]), file.seek(0, os.SEEK_END)
    is_sound = all(0 < each.size <= end - each.offset and each.node.depth >= 0 for each in entries)
    is_sound &= sum(each.points for each in entries) == count and bool(np.isfinite(cube).all())
    return (cube, entries) if is_sound else None


def _entries(file: BinaryIO, offset: int, size: int) -> Iterator[Entry]:
    pages, allowance = [(offset, size)], LARGEST_INDEX
    while pages:
        offset, size = pages.pop()
        if size < 0 or (allowance := allowance - size) < 0:
            raise ValueError("the pages of the index form a loop, or are too large")
        file.seek(offset)
        for depth, x, y, z, position, length, points in _ENTRY.iter_unpack(file.read(size)):
            if points < 0:
                pages.append((position, length))
            elif points:
                yield Entry(position, length, points, Node(depth, x, y, z))
