"""The rasters that a stage leaves of each cell, and mosaics of them."""

import json
import math
from collections.abc import Iterator, Mapping

import numpy as np
from isal import isal_zlib as zlib

from etl.grid import Cell
from etl.operators.geometry.bounds import Bounds
from etl.operators.geometry.raster import Raster
from etl.store.part import StorePart


class Rasters(StorePart):
    def save(self, cell: Cell, rasters: Mapping[str, Raster]) -> None:
        data = [_encoded(raster) for raster in rasters.values()]
        self.session.run("save_rasters", cell=cell.id, names=list(rasters), data=data)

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
    """A raster deflated one byte plane at a time, since neighbours share their high bytes."""
    values = np.ascontiguousarray(raster.values)
    header = [raster.column, raster.row, raster.pixel, values.dtype.str, values.shape]
    pixels = max(math.prod(values.shape[:2]), 1)
    planes = values.reshape(-1).view(np.uint8).reshape(pixels, -1).T
    return json.dumps(header).encode() + b"\n" + zlib.compress(planes.tobytes(), 1)


def _decoded(data: bytes, bounds: Bounds | None = None) -> Raster:
    header, _, deflated = data.partition(b"\n")
    column, row, pixel, dtype, shape = json.loads(header)
    bands, depth = shape[2:], math.prod(shape[2:]) * np.dtype(dtype).itemsize
    planes = np.frombuffer(zlib.decompress(deflated), np.uint8).reshape(depth, *shape[:2])
    raster = Raster(planes.transpose(1, 2, 0), column, row, pixel)
    raster = raster.within(bounds) if bounds else raster  # before the bytes are put back in order
    values = raster.values.copy().view(dtype)
    return raster.like(values.reshape(*values.shape[:2], *bands))
