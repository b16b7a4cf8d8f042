"""The rasters that a stage leaves of each cell, and mosaics of them."""

import json
import math
from collections.abc import Iterator, Mapping
from itertools import accumulate, pairwise

import numpy as np
from isal import isal_zlib as zlib

from etl.grid import Cell
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.raster import Raster
from etl.store.part import StorePart

LARGE = 10_000  # pixels, from which each byte plane is packed by itself
NOISE = 0.6  # of its size, beyond which a deflated plane is not worth inflating


class Rasters(StorePart):
    def save(self, cell: Cell, rasters: Mapping[str, Raster]) -> None:
        for name, raster in rasters.items():  # one by one, as an array would travel as text
            self.session.run("save_raster", cell=cell.id, name=name, data=_encoded(raster))

    def stage(self, cell: Cell, name: str, raster: Raster) -> None:
        """Keep a raster only until the run ends."""
        self.session.run("stage_raster", cell=cell.id, name=name, data=_encoded(raster))

    def of_cell(self, cell_id: int, name: str) -> Raster | None:
        data = self.session.value("raster", cell=cell_id, name=name)
        return data and _decoded(data)

    def around(self, name: str, bounds: Bounds) -> Iterator[tuple[int, Raster]]:
        """The id of each cell that overlaps the bounds, and that part of its raster."""
        west, south, east, north = (edge / self.dataset.cell_size_m for edge in bounds)
        rows = self.session.rows(
            "rasters_in",
            name=name,
            columns=list(range(math.floor(west), math.ceil(east))),
            south=math.floor(south),
            north=math.ceil(north) - 1,
        )
        return ((row.cell_id, _decoded(row.data, bounds)) for row in rows)

    def mosaic(self, name: str, blank: Raster, combine: np.ufunc | None = None) -> Raster:
        """Fill a blank raster from the cells under it; `combine` joins pixels that they share."""
        for _, raster in self.around(name, blank.bounds):
            blank.paste(raster, combine)
        return blank


def _encoded(raster: Raster) -> bytes:
    """A raster deflated one byte plane at a time, since neighbours share their high bytes.

    A large raster's planes are packed one by one, and its header ends with their lengths.
    """
    values = raster.values
    header = [raster.column, raster.row, raster.pixel, values.dtype.str, values.shape]
    bands = np.ascontiguousarray(np.moveaxis(values, (0, 1), (-2, -1)))
    pixels = math.prod(values.shape[:2])
    planes = bands.view(np.uint8).reshape(math.prod(values.shape[2:]), pixels, values.itemsize)
    planes = planes.transpose(0, 2, 1).copy()
    if pixels < LARGE:
        return json.dumps(header).encode() + b"\n" + zlib.compress(planes.tobytes(), 1)
    parts = [_packed(plane) for plane in planes.reshape(-1, pixels)]
    return b"".join([json.dumps([*header, list(map(len, parts))]).encode(), b"\n", *parts])


def _packed(plane: np.ndarray) -> bytes:
    """One byte where all are alike, the bytes themselves where they are noise, or else deflated."""
    if plane.min() == plane.max():
        return plane[:1].tobytes()
    deflated = zlib.compress(plane.data, 1)
    return deflated if len(deflated) < NOISE * len(plane) else plane.tobytes()


def _decoded(data: bytes, bounds: Bounds | None = None) -> Raster:
    start = data.index(b"\n") + 1
    column, row, pixel, dtype, shape, *lengths = json.loads(data[:start])
    (height, width, *bands), body = shape, memoryview(data)[start:]
    depth = math.prod(bands) * np.dtype(dtype).itemsize
    whole = Raster(np.broadcast_to(0, (height, width)), column, row, pixel)
    part = whole.within(bounds) if bounds else whole
    (rows, columns), south, west = part.values.shape, part.row - row, part.column - column
    window = np.s_[..., south : south + rows, west : west + columns]
    values = np.zeros((rows, columns, depth), np.uint8)
    if not lengths:
        planes = np.frombuffer(zlib.decompress(body), np.uint8).reshape(depth, height, width)
        values[:] = planes[window].transpose(1, 2, 0)
    elif values.size:
        for byte, (first, end) in enumerate(pairwise(accumulate(lengths[0], initial=0))):
            if end - first > 1:
                plane = _unpacked(body[first:end], height * width, (south + rows) * width)
                values[..., byte] = plane.reshape(-1, width)[window]
            elif body[first]:
                values[..., byte] = body[first]
    return part.like(values.view(dtype).reshape(rows, columns, *bands))


def _unpacked(packed: memoryview, pixels: int, wanted: int) -> np.ndarray:
    """At least the first `wanted` bytes of a plane whose pixels are not all alike."""
    plain = packed if len(packed) == pixels else zlib.decompressobj().decompress(packed, wanted)
    return np.frombuffer(plain, np.uint8)
