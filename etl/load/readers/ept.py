"""Entwine Point Tiles: an octree of small files, which its ept.json stands for as one tile."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
from pyproj import CRS
from pyproj.exceptions import CRSError

from etl.db.layout import Dimension, Layout
from etl.load.crs import from_wkt, height_unit
from etl.load.readers.documents import read_json
from etl.load.readers.las import open_las
from etl.load.readers.octree import Node
from etl.load.readers.pdal_layouts import as_chunk, attributes_of, grid_of
from etl.load.readers.source import Chunk, Place, Source, gathered
from etl.load.readers.streams import DamagedError, ReadError, plain_errors

ROOT = Node(0, 0, 0, 0)
_SUFFIXES = {"laszip": ".laz", "binary": ".bin", "zstandard": ".zst"}
_TYPES = {"signed": "int", "unsigned": "uint", "float": "float", "floating": "float"}


@dataclass(frozen=True, kw_only=True)
class EptSource(Source):
    cube: np.ndarray  # (2, 3): the corners of the root
    suffix: str  # of the nodes' files
    layout: Layout  # of their records, unless they are LAZ

    def chunks(self) -> Iterator[Chunk]:
        return self.chunks_in(lambda _: True)

    def chunks_in(self, meets: Place) -> Iterator[Chunk]:
        return gathered(chunk for node in self._nodes(ROOT, meets) for chunk in self._read(node))

    def first_points(self, count: int) -> Chunk:
        return {name: values[:count] for name, values in next(self._read(ROOT)).items()}

    def _nodes(self, top: Node, meets: Place) -> Iterator[Node]:
        """The nodes with points under one that has a page of the hierarchy."""
        with plain_errors(page := self.path.parent / "ept-hierarchy" / f"{_name(top)}.json"):
            try:
                counts = {Node(*map(int, k.split("-"))): int(n) for k, n in read_json(page).items()}
            except (ValueError, TypeError, AttributeError):
                raise DamagedError("it is no list of nodes and their counts") from None
        for node in sorted(counts):
            if counts[node] > 0 and meets(node.extent(self.cube)):
                yield node
            elif counts[node] < 0 and node.depth > top.depth and meets(node.extent(self.cube)):
                yield from self._nodes(node, meets)

    def _read(self, node: Node) -> Iterator[Chunk]:
        with plain_errors(path := _file_of(self.path, node, self.suffix)):
            if self.suffix != ".laz":
                yield as_chunk(_records(path, self.layout), self.layout)
            elif (part := open_las(path)).dimensions == self.dimensions:
                yield from part.chunks()
            else:
                raise DamagedError("it has other attributes than the root of its index")


def is_ept(path: Path) -> bool:
    return path.name.lower() == "ept.json"


def open_ept(path: Path) -> EptSource:
    index = read_json(path)
    try:
        suffix, count = _SUFFIXES[index["dataType"]], int(index["points"])
        cube = np.array(index["bounds"], float).reshape(2, 3)
        mins, maxs = np.array(index.get("boundsConforming", cube), float).reshape(2, 3).tolist()
        layout, crs = Layout(tuple(map(_dimension, index["schema"]))), _crs(index.get("srs") or {})
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ReadError(f"is no EPT index that can be read ({error!r}). Build it again.") from None
    if suffix == ".laz":
        with plain_errors(first := _file_of(path, ROOT, suffix)):
            root = open_las(first)
        dimensions, crs = root.dimensions, crs or root.crs
        scales, offsets, is_standard = root.scales, root.offsets, root.standard_gps_time
    else:
        dimensions, is_standard = attributes_of(layout), False
        scales, offsets = grid_of(layout)
    return EptSource(
        path=path,
        dimensions=dimensions,
        crs=crs,
        z_unit=height_unit(crs),
        count=count,
        scales=scales,
        offsets=offsets,
        mins=tuple(mins),
        maxs=tuple(maxs),
        standard_gps_time=is_standard,
        cube=cube,
        suffix=suffix,
        layout=layout,
    )


def _name(node: Node) -> str:
    return "-".join(map(str, node))


def _file_of(index: Path, node: Node, suffix: str) -> Path:
    return index.parent / "ept-data" / (_name(node) + suffix)


def _dimension(entry: dict[str, Any]) -> Dimension:
    dtype = np.dtype(f"{_TYPES[entry['type']]}{8 * entry['size']}").name
    scale, offset = float(entry.get("scale", 1)), float(entry.get("offset", 0))
    return Dimension(str(entry["name"]), dtype, "", scale, offset)


def _crs(srs: dict[str, str]) -> CRS | None:
    codes = "+".join(str(srs[part]) for part in ("horizontal", "vertical") if srs.get(part))
    try:
        wkt = CRS(f"{srs['authority']}:{codes}").to_wkt()
    except (KeyError, CRSError):
        wkt = srs.get("wkt", "")
    return from_wkt(wkt.encode()) if wkt else None


def _records(path: Path, layout: Layout) -> Chunk:
    record = np.dtype([(dimension.name, dimension.dtype) for dimension in layout.dimensions])
    raw = path.read_bytes()
    try:
        if path.suffix == ".zst":
            raw = pyarrow.input_stream(pyarrow.py_buffer(raw), compression="zstd").read()
        records = np.frombuffer(raw, record)
    except (OSError, ValueError) as error:
        raise DamagedError(f"its points cannot be unpacked ({error})") from None
    return {dimension.name: records[dimension.name] for dimension in layout.dimensions}
