"""The vertices of a PLY file: ASCII, or binary in either byte order."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from etl.load.crs import crs_beside
from etl.load.readers.columns import Column, attribute_columns, axis_columns, check_width
from etl.load.readers.lines import TextBlock, decoded
from etl.load.readers.notation import Notation
from etl.load.readers.source import CHUNK_BYTES, CHUNK_POINTS, Chunk, Source
from etl.load.readers.streams import (
    DamagedError,
    ReadError,
    is_gzipped,
    open_bytes,
    plain_errors,
    quoted,
)
from etl.load.readers.table import BLANKS, Table
from etl.load.readers.text import TextSource, check_count

SIGNATURE = re.compile(rb"ply[ \t]*[\r\n]")

_SAMPLE_POINTS = 1000
_COARSE_FROM = 2**18  # from here on, single precision has steps of 0.03 and more
_BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {"char": "i1", "short": "i2", "int": "i4", "float": "f4", "double": "f8"}
_TYPES |= {"uchar": "u1", "ushort": "u2", "uint": "u4", "float32": "f4", "float64": "f8"}
_TYPES |= {f"{u}int{8 * size}": f"{u or 'i'}{size}" for u in ("", "u") for size in (1, 2, 4, 8)}


@dataclass
class _Element:
    name: str
    count: int
    labels: list[str] = field(default_factory=list)
    types: list[str] = field(default_factory=list)
    has_list: bool = False

    def record(self, order: str) -> np.dtype:
        return np.dtype([(str(i), order + kind) for i, kind in enumerate(self.types)])


class _Header(NamedTuple):
    order: str  # NumPy's sign for the byte order; none for ASCII
    vertices: _Element
    start: int  # of the vertices: a byte, or in ASCII a line


@dataclass(frozen=True, kw_only=True)
class AsciiPlySource(TextSource):
    count: int

    def pieces(self, body: Iterable[TextBlock]) -> Iterator[Chunk]:
        left = self.count
        for block in body:
            while left and block.content:  # Faces follow the vertices, and must not be read.
                vertices, block = block.split(left)
                points = self.table.read(vertices).points
                left -= len(points["X"])
                yield _with_heights(points)
            if not left:
                break
        check_count(self.count - left, self.count)


@dataclass(frozen=True, kw_only=True)
class BinaryPlySource(Source):
    count: int
    start: int
    record: np.dtype
    columns: tuple[Column, ...]

    def chunks(self) -> Iterator[Chunk]:
        size = self.record.itemsize
        step = min(CHUNK_POINTS, CHUNK_BYTES // size)
        with plain_errors(self.path), open_bytes(self.path) as file:
            file.seek(self.start)
            for done in range(0, self.count, step):
                wanted = min(step, self.count - done)
                if len(raw := file.read(wanted * size)) < wanted * size:
                    check_count(done + len(raw) // size, self.count)
                yield self._points(np.frombuffer(raw, self.record), done)

    def _points(self, records: np.ndarray, done: int) -> Chunk:
        points = {}
        for column in self.columns:
            values = records[str(column.position)]
            if (faulty := column.misfits(values)).any():
                at = faulty.argmax()
                raise column.refusal(str(values[at]), f"in point {done + at + 1:,}")
            points[column.dimension.name] = np.ascontiguousarray(column.stored(values))
        return _with_heights(points)


def open_ply(path: Path, start: bytes) -> Source:
    """Check a PLY file's header. `start` is its beginning, as `lines.narrowed` gives it."""
    order, vertices, first = _header(start)
    axes = axis_columns(vertices.labels)
    if "Y" not in (names := [axis.dimension.name for axis in axes]):
        raise ReadError("has no x and y for its vertices. Export it again.")
    sample = _sample(path, start, _Header(order, vertices, first))
    warnings = [] if "Z" in names else ["the vertices have no z, so all heights are 0"]
    if any(_is_coarse(sample[axis.position]) for axis in axes):
        warnings.append("single precision has rounded the coordinates by centimetres or more")
    for axis in axes:
        del sample[axis.position]
    attributes = attribute_columns(vertices.labels, sample)
    columns = (*axes, *attributes)
    facts = {
        "path": path,
        "count": vertices.count,
        "crs": crs_beside(path),
        "dimensions": tuple(column.dimension for column in attributes),
        "warnings": tuple(warnings),
    }
    if order:
        record = vertices.record(order)
        return BinaryPlySource(start=first, record=record, columns=columns, **facts)  # type: ignore[arg-type]
    table = Table(BLANKS, Notation(), len(vertices.labels), columns)
    return AsciiPlySource(table=table, first_line=first, **facts)  # type: ignore[arg-type]


def _header(start: bytes) -> _Header:
    # A binary body may start with \n, so the header ends in \r\n only if its first line does.
    newline = re.search(rb"\r\n|\r|\n", start)[0]  # type: ignore[index]
    end = re.search(rb"[\r\n]end_header[ \t]*(%b|\r?\n)" % newline, start)
    if end is None:
        raise DamagedError("its header does not end")
    lines = start[: end.end()].splitlines()
    order, elements = _declarations(map(decoded, lines[1:-1]))
    first = end.end() if order else len(lines) + 1
    for element in elements:
        if element.has_list and element.count and (order or element.name == "vertex"):
            raise ReadError(
                f"has lists in its {quoted(element.name)} element, which cannot be read before"
                " or among the vertices. Save it again, as a plain point cloud."
            )
        check_width(len(element.labels))
        if element.name == "vertex" and element.count:
            return _Header(order, element, first)
        first += element.count * (element.record(order).itemsize if order else 1)
    raise ReadError("holds no points, by its header. Leave it out.")


def _declarations(lines: Iterable[str]) -> tuple[str, list[_Element]]:
    order, elements = None, list[_Element]()
    for line in lines:
        match line.split():
            case [] | ["comment" | "obj_info", *_]:
                pass
            case ["format", name, _] if name in _BYTE_ORDERS:
                order = _BYTE_ORDERS[name]
            case ["element", name, count] if re.fullmatch("[0-9]{1,14}", count):
                elements.append(_Element(name, int(count)))
            case ["property", "list", *_] if elements:
                elements[-1].has_list = True
            case ["property", kind, *label] if elements and label and kind in _TYPES:
                elements[-1].labels.append(" ".join(label))
                elements[-1].types.append(_TYPES[kind])
            case _:
                raise DamagedError(f"its header has the line {quoted(line)}")
    if order is None:
        raise DamagedError("its header names no format")
    return order, elements


def _sample(path: Path, start: bytes, header: _Header) -> dict[int, np.ndarray]:
    """The first values of each property. A binary file that is too short is refused here."""
    order, vertices, first = header
    count, positions = min(vertices.count, _SAMPLE_POINTS), range(len(vertices.labels))
    if not order:
        block = TextBlock(1, b"\n".join(start.splitlines()[first - 1 :]))
        rows = [line.text.split() for line in islice(block.lines(), count)]
        return {
            i: np.array([Notation().number(row[i]) for row in rows if i < len(row)], float)
            for i in positions
        }
    record = vertices.record(order)
    if not is_gzipped(path):
        room = max(0, path.stat().st_size - first) // record.itemsize
        check_count(min(room, vertices.count), vertices.count)
    with open_bytes(path) as file:
        file.seek(first)
        raw = file.read(count * record.itemsize)
    records = np.frombuffer(raw, record, len(raw) // record.itemsize)
    return {i: records[str(i)] for i in positions}


def _is_coarse(values: np.ndarray) -> bool:
    is_single = values.dtype.name == "float32"
    return is_single and bool((abs(values) >= _COARSE_FROM).any())


def _with_heights(points: Chunk) -> Chunk:
    return points if "Z" in points else points | {"Z": np.zeros(len(points["X"]))}
